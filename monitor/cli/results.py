"""`run`, `status`, `export` and `design`."""

import json
import math
from pathlib import Path
from typing import Annotated, Literal

import typer

import monitor
from monitor.cli.app import AsOf, Revision, app, configuration, opened
from monitor.cli.console import plain, print_csv, print_table, progress_bar, say
from monitor.errors import UsageError
from monitor.secrets import describe

_PANEL = "Monitoring"


@app.command(rich_help_panel=_PANEL)
def run(
    context: typer.Context,
    as_of: AsOf = None,
    rerun: Annotated[
        bool, typer.Option("--rerun", help="Make a new revision of a period that is done.")
    ] = False,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why it is run again.")] = "",
) -> None:
    """Bring the monitor up to a period (default: the latest), and print the new reports' paths."""
    from monitor.access import reading
    from monitor.running.recording.configuration import pending_changes
    from monitor.status import read_status

    if reason and not rerun:
        raise UsageError("--reason goes with --rerun.")
    config = configuration(context)
    with progress_bar("Running") as progress:
        reports = (
            [monitor.rerun(config, as_of, reason=reason)]
            if rerun
            else monitor.run(config, as_of, progress=progress)
        )
    with reading(config) as store:
        status = read_status(store, config)
        if not reports:
            say(f"Nothing to do: the monitor is up to {status.last_done}.")
            if changed := pending_changes(store, config):
                say(
                    f"Since then {changed} changed. The next period will use that, or now: `pdwatch run "
                    "--rerun --reason TEXT`."
                )
    if status.report in [str(each) for each in reports]:
        for model, verdict in status.verdicts.items():
            say(f"{model}: {verdict.word}. {verdict.text}")
    if status.held:
        say(f"Delivery {', '.join(str(each.id) for each in status.held)} is held and was not used.")
    if status.undelivered:
        numbers = ", ".join(dict.fromkeys(str(each.message) for each in status.undelivered))
        say(f"Message {numbers} has not reached all its recipients; see `pdwatch mail list`.")
    for report in reports:
        print(report)


@app.command(rich_help_panel=_PANEL)
def status(
    context: typer.Context,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for a monitoring system.")] = False,
) -> None:
    """Last period done, next due, open alerts, undelivered mail. Exits 1 if something needs attention."""
    from monitor.archive.publishing import alert_of
    from monitor.status import read_status

    try:
        with opened(context) as (store, config):
            state = read_status(store, config)
    except Exception as error:
        if as_json:  # a monitoring system needs an answer most when things are broken
            print(json.dumps({"ok": False, "concerns": [describe(error)]}, indent=1))
        raise
    if as_json:
        print(state.as_json())
        raise typer.Exit(1 if state.concerns else 0)
    due = f", due {state.due:%Y-%m-%d %H:%M %Z}" if state.due else ""
    late = " (overdue)" if state.is_late else ""
    data = "its data are loaded" if state.is_waiting else "no data for it yet"
    alerts = []
    for alert in (alert_of(each, config) for each in state.alerts):
        colour = f"{alert.severity} (was red)" if alert.eased else alert.severity
        line = ": ".join(filter(None, [f"  {alert.id} {colour}, {alert.state}", alert.model, alert.headline]))
        alerts.append(f"{line} ({alert.assignment})" if alert.owner else line)
    lines = [
        f"Last period done: {state.last_done or 'none'}",
        *(f"  {model}: {verdict.word}" for model, verdict in state.verdicts.items()),
        *([f"  Report: {state.report}"] if state.report else []),
        f"Next: {state.next_period}{due}{late}; {data}",
        f"Open alerts: {len(state.alerts)}",
        *alerts,
        f"Held deliveries: {len(state.held)}",
        *(f"  {each.id} {each.name}" for each in state.held),
        f"Undelivered mail: {len(state.undelivered)}",
        *(
            f"  message {each.message} to {each.recipient}: {each.state} {each.response}"
            for each in state.undelivered
        ),
        f"Needs attention: {'; '.join(state.concerns)}." if state.concerns else "Nothing needs attention.",
    ]
    print(*(plain(line.replace("\n", " ")) for line in lines), sep="\n")
    raise typer.Exit(1 if state.concerns else 0)


