"""The CAP and ROC curves and the Kolmogorov-Smirnov statistic (Orth 2012, section 2.1).

All follow from the scores of the defaulters and of the others.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats
from models.compute.inputs import check_whole
from models.compute.shards import Shards
from models.compute.tally import Tally
from models.display import Axes, Shown, draw_cap, draw_curve
from models.ranking.binned_pairs import auc_of_counts
from models.sample.cohorts import Cohorts
from models.sample.outcomes import NO_PAIR, OtherExits, binary_outcomes, obstacle

REVERSED = (
    "the score's direction looks reversed: obligors that it ranks as safer default more often, "
    "so check whether higher means riskier or safer"
)


@dataclass(frozen=True, eq=False)
class ScoreCounts:
    """The shares and the figures need `has_both`. Without weights, `whole` has all rows, used or not."""

    bad: Tally
    good: Tally
    whole: Tally | None = field(default=None, kw_only=True, repr=False)

    @classmethod
    def of(
        cls, cohorts: "Cohorts | Shards[Cohorts] | Self", horizon: int, other_exits: OtherExits
    ) -> "ScoreCounts":
        """On the rows that the accuracy ratio uses."""
        if isinstance(cohorts, ScoreCounts):
            return cohorts

        def known(shard: Cohorts) -> tuple[Floats, Bools, Bools, Floats | None]:
            outcomes = binary_outcomes(shard, horizon, other_exits)
            return shard.score, outcomes.defaulted, outcomes.used & ~outcomes.defaulted, shard.weight

        return cls.over(Shards.of(cohorts).view(known))

    @classmethod
    def over(
        cls, book: Shards[tuple[Floats, Bools, Bools] | tuple[Floats, Bools, Bools, Floats | None]]
    ) -> Self:
        """From scores, which of them are defaulters' and which the others', and perhaps their weights."""
        thinned = len(book) > 1

        def tallies(score: Floats, bad: Bools, good: Bools, weight: Floats | None = None) -> list[Tally]:
            if weight is not None:
                return [Tally.of(score[each], weight[each], thinned=thinned) for each in (bad, good)]
            # One sort serves all: the few rows that are not good are taken out of it again.
            whole, rest = np.sort(score), np.sort(score[~good])
            places = whole.searchsorted(rest) + np.arange(len(rest)) - rest.searchsorted(rest)
            sides = np.sort(score[bad]), np.delete(whole, places), whole
            return [Tally.of_ordered(each, thinned=thinned) for each in sides]

        bad, good, *whole = map(Tally.joined, zip(*book.map(lambda rows: tallies(*rows)), strict=True))
        return cls(bad, good, whole=whole[0] if whole else None)

    @property
    def has_both(self) -> bool:
        return bool(self.bad.size and self.good.size)

    @cached_property
    def scores(self) -> Floats:
        """In ascending order."""
        return np.union1d(self.bad.values, self.good.values)

    @cached_property
    def by_score(self) -> tuple[Floats, Floats]:
        """The others and the defaulters at each of the `scores`."""
        good, bad = (
            np.bincount(self.scores.searchsorted(each.values), each.counts, len(self.scores)).astype(float)
            for each in (self.good, self.bad)
        )
        return good, bad

    @cached_property
    def default_share(self) -> Floats:
        """After a 0, the share of the defaulters from the riskiest score down to each."""
        return _from_riskiest(self.by_score[1])

    @cached_property
    def other_share(self) -> Floats:
        return _from_riskiest(self.by_score[0])

    @property
    def default_rate(self) -> float:
        return self.bad.size / (self.bad.size + self.good.size)

    @property
    def auc(self) -> float:
        return auc_of_counts(*self.by_score)

    @property
    def ks(self) -> float:
        return float(np.abs(self.default_share - self.other_share).max())

    def cap(self, points: int | None = None) -> tuple[Floats, Floats]:
        """Shares of all rows, and of the defaults in them: at the corners, or at evenly spaced `points`."""
        corners = _from_riskiest(np.add(*self.by_score)), self.default_share
        if points is None:
            return corners
        shares = np.linspace(0.0, 1.0, points, dtype=np.float64)
        return shares, np.interp(shares, *corners)


def _from_riskiest(counts: Floats) -> Floats:
    running = np.append(0, counts[::-1].cumsum())
    return running / running[-1]


@dataclass(frozen=True, eq=False, repr=False)
class RocCurve(Shown):
    """The shares of non-defaulters and of defaulters that each cut-off flags, riskiest first.

    `ks` is the largest gap between the hit rate and the false alarm rate, whichever is higher. It is reached
    by flagging the scores from `ks_score` up. It has no p-value, because the textbook one assumes independent
    rows.
    """

    false_alarm_rate: Floats
    hit_rate: Floats
    auc: float
    ks: float
    ks_score: float
    reason: str | None = None

    @property
    def hint(self) -> str | None:
        """A warning if the AUC is below a half, which `ks` does not show."""
        return REVERSED if round(self.auc, 12) < 0.5 else None

    def summary(self) -> pd.DataFrame:
        """A row for each corner of the curve."""
        return pd.DataFrame({"false_alarm_rate": self.false_alarm_rate, "hit_rate": self.hit_rate})

    def _draw(self, ax: Axes) -> None:
        draw_curve(ax, self.false_alarm_rate, self.hit_rate, "false alarm rate", "hit rate")


def roc_curve(
    cohorts: Cohorts | Shards[Cohorts] | ScoreCounts,
    horizon: int,
    *,
    other_exits: OtherExits = "non_default",
    points: int = 201,
) -> RocCurve:
    """The ROC curve, on the rows that the accuracy ratio uses.

    Parameters
    ----------
    cohorts : Cohorts
        The scores, and what followed them.
    horizon : int
        The periods within which a default counts.
    other_exits : {"non_default", "drop"}, default "non_default"
        Whether an other exit within the horizon counts as a non-default, or is left out.
    points : int, default 201
        The curve is thinned to about so many corners.

    Returns
    -------
    RocCurve
        Its `auc` and `ks` are exact.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> round(models.roc_curve(cohorts, 12).auc, 2)
    0.77
    """
    check_whole("points", points, 2)
    if not (counts := ScoreCounts.of(cohorts, horizon, other_exits)).has_both:
        reason = obstacle(counts.bad.size + counts.good.size, counts.bad.size, NO_PAIR["accuracy_ratio"])
        return RocCurve(np.empty(0), np.empty(0), np.nan, np.nan, np.nan, reason)
    hit, alarm = counts.default_share, counts.other_share
    best = int(np.argmax(np.abs(hit - alarm)[1:])) + 1
    shown = np.union1d(np.searchsorted(hit + alarm, np.linspace(0, 2, points)), [best])
    return RocCurve(alarm[shown], hit[shown], counts.auc, counts.ks, float(counts.scores[-best]))


@dataclass(frozen=True, eq=False, repr=False)
class CapCurve(Shown):
    """The share of all defaults that falls in each share of the obligors, taken riskiest first."""

    obligor_share: Floats
    default_share: Floats

    def summary(self) -> pd.DataFrame:
        """A row for each point of the curve."""
        return pd.DataFrame({"obligor_share": self.obligor_share, "default_share": self.default_share})

    def _figures(self) -> dict[str, Any]:
        caught = np.interp(0.1, self.obligor_share, self.default_share)
        return {"points": len(self.obligor_share), "defaults_in_riskiest_tenth": caught}

    def _draw(self, ax: Axes) -> None:
        draw_cap(ax, self.obligor_share, self.default_share)


def cap_curve(
    cohorts: Cohorts | Shards[Cohorts] | ScoreCounts,
    horizon: int,
    *,
    other_exits: OtherExits = "non_default",
    points: int = 101,
) -> CapCurve | None:
    """The cumulative accuracy profile at evenly spaced shares of the rows that the accuracy ratio uses.

    The curve is straight across tied scores.

    Parameters
    ----------
    cohorts : Cohorts
        The scores, and what followed them.
    horizon : int
        The periods within which a default counts.
    other_exits : {"non_default", "drop"}, default "non_default"
        Whether an other exit within the horizon counts as a non-default, or is left out.
    points : int, default 101
        How many shares.

    Returns
    -------
    CapCurve or None
        None when the accuracy ratio is not evaluable.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> models.cap_curve(cohorts, 12, points=3).default_share.round(2).tolist()
    [0.0, 0.82, 1.0]
    """
    check_whole("points", points, 2)
    counts = ScoreCounts.of(cohorts, horizon, other_exits)
    return CapCurve(*counts.cap(points)) if counts.has_both else None
