"""`alerts`, `approve`, `recalibrated`, `verify`, `reproduce` and `pack`."""

from collections import defaultdict
from pathlib import Path
from typing import Annotated, Literal

import typer

import monitor
from monitor.cli.app import AsOf, By, Reason, Revision, app, configuration, deciding, group, opened
from monitor.cli.console import plain, print_table, progress_bar, say

Numbers = Annotated[list[int], typer.Argument(metavar="ALERT...")]
alerts = group("alerts", "List, add, assign, acknowledge and close alerts.", "Decisions")


@alerts.command("list")
def list_alerts(
    context: typer.Context,
    everything: Annotated[bool, typer.Option("--all", help="Closed ones too.")] = False,
) -> None:
    """The alerts that are not closed, with who has said what about them."""
    from models.words import capitalised
    from monitor.archive.publishing import alert_of
    from monitor.store import schema
    from reports.content import Decision

    with opened(context) as (store, config):
        found = [alert_of(row, config) for row in store.all(schema.alerts)]
        decisions = [Decision(**row._asdict()) for row in store.all(schema.decisions)]
    history: dict[int | None, str] = defaultdict(str)
    for step in decisions:
        who = step.person or "pdwatch"
        history[step.alert] += f" [{step.created} {who}, {step.action}{step.terms}: {step.reason}]"
    rows = [
        (
            *(each.id, each.opened, each.model, each.rule, each.severity, each.state, each.owner),
            f"{each.due} (overdue)" if each.overdue else each.due,
            f"{capitalised(each.headline)}. {each.detail}{history[each.id]}",
        )
        for each in found
        if everything or each.state != "closed"
    ]
    print_table(("id", "opened", "model", "rule", "severity", "state", "owner", "due", "summary"), rows)


@alerts.command()
def ack(context: typer.Context, numbers: Numbers, by: By, reason: Reason) -> None:
    """Say that someone is on it, which stops the reminders."""
    _decide(context, numbers, "acknowledge", by, reason)


@alerts.command()
def close(context: typer.Context, numbers: Numbers, by: By, reason: Reason) -> None:
    """Say that it is dealt with."""
    _decide(context, numbers, "close", by, reason)


@alerts.command()
def assign(
    context: typer.Context,
    number: Annotated[int, typer.Argument(metavar="ALERT")],
    to: Annotated[str, typer.Option(metavar="NAME", help="The owner. A mail address is told when overdue.")],
    due: Annotated[str, typer.Option(metavar="DATE", help="The last day, as in 2025-09-30.")],
    by: By,
    reason: Reason,
) -> None:
    """Give an alert an owner and a due date, or new ones."""
    print(plain(monitor.assign_alert(configuration(context), number, to=to, due=due, by=by, reason=reason)))


@alerts.command()
def add(
    context: typer.Context,
    model: str,
    severity: Annotated[Literal["red", "amber"], typer.Option()],
    by: By,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="The finding.")],
) -> None:
    """Enter a finding of your own. It stays until a person closes it."""
    number = monitor.add_alert(configuration(context), model, severity=severity, by=by, reason=reason)
    print(f"Added alert {number}.")


def _decide(
    context: typer.Context, numbers: list[int], action: Literal["acknowledge", "close"], by: str, reason: str
) -> None:
    from monitor.alerts.deciding import decide_alerts

    with deciding(context, by, reason) as (store, config, signature):
        decide_alerts(store, config, numbers, action, signature)
    print(f"{action.capitalize()}d alert {', '.join(map(str, numbers))}.")


@app.command(rich_help_panel="Decisions")
def approve(context: typer.Context, model: str, by: By, reason: Reason, as_of: AsOf = None) -> None:
    """Make a model's fit as of a period (default: the last) its reference, and restart its charts."""
    print(plain(monitor.approve(configuration(context), model, as_of, by=by, reason=reason)))


@app.command(rich_help_panel="Decisions")
def recalibrated(
    context: typer.Context,
    model: str,
    by: By,
    reason: Reason,
    first: Annotated[
        str | None,
        typer.Option("--from", metavar="P", help="The first period with the new PDs; default: the next."),
    ] = None,
) -> None:
    """Record that a model's PDs have been mended, so that only the new ones are judged."""
    print(plain(monitor.recalibrated(configuration(context), model, first, by=by, reason=reason)))


@app.command(rich_help_panel="Audit")
def verify(
    context: typer.Context,
    head: Annotated[str | None, typer.Option(metavar="HASH", help="A chain head from an e-mail.")] = None,
) -> None:
    """Name every changed, missing or added file of the archive. Exits 1 if there is one."""
    with progress_bar("Verifying"):
        result = monitor.verify(configuration(context), head)
    if result.findings:
        print(*map(plain, result.findings), sep="\n")
        raise typer.Exit(1)
    entries = "1 entry" if result.entries == 1 else f"{result.entries:,} entries"
    print(f"Verified {entries} and {result.files:,} files. Head: {result.head or 'none yet'}")


@app.command(rich_help_panel="Audit")
def reproduce(
    context: typer.Context,
    as_of: AsOf = None,
    revision: Revision = None,
    tolerance: Annotated[
        float, typer.Option(min=0, help="The largest relative difference that passes.")
    ] = 1e-6,
    filings: Annotated[
        bool, typer.Option(help="Also the period's returns and validations, unless a revision is named.")
    ] = True,
) -> None:
    """Recompute a past run from its own data and configuration, and compare. Exits 1 if it differs."""
    from monitor.filing.reproducing import reproduce_period
    from monitor.running.reproducing import reproduce_run

    with opened(context) as (store, config), progress_bar("Recomputing"):
        results, left_out = (
            reproduce_period(store, config, as_of, tolerance)
            if filings and revision is None
            else reproduce_run(store, config, as_of, revision, tolerance)
        )
    rows = [(each.table, each.rows, f"{each.difference:.1e}", each.mismatch or "agrees") for each in results]
    print_table(("table", "rows", "largest difference", "result"), rows)
    for sentence in left_out:
        print(plain(sentence))
    differs = any(each.mismatch for each in results)
    say(f"{'Not reproduced' if differs else 'Reproduced'} within a relative tolerance of {tolerance:g}.")
    raise typer.Exit(1 if differs else 0)


@app.command(rich_help_panel="Audit")
def pack(
    context: typer.Context,
    target: Annotated[Path, typer.Argument(metavar="FILE.zip")],
    first: Annotated[str | None, typer.Option("--from", metavar="P")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="P")] = None,
    with_data: Annotated[bool, typer.Option("--with-data", help="Add the delivered files.")] = False,
) -> None:
    """Pack a range of periods for an auditor."""
    from models.words import counted
    from monitor.archive.packing import pack_periods

    with opened(context) as (store, config), store.at_rest(), progress_bar("Packing"):
        count = pack_periods(store, config, target, first, last, with_data=with_data)
    say(f"Packed {counted(count, 'report')}.")
    print(target)
