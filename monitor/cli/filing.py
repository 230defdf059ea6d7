"""`filing ecb`, `filing sign` and `overview`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.app import AsOf, app, group, opened
from monitor.cli.console import progress_bar, say

_PANEL = "The yearly validation"
filing = group("filing", "The ECB's return, and the validator's sign-off.", _PANEL)


@filing.command()
def ecb(
    context: typer.Context,
    model: str,
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE.xlsx", help="The workbook, or a folder in which it gets the ECB's file name."
        ),
    ] = Path(),
    as_of: AsOf = None,
) -> None:
    """The ECB's PD return for the year that ends in a period (default: the last). It is also archived."""
    from monitor.filing.ecb_return import file_return

    with opened(context, to_write=True) as (store, config), progress_bar("Counting"):
        archived, out, notes = file_return(store, config, model, as_of, out)
    for note in notes:
        say(note)
    say(
        f"Archived as {archived}. It follows the sections of the ECB's instructions, and is not the template."
    )
    print(out)


@filing.command()
def sign(
    context: typer.Context,
    model: str,
    by: Annotated[str, typer.Option(metavar="NAME", help="Who signs.")],
    opinion: Annotated[str, typer.Option(metavar="TEXT", help="The validator's own opinion on the model.")],
    as_of: AsOf = None,
    assessment: Annotated[
        int | None,
        typer.Option(
            min=1, max=4, metavar="STEP", help="On the ECB's scale, from 1 (adequate) to 4 (severe)."
        ),
    ] = None,
) -> None:
    """Sign the report of `validate` for a period (default: the latest), and print the signed copy's path."""
    from monitor.filing.signing import sign_validation

    with opened(context, to_write=True) as (store, config):
        print(sign_validation(store, config, model, as_of, by, opinion, assessment))


@app.command(rich_help_panel=_PANEL)
def overview(
    configs: Annotated[list[Path], typer.Argument(metavar="CONFIG...", help="Configuration files.")],
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="Where to write the page.")],
) -> None:
    """One page with the verdicts, open alerts, late data and sign-offs of several configurations."""
    from monitor.overview import write_overview

    for failure in write_overview(configs, out):
        say(failure)
    print(out)
