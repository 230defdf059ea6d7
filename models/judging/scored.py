"""A scored table: rows with a score, and a flag for default within so many months of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.periods import Calendar
from models.judging.book import Book
from models.judging.checks import Check
from models.judging.flows import FlowSums
from models.judging.groupings import Grouping
from models.judging.ranking import Measure, judge_ranking
from models.judging.sampling import Sampling, rows_a_default
from models.policy import Policy
from models.ranking.weighted import Flagged, WeightedRanking, ranking_over
from models.sample.statistic import Shard
from models.words import counted


def count_certain(pd: Floats, defaulted: Bools) -> Ints:
    """The rows with a PD of 1, the defaults among them, and the rows with a PD from a half up to there."""
    return np.array(
        [np.count_nonzero(each) for each in (pd == 1, (pd == 1) & defaulted, (pd > 0.5) & (pd < 1))]
    )


def marks_default(counts: Ints) -> bool:
    """Extracts give an obligor that is in default a PD of 1, which is no forecast and flatters every measure.

    A model's own tail is told from that by the rows that lead up to it, or by those that survive.
    """
    certain, defaults, near = counts.tolist()
    return bool(certain > near and defaults > 0.99 * certain)


def in_default_note(rows: int) -> str:
    return f"Left out {counted(rows, 'row')} with a PD of 100%, as already in default." * bool(rows)


@dataclass(frozen=True, eq=False)
class ScoredTable:
    """Only rows that have a score and a known outcome. A higher score is riskier.

    `obligor` has codes from 0 on. Without it, each row is an obligor of its own. `weight` is the number of
    rows that each stands for, if the table is a sample. One that is not `dated` has all rows in one period.
    """

    calendar: Calendar
    months: int
    period: Ints
    score: Floats
    defaulted: Bools
    pd: Floats | None = None
    obligor: Ints | None = None
    entered: Ints | None = None
    weight: Floats | None = None
    exposure: Floats | None = None
    groups: Mapping[str, Floats] = field(default_factory=dict)
    dated: bool = True
    unscored: float = 0.0  # defaults among the rows that have no score
    in_default: int = 0  # rows that were left out since their PD `marks_default`

    def as_shard(self) -> Shard:
        assert self.pd is not None
        outcome = np.ones(len(self.pd), np.int64), np.where(self.defaulted, Exit.DEFAULT, Exit.NONE)
        return Shard(
            self.period - 1, self.pd, *outcome, self.weight, self.exposure, self.entered, self.groups, lead=1
        )

    def flagged(self, periods: range) -> Flagged:
        rows = Flagged(self.score, self.defaulted, self.weight, self.obligor)
        return rows.select((self.period >= periods.start) & (self.period < periods.stop))


class ScoredBook:
    """A scored table in shards. `periods` gives the numbers of rows and defaults in each that has rows."""

    def __init__(self, tables: ScoredTable | Shards[ScoredTable]) -> None:
        self._tables = Shards.of(tables)
        self._form = self._tables.on_sample(_without_rows)
        counts, self._unscored, self._in_default = self._tables.sum(
            lambda table: (_by_period(table), table.unscored, table.in_default)
        )
        self.periods = dict(sorted(counts.items()))
        self._span = range(min(self.periods, default=1), max(self.periods, default=1) + 1)

    def book(self, policy: Policy, groupings: Sequence[Grouping], since: int = 0) -> Book:
        """Only the cohorts from `since` on are judged."""
        form, span = self._form, self._span
        return Book(
            form.calendar,
            policy,
            FlowSums(1, "incidence", span[0] - 1, span[-1]),
            self._tables.view(ScoredTable.as_shard),
            len(span),
            since - 1,
            groupings,
            form.exposure is not None,
            form.months,
            self._sampling(),
            form.dated,
            self._unscored,
            in_default_note(self._in_default),
        )

    @cached_property
    def ranking(self) -> WeightedRanking | None:
        return self.ranking_of(self._span)

    def ranking_of(self, periods: range) -> WeightedRanking | None:
        return ranking_over(self._tables.view(lambda table: table.flagged(periods)))

    def check_ranking(self, policy: Policy, since: int = 0) -> Iterator[Check]:
        judged = range(
            min((each for each in self.periods if each >= since), default=self._span.stop), self._span.stop
        )
        recent = judged[-self._form.calendar.per_year :]
        whole = self.ranking if judged == self._span else self.ranking_of(judged)
        measures = [
            Measure.of("accuracy_ratio", each.estimate, each.std_error, each.defaulters) if each else None
            for each in (whole, None if recent == judged else self.ranking_of(recent))
        ]
        span, ks = Calendar().span(self._form.months), whole.ks if whole else np.nan
        return judge_ranking(policy, span, measures[0], measures[1], ks, matured=True, followed=bool(judged))

    def _sampling(self) -> Sampling:
        sums = self._tables.sum(_sampling_sums)
        overlap = (
            sums.risky_overlap / sums.risk if sums.risk else sums.overlap / sums.rows if sums.rows else 1.0
        )
        return Sampling(overlap, sums.squares / sums.weight if sums.weight else min(sums.least, default=0.0))


class _SamplingSums(NamedTuple):
    """Of the rows a default, by row and by risk; of the defaults' weights; and each shard's least weight."""

    rows: int
    overlap: float
    risk: float
    risky_overlap: float
    weight: float
    squares: float
    least: list[float]


def _sampling_sums(table: ScoredTable) -> _SamplingSums:
    assert table.pd is not None
    risk, rows = table.pd if table.weight is None else table.pd * table.weight, np.ones(len(table.pd))
    if table.obligor is not None and len(risk):
        rows = rows_a_default(table.obligor, table.period * (12 // table.calendar.per_year), table.months)
    weight = np.zeros(len(risk)) if table.weight is None else table.weight
    own, least = weight[table.defaulted], [float(weight[weight > 0].min())] if weight.any() else []
    sums = (rows.sum(), risk.sum(), (rows * risk).sum(), own.sum(), own @ own)
    return _SamplingSums._make((len(risk), *map(float, sums), least))


def _by_period(table: ScoredTable) -> dict[int, tuple[int, int]]:
    first = int(table.period.min(initial=0))
    rows, defaults = (np.bincount(table.period - first, each) for each in (None, table.defaulted))
    return {first + at: (int(rows[at]), int(defaults[at])) for at in np.flatnonzero(rows).tolist()}


def _without_rows(table: ScoredTable) -> ScoredTable:
    columns: dict[str, Any] = {
        name: each[:0].copy() for name, each in vars(table).items() if isinstance(each, np.ndarray)
    }
    return replace(table, **columns, groups={})
