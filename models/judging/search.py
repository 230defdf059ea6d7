"""Searches the groups of a book for errors, and names each error once.

Given the book's defaults, those of a group are binomial. A group is wrong if its share of them is
significantly outside the tolerance. Each group is tested at its own part of the level, and the parts add up
to the whole (Bonferroni), so the chance of a false finding does not grow with the number of groups.

One error shows in many groups: in its region, in that region's vintages, and in the PDs that the region
has. So the description that fits best for its length is named, its error is allowed for, and the search
goes on with what remains.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
from scipy import special

from models.compute.arrays import Bools, Floats, Ints
from models.judging.cells import Cells, quotient, sums_by
from models.judging.findings import POWER_Z
from models.judging.groupings import MISSING, Grouping, Range

_FOR_PAIRS = 0.3  # their share of the chance of a false finding among segments
# The chance of a false finding in one period, if every group were on the edge of the tolerance. For right PDs
# it is far lower: about one in fifty for amber.
RED, AMBER = 0.02, 0.3
WINDOW, YEAR, LATEST = range(3)
_TESTED = (WINDOW, YEAR)
_MOST_FINDINGS = 4
Dispersion = Callable[["Family"], Floats]  # by group and span, what its counts must be divided by


@dataclass(frozen=True, eq=False)
class Runs:
    """The groups of one grouping: the `runs` of its distinct values, from a first to a last."""

    grouping: Grouping
    distinct: Floats
    codes: Ints  # each cell's position in `distinct`
    runs: Ints

    @classmethod
    def of(cls, grouping: Grouping, values: Floats) -> Self:
        distinct, codes = np.unique(values, return_inverse=True)
        runs = [(each, each) for each in range(len(distinct))]
        if grouping.ordered:
            known = np.count_nonzero(distinct != MISSING)
            runs = [(first, last) for first in range(known) for last in range(first, known)]
        proper = [(first, last) for first, last in runs if last - first + 1 < len(distinct)]
        return cls(grouping, distinct, codes, np.array(proper, np.int64).reshape(-1, 2))

    @property
    def members(self) -> Bools:
        """By group and distinct value."""
        positions = np.arange(len(self.distinct))
        return (self.runs[:, :1] <= positions) & (positions <= self.runs[:, 1:])

    @property
    def weights(self) -> Floats:
        """A single value, or a run that reaches an end, is a simpler description than a run in the middle."""
        first, last = self.runs.T
        simple = (first == last) | (first == 0) | (last == len(self.distinct) - 1)
        weights = np.where(simple, 1, 0.25)
        return weights / weights.sum()

    def describe(self, run: int) -> str:
        return self.grouping.describe(*self.distinct[self.runs[run]].tolist())


@dataclass(frozen=True, eq=False)
class Family:
    """The groups of one grouping, or of a pair. `weight` is its share of its question's false findings."""

    axes: tuple[Runs, ...]
    weight: float

    @property
    def weights(self) -> Floats:
        weights = [axis.weights for axis in self.axes]
        return self.weight * (weights[0] if len(weights) == 1 else np.outer(*weights).ravel())

    def sums(self, values: Floats) -> Floats:
        """From a row for each cell to a row for each group."""
        sizes = [len(axis.distinct) for axis in self.axes]
        codes = np.ravel_multi_index([axis.codes for axis in self.axes], sizes)
        table = sums_by(np.asarray(codes), values, int(np.prod(sizes))).reshape(*sizes, -1)
        for position, axis in enumerate(self.axes):
            table = np.moveaxis(np.tensordot(axis.members, table, (1, position)), 0, position)
        return table.reshape(-1, *values.shape[1:])

    def cells_of(self, group: int) -> Bools:
        return np.all([axis.members[run][axis.codes] for axis, run in self._runs(group)], axis=0)

    def describe(self, group: int) -> str:
        return " and ".join(axis.describe(run) for axis, run in self._runs(group))

    def ranges(self, group: int) -> tuple[Range, ...]:
        return tuple(
            axis.grouping.range(*axis.distinct[axis.runs[run]].tolist()) for axis, run in self._runs(group)
        )

    def cause(self, group: int) -> str:
        """Like `describe`, but the same while the ends of a run, or the second of a pair, come and go."""
        axis, run = self._runs(group)[0]
        return axis.grouping.name if axis.grouping.ordered else axis.describe(run)

    def _runs(self, group: int) -> list[tuple[Runs, int]]:
        runs = np.unravel_index(group, [len(axis.runs) for axis in self.axes])
        return list(zip(self.axes, map(int, runs), strict=True))


