"""The rating scale itself, on cohorts that do not overlap: order, steps, homogeneity, PDs and overrides."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.data.panel import Panel
from models.grades.capital import PORTFOLIO
from models.grades.findings import Lights
from models.grades.long_run import long_run_in_all, long_run_rates
from models.grades.overrides import directions, override_ranking, override_test
from models.grades.soundness import GradeCounts, ScaleFinding, homogeneity_tests, neighbour_tests, order_tests
from models.protocol import Model
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts, periods_of
from models.sample.outcomes import OtherExits, binary_outcomes
from monitor.segments import Groups, SegmentValue
from monitor.validation.given import Given, given_rows, matured_periods
from monitor.validation.grades import Scale
from monitor.validation.inputs import Grading, SampleRows, ValidationInputs
from reports.tables.grades import LongRunRate, Override, OverrideRanking, ScaleTest


@dataclass(frozen=True, eq=False)
class _Rated:
    """One shard's rows. `cohort` is a position among the cohorts, and `model_grade` NaN if unknown."""

    cohorts: Cohorts
    cohort: Ints
    grade: Ints
    pds: Floats
    groups: Groups
    model_grade: Floats


@dataclass(frozen=True, eq=False)
class ScaleSample:
    """`periods` date the cohorts, oldest first. `today` counts the latest period's rows by both grades."""

    horizon: int
    periods: list[int]
    rows: Shards[_Rated]
    today: Floats | None = None


def external_sample(inputs: ValidationInputs, model: Model, book: Shards[Panel]) -> ScaleSample | None:
    """All of the history, since nothing is fitted. In a table of applications, each obligor's first row."""
    config, scale, year = (
        inputs.config,
        Scale.of(inputs.config, inputs.model),
        inputs.config.calendar.per_year,
    )
    own, column = model.own_horizons(config.calendar), config.filing_of(inputs.model).model_grade
    if scale.master and not own:
        return None
    horizon = config.outcome_periods or min(own or [year], key=lambda each: abs(each - year))
    matured, segments, size = matured_periods(book, horizon), inputs.segments, len(scale.names)
    if not (periods := _apart(matured, horizon)):
        return None
    rows, repeats = book.sum(
        lambda panel: (len(panel.obligor), np.count_nonzero(np.diff(panel.obligor) == 0))
    )
    is_single = bool(config.outcome_periods) and 4 * repeats < rows

    def rated(shard: tuple[Panel, Given]) -> _Rated:
        panel, given = shard
        if is_single:
            is_first = np.diff(panel.obligor, prepend=-1)[given.rows] != 0
            given = given.select(is_first)
        if scale.master:
            given = given.select(~np.isnan(given.pds))
        own_grade = panel.delivered.get(column or "")
        return _Rated(
            given.cohorts(panel, given.score),
            np.searchsorted(periods, panel.period[given.rows]),
            scale.grade_of(given.pds if scale.master else given.score),
            given.pds.clip(0, 1),
            segments.groups(panel, given.rows),
            np.full(len(given.rows), np.nan) if own_grade is None else own_grade[given.rows],
        )

    def of(chosen: list[int]) -> Shards[_Rated]:
        return book.beside(given_rows(book, model, chosen, horizon)).view(rated)

    today = of([inputs.as_of]).sum(lambda own: _by_both(own, size, own.cohort * 0, 1)[0]) if column else None
    return ScaleSample(horizon, periods, of(matured if is_single else periods).kept(), today)


def fitted_sample(inputs: ValidationInputs, grading: Grading) -> ScaleSample:
    """The forecasts of the folds."""
    scale = Scale.of(inputs.config, inputs.model)
    periods = _apart(periods_of(grading.rows.view(lambda rows: rows.cohorts)).tolist(), grading.horizon)

    def rated(rows: SampleRows) -> _Rated:
        kept = np.isin(rows.cohorts.period, periods)
        cohorts, groups = rows.cohorts.select(kept), {name: each[kept] for name, each in rows.groups.items()}
        grade, cohort = scale.grade_of(cohorts.score), np.searchsorted(periods, cohorts.period)
        return _Rated(cohorts, cohort, grade, cohorts.score, groups, np.full(len(grade), np.nan))

    return ScaleSample(grading.horizon, periods, grading.rows.view(rated).kept())


