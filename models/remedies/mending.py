"""Did the PDs move by enough to end a red? That needs no default, so it is known as soon as they come.

The first new PDs are compared with the last old ones, on the obligors that have both if there are enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from models.causes.terms import Term, within
from models.compute.arrays import Floats
from models.judging.book import Book, Comparison
from models.judging.findings import Finding
from models.judging.groupings import BAND, Range
from models.judging.level import AgainstMarket, Level
from models.remedies.correction import Correction
from models.results import ResultTable
from models.sample.cohorts import Cohorts

_RECURRING = 0.2  # of the old obligors. With fewer, as among applications, the whole cohorts are compared
_TOO_FAR = 2.0  # times the factor that was needed
_OF_THE_REMEDY = 0.75  # the part of the proposed move that is enough in any case


class Mending(ResultTable, name="mendings"):
    """For each red on the level, the shape or a segment that an approval or a recalibration would end: the
    factor that the PDs `needed`, and the one by which those of the cohort `new` have `moved` from those of
    `old`. For a group it is against the whole book, and for an input between its two most distant bins.
    Unless that is `enough`, the question is still judged from `judged_from` on. A row stays until defaults
    decide.
    """

    question: str
    subject: str
    cause: str
    horizon: int
    needed: float
    moved: float
    enough: bool
    old: str
    new: str
    judged_from: str

    @property
    def overshoots(self) -> bool:
        return bool(np.sign(self.needed - 1) * np.log(self.moved / self.needed) > np.log(_TOO_FAR))

    def after(self, step: float, period: str) -> "Mending":
        """It is enough no longer if the PDs step back by more than half of their move."""
        is_undone = np.log(step) / np.log(self.moved) < -0.5
        return replace(self, moved=self.moved * step, enough=False, new=period) if is_undone else self


@dataclass(frozen=True)
class Gap:
    """The PDs `inside` need a factor against those in `against`, or without any against their old values.

    `least` is the end of its 95% interval that is nearer to 1.
    """

    needed: float
    least: float
    inside: Sequence[Range] = ()
    against: Sequence[Range] | None = None

    def move(self, old: Cohorts, new: Cohorts) -> float:
        """NaN if either has no such obligor."""
        return self._contrast(new, old) / self._contrast(old, old)

    def is_closed(self, moved: float, proposed: float, tolerance: float) -> bool:
        """What is left must be within the tolerance, as far as the error is known."""
        side = np.sign(np.log(self.needed))
        with np.errstate(all="ignore"):
            own, least, asked = side * np.log([moved, self.least, proposed])
        slight = np.log(tolerance) / 2
        return bool(
            own >= max(least - 2 * slight, least / 2, slight) or own >= _OF_THE_REMEDY * asked > slight
        )

    def _contrast(self, rows: Cohorts, old: Cohorts) -> float:
        def mean(ranges: Sequence[Range]) -> float:
            inside, weight = _members(ranges, rows, old), np.asarray(rows.weighted(np.ones(len(rows))))
            return (
                float(np.average(rows.score[inside], weights=weight[inside])) + 1e-12 if inside.any() else nan
            )

        return mean(self.inside) / (1.0 if self.against is None else mean(self.against))


def gap_of(finding: Finding, book: Book) -> Gap | None:
    """None for a finding that has no figure of its own."""
    facts = finding.facts
    if isinstance(leading := facts.get("leading"), Level):
        market, side, other = facts["market"], 1 if facts["side"] == 1 else -1, facts["other"]
        ratios = [market.ratio] if isinstance(market, AgainstMarket) else [leading.ratio]
        ratios += [other.ratio] if isinstance(other, Level) and not isinstance(market, AgainstMarket) else []
        least = min((each.estimates[1 if side > 0 else 2] for each in ratios), key=lambda each: side * each)
        return Gap(max(ratios[0].estimates[0], 1e-3), least)
    if finding.ranges and (figure := finding.figure):
        return Gap(
            max(figure.value, 1e-3), figure.lower if figure.value > 1 else figure.upper, finding.ranges, ()
        )
    low, high = facts.get("low"), facts.get("high")
    if not (isinstance(low, tuple) and isinstance(high, tuple)):
        return None
    ends: list[tuple[Term, Comparison]] = [low, high]
    needed = ends[1][1].ratio / max(ends[0][1].ratio, 1e-3)
    error = np.sqrt(book.sampling.rows_a_default * sum(1 / max(each.observed, 1) for _, each in ends))
    return Gap(needed, needed * np.exp(-1.96 * error), ends[1][0].ranges, ends[0][0].ranges)


def on_the_same_obligors(old: Cohorts, new: Cohorts) -> tuple[Cohorts, Cohorts]:
    stayed = np.isin(old.obligor, new.obligor)
    if stayed.sum() < _RECURRING * len(old):
        return old, new
    return old.select(stayed), new.select(np.isin(new.obligor, old.obligor))


def proposed_move(gap: Gap, old: Cohorts, correction: Correction) -> float:
    is_known = correction.columns <= old.groups.keys()
    return gap.move(old, old.but(score=correction.applied(old))) if is_known else nan


def _members(ranges: Sequence[Range], rows: Cohorts, old: Cohorts) -> np.ndarray:
    """A band of the old PDs is the same stretch of the ranking among the new ones. Following its obligors
    would mislead, since extreme PDs drift toward the mean by themselves.
    """
    inside = within([each for each in ranges if each.column != BAND], rows)
    for _, lower, upper in (each for each in ranges if each.column == BAND):
        bands = old.groups[BAND]
        ranks: Floats = (rows.score.argsort(kind="stable").argsort() + 0.5) / max(len(rows), 1)
        inside &= (ranks > np.mean(bands < lower)) & (ranks < np.mean(bands <= upper))
    return inside