@app.command(rich_help_panel=_PANEL)
def export(
    context: typer.Context,
    table: Annotated[
        str | None, typer.Argument(help="coefficients, charts, discrimination, pds, alerts, ...")
    ] = None,
    xlsx: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a workbook; without TABLE, of all tables.")
    ] = None,
    parquet: Annotated[Path | None, typer.Option(metavar="FILE", help="Write TABLE as Parquet.")] = None,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="SOURCE",
            help="Write to its database; without TABLE, the key figures, verdicts and alerts.",
        ),
    ] = None,
    as_of: AsOf = None,
    revision: Revision = None,
    verbatim: Annotated[
        bool, typer.Option("--verbatim", help="Do not guard text that looks like a formula.")
    ] = False,
) -> None:
    """Print one result table as CSV, for all periods or one."""
    from models.words import counted
    from monitor.export import TABLES, export_parquet, export_to, export_workbook, table_chunks
    from reports.exports import to_csv

    if sum(each is not None for each in (xlsx, parquet, to)) > 1:
        raise UsageError("Give only one of --xlsx, --parquet and --to.")
    with opened(context) as (store, config):
        if to is not None:
            for name, rows in export_to(store, config, to, table, as_of, revision).items():
                print(plain(f"{name}: {counted(rows, 'row')} written"))
            return
        if xlsx is not None:
            export_workbook(store, config, xlsx, table, as_of, revision)
            print(xlsx)
            return
        if table is None:
            raise UsageError(
                f"Name a table, or give --xlsx FILE for all of them. There are {', '.join(TABLES)}."
            )
        if parquet is not None:
            export_parquet(store, config, parquet, table, as_of, revision)
            print(parquet)
            return
        for position, piece in enumerate(table_chunks(store, config, table, as_of, revision)):
            print_csv(to_csv(piece, header=not position, verbatim=verbatim))


@app.command(rich_help_panel=_PANEL)
def validate(
    context: typer.Context,
    scheme: Annotated[Literal["recursive", "rolling", "circular"], typer.Option()] = "recursive",
    as_of: AsOf = None,
    first: Annotated[str | None, typer.Option(metavar="P", help="The first fold. Default: start.")] = None,
    step: Annotated[int | None, typer.Option(min=1, help="Periods between folds. Default: a year.")] = None,
    bootstrap: Annotated[int, typer.Option(min=0, max=100_000, help="Cluster bootstrap replicates.")] = 999,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Only this model.")] = None,
    docx: Annotated[Path | None, typer.Option(metavar="FILE.docx", help="Also write it for Word.")] = None,
) -> None:
    """Make the yearly report, which proposes an opinion on each model. Archive it, and print its path."""
    config = configuration(context)
    with progress_bar("Fitting") as progress:
        report = monitor.validate(
            config,
            scheme,
            as_of=as_of,
            first=first,
            step=step,
            bootstrap=bootstrap,
            model=model,
            docx=docx,
            progress=progress,
        )
    print(report)


@app.command(rich_help_panel=_PANEL)
def design(
    context: typer.Context,
    model: Annotated[str | None, typer.Argument(help="Default: the first.")] = None,
    as_of: AsOf = None,
    smoothing: Annotated[
        list[float] | None, typer.Option(help="Repeat to compare. Default: 0.05, 0.1, 0.2 and yours.")
    ] = None,
    arl0: Annotated[
        list[float] | None, typer.Option(help="Repeat to compare. Default: yours, and half of it.")
    ] = None,
    level: Annotated[
        list[float] | None, typer.Option(help="Factors on the intensity. Default: 1.25, 1.5, 2.")
    ] = None,
    slope: Annotated[
        list[float] | None, typer.Option(help="Factors on a slope. Default: 0.75, 0.5, 0.")
    ] = None,
    term: Annotated[
        list[str] | None, typer.Option(help="The slopes to change. Default: the strongest.")
    ] = None,
    periods: Annotated[int, typer.Option(min=1, max=1200, help="How long to follow each change.")] = 60,
    replicates: Annotated[int, typer.Option(min=1, max=100_000)] = 500,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """How soon the charts would find a change in this portfolio, by its size, smoothing and arl0."""
    from monitor.design import design_table
    from reports.exports import to_csv

    with opened(context) as (store, config), progress_bar("Simulating") as progress:
        charts, name = config.charts, model or next(iter(config.models))
        table = design_table(
            store,
            config,
            name,
            as_of,
            smoothings=smoothing or sorted({0.05, 0.1, 0.2, charts.smoothing}),
            arl0s=arl0 or sorted({max(charts.arl0 / 2, 5), charts.arl0}),
            level_factors=level or (1.25, 1.5, 2),
            slope_factors=slope or (0.75, 0.5, 0),
            terms=term,
            periods=periods,
            replicates=replicates,
            progress=lambda done, total: progress(name, done, total),
        )
    for chart, reason in table.attrs.get("not_evaluable", {}).items():
        say(f"The {chart} chart is not evaluable: {reason}.")
    if csv:
        print_csv(to_csv(table))
        return
    span = config.calendar.span(periods)
    say(
        f"{config.calendar.unit.capitalize()}s to the first signal for {name}. Factor 1 is no change, "
        "so its signals are false alarms."
    )
    rows = (
        (
            *(row.chart, row.term, f"{row.factor:g}", f"{row.smoothing:g}", f"{row.arl0:g}"),
            f"{row.median_delay:g}" if math.isfinite(row.median_delay) else f"over {periods}",
            f"{row.mean_delay:.1f}" if math.isfinite(row.mean_delay) else "-",
            f"{row.signalled:.0%}",
        )
        for row in table.itertuples()
    )
    print_table(
        ("chart", "term", "factor", "smoothing", "arl0", "median delay", "mean delay", f"within {span}"), rows
    )
