"""Observed default rates under censoring, by group, with a variance that allows for overlapping lifetimes.

The life table (Orth 2012, eqs 4.2-4.4) treats other exits as censoring. Cumulative incidence treats them as
a competing risk. Appendix 4.A linearises the first; the second is linearised in the same way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from models.compute.arrays import Bools, Floats, Ints, numbered
from models.compute.jit import kernel
from models.compute.shards import Shards
from models.data.exits import Exit
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Estimator, check_choice, check_horizon
from models.sample.statistic import summed_by_row
from models.sample.weights import share, weight_of

_OBLIGORS = 1024  # whose sums are added at a time
_STAYS, _DEFAULTS, _LEAVES = range(3)
_ENDINGS = np.array(
    [{Exit.DEFAULT: _DEFAULTS, Exit.OTHER: _LEAVES}.get(each, _STAYS) for each in sorted(Exit)]
)


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Counts, or sums of weights, with a row for each group and a column for each period after the origin.

    `endings` has a last axis for the way in which a row's observation ends there. `withdrawal` is the share
    of its last period for which an other exit was not at risk: 1/2 in eq. 4.2, and 0 where it outlives that
    period's defaults. A row that is merely not followed further is at risk in full.
    """

    endings: np.ndarray
    competes: bool
    withdrawal: float

    @classmethod
    def of(cls, endings: np.ndarray, estimator: Estimator = "life_table", withdrawal: float = 0.0) -> Self:
        check_choice("estimator", estimator, Estimator)
        if not 0 <= withdrawal < 1:
            raise ValueError(f"withdrawal must be at least 0 and below 1, not {withdrawal!r}.")
        return cls(endings, estimator == "incidence", 0.0 if estimator == "incidence" else withdrawal)

    @property
    def rows(self) -> np.ndarray:
        return self.endings.sum(axis=(1, 2))

    @property
    def at_risk(self) -> Floats:
        entering = np.cumsum(self.endings.sum(axis=2)[:, ::-1], axis=1)[:, ::-1]
        return entering - self.withdrawal * self.endings[:, :, _LEAVES]

    @property
    def defaults(self) -> np.ndarray:
        return self.endings[:, :, _DEFAULTS]

    def merged(self, group: Ints) -> Self:
        """With each group joined into the one that `group` names."""
        endings = np.zeros((group.max() + 1, *self.endings.shape[1:]), self.endings.dtype)
        np.add.at(endings, group, self.endings)
        return replace(self, endings=endings)

    def pds(self) -> Floats:
        """Cumulative PDs. NaN from the first period with survivors of whom none is observed any more."""
        default, _, reached = self._hazards()
        steps = np.where((self.at_risk == 0) & (reached > 1e-12), np.nan, reached * default)
        return np.minimum(np.cumsum(steps, axis=1), 1)

    def influence(self, horizon: int) -> Floats:
        """By ending, a row's linearised contribution to its group's PD at a horizon: U in appendix 4.A."""
        default, other, reached = self._hazards()
        later = np.zeros_like(default)  # the PD over the rest of the horizon, having survived the period
        for step in range(horizon - 2, -1, -1):
            stays = 1 - default[:, step + 1] - other[:, step + 1]
            later[:, step] = default[:, step + 1] + stays * later[:, step + 1]
        weight = share(reached, self.at_risk) * (np.arange(default.shape[1]) < horizon)
        on_default, on_other = weight * (1 - later), -weight * later
        expected = on_default * default + on_other * other
        endings = np.repeat(-np.cumsum(expected, axis=1)[:, :, None], 3, axis=2)
        endings[:, :, _DEFAULTS] += on_default
        endings[:, :, _LEAVES] += on_other if self.competes else self.withdrawal * expected
        return endings

    def _hazards(self) -> tuple[Floats, Floats, Floats]:
        competing = self.endings[:, :, _LEAVES] * self.competes
        default, other = share(self.defaults, self.at_risk), share(competing, self.at_risk)
        reached = np.ones_like(default)
        reached[:, 1:] = np.cumprod(np.maximum(1 - default - other, 0), axis=1)[:, :-1]
        return default, other, reached


def ending_of(cohorts: Cohorts, horizon: int, group: Ints | int) -> Ints:
    """Each row's place in a life table's flattened `endings`. Groups are numbered from 0."""
    check_horizon(horizon)
    return _endings(cohorts.lifetime, cohorts.exit, horizon, np.asarray(group, np.int32).ravel())


@kernel
def _endings(lifetime: Ints, exit: Ints, horizon: int, group: Ints) -> Ints:
    """One `group` may stand for all rows."""
    place, step = np.empty(len(lifetime), np.int64), np.uint64(len(group) > 1)
    for row in range(len(place)):
        way = _ENDINGS[np.uint64(exit[row])] * (lifetime[row] <= horizon)
        place[row] = 3 * (group[np.uint64(row) * step] * horizon + min(lifetime[row], horizon) - 1) + way
    return place


