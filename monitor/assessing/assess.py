"""Reads a scored table, and asks the monthly run's five questions of it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from models.judging.checks import RECORD_IT, Check
from models.judging.level import check_level
from models.judging.verdict import ModelVerdict, conclude
from models.judging.where import check_groups
from models.results import Results
from monitor.assessing.baseline import NO_BASELINE, compare_with_baseline
from monitor.assessing.columns import Columns, choose_columns
from monitor.assessing.grades import grade_rows
from monitor.assessing.reading import Sample, read_sample
from monitor.assessing.request import Options, Request
from monitor.errors import InputError, Problem, UsageError
from monitor.intake.deliveries.parts import in_header
from monitor.intake.layouts.flag_or_event import months_in_name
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
            [replace(each, message=_with_flags(each.message)) for each in error.problems]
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
    if not path.is_file():
        raise InputError(
            [Problem(str(path), "is a folder, not a file" if path.is_dir() else "does not exist")]
        )


def judge(request: Request, options: Options, columns: Columns, scale: list[str] | None = None) -> Assessment:
    """`scale` has the grades in order, the safest first, if that is known."""
    if request.baseline:
        _require(request.baseline)
    sample = read_sample(request.file, request, columns, options, scale)
    table, results, notes = (
        sample.table,
        Results(),
        [*sample.notes, *columns.hints, *_doubts(request, columns, sample)],
    )
    checks: list[Check] = []
    if table.pd is not None:
        book = sample.book.book(options.policy, sample.groupings)
        where, ratios = check_groups(book)
        checks += [check_level(book), *where]
        results.add([ratios, book.period_flows()])
    checks += sample.book.check_ranking(options.policy)
    if request.baseline:
        baseline = _read_baseline(request, columns, options, sample)
        checks += compare_with_baseline(
            sample, baseline, "PDs" if columns.pd else "scores" if columns.score else "grades"
        )
        notes += [f"Baseline: {note}" for note in baseline.notes]
    else:
        checks.append(NO_BASELINE)
    checks = [replace(check, action=_without_a_store(check.action)) for check in checks]
    results.add([Check.of(checks), ModelVerdict.of([conclude(checks, table.months)])])
    weight = np.ones(len(table.score)) if table.weight is None else table.weight
    return Assessment(
        name=request.file.name,
        calendar=table.calendar,
        months=table.months,
        dated=table.dated,
        policy=options.policy,
        columns={role: name for key, role in _ROLES.items() if (name := getattr(columns, key))},
        notes=notes,
        rows=len(table.score),
        defaults=float(weight @ table.defaulted),
        expected=None if table.pd is None else float(weight @ table.pd),
        ranking=sample.book.ranking,
        grades=[] if sample.grade is None else grade_rows(table, sample.grades, sample.grade),
        results=results,
    )


def _read_baseline(request: Request, columns: Columns, options: Options, sample: Sample) -> Sample:
    """It needs the score and the outcome. Its flags are final, and it may lack the other columns."""
    assert request.baseline
    header = list(preview(request.baseline, options.form, name=request.baseline.name).columns)
    obligor, weight = (
        next(iter(in_header(header, [name] if name else [])), "") for name in (columns.id, columns.weight)
    )
    rating = "" if columns.pd or columns.score else columns.rating
    own = replace(columns, id=obligor, weight=weight, rating=rating, date="", exposure="")
    baseline = read_sample(
        request.baseline, replace(request, segments=(), outcomes_until=None), own, options, sample.grades
    )
    return replace(baseline, notes=[note for note in baseline.notes if note.startswith("Left out")])


def _doubts(request: Request, columns: Columns, sample: Sample) -> list[str]:
    doubts, months = [], sample.table.months
    for name in filter(None, (columns.outcome, columns.pd)):
        if (named := months_in_name(name)) and named != months:
            doubts.append(
                f"The name {name!r} speaks of {named} months, but the window is {months}; see --window."
            )
    if not columns.id and np.ptp(sample.table.period) > 0:
        doubts.append(
            "Without an id, each row is taken for another obligor. If they recur, name it with --id."
        )
    if sample.table.defaulted.mean() > 0.5 and not columns.weight:
        doubts.append("Most rows are defaults. If the flag marks the good ones, add --set default_values=0.")
    if columns.weight:
        doubts.append("The weights are those of a sample: they enlarge the counts, but add no evidence.")
    if columns.pd and columns.score:
        doubts.append(f"The ranking is that of the PD; to judge {columns.score!r}, leave out --pd.")
    return doubts


def _with_flags(message: str) -> str:
    return re.sub(r"\[data\] (\w+)", r"--set \1", message)


def _without_a_store(action: str) -> str:
    action = action.replace(f", {RECORD_IT}", "").replace("`higher_is`", "--higher-is")
    return (
        "If the model has been mended, assess the rows since then alone."
        if "recalibrated`" in action
        else action
    )
