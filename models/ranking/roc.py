"""The receiver operating characteristic and the Kolmogorov-Smirnov statistic (Orth 2012, section 2.1.1)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Floats
from models.compute.inputs import check_whole
from models.compute.shards import Shards
from models.display import Axes, Shown, draw_curve
from models.ranking.discrimination import REVERSED
from models.ranking.score_counts import ScoreCounts
from models.sample.cohorts import Cohorts
from models.sample.outcomes import NO_PAIR, OtherExits, obstacle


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
