"""Whether a variable is still distributed as in a reference sample: the population stability index."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from models.compute.arrays import Floats, Ints
from models.compute.frames import plain
from models.compute.inputs import as_floats, check_whole, matched
from models.compute.tally import Tally
from models.data.coding import RARE
from models.data.labels import Labels, level_key
from models.display import Axes, Shown, draw_bars
from models.sample.outcomes import check_share

_PSEUDO_COUNT = 0.5
# With fewer values a bin, the index is not near enough to chi-square for its limit to hold.
VALUES_PER_BIN = 20
_MOST_GRADES = 100
# The factor by which a grade's PD may move and stay that grade's, and the same for any other value.
_PD_REACH, _REACH = 1.25, 1.1
_APART = 1.5  # the neighbouring grades lie at least so many times as far away


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Shown):
    """The index and the limit that it exceeds with probability alpha when nothing has changed.

    One of `edges` and `categories` describes the bins, and the other is None. Bin i holds the values above
    `edges[i - 1]` and up to `edges[i]`, the outer bins being open; or the values equal to `categories[i]`,
    where a last category of NaN stands for all values that the reference does not have.

    Shares are as observed, without pseudo-counts. Sizes leave out missing values. When the index is not
    evaluable, `psi` and `limit` are NaN, there are no bins, and `reason` says why.

    `moved` has the values that were counted as a value of the reference next to them, each with that value.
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
    moved: tuple[tuple[float, float], ...] = ()

    @property
    def note(self) -> str | None:
        if not self.moved:
            return None
        value, grade = self.moved[0]
        return f"Tied values that differ only slightly count as one, such as {value:.6g} and {grade:.6g}."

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
    reference: ArrayLike | Tally,
    current: ArrayLike | Tally,
    *,
    bins: int | ArrayLike = 10,
    alpha: float = 0.05,
) -> Stability:
    """`sum (a - e) ln(a / e)` over the bins' current shares a and reference shares e, leaving out NaN.

    A reference with at most `bins` distinct, repeating values has a bin for each. Otherwise the bins are
    its quantiles, fewer than `bins` if the smaller sample would have under 20 values in each, and a value
    that fills a bin by itself gets its own. A sample in single precision is compared in that precision.

    A grade whose PD has been revised is still that grade. So a tied value that the reference lacks counts
    as the reference's value next to it, if they are within 25% of each other (10% unless they are
    probabilities) and clearly apart from all others. That does not apply to bins that you give.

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
    bins : int or array-like, default 10
        The most bins of quantiles, or the rising edges between your own bins. A bin includes its upper
        edge, and the outer bins are open.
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
    own = checked_bins(bins)
    check_share("alpha", alpha)
    before, now = _tally("reference", reference), _tally("current", current)
    now = _matched(now, before.values)
    before = _matched(before, now.values)
    now = _on_grades(now, before) if isinstance(own, int) else now
    moved = dict(_moved_values(before, now)) if isinstance(own, int) else {}
    before, now = _replaced(before, moved), _replaced(now, moved)
    n, m = before.size, now.size
    if reason := _obstacle(before, now):
        reason = f"{reason}, or nearly" if moved else reason
        return replace(_not_evaluable(n, m, reason), moved=tuple(moved.items()))

    distinct, repeats = before.values, before.counts
    edges = categories = None
    if not isinstance(own, int):
        # A value that equals an edge in single precision lies on it.
        edges, counts = _count_bins(np.append(own, np.inf), *(_matched(each, own) for each in (before, now)))
        if not len(edges):
            return _not_evaluable(n, m, "both samples lie in one and the same bin")
    # Several values that occur only once point to a continuous variable, whose new values are no news.
    elif len(distinct) <= own and (repeats == 1).sum() <= 1:
        categories, counts = _count_categories(distinct, repeats, now)
    else:
        count = max(2, min(own, min(n, m) // VALUES_PER_BIN))
        edges, counts = _count_bins(_quantile_tops(before, count), before, now)

    result = stability_of_counts(counts, alpha)
    return replace(result, edges=edges, categories=categories, moved=tuple(moved.items()))


def checked_bins(bins: int | ArrayLike) -> int | Floats:
    """A number of quantiles, or the finite edges."""
    if np.ndim(given := plain(bins)) == 0:
        check_whole("bins", given, 2)
        return int(given)
    edges = as_floats(pd.to_numeric(pd.Series(list(given), dtype=object), errors="coerce"))
    if not (np.isfinite(edges).any() and (edges[1:] > edges[:-1]).all()):
        raise ValueError(f"bins must be a number of quantiles or rising edges, not {list(given)!r}.")
    return edges[np.isfinite(edges)]


def grade_name(grade: object) -> str:
    return f"{grade:.15g}" if isinstance(grade, float) else str(grade).strip()


def grade_names(scale: Iterable[object]) -> list[str]:
    """As text. One text is split at its commas."""
    grades = scale.split(",") if isinstance(scale, str) else plain(scale)
    names = list(map(grade_name, grades))
    if len(names) < 2 or not all(names) or len(set(map(level_key, names))) < len(names):
        raise ValueError(f"scale must list at least two grades, and each once, not {names!r}.")
    return names


def stability_of_counts(counts: Ints, alpha: float = 0.05) -> Stability:
    """`counts` has a row for the reference and one for the current sample. No bin is empty in both."""
    sizes = counts.sum(axis=1, keepdims=True)
    n, m = sizes[:, 0].tolist()
    if not (n and m) or counts.shape[1] < 2:
        reason = "both samples have one and the same level"
        reason = reason if n and m else f"the {'current' if n else 'reference'} sample has no values"
        return _not_evaluable(n, m, reason)
    shares = counts / sizes
    expected, actual = without_zeros(shares, sizes)
    psi = float((actual - expected) @ np.log(actual / expected))
    limit = float((1 / n + 1 / m) * special.chdtri(len(actual) - 1, alpha))
    return Stability(psi, limit, None, None, shares[0], shares[1], n, m)


def without_zeros(shares: Floats, sizes: ArrayLike) -> Floats:
    """Two samples' shares, in which an empty bin has half a row, but no more than the other sample has."""
    return np.where(shares > 0, shares, np.minimum(_PSEUDO_COUNT / np.asarray(sizes), shares[::-1]))


