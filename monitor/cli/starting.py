"""`demo` and `init`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.app import app
from monitor.cli.console import plain, progress_bar, say
from monitor.errors import UsageError

if TYPE_CHECKING:
    from monitor.config.sources import SourceSettings

Query = Annotated[str | None, typer.Option(metavar="SQL", help="The query for the address in --source.")]
_PANEL = "Getting started"
# By whether any line is marked DECIDE, and whether any is marked CHECK.
_ADVICE = {
    (True, True): " Fill in the lines marked DECIDE, and look over those marked CHECK:",
    (True, False): " Fill in the lines marked DECIDE:",
    (False, True): " Look over the lines marked CHECK, which are guesses:",
    (False, False): "",
}


@app.command(rich_help_panel=_PANEL)
def demo(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path("demo")) -> None:
    """Simulate a portfolio, monitor it, and print the report's path."""
    from monitor.starting.demo import play_demo

    with progress_bar("Running") as progress:
        report = play_demo(folder, say, progress)
    print(report)


@app.command(rich_help_panel=_PANEL)
def init(
    context: typer.Context,
    file: Annotated[Path | None, typer.Argument(help="A table to propose it from.")] = None,
    static: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file with one row an obligor.")
    ] = None,
    macro: Annotated[Path | None, typer.Option(metavar="FILE", help="A file of macro series.")] = None,
    source: Annotated[
        str | None, typer.Option(metavar="URL", help="In place of the table: a database's address.")
    ] = None,
    query: Query = None,
) -> None:
    """Write a commented config.toml, proposing the layout and columns from FILE."""
    from monitor.starting.proposal import example_text

    target: Path = context.obj
    if target.exists():
        raise UsageError(f"{target} exists, and is not overwritten. Name another with --config.")
    if source is not None and query is None:
        raise UsageError("Give --source a database's address, and --query its SELECT statement.")
    file, settings = queried(context, file, source, query)
    if file is None and (static or macro):
        raise UsageError("Give the panel too: `pdwatch init PANEL --static FILE --macro FILE`.")
    try:
        text, findings = (example_text(), []) if file is None else _propose(file, static, macro, settings)
    except UsageError as error:
        if settings is None:
            raise
        advice = str(error).replace(f"assess {file}", "assess --source URL --query SQL")
        raise UsageError(advice.replace(str(file), "the query's result")) from None  # and no temporary file
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(text, encoding="utf-8")
    marked = [
        f"  line {number}: {line}"
        for number, line in enumerate(text.splitlines(), 1)
        if "# DECIDE" in line or "# CHECK" in line
    ]
    advice = _ADVICE["# DECIDE" in text, "# CHECK" in text]
    say("\n".join([f"Wrote {target}.{advice}", *marked, *findings]))
    others = [
        f"pdwatch ingest {flag} {path}, " for flag, path in (("--static", static), ("--macro", macro)) if path
    ]
    panel = f"--source {file.name}" if file and settings else file or "FILE"
    say(
        f"Then: {''.join(others)}pdwatch ingest {panel}, and pdwatch run."
        if file or marked
        else "Edit it, then: pdwatch ingest FILE, and pdwatch run."
    )


def queried(
    context: typer.Context, file: Path | None, source: str | None, query: str | None
) -> tuple[Path | None, "SourceSettings | None"]:
    """The file, or else one with the source's rows, which lasts as long as the command."""
    if source is None:
        if query is not None:
            raise UsageError("--query goes with --source.")
        return file, None
    if file is not None:
        raise UsageError("Give a file or --source, not both.")
    from monitor.sources.querying import fetch_history

    folder = Path(context.with_resource(TemporaryDirectory(ignore_cleanup_errors=True)))
    with progress_bar("Fetching"):
        path, settings, span = fetch_history(context.obj, source, query, folder)
    if settings.parameters:
        say(f"The query was asked for {span}.")
    return path, settings


def _propose(
    file: Path, static: Path | None, macro: Path | None, source: "SourceSettings | None"
) -> tuple[str, list[str]]:
    """The configuration, and the lines that let a person check it."""
    from monitor.intake.deliveries.parts import DeliveryKind
    from monitor.starting.guessing import guess_file
    from monitor.starting.proposal import count_lines, proposal_text, source_text, try_proposal

    given: dict[DeliveryKind, Path | None] = {"static": static, "macro": macro, "panel": file}
    files = {kind: path for kind, path in given.items() if path}
    if absent := [path for path in files.values() if not path.exists()]:
        raise UsageError(f"{absent[0]} is not a file.")
    guess = guess_file(file, static, macro)
    text = proposal_text(guess, file.name, _ask)
    if source:
        text += source_text(file.name, source, guess)
    trial = try_proposal(text, files)
    lines = ["", "What the data show:", *(f"  {each}" for each in guess.evidence)]
    if trial.counts is not None:
        proviso = ", with the examples on the DECIDE lines" if "# DECIDE" in text else ""
        lines += ["", f"Compare these counts with your own{proviso}:"]
        lines += [f"  {line}" for line in count_lines(trial.counts)]
    if trial.objections:
        lines += ["", "As things stand, ingest would object:"]
        lines += [f"  {each}" for each in trial.objections[:10]]
    return text, [*lines, ""]


def _ask(question: str, choices: Sequence[str]) -> str | None:
    prompt = f"{plain(question)} ({', '.join(choices)}, or Enter to leave it open)"
    while sys.stdin.isatty():
        answer = typer.prompt(prompt, "", show_default=False, err=True)
        if not answer or answer in choices:
            return answer or None
    return None
