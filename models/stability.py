"""Whether a variable is still distributed as in a reference sample: the population stability index."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from models.compute.arrays import Floats, Ints
from models.compute.inputs import as_floats, check_whole, matched
from models.compute.tally import Tally
from models.data.coding import RARE
from models.data.labels import Labels
from models.display import Axes, Shown, draw_bars
from models.sample.outcomes import check_share

_PSEUDO_COUNT = 0.5
# With fewer values a bin, the index is not near enough to chi-square for its limit to hold.
VALUES_PER_BIN = 20


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Shown):
    """The index and the limit that it exceeds with probability alpha when nothing has changed.

    One of `edges` and `categories` describes the bins, and the other is None. Bin i holds the values above
    `edges[i - 1]` and up to `edges[i]`, the outer bins being open; or the values equal to `categories[i]`,
    where a last category of NaN stands for all values that the reference does not have.

    Shares are as observed, without pseudo-counts. Sizes leave out missing values. When the index is not
    evaluable, `psi` and `limit` are NaN, there are no bins, and `reason` says why.
    """

    psi: float
    limit: float
    edges: Floats | None
    categories: Floats | None
    reference_shares: Floats
    current_shares: Floats
    reference_size: int
    current_size: int
    reason: str | None = None

    def summary(self) -> pd.DataFrame:
        """A row for each bin, with both samples' shares."""
        names: list[str] = [str(number + 1) for number in range(len(self.reference_shares))]
        if self.edges is not None:
            names = [*(f"up to {edge:.4g}" for edge in self.edges), "higher"]
        elif self.categories is not None:
            names = ["new" if np.isnan(each) else f"{each:g}" for each in self.categories]
        return pd.DataFrame(
            {"bin": names, "reference": self.reference_shares, "current": self.current_shares}
        )

    def _draw(self, ax: Axes) -> None:
        shares = {"reference": self.reference_shares, "current": self.current_shares}
        draw_bars(ax, self.summary()["bin"], shares, "share")