def scale_tables(inputs: ValidationInputs, sample: ScaleSample) -> Iterator[Rows[ResultTable]]:
    config, names = inputs.config, Scale.of(inputs.config, inputs.model).names
    lights, policy = Lights(config.validation.amber, config.validation.red), config.policy_of(inputs.model)
    segments = inputs.segments.found(sample.rows.view(lambda rows: rows.groups))
    shape, label = (len(sample.periods), len(names)), config.calendar.label
    counts, groups = sample.rows.sum(
        partial(_counts, sample.horizon, config.monitor.other_exits, shape, segments)
    )
    if not counts.used:
        return
    rates = long_run_rates(counts, names, sample.horizon, config.calendar.per_year, policy, lights)
    first, last = (
        label(sample.periods[each]) for each in np.flatnonzero(counts.obligors.any(axis=1))[[0, -1]]
    )
    yield LongRunRate.of(LongRunRate(sample.horizon, first, last, **vars(each)) for each in rates)
    findings = [
        *order_tests(counts, names, lights),
        *neighbour_tests(counts, names, lights),
        *homogeneity_tests(counts, groups, names, policy.tolerance, lights),
        long_run_in_all(rates),
    ]
    yield ScaleTest.of(ScaleTest(**vars(each)) for each in findings)
    if column := config.filing_of(inputs.model).model_grade:
        yield from _overrides(inputs, sample, len(names), column, lights)


def _overrides(
    inputs: ValidationInputs, sample: ScaleSample, size: int, column: str, lights: Lights
) -> Iterator[Rows[ResultTable]]:
    horizon, other_exits, count = sample.horizon, inputs.config.monitor.other_exits, len(sample.periods)

    def by_both(rows: _Rated) -> tuple[Floats, Floats]:
        outcomes = binary_outcomes(rows.cohorts, horizon, other_exits)
        return (
            _by_both(rows, size, rows.cohort, count, outcomes.used),
            _by_both(rows, size, rows.cohort, count, outcomes.defaulted),
        )

    (obligors, defaults), label = sample.rows.sum(by_both), inputs.config.calendar.label
    cohorts = [
        *zip(map(label, sample.periods), obligors, defaults, strict=True),
        (label(inputs.as_of), sample.today, None),
        (PORTFOLIO, obligors.sum(axis=0), defaults.sum(axis=0)),
    ]
    yield Override.of(
        Override(name, **vars(each))
        for name, everyone, bad in cohorts
        if everyone is not None and everyone.any()
        for each in directions(everyone, bad)
    )
    finding = ScaleFinding(
        "overrides", reason=f"The column {column} has no grade in a cohort that has matured."
    )
    if obligors.any():
        ranking = override_ranking(obligors.sum(axis=0), defaults.sum(axis=0))
        yield OverrideRanking.of([OverrideRanking(**vars(ranking))])
        finding = override_test(obligors.sum(axis=0), ranking, lights)
    yield ScaleTest.of([ScaleTest(**vars(finding))])


def _apart(periods: list[int], horizon: int) -> list[int]:
    """The last, and earlier ones at least a horizon apart."""
    chosen: list[int] = []
    for period in reversed(periods):
        if not chosen or period <= chosen[-1] - horizon:
            chosen.append(period)
    return chosen[::-1]


def _counts(
    horizon: int,
    other_exits: OtherExits,
    shape: tuple[int, int],
    segments: Mapping[str, SegmentValue],
    rows: _Rated,
) -> tuple[GradeCounts, dict[str, GradeCounts]]:
    """Of all obligors, and of each group that might differ from the rest of its grade."""
    outcomes, cell = binary_outcomes(rows.cohorts, horizon, other_exits), rows.cohort * shape[1] + rows.grade

    def of(chosen: Bools) -> GradeCounts:
        columns = (chosen, outcomes.defaulted, rows.pds)
        sums = (np.bincount(cell[chosen], each[chosen], shape[0] * shape[1]) for each in columns)
        return GradeCounts(*(each.astype(np.float64).reshape(shape) for each in sums))

    keys = rows.cohorts.obligor.astype(np.int64) * (shape[0] + 1) + rows.cohort
    before = np.append(rows.grade, np.nan)[pd.Index(keys).get_indexer(pd.Index(keys - 1))]
    groups = {name: each.mask(rows.groups) for name, each in segments.items()} | {
        "recently downgraded": rows.grade > before,
        "recently upgraded": rows.grade < before,
        "overridden to a riskier grade": rows.grade > rows.model_grade,
        "overridden to a safer grade": rows.grade < rows.model_grade,
    }
    return of(outcomes.used), {name: of(outcomes.used & chosen) for name, chosen in groups.items()}


def _by_both(rows: _Rated, size: int, cohort: Ints, cohorts: int, chosen: Bools | bool = True) -> Floats:
    """The chosen rows by cohort, the model's grade and the final one."""
    known = ~np.isnan(rows.model_grade) & chosen
    cell = (cohort[known] * size + rows.model_grade[known].astype(np.int64)) * size + rows.grade[known]
    return np.bincount(cell, minlength=cohorts * size**2).reshape(cohorts, size, size).astype(np.float64)
