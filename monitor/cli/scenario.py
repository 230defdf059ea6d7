"""`scenario`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.app import AsOf, app, opened
from monitor.cli.console import plain, print_table, say
from monitor.errors import InputError, UsageError


@app.command(rich_help_panel="Monitoring")
def scenario(
    context: typer.Context,
    model: str,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Periods and macro covariates.")],
    as_of: AsOf = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COVARIATE=HEADING", help="The files' name for a covariate, `period` or `scenario`."
        ),
    ] = None,
    shift: Annotated[bool, typer.Option("--shift", help="Start each scenario in the next period.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="REPORT.html", help="Also write the page here.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object instead of the table.")
    ] = False,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A key of the files' format.")
    ] = None,
) -> None:
    """PDs, defaults and losses under macro scenarios, beside the baseline. The result is archived."""
    from monitor.archive.publishing import REPORT
    from monitor.assessing.assess import with_flags
    from monitor.assessing.request import Options
    from monitor.config.file_format import FileFormat
    from monitor.filing.scenarios import PDS, ScenarioFiles, file_scenarios

    columns: dict[str, str] = {}
    for each in column or ():
        name, _, heading = (part.strip() for part in each.partition("="))
        if not (name and heading) or columns.setdefault(name, heading) != heading:
            raise UsageError(f"--column takes COVARIATE=HEADING, once for each covariate, and not {each!r}.")
    if any(each.partition("=")[0].strip() not in FileFormat.model_fields for each in settings or ()):
        raise UsageError(f"--set takes KEY=VALUE. The keys are {', '.join(FileFormat.model_fields)}.")
    if absent := [path for path in files if not path.is_file()]:
        raise UsageError(f"{absent[0]} is not a file.")
    given = ScenarioFiles(
        [(path.name, path) for path in files], columns, shift, Options.of(settings or ()).form
    )
    with opened(context, to_write=True) as (store, config):
        try:
            report, folder = file_scenarios(store, config, model, as_of, given, out)
        except InputError as error:
            raise UsageError(with_flags(str(error))) from None
    say(report.economy.method)
    for stress in report.stresses:
        for line in (*stress.notes, *(f"Warning: {each}" for each in stress.warnings)):
            say(f"{stress.name}: {line}")
    page = out or folder / REPORT
    if as_json:
        print(report.as_json(str(page), str(folder / PDS)))
        return
    headings = ["horizon", "scenario", "mean PD", "defaults", "interval", "times baseline", "loss"]
    rows = [
        (
            row.horizon,
            row.scenario,
            f"{row.mean_pd:.2%}",
            f"{row.expected:,.1f}",
            f"{row.lower:,} to {row.upper:,}",
            f"{multiple:.2f}",
            f"{row.loss:,.0f}",
        )
        for row, multiple in report.rows(whole=True)
    ]
    shown = len(headings) - (not report.has_losses)
    print_table(headings[:shown], (row[:shown] for row in rows))
    print(plain(f"The report is {page}\nEach obligor's PDs are in {folder / PDS}"))
