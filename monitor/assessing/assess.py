"""Reads a scored table, and asks the monthly run's five questions of it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from models.judging.book import Book
from models.judging.findings import Finding
from models.judging.key_figures import Reconciliation, key_figures, reconciliation
from models.judging.level import check_level
from models.judging.ranking import check_ranking
from models.judging.trends import trends
from models.judging.where import check_groups
from models.results import Results, Rows
from models.sample.counting import Standing
from models.sample.sample import WINDOW, Sample
from monitor.assessing.baseline import NO_BASELINE, compare_with_baseline
from monitor.assessing.case import benchmark_of, with_case
from monitor.assessing.grades import grade_rows
from monitor.assessing.reading import AssessedTable, read_sample
from monitor.assessing.request import Columns, Options, Request, choose_columns
from monitor.config.conditions import columns_tested
from monitor.errors import InputError, Problem, UsageError
from monitor.intake.deliveries.parts import in_header
from monitor.intake.layouts.flags import months_in_name
from monitor.reading.table import preview
from reports.assessment import Assessment

_ROLES = {
    "pd": "PD",
    "score": "score",
    "rating": "grade",
    "outcome": "outcome",
    "date": "date",
    "id": "id",
    "exposure": "exposure",
    "weight": "weight",
    "obligors": "obligors",
}


def assess(request: Request, options: Options | None = None) -> Assessment:
    """`options` stand in for the request's `settings`."""
    options = options or Options.of(request.settings)
    with naming_flags():
        return judge(request, options, _columns(request, options))


@contextmanager
def naming_flags() -> Iterator[None]:
    """The reader's messages name keys of the configuration."""
    try:
        yield
    except InputError as error:
        raise InputError(
            [replace(each, message=with_flags(each.message)) for each in error.problems]
        ) from None


def _columns(request: Request, options: Options) -> Columns:
    _require(request.file)
    head = preview(request.file, options.form, name=request.file.name)
    if not head.attrs["has_header"]:
        raise UsageError(
            f'{request.file.name} has no header. Name its columns with --set \'columns=["id", "pd", ...]\'.'
        )
    return choose_columns(request, head)


def _require(path: Path) -> None:
    if not path.exists():
        raise InputError([Problem(str(path), "does not exist")])


def judge(request: Request, options: Options, columns: Columns, scale: list[str] | None = None) -> Assessment:
    """`scale` has the grades in order, the safest first, if that is known."""
    if request.baseline:
        _require(request.baseline)
    elif request.bins is not None:
        raise UsageError("--bins are for the comparison with a development sample; name it with --baseline.")
    if request.scale and not columns.rating:
        raise UsageError("--scale orders the grades of a rating; name their column with --rating.")
    table = read_sample(request.file, request, columns, options, scale)
    sample, results, findings = table.sample, Results(), list[Finding]()
    columns = table.columns
    notes = [*table.notes, *table.left_out, *columns.hints, *_doubts(request, columns, sample)]
    book = Book(
        sample, options.policy, table.groupings, benchmark=benchmark_of(table.rows, options.policy.benchmark)
    )
    if sample.has_pds:
        where, ratios = check_groups(book)
        findings += [check_level(book), *where]
        results.add([ratios, book.period_flows()])
    findings += check_ranking(sample, options.policy)
    if request.baseline:
        baseline = _read_baseline(request, columns, options, table.grades)
        findings += compare_with_baseline(table, baseline, request, columns)
        notes += [f"Baseline: {note}" for note in (*baseline.warnings, *baseline.left_out)]
    else:
        findings.append(NO_BASELINE)
    findings, case = with_case(book, table.inputs, findings, options.pricing)
    if sample.has_pds:
        results.add(trends(book, findings))
    psi = next((each.figure for each in findings if each.subject == "population_drift"), None)
    results.add([key_figures(book, psi), _reconciliation(table)])
    return Assessment(
        name=request.file.name,
        sample=sample,
        policy=options.policy,
        columns={role: name for key, role in _ROLES.items() if (name := getattr(columns, key))},
        notes=[with_flags(note) for note in (*table.warnings, *notes)],
        warnings=len(table.warnings),
        grades=grade_rows(sample, table.grades),
        findings=findings,
        tables=results,
        case=case,
        pricing=options.pricing,
    )


def _reconciliation(table: AssessedTable) -> Rows[Reconciliation]:
    """The sample never saw the rows with a stray date."""
    lines = []
    for line in reconciliation(table.sample):
        if table.strays and (line.sample, line.item) == (WINDOW, "delivered"):
            lines += [
                replace(line, rows=line.rows + table.strays),
                replace(line, item="stray_date", rows=table.strays),
            ]
        else:
            lines.append(line)
    return Reconciliation.of(lines)


def _read_baseline(request: Request, columns: Columns, options: Options, scale: list[str]) -> AssessedTable:
    """It needs the score and the outcome. Its flags are final, and it may lack the other columns."""
    assert request.baseline
    header = list(preview(request.baseline, options.form, name=request.baseline.name).columns)
    obligor, weight = (
        next(iter(in_header(header, [name] if name else [])), "") for name in (columns.id, columns.weight)
    )
    has_grades = not (columns.pd or columns.score) or in_header(header, [columns.rating])
    own = replace(
        columns, id=obligor, weight=weight, rating=columns.rating if has_grades else "", date="", exposure=""
    )
    if len(in_header(header, tested := columns_tested(options.marks.in_default_when or ()))) < len(tested):
        options = replace(options, marks=options.marks.model_copy(update={"in_default_when": ()}))
    plain = replace(
        request, segments=(), outcomes_until=None, inputs=(), challengers=(), lgd=None, maturity=None
    )
    options = replace(options, policy=options.policy.model_copy(update={"benchmark": None}))
    return read_sample(request.baseline, plain, own, options, scale)


def _doubts(request: Request, columns: Columns, sample: Sample) -> list[str]:
    doubts, months = [], sample.outcome_months
    for name in filter(None, (columns.outcome, columns.pd)):
        if (named := months_in_name(name)) and named != months:
            doubts.append(
                f"The name {name!r} speaks of {named} months, but the window is {months}; see --window."
            )
    if columns.obligors:
        if any(later - period < sample.horizon for period, later in pairwise(sample.window.periods)):
            doubts.append(
                "The windows of these counts overlap. If the same obligors recur, the intervals are too "
                "narrow; keep dates that are a window apart."
            )
    elif not columns.id and len(sample.window.periods) > 1:
        doubts.append(
            "Without an id, each row is taken for another obligor. If they recur, name it with --id."
        )
    totals = sample.totals(sample.window.periods)
    if totals.flagged[Standing.JUDGED] > totals.rows[Standing.JUDGED] / 2 and not columns.weight:
        doubts.append("Most rows are defaults. If the flag marks the good ones, add --set default_values=0.")
    if columns.weight:
        doubts.append("The weights are those of a sample: they enlarge the counts, but add no evidence.")
    if columns.pd and columns.score:
        doubts.append(f"The ranking is that of the PD; to judge {columns.score!r}, leave out --pd.")
    return doubts


def with_flags(message: str) -> str:
    message = re.sub(r"set \[data\] (\w+) = (\w+|\{.*\})", r"add --set '\1=\2'", message)
    return re.sub(r"\[data\] (\w+)", r"--set \1", message)