def level_stability(
    reference: Tally, current: Tally, labels: Labels, scale: Sequence[str] = ()
) -> tuple[Stability, list[str]]:
    """A bin for each level of a categorical variable, with the bins' names.

    The rarest levels share one, unless there is a `scale`. The bins then follow it, and any others come last.
    """
    levels = labels.levels(np.concatenate([reference.values, current.values]))
    names, counts = list(levels.names), np.zeros((2, len(levels.names)), np.int64)
    is_current = np.arange(len(levels.codes)) >= len(reference.values)
    np.add.at(counts, (is_current.astype(int), levels.codes), np.r_[reference.counts, current.counts])
    if scale:
        place = {level_key(grade): at for at, grade in enumerate(scale)}
        order = np.argsort([place.get(key, len(scale)) for key in levels.keys], kind="stable")
        counts, names = counts[:, order], [names[at] for at in order]
    elif (rare := counts.sum(axis=0) < VALUES_PER_BIN).sum() > 1 and not rare.all():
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


def _matched(sample: Tally, coarse: Floats) -> Tally:
    return Tally.joined([replace(sample, values=matched(sample.values, coarse))])


def _moved_values(before: Tally, now: Tally) -> Iterator[tuple[float, float]]:
    """Each tied value that stands for a grade of the reference, with that grade's commonest value there."""
    values = np.union1d(_ties(before), _ties(now))
    if ((values == np.round(values)) & (np.abs(values) < _MOST_GRADES)).all():  # codes and counts
        return
    was, has = (each.up_to(values) - each.up_to(values, inclusive=False) for each in (before, now))
    are_pds = values[0] >= 0 and values[-1] <= 1
    with np.errstate(all="ignore"):
        ratios = np.abs(np.log(values[1:] / values[:-1]))
    ratios[values[1:] == 1] = np.inf  # a PD of 1 is a default, and no revision
    gaps, first = np.r_[np.inf, np.where(np.isnan(ratios), np.inf, ratios), np.inf], 0
    while first < len(values):
        widths, stop = np.r_[0, gaps[first + 1 : -1].cumsum()], first + 1
        narrow = widths <= np.log(_PD_REACH if are_pds else _REACH) + 1e-9
        for size in np.flatnonzero(narrow & (_APART * widths < np.fmin(gaps[first], gaps[first + 1 :]))) + 1:
            known, kept = was[first : first + size] > 0, has[first : first + size] > 0
            # A reference that pools several dates may itself have several PDs for a grade.
            is_pooled = are_pds and widths[size - 1] <= np.log(_REACH) and size < len(values)
            if known.sum() == 1 or (is_pooled and known.any() and not (known & kept).all()):
                stop = first + int(size)
        grade = float(values[first + was[first:stop].argmax()])
        yield from ((value, grade) for value in values[first:stop].tolist() if value != grade)
        first = stop


def _on_grades(now: Tally, before: Tally) -> Tally:
    """If the reference has a few PDs and the sample many, each within reach counts as the nearest grade's."""
    grades = before.values
    is_graded = 1 < len(grades) == len(_ties(before)) and grades[0] > 0 and grades[-1] < 1
    if not is_graded or len(_ties(now)) == len(now.values):
        return now
    nearest = grades[np.searchsorted(np.sqrt(grades[1:] * grades[:-1]), now.values)]
    is_near = (now.values <= nearest * _PD_REACH) & (now.values >= nearest / _PD_REACH)
    return Tally.joined([replace(now, values=np.where(is_near, nearest, now.values))])


def _ties(sample: Tally) -> Floats:
    """All values of a sample that has few, and otherwise those that many rows share, such as a floor."""
    if len(sample.values) <= _MOST_GRADES and (sample.counts == 1).sum() <= max(1, sample.size / 10):
        return sample.values
    return sample.values[sample.counts >= max(VALUES_PER_BIN, sample.size / _MOST_GRADES)]


def _replaced(sample: Tally, moved: dict[float, float]) -> Tally:
    if not moved:
        return sample
    found = pd.Index(list(moved)).get_indexer(sample.values)
    values = np.where(found < 0, sample.values, np.array(list(moved.values()))[found])
    return Tally.joined([replace(sample, values=values)])


def _not_evaluable(n: int, m: int, reason: str) -> Stability:
    return Stability(np.nan, np.nan, None, None, np.empty(0), np.empty(0), n, m, reason)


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


def _quantile_tops(before: Tally, bins: int) -> Floats:
    point_masses = before.values[before.counts >= max(2, before.size / bins)]
    quantiles = before.at((np.arange(1, bins) * before.size - 1) // bins)
    return np.unique(np.concatenate([quantiles, point_masses, np.nextafter(point_masses, -np.inf), [np.inf]]))


def _count_bins(tops: Floats, before: Tally, now: Tally) -> tuple[Floats, Ints]:
    """The inner edges, and the counts with the reference in the first row. No bin is empty in both."""
    up_to = np.array([sample.up_to(tops) for sample in (before, now)])
    counts = np.diff(up_to, prepend=0)
    occupied = counts.any(axis=0)
    return tops[occupied][:-1], counts[:, occupied]