def count_endings(cohorts: Cohorts, horizon: int, group: Ints | int, groups: int) -> np.ndarray:
    place = ending_of(cohorts, horizon, group)
    return np.bincount(place, cohorts.weight, groups * horizon * 3).reshape(groups, horizon, 3)


def endings_by_power(cohorts: Cohorts, horizon: int, group: Ints, groups: int) -> np.ndarray:
    """The endings of the sample's own rows, of their weights and of the squared weights."""
    if cohorts.weight is None:
        return np.array(3 * [count_endings(cohorts, horizon, group, groups)])
    powers = (cohorts.but(weight=cohorts.weight**power) for power in range(3))
    return np.array([count_endings(each, horizon, group, groups) for each in powers])


def obligor_sums(
    cohorts: Cohorts, horizon: int, group: Ints, groups: int, influences: Sequence[Floats]
) -> tuple[Floats, Floats, int]:
    """Each obligor's weighted sums in each group: of each influence, which is by ending, and of the score.
    And the number of obligors.
    """
    (code, size), ending = numbered(cohorts.obligor), ending_of(cohorts, horizon, group)
    table = np.ascontiguousarray(np.transpose(influences))
    sums, seen = np.zeros((size, groups, 1 + len(influences))), np.zeros(size, np.bool_)
    # Where each cohort has its obligors in order, taking a few obligors at a time keeps their sums in cache.
    starts = np.r_[0, np.flatnonzero(code[1:] < code[:-1]) + 1, len(code)]
    starts, step = (starts, _OBLIGORS) if len(starts) < _OBLIGORS else (starts[[0, -1]], size + 1)
    places = code, np.asarray(group, np.int32), ending
    _add_by_obligor(starts, step, places, cohorts.score, cohorts.weight, table, sums, seen)
    return sums[..., 1:].transpose(2, 0, 1), sums[..., 0], int(seen.sum())


@kernel
def _add_by_obligor(
    starts: Ints,
    step: int,
    places: tuple[Ints, Ints, Ints],
    score: Floats,
    weight: Floats | None,
    table: Floats,
    sums: Floats,
    seen: Bools,
) -> None:
    (code, group, ending), done = places, starts.copy()
    for stop in range(step, len(seen) + step, step):
        for stretch in range(len(starts) - 1):
            row = np.uint64(done[stretch])
            while row < np.uint64(starts[stretch + 1]) and code[row] < stop:
                obligor, own, place = np.uint64(code[row]), np.uint64(group[row]), np.uint64(ending[row])
                seen[obligor], times = True, weight_of(weight, int(row))
                sums[obligor, own, 0] += times * score[row]
                for each in range(np.uint64(table.shape[1])):
                    sums[obligor, own, each + np.uint64(1)] += times * table[place, each]
                row += np.uint64(1)
            done[stretch] = row


class Clusters(NamedTuple):
    """The cross-products of the obligors' sums of influence in each group, for each of several influences."""

    obligors: int
    products: tuple[Floats, ...]

    @classmethod
    def of(cls, sums: Sequence[Floats], obligors: int) -> Self:
        """Each of the `sums` is by obligor and group."""
        return cls(obligors, tuple(each.T @ each for each in sums))

    def covariances(self) -> list[Floats]:
        """Between obligors; NaN with fewer than two."""
        factor = self.obligors / (self.obligors - 1) if self.obligors > 1 else np.nan
        return [factor * each for each in self.products]


@dataclass(frozen=True, eq=False)
class KnownOutcomes:
    """Weights that are 0 for a row whose outcome at the horizon is unknown, and otherwise its own over the
    chance of being followed so far.

    The weighted share of defaults is then the estimator's PD. Censoring is taken not to depend on the score.
    """

    by_ending: Floats
    total: float

    @classmethod
    def learn(cls, book: Shards[Cohorts], horizon: int, estimator: Estimator) -> Self:
        check_choice("estimator", estimator, Estimator)
        (endings,) = summed_by_row(book, lambda cohorts: count_endings(cohorts, horizon, 0, 1))
        lost = np.zeros(endings.shape, bool)
        lost[:-1, _STAYS], lost[:-1, _LEAVES] = True, estimator != "incidence"
        losses, ending = (endings * lost).sum(axis=1), endings.sum(axis=1)
        going_on = ending[::-1].cumsum()[::-1] - ending
        followed = np.append(1.0, np.cumprod(1 - share(losses, losses + going_on))[:-1])
        weights = ~lost / followed[:, None] if followed[-1] else np.zeros(endings.shape)
        return cls(weights, float((weights * endings).sum()))

    def weights(self, cohorts: Cohorts) -> Floats:
        return np.asarray(cohorts.weighted(self.by_ending.take(ending_of(cohorts, len(self.by_ending), 0))))
