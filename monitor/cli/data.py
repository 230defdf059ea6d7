"""`ingest` and `deliveries`."""

import glob
from pathlib import Path
from typing import Annotated, Literal

import typer

import monitor
from monitor.cli import console
from monitor.cli.app import By, Reason, app, configuration, deciding, group
from monitor.cli.console import plain, print_table, progress_bar, say
from monitor.errors import InputError, UsageError

_PANEL = "Data"
Number = Annotated[int, typer.Argument(metavar="DELIVERY")]


@app.command(rich_help_panel=_PANEL)
def ingest(
    context: typer.Context,
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...")] = None,
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="Fetch from this source; by default its whole history.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="P", help="Fetch this period, with the source's lookback.")
    ] = None,
    first: Annotated[str | None, typer.Option(metavar="P", help="Fetch from this period on.")] = None,
    macro: Annotated[bool, typer.Option("--macro", help="The files have one row a period.")] = False,
    events: Annotated[bool, typer.Option("--events", help="The files list exits.")] = False,
    static: Annotated[bool, typer.Option("--static", help="The files have one row an obligor.")] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace what is stored for their periods, or all events.")
    ] = False,
    check: Annotated[bool, typer.Option("--check", help="Report all problems, and store nothing.")] = False,
) -> None:
    """Check and store deliveries. Exits 1 if one is held, and 2 if one is refused."""
    from models.words import counted

    if not files and source is None:
        raise UsageError("Give at least one FILE, or --source NAME.")
    if macro and events:
        raise UsageError("Give --macro or --events, not both.")
    if static and (macro or events):
        raise UsageError("Give --static without --macro or --events.")
    config = configuration(context)
    try:
        with progress_bar("Checking") as progress:
            receipts = monitor.ingest(
                config,
                [path for each in files or () for path in _matching(each)],
                source=source,
                period=period,
                first=first,
                kind="macro" if macro else "events" if events else "static" if static else "panel",
                replace=replace,
                check=check,
                progress=progress,
            )
    except InputError as error:
        raise UsageError(f"{error}\nNothing was stored.") from None
    for each in receipts:
        outcome = f"would be {each.state}" if check else f"{each.state} as delivery {each.delivery}"
        if each.state == "unchanged":
            outcome = f"already stored as delivery {each.delivery}, so nothing changes"
        content = counted(each.rows, "row") if each.rows else "no rows"
        if each.rows and each.first_period:
            content += ", " + " to ".join(dict.fromkeys([each.first_period, each.last_period]))
        print(plain(f"{each.file}: {outcome} ({content})"), flush=True)
        for line in (*each.notes, *(f"Suspect: {text}" for text in each.suspicions)):
            say(f"  {line}")
    if held := [each.delivery for each in receipts if each.state == "held"]:
        if not check:
            say(
                f"A held delivery counts only after `pdwatch deliveries accept {held[0]} --by NAME "
                "--reason TEXT`; or `reject` it."
            )
        raise typer.Exit(1)


deliveries = group("deliveries", "List deliveries, and decide on them.", _PANEL)


@deliveries.command("list")
def list_deliveries(context: typer.Context) -> None:
    """Every delivery, with its state."""
    table = monitor.table(configuration(context), "deliveries")
    columns = ["id", "received", "kind", "state", "name", "rows", "first_period", "last_period", "suspicions"]
    print_table(columns, table[columns].itertuples(index=False))


@deliveries.command()
def accept(context: typer.Context, number: Number, by: By, reason: Reason) -> None:
    """Let a held delivery count."""
    _decide(context, number, "accept", by, reason)


@deliveries.command()
def reject(context: typer.Context, number: Number, by: By, reason: Reason) -> None:
    """Turn a held delivery down. It stays stored."""
    _decide(context, number, "reject", by, reason)


@deliveries.command()
def withdraw(context: typer.Context, number: Number, by: By, reason: Reason) -> None:
    """Take an accepted delivery out of the data. It stays stored, and archived runs keep it."""
    _decide(context, number, "withdraw", by, reason)


@deliveries.command()
def correct(context: typer.Context, number: Number, by: By, reason: Reason) -> None:
    """Record that an accepted delivery holds the PDs that were in use, and earlier files did not."""
    from monitor.intake.restated import record_correction

    with deciding(context, by, reason) as (store, config, signature):
        outcome = record_correction(store, config, number, signature)
    print(plain(outcome))


def _decide(
    context: typer.Context, number: int, action: Literal["accept", "reject", "withdraw"], by: str, reason: str
) -> None:
    from monitor.intake.ingesting import decide_delivery

    with deciding(context, by, reason) as (store, config, signature), progress_bar("Checking") as progress:
        outcome = decide_delivery(store, config, number, action, signature, progress)
    print(plain(outcome))


def _matching(file: Path) -> list[Path]:
    """The shells of Windows leave wildcards to the program."""
    if not console.WINDOWS or file.exists():
        return [file]
    return sorted(map(Path, glob.glob(str(file)))) or [file]  # noqa: PTH207 (the pattern may be absolute)
