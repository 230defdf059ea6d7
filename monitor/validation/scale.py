"""The rating scale itself, on cohorts that do not overlap: order, steps, homogeneity, PDs and overrides."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats
from models.compute.shards import Shards
from models.grades.capital import PORTFOLIO
from models.grades.lights import Lights
from models.grades.overrides import directions, override_ranking, override_test
from models.grades.soundness import (
    GradeCounts,
    ScaleFinding,
    homogeneity_tests,
    long_run_in_all,
    long_run_rates,
    neighbour_tests,
    order_tests,
)
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.outcomes import OtherExits, binary_outcomes
from models.sample.sample import Sample
from models.sample.weights import Counts
from monitor.config.settings import Config
from monitor.segments import Segments, SegmentValue
from monitor.validation.grades import Scale
from reports.tables.grades import LongRunRate, Override, OverrideRanking, ScaleTest


@dataclass(frozen=True, eq=False)
class _ByCohort:
    """Counts the rows of a sample by cohort and grade. `periods` date the cohorts, oldest first, and
    `model_grade` is the column of the grade before overrides.
    """

    scale: Scale
    periods: Sequence[int]
    horizon: int
    other_exits: OtherExits
    has_pds: bool
    model_grade: str

    def counts(
        self, segments: Mapping[str, SegmentValue], rows: Cohorts
    ) -> tuple[GradeCounts, dict[str, GradeCounts]]:
        """Of all obligors, and of each group that might differ from the rest of its grade."""
        outcomes, shape = (
            binary_outcomes(rows, self.horizon, self.other_exits),
            (len(self.periods), len(self.scale.names)),
        )
        cohort, grade, own = (
            np.searchsorted(self.periods, rows.period),
            self.scale.grades(rows),
            self._own(rows),
        )
        cell, pds = cohort * shape[1] + grade, rows.score.clip(0, 1) if self.has_pds else rows.score * np.nan

        def of(chosen: Bools) -> GradeCounts:
            weight = None if rows.weight is None else rows.weight[chosen]
            return GradeCounts.of(cell[chosen], shape, outcomes.defaulted[chosen], weight, pds[chosen])

        keys = rows.obligor.astype(np.int64) * (shape[0] + 1) + cohort
        before = np.append(grade, np.nan)[pd.Index(keys).get_indexer(pd.Index(keys - 1))]
        groups = {name: each.holds(rows) for name, each in segments.items()} | {
            "recently downgraded": grade > before,
            "recently upgraded": grade < before,
            "overridden to a riskier grade": grade > own,
            "overridden to a safer grade": grade < own,
        }
        return of(outcomes.used), {name: of(outcomes.used & chosen) for name, chosen in groups.items()}

    def by_both(self, rows: Cohorts, *, ended: bool = True) -> Counts:
        """By cohort, the model's grade and the final one. A last cohort has any later rows."""
        grade, own, size = self.scale.grades(rows), self._own(rows), len(self.scale.names)
        outcomes = binary_outcomes(rows, self.horizon, self.other_exits)
        known, shape = (
            ~np.isnan(own) & (grade >= 0) & (outcomes.used | (not ended)),
            (len(self.periods) + 1, size, size),
        )
        cohort = np.searchsorted(self.periods, rows.period[known])
        cell = np.ravel_multi_index((cohort, own[known].astype(np.int64), grade[known]), shape)
        return Counts.of(
            cell, shape, outcomes.defaulted[known], None if rows.weight is None else rows.weight[known]
        )

    def _own(self, rows: Cohorts) -> Floats:
        return self.scale.placed(rows.groups.get(self.model_grade, np.full(len(rows), np.nan)))


def scale_tables(
    config: Config, model: str, segments: Segments, sample: Sample
) -> Iterator[Rows[ResultTable]]:
    """On all of the sample's matured cohorts. In a table of applications, on each obligor's first row."""
    scale, label, column = Scale.of(config, model), config.calendar.label, config.filing_of(model).model_grade
    if not (periods := _apart(sample.matured, sample.horizon)) or (scale.master and not sample.has_pds):
        return
    names, rows = scale.names, sample.rows(periods)
    if not sample.timed:
        size, repeats = sample.issued.sum(lambda own: (len(own), np.count_nonzero(own.period != own.entered)))
        if 4 * repeats < size:
            rows = sample.rows(sample.matured).view(lambda own: own.select(own.period == own.entered))
    counter = _ByCohort(scale, periods, sample.horizon, sample.other_exits, sample.has_pds, column or "")
    lights, policy, rows = (
        Lights(config.validation.amber, config.validation.red),
        config.policy_of(model),
        rows.kept(),
    )
    counts, groups = rows.sum(partial(counter.counts, segments.of(rows)))
    if not counts.used:
        return
    rates = long_run_rates(counts, names, sample.horizon, config.calendar.per_year, policy, lights)
    first, last = (label(periods[each]) for each in np.flatnonzero(counts.obligors.any(axis=1))[[0, -1]])
    yield LongRunRate.of(LongRunRate(sample.horizon, first, last, **vars(each)) for each in rates)
    findings = [
        *order_tests(counts, names, lights),
        *neighbour_tests(counts, names, lights),
        *homogeneity_tests(counts, groups, names, policy.tolerance, lights),
        long_run_in_all(rates),
    ]
    yield ScaleTest.of(ScaleTest(**vars(each)) for each in findings)
    if column:
        yield from _overrides(sample, rows, counter, lights)


def _overrides(
    sample: Sample, rows: Shards[Cohorts], counter: _ByCohort, lights: Lights
) -> Iterator[Rows[ResultTable]]:
    cells, label, as_of = rows.sum(counter.by_both), sample.label, sample.as_of
    obligors, defaults = cells.obligors[:-1], cells.defaults[:-1]
    today = sample.issued.sum(
        lambda own: counter.by_both(own.between(as_of, as_of + 1), ended=False).obligors[-1]
    )
    cohorts = [
        *zip(map(label, counter.periods), obligors, defaults, strict=True),
        (label(as_of), today, None),
        (PORTFOLIO, obligors.sum(axis=0), defaults.sum(axis=0)),
    ]
    yield Override.of(
        Override(name, **vars(each))
        for name, everyone, bad in cohorts
        if everyone.any()
        for each in directions(everyone, bad)
    )
    finding = ScaleFinding(
        "overrides", reason=f"The column {counter.model_grade} has no grade in a cohort that has matured."
    )
    if obligors.any():
        squares = None if cells.squares is None else cells.squares.sum(axis=1)
        ranking = override_ranking(obligors.sum(axis=0), defaults.sum(axis=0), squares)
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
