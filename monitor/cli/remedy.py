"""`remedy`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.app import AsOf, app, opened
from monitor.cli.console import plain, print_table, progress_bar, say
from monitor.errors import UsageError


@app.command(rich_help_panel="Monitoring")
def remedy(
    context: typer.Context,
    model: str,
    as_of: AsOf = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="One of the remedies tried; default: the proposed one.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write obligor, pd and proposed_pd to this CSV file.")
    ] = None,
) -> None:
    """Why a model's PDs are wrong, which correction would have worked, and what it costs."""
    from models.judging.verdict import ModelVerdict
    from models.remedies.replay import Remedy, RemedyYear
    from monitor.running.proposing import RunRemedies
    from monitor.store.ledger import run_of
    from reports.exports import to_csv
    from reports.sections.remedies import formula_lines, record_table, year_table

    if out and (out.is_dir() or not out.parent.is_dir()):
        raise UsageError(f"{out} cannot be written; name a file in an existing folder with --out.")
    with opened(context) as (store, config), progress_bar("Replaying"):
        remedies = RunRemedies(store, run := run_of(store, config, as_of))
        chosen, (verdict,) = remedies.remedy(model, method), remedies.rows(ModelVerdict, model)
        if out:
            with out.open("w", encoding="utf-8", newline="") as file:
                for at, part in enumerate(remedies.proposed(model, chosen)):
                    file.write(to_csv(part, header=not at))
        tried, years = remedies.rows(Remedy, model), remedies.rows(RemedyYear, model)
        terms = remedies.terms(model, chosen)
    label = config.calendar.label(run.period)
    lines = [
        f"{model} as of {label}: the {'proposed' if chosen.chosen else 'named'} remedy is {chosen.remedy}."
    ]
    if not verdict.why:
        lines.append("No finding on the PDs calls for a remedy.")
    elif chosen.chosen:
        lines += [f"Why: {verdict.why}", *[f"Cost: {verdict.cost}"] * bool(verdict.cost)]
        lines += [] if terms else [verdict.action]
    print(*map(plain, [*lines, *formula_lines(terms)]), "", sep="\n")
    print_table(*record_table(tried))
    if chosen.cohorts:
        print()
        print_table(*year_table(years, chosen.remedy))
    if out:
        say(f"Wrote {out}.")