def segment_families(axes: Sequence[Runs]) -> list[Family]:
    """Vintage and loan age together only name a period, so that pair is not searched."""
    axes = [axis for axis in axes if len(axis.runs)]
    pairs = [pair for pair in combinations(axes, 2) if not all(axis.grouping.ordered for axis in pair)]
    singles = 1 - _FOR_PAIRS * bool(pairs)
    parts = [1 if axis.grouping.ordered else 3 for axis in axes]  # the bank's own segments matter most
    return [Family((axis,), singles * part / sum(parts)) for axis, part in zip(axes, parts, strict=True)] + [
        Family(pair, _FOR_PAIRS / len(pairs)) for pair in pairs
    ]


@dataclass(frozen=True, eq=False)
class GroupError:
    """`observed`, `scaled` and `total` are by span; `scaled` allows for the errors found before this one."""

    family: Family
    group: int
    span: int
    chance: float  # of so clear a finding in any group
    observed: Floats
    scaled: Floats
    total: Floats
    dispersion: Floats

    @property
    def side(self) -> int:
        return 1 if self.observed[self.span] > self.scaled[self.span] else -1


def find_errors(
    cells: Cells,
    shape: Family | None,
    segments: Sequence[Family],
    tolerance: float,
    provisional: bool,
    dispersion: Dispersion,
) -> Iterator[GroupError]:
    """At most one of them is in `shape`, since all bands of PD are allowed for together.

    A `provisional` window gives way to the last year wherever that is clear by itself.
    """
    families = [*filter(None, [shape]), *segments]
    if not families:
        return
    first = tests = _Tests(cells, families, shape, tolerance, dispersion)
    eligible = np.ones(len(tests.weights), bool)
    for _ in range(_MOST_FINDINGS):
        chances = np.where(eligible[:, None], tests.chances, 1)
        if chances.min() >= AMBER:
            return
        window, year = chances.min(axis=0)
        span = (
            YEAR if year < (RED if provisional else 0) or (year < window and window > RED / 100) else WINDOW
        )
        group, chance, remaining = _best_description(tests, span, chances, eligible)
        yield GroupError(
            *tests.locate(group),
            span,
            chance,
            tests.observed[group],
            tests.plain[group],
            tests.total,
            tests.dispersion[group],
        )
        # Allowing for one error must not make a group wrong that was right by every plain measure.
        tests = remaining
        side = np.sign(tests.observed - tests.plain)[:, _TESTED]
        eligible = ((first.sides(first.plain) == side) | (first.sides(first.expected) == side)).any(axis=1)


def detectable_in(share: float, defaults: float, weight: float, tolerance: float) -> float:
    """The factor on the PDs of a group with this share of the defaults that is found four times in five."""
    if not defaults or not 0 < share * tolerance < 1:
        return np.inf
    margin = (POWER_Z - special.ndtri(AMBER * weight / len(_TESTED))) / (2 * np.sqrt(defaults))
    angles = np.arcsin(np.sqrt([share * tolerance, share / tolerance])) + np.array([margin, -margin])
    if angles[0] >= np.pi / 2 or angles[1] <= 0:
        return np.inf
    up, down = np.tan(angles) ** 2 * (1 - share) / share
    return float(max(up, 1 / down))