def population_stability(
    reference: ArrayLike | Tally, current: ArrayLike | Tally, *, bins: int = 10, alpha: float = 0.05
) -> Stability:
    """`sum (a - e) ln(a / e)` over the bins' current shares a and reference shares e, leaving out NaN.

    A reference with at most `bins` distinct, repeating values has a bin for each. Otherwise the bins are
    its quantiles, fewer than `bins` if the smaller sample would have under 20 values in each, and a value
    that fills a bin by itself gets its own. A sample in single precision is compared in that precision.

    A bin that is empty in one sample counts as half an observation of that sample, but never as a larger
    share than the other sample has there.

    The limit is `(1/n + 1/m)` times the chi-square quantile with one degree of freedom less than there are
    bins. It is somewhat low for samples of a few dozen values, and it assumes independent observations: it
    is too low if a sample repeats the same obligors, and too high if both samples share them.

    Parameters
    ----------
    reference : array-like
        The earlier sample.
    current : array-like
        The later one, of any length.
    bins : int, default 10
        The most bins of quantiles.
    alpha : float, default 0.05
        The probability that the index exceeds its limit when nothing has changed.

    Returns
    -------
    Stability
        With `psi`, `limit` and the bins' shares, or the `reason` why there are none.

    Examples
    --------
    >>> import models
    >>> round(models.population_stability([0] * 500 + [1] * 500, [0] * 300 + [1] * 700).psi, 2)
    0.17
    """
    check_whole("bins", bins, 2)
    check_share("alpha", alpha)
    before, now = _tally("reference", reference), _tally("current", current)
    now = _matched(now, before)
    before = _matched(before, now)
    n, m = before.size, now.size
    if reason := _obstacle(before, now):
        return Stability(np.nan, np.nan, None, None, np.empty(0), np.empty(0), n, m, reason)

    distinct, repeats = before.values, before.counts
    edges = categories = None
    # Several values that occur only once point to a continuous variable, whose new values are no news.
    if len(distinct) <= bins and (repeats == 1).sum() <= 1:
        categories, counts = _count_categories(distinct, repeats, now)
    else:
        bins = max(2, min(bins, min(n, m) // VALUES_PER_BIN))
        point_masses = distinct[repeats >= max(2, n / bins)]
        edges, counts = _count_quantile_bins(before, now, point_masses, bins)

    return replace(stability_of_counts(counts, alpha), edges=edges, categories=categories)


def stability_of_counts(counts: Ints, alpha: float = 0.05) -> Stability:
    """`counts` has a row for the reference and one for the current sample. No bin is empty in both."""
    sizes = counts.sum(axis=1, keepdims=True)
    n, m = sizes[:, 0].tolist()
    if not (n and m) or counts.shape[1] < 2:
        reason = "both samples have one and the same level"
        reason = reason if n and m else f"the {'current' if n else 'reference'} sample has no values"
        return Stability(np.nan, np.nan, None, None, np.empty(0), np.empty(0), n, m, reason)
    shares = counts / sizes
    expected, actual = without_zeros(shares, sizes)
    psi = float((actual - expected) @ np.log(actual / expected))
    limit = float((1 / n + 1 / m) * special.chdtri(len(actual) - 1, alpha))
    return Stability(psi, limit, None, None, shares[0], shares[1], n, m)


def without_zeros(shares: Floats, sizes: ArrayLike) -> Floats:
    """Two samples' shares, in which an empty bin has half a row, but no more than the other sample has."""
    return np.where(shares > 0, shares, np.minimum(_PSEUDO_COUNT / np.asarray(sizes), shares[::-1]))


def level_stability(reference: Tally, current: Tally, labels: Labels) -> tuple[Stability, list[str]]:
    """A bin for each level of a categorical variable, with the bins' names. The rarest levels share one."""
    levels = labels.levels(np.concatenate([reference.values, current.values]))
    names, counts = list(levels.names), np.zeros((2, len(levels.names)), np.int64)
    is_current = np.arange(len(levels.codes)) >= len(reference.values)
    np.add.at(counts, (is_current.astype(int), levels.codes), np.r_[reference.counts, current.counts])
    if (rare := counts.sum(axis=0) < VALUES_PER_BIN).sum() > 1 and not rare.all():
        counts = np.column_stack([counts[:, ~rare], counts[:, rare].sum(axis=1)])
        names = [*(names[at] for at in np.flatnonzero(~rare)), RARE]
    return stability_of_counts(counts), names


def _tally(name: str, sample: ArrayLike | Tally) -> Tally:
    if isinstance(sample, Tally):
        return Tally.joined([replace(sample, values=as_floats(sample.values))])
    try:
        values = as_floats(sample)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers, with NaN where one is missing ({error}).") from error
    if values.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {values.shape}.")
    return Tally.of(values)


def _matched(sample: Tally, coarse: Tally) -> Tally:
    return Tally.joined([replace(sample, values=matched(sample.values, coarse.values))])


def _obstacle(reference: Tally, current: Tally) -> str | None:
    before, now = reference.values, current.values
    if len(before) == 0:
        return "the reference sample has no values"
    if len(now) == 0:
        return "the current sample has no values"
    if before[0] == before[-1] == now[0] == now[-1]:
        return f"every value in both samples is {now[0]:g}"
    return None


def _count_categories(categories: Floats, repeats: Ints, now: Tally) -> tuple[Floats, Ints]:
    """The categories, and their counts with the reference in the first row."""
    found = now.up_to(categories) - now.up_to(categories, inclusive=False)
    counts = np.array([repeats, found])
    if unseen := now.size - found.sum():
        return np.append(categories, np.nan), np.column_stack([counts, [0, unseen]])
    return categories, counts


def _count_quantile_bins(before: Tally, now: Tally, point_masses: Floats, bins: int) -> tuple[Floats, Ints]:
    """The inner edges, and the counts with the reference in the first row. No bin is empty in both."""
    quantiles = before.at((np.arange(1, bins) * before.size - 1) // bins)
    tops = np.unique(np.concatenate([quantiles, point_masses, np.nextafter(point_masses, -np.inf), [np.inf]]))
    up_to = np.array([sample.up_to(tops) for sample in (before, now)])
    counts = np.diff(up_to, prepend=0)
    occupied = counts.any(axis=0)
    return tops[occupied][:-1], counts[:, occupied]
