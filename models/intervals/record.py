"""A model's record: the defaults that its issued PDs expected in each period, and those that came."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.intervals.shock import COMMON_SIZE, SEGMENT_SIZE, Shock, learn_shock
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Estimator
from models.sample.statistic import Statistic

_LEAST_DISPERSION = 0.05  # PDs of 1 would otherwise make a count exact


@dataclass(frozen=True, eq=False)
class CohortCourse:
    """One cohort's obligors with a PD, in each period since it was issued, from the first."""

    pds: Floats  # the sum of the PDs that still count
    squares: Floats
    defaults: Floats
    default_weights: Floats  # the sum of the defaults' squared weights


@dataclass(frozen=True)
class CourseSums(Statistic[Floats, CohortCourse]):
    """For the rows of one cohort, over so many `periods`."""

    periods: int
    estimator: Estimator

    def partial(self, shard: Cohorts) -> Floats:
        pds, size = shard.known_pds(), self.periods + 1
        seen, weighted = shard.periods_seen(self.periods, self.estimator), shard.weighted(pds)
        counting = [np.bincount(seen, each, size)[::-1].cumsum()[::-1] for each in (weighted, weighted * pds)]
        rows = np.flatnonzero(shard.defaulted(self.periods) & ~np.isnan(shard.score))
        weight = np.ones(len(rows)) if shard.weight is None else shard.weight[rows]
        defaults = [np.bincount(shard.lifetime[rows], each, size) for each in (weight, weight**2)]
        return np.array([*counting, *defaults], float)[:, 1:]

    def finish(self, sums: Floats) -> CohortCourse:
        return CohortCourse(*sums)


@dataclass(frozen=True, eq=False)
class Record:
    """By the period in which it became known. `dispersion` is the variance by chance over the mean."""

    period: Ints
    expected: Floats
    observed: Floats
    dispersion: Floats

    @classmethod
    def of_flows(cls, cohorts: Mapping[int, CohortCourse], horizon: int, as_of: int) -> Self:
        """Each open cohort spends an equal part of its PDs in each period of their `horizon`.

        The open cohorts are averaged, so the timing of defaults within the horizon cancels.
        """
        first = min(cohorts, default=as_of)
        sums = np.zeros((4, as_of - first))
        for cohort, course in cohorts.items():
            seen = min(horizon, as_of - cohort)
            parts = (course.pds / horizon, course.squares / horizon**2, course.defaults, course.pds > 0)
            sums[:, cohort - first : cohort - first + seen] += [each[:seen] for each in parts]
        known = np.flatnonzero(sums[3])
        expected, squares, observed = sums[:3, known] / sums[3, known]
        return cls(first + 1 + known, expected, observed, _dispersion(expected, squares, cohorts))

    @classmethod
    def of_matured(cls, cohorts: Mapping[int, CohortCourse], horizon: int, as_of: int) -> Self:
        """For defaults without a date: each cohort whole, once its `horizon` has passed."""
        known = sorted(each for each in cohorts if each + horizon <= as_of and cohorts[each].pds[0] > 0)
        sums = [
            (each.pds[0], each.squares[0], each.defaults.sum()) for each in map(cohorts.__getitem__, known)
        ]
        expected, squares, observed = np.reshape(sums, (-1, 3)).T
        return cls(
            np.array(known, int) + horizon, expected, observed, _dispersion(expected, squares, cohorts)
        )

    def select(self, rows: Bools | Ints) -> "Record":
        return Record(*(each[rows] for each in vars(self).values()))

    def followed_by(self, later: "Record") -> "Record":
        return Record(*map(np.concatenate, zip(vars(self).values(), vars(later).values(), strict=True)))

    def apart(self, periods: int) -> "Record":
        """The latest entry and those that lie so many periods apart before it, which share no default."""
        kept: list[int] = []
        for row in reversed(range(len(self.period))):
            if not kept or self.period[kept[-1]] - self.period[row] >= periods:
                kept.append(row)
        return self.select(np.array(kept[::-1], int))

    def shock(self, now: int, periods_per_year: int, size: float = COMMON_SIZE) -> Shock:
        years = (self.period - now) / periods_per_year
        return learn_shock(years, self.expected / self.dispersion, self.observed / self.dispersion, size)

    def shock_within(self, whole: "Record", now: int, periods_per_year: int) -> Shock:
        """A segment's further shock: that of its defaults against its share of those of the `whole`."""
        _, own, rows = np.intersect1d(self.period, whole.period, return_indices=True)
        part, ratio = self.select(own), whole.observed[rows] / whole.expected[rows]
        scaled = Record(part.period, part.expected * ratio, part.observed, part.dispersion)
        return scaled.shock(now, periods_per_year, SEGMENT_SIZE)


def default_weight(cohorts: Mapping[int, CohortCourse]) -> float:
    """How many defaults a typical one in a weighted sample stands for."""
    defaults = sum(each.defaults.sum() for each in cohorts.values())
    return sum(each.default_weights.sum() for each in cohorts.values()) / defaults if defaults else 1.0


def staying(cohorts: Mapping[int, CohortCourse], periods: int, as_of: int) -> Floats:
    """The share of a cohort's PDs that still counts in each of its periods, as earlier cohorts have it.

    A life-table PD is that of an obligor who stays, so the defaults of those who leave will not be counted.
    A period that no cohort has reached loses as much as the one before it.
    """
    before, after = np.zeros((2, periods - 1))
    for cohort, course in cohorts.items():
        steps = min(as_of - cohort, periods - 1)
        before[:steps] += course.pds[:steps]
        after[:steps] += course.pds[1 : steps + 1]
    kept = [1.0]
    for start, end in zip(before, after, strict=True):
        kept.append(end / start if start > 0 else kept[-1])
    return np.cumprod(kept, dtype=float)


def _dispersion(expected: Floats, squares: Floats, cohorts: Mapping[int, CohortCourse]) -> Floats:
    return default_weight(cohorts) * np.maximum(1 - squares / expected, _LEAST_DISPERSION)