class _Tests:
    """Arrays by group, of all families in turn, and by span."""

    def __init__(
        self,
        cells: Cells,
        families: Sequence[Family],
        shape: Family | None,
        tolerance: float,
        dispersion: Dispersion,
    ) -> None:
        self.cells, self.families, self.shape, self.tolerance = cells, families, shape, tolerance
        columns = np.dstack([cells.observed, cells.expected, cells.scaled])
        sums = [family.sums(columns) for family in families]
        self.starts = np.cumsum([0, *map(len, sums)])
        table, self.total = np.concatenate(sums), cells.observed.sum(axis=0)
        self.observed, self.expected, self.plain = table[..., 0], table[..., 1], table[..., 2]
        self.least, self.most = table[..., 2:].min(axis=2), table[..., 2:].max(axis=2)
        self._dispersion = dispersion
        self.dispersion = np.concatenate([dispersion(family) for family in families])
        self.weights = np.concatenate([family.weights for family in families])

    def locate(self, group: int) -> tuple[Family, int]:
        position = int(np.searchsorted(self.starts, group, side="right")) - 1
        return self.families[position], group - int(self.starts[position])

    def sides(self, expected: Floats) -> Ints:
        above, below = self.observed > expected * self.tolerance, self.observed * self.tolerance < expected
        return (above.astype(int) - below)[:, _TESTED]

    def without(self, group: int) -> "_Tests":
        family, own = self.locate(group)
        parts = family.axes[0].codes if family is self.shape else family.cells_of(own).astype(np.int64)
        return _Tests(
            self.cells.allowing_for(parts), self.families, self.shape, self.tolerance, self._dispersion
        )

    @cached_property
    def chances(self) -> Floats:
        """Each group's p-value, divided by its part of the level."""
        count, most, least = (
            (each / self.dispersion)[:, _TESTED] for each in (self.observed, self.most, self.least)
        )
        total = (self.total / self.dispersion)[:, _TESTED]
        rest, p_values = np.maximum(total - count, 0), np.ones(count.shape)
        up, down = count > most * self.tolerance + 1e-9, count + 1e-9 < least / self.tolerance
        p_values[up] = special.betainc(count[up], rest[up] + 1, most[up] * self.tolerance / total[up])
        share = np.minimum(least[down] / self.tolerance / total[down], 1)
        p_values[down] = special.betainc(rest[down], count[down] + 1, 1 - share)
        return np.minimum(p_values * len(_TESTED) / self.weights[:, None], 1)

    def fit(self, span: int) -> tuple[Floats, Bools]:
        """The deviance that each group explains less the length of its description, and whether it differs
        from the rest of the book by more than the tolerance.
        """
        count, total = self.observed[:, span], self.total[span]
        expected = np.clip(count, self.least[:, span], self.most[:, span]).clip(1e-9, total - 1e-9)
        rest, others = np.maximum(total - count, 0), total - expected
        deviance = 2 * (special.rel_entr(count, expected) + special.rel_entr(rest, others))
        material = np.maximum(count * others, rest * expected) > self.tolerance * np.minimum(
            count * others, rest * expected
        )
        fit = deviance / self.dispersion[:, span] + 2 * np.log(self.weights)
        if self.shape:
            bands = slice(self.starts[1])
            fit[bands] += max(self._fit_of_all_bands(span) - fit[bands].max(), 0)
        # A group and its complement fit equally well. The smaller, and further from its own PDs, is named.
        distance = np.abs(np.log(quotient(count + 0.5, self.expected[:, span] + 0.5)))
        return fit + 1e-3 * distance * others / total, material

    def _fit_of_all_bands(self, span: int) -> float:
        assert self.shape
        first, last = self.shape.axes[0].runs.T
        bands = np.flatnonzero(first == last)
        count = self.observed[bands, span]
        expected = np.clip(count, self.least[bands, span], self.most[bands, span]).clip(1e-9)
        return float(
            2 * (special.kl_div(count, expected) / self.dispersion[bands, span]).sum() - 3 * len(bands)
        )


def _best_description(
    tests: _Tests, span: int, chances: Floats, eligible: Bools
) -> tuple[int, float, _Tests]:
    """A large group need not be significant itself to be the cause, since it drags the book's level along."""
    (fit, material), significant = tests.fit(span), chances[:, span] < AMBER
    group = int(np.where(significant | (material & eligible), fit, -np.inf).argmax())
    remaining = tests.without(group)
    explained = significant & (remaining.chances[:, span] >= 1)
    is_band = tests.locate(group)[0] is tests.shape
    if is_band and significant[: tests.starts[1]].any():
        group = int(np.where(significant, fit, -np.inf)[: tests.starts[1]].argmax())
    if not significant[group] and not explained[chances[:, span].argmin()]:
        group = int(np.where(significant, fit, -np.inf).argmax())
        remaining = tests.without(group)
        explained = significant & (remaining.chances[:, span] >= 1)
    explained[group] = True
    return group, float(chances[explained, span].min()), remaining
