"""`assess`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from monitor.cli.app import app
from monitor.cli.console import plain, say
from monitor.cli.starting import Query, queried
from monitor.errors import UsageError


def _column(flag: str, what: str) -> Any:
    return typer.Option(flag, metavar="COL", help=what, rich_help_panel="Columns, where they are not evident")


@app.command(rich_help_panel="Getting started")
def assess(
    context: typer.Context,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Rows with a PD or score, and a default flag.")
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|URL", help="In place of FILE: a configured source, or a database's address."
        ),
    ] = None,
    query: Query = None,
    pd: Annotated[str | None, _column("--pd", "The PD, from 0 to 1.")] = None,
    score: Annotated[str | None, _column("--score", "A score that is no PD.")] = None,
    higher_is: Annotated[
        Literal["safer", "riskier"] | None, typer.Option(help="The score's direction.")
    ] = None,
    rating: Annotated[str | None, _column("--rating", "The grade.")] = None,
    outcome: Annotated[str | None, _column("--outcome", "The flag for default within the window.")] = None,
    window: Annotated[
        int | None, typer.Option(metavar="MONTHS", min=1, max=600, help="The flag's window; 12 unless given.")
    ] = None,
    id: Annotated[str | None, _column("--id", "The obligor.")] = None,
    date: Annotated[str | None, _column("--date", "The date of the PD.")] = None,
    segment: Annotated[
        list[str] | None, _column("--segment", "Search its values for errors. Can be repeated.")
    ] = None,
    exposure: Annotated[str | None, _column("--exposure", "The money at risk.")] = None,
    outcomes_until: Annotated[
        str | None, typer.Option(metavar="P", help="The last month whose defaults the flags include.")
    ] = None,
    weight: Annotated[str | None, _column("--weight", "How many rows each stands for, in a sample.")] = None,
    obligors: Annotated[
        str | None, _column("--obligors", "Their number, in a table of counts whose outcome is the defaults.")
    ] = None,
    baseline: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The development sample, to compare with.")
    ] = None,
    scale: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The order of the grades, the safest first.")
    ] = None,
    bins: Annotated[
        str | None,
        typer.Option(metavar="EDGES", help="The PSI's bins: their edges, as in 0.01,0.05, or their number."),
    ] = None,
    input: Annotated[
        list[str] | None, _column("--input", "Test whether the PDs weigh it rightly. Can be repeated.")
    ] = None,
    challenger: Annotated[
        list[str] | None, _column("--challenger", "Another model's PD, as a remedy. Can be repeated.")
    ] = None,
    lgd: Annotated[str | None, _column("--lgd", "The loss given default. For a constant, use --set.")] = None,
    maturity: Annotated[str | None, _column("--maturity", "In years. For a constant, use --set.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="REPORT.html", help="Default: FILE-assessment.html, in this folder."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object instead of the sentences.")
    ] = False,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A key of the policy, the flags or the file's format."
        ),
    ] = None,
) -> None:
    """Say whether the PDs in a table are right, and write one page about it. Needs no configuration."""
    from monitor.assessing.assess import assess
    from monitor.assessing.baseline import read_bins, read_scale
    from monitor.assessing.request import Request

    file = queried(context, file, source, query)[0]
    if file is None:
        raise UsageError("Give a FILE, or --source.")
    page = out or Path(f"{file.name.partition('.')[0]}-assessment.html")
    if not page.parent.is_dir() or page.is_dir():
        raise UsageError(f"{page} cannot be written; name a file in an existing folder with --out.")
    if page.exists() and any(each and each.exists() and page.samefile(each) for each in (file, baseline)):
        raise UsageError(f"--out names {page}, which is being read; name another file.")
    request = Request(
        file,
        pd=pd,
        score=score,
        higher_is=higher_is,
        rating=rating,
        outcome=outcome,
        window=window,
        id=id,
        date=date,
        segments=segment or (),
        exposure=exposure,
        outcomes_until=outcomes_until,
        weight=weight,
        obligors=obligors,
        baseline=baseline,
        settings=settings or (),
        scale=read_scale(scale),
        bins=read_bins(bins),
        inputs=input or (),
        challengers=challenger or (),
        lgd=lgd,
        maturity=maturity,
    )
    result = assess(request)
    say(f"Columns: {', '.join(f'{role} {name!r}' for role, name in result.columns.items())}.")
    for at, note in enumerate(result.notes):
        say(f"Warning: {note}" if at < result.warnings else note)
    page.write_text(result.page(), "utf-8", newline="\n")
    if as_json:
        print(result.as_json(str(page)))
    else:
        print(*map(plain, result.lines()), f"The report is {plain(page)}", sep="\n")
