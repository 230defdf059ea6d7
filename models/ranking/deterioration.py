"""Whether accuracy has fallen since a reference sample, as a test that can be repeated every period."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.display import RED, Axes, Shown, draw_bars
from models.ranking.indices import Measurement, Spread
from models.sample.cohorts import Cohorts
from models.sample.outcomes import Measure, OtherExits, check_share

MATERIAL, ALPHA = 0.05, 0.001
# With fewer, the normal approximation is of no use so far out in its tail.
FEWEST_DEFAULTERS = 20


@dataclass(frozen=True, repr=False)
class AccuracyFall(Shown):
    """`fall` is `reference` less `current`, and `p_value` is one-sided.

    `threshold` is the smallest fall that signals. With a `reason`, the test is not evaluable.
    """

    reference: float
    current: float
    fall: float
    std_error: float = np.nan
    p_value: float = np.nan
    threshold: float = np.nan
    signal: bool = False
    reason: str | None = None

    def _draw(self, ax: Axes) -> None:
        draw_bars(ax, ["reference", "current"], {"accuracy": [self.reference, self.current]}, "accuracy")
        ax.axhline(self.reference - self.threshold, linestyle="--", color=RED, label="a signal below here")
        ax.legend()


@dataclass(frozen=True, eq=False)
class WatchedIndex:
    """`effect` is how the estimate moves when each of `obligors` is deleted. They are those of the first
    shard, and show how the errors of two samples are related. `squares` sums the squared effects of all
    obligors.
    """

    estimate: float
    defaulters: int
    reason: str | None
    obligors: Ints
    effect: Floats
    squares: float


def accuracy_fall(
    reference: Cohorts,
    current: Cohorts,
    horizon: int,
    *,
    measure: Measure = "accuracy_ratio",
    other_exits: OtherExits = "non_default",
    material: float = MATERIAL,
    alpha: float = ALPHA,
) -> AccuracyFall:
    """Signal when the fall is at least `material` and significant at `alpha`.

    The index is the average over cohorts, weighted by their defaults. Unlike the pooled one it does not
    move with the credit cycle that a sample happens to span. Both samples are uncertain, and one jackknife
    over the obligors of both allows for the obligors and cohorts that they share.

    Parameters
    ----------
    reference : Cohorts
        The earlier sample.
    current : Cohorts
        The later one. It must use the same obligor codes.
    horizon : int
        The periods within which a default counts.
    measure : {"accuracy_ratio", "harrell_c"}, default "accuracy_ratio"
        The index.
    other_exits : {"non_default", "drop"}, default "non_default"
        Whether an other exit within the horizon counts as a non-default, or is left out.
    material : float, default 0.05
        The smallest fall that matters.
    alpha : float, default 0.001
        It is small because the test is repeated at every period and horizon.

    Returns
    -------
    AccuracyFall
        With `fall`, `p_value` and `signal`.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> by_chance = models.Cohorts(book.id, 0 * book.id, book.id, book.months, book.default_12m)
    >>> models.accuracy_fall(cohorts, by_chance, 12).signal
    True
    """
    before, now = (watched_index(each, horizon, measure, other_exits) for each in (reference, current))
    return fall_between(before, now, material=material, alpha=alpha)


def watched_index(
    cohorts: Cohorts | Shards[Cohorts],
    horizon: int,
    measure: Measure = "accuracy_ratio",
    other_exits: OtherExits = "non_default",
) -> WatchedIndex:
    measurement = Measurement(horizon, [(measure, "weighted")], "defaults", other_exits)
    ((index,),), _, sample = measurement.of_models(Shards.of(cohorts).view(lambda shard: [shard]))
    squares = float(index.sums.by_obligor.squares[0])
    return WatchedIndex(
        index.estimate, index.defaulters, index.reason, sample.obligors, sample.effect, squares
    )


def fall_between(
    before: WatchedIndex, now: WatchedIndex, *, material: float = MATERIAL, alpha: float = ALPHA
) -> AccuracyFall:
    """`accuracy_fall` for a caller that keeps the reference's `watched_index` from period to period."""
    check_share("alpha", alpha)
    if not material >= 0:
        raise ValueError(f"material must not be negative, but is {material!r}.")
    result = AccuracyFall(before.estimate, now.estimate, before.estimate - now.estimate)
    if reason := _obstacle("reference", before) or _obstacle("current", now):
        return replace(result, reason=reason)
    obligor = pd.factorize(np.concatenate([before.obligors, now.obligors]))[0]
    effects = np.concatenate([before.effect, -now.effect])
    error = float(Spread.of(np.bincount(obligor, effects).astype(float)).jackknife()[0])
    squares = before.squares + now.squares
    error = error * float(squares / (effects @ effects)) ** 0.5 if effects.any() else squares**0.5
    if np.isnan(error):
        return replace(result, reason="one obligor is in every usable pair")
    freedom = min(before.defaulters, now.defaulters) - 1
    p_value = special.stdtr(freedom, -result.fall / error) if error else result.fall <= 0
    threshold = max(material, float(-special.stdtrit(freedom, alpha) * error))
    signal = result.fall >= threshold and result.fall > 0
    return replace(result, std_error=error, p_value=float(p_value), threshold=threshold, signal=signal)


def _obstacle(name: str, index: WatchedIndex) -> str | None:
    if index.reason:
        return f"{index.reason} in the {name} sample"
    if index.defaulters < FEWEST_DEFAULTERS:
        return f"the {name} sample has {index.defaulters} of the {FEWEST_DEFAULTERS} defaulters that it needs"
    return None
