"""The population stability index, from arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from models.compute.tally import Tally
from models.data.labels import as_labelled, level_key
from models.display import Axes, Estimate, draw_bars
from models.sample.outcomes import check_share
from models.stability import (
    Stability,
    grade_name,
    grade_names,
    level_stability,
    population_stability,
    without_zeros,
)
from pdwatch._arrays import column, numbers


@dataclass(frozen=True, eq=False, repr=False)
class Psi(Estimate):
    """The index with its interval. `float` gives the estimate. With a `reason`, it is not evaluable.

    Chance alone takes the estimate above `limit` with a probability of 1 less the level, and to where it is
    with that of `p_value`. The sizes are without the missing values. `note` says if values
    that differ only slightly were counted as one.
    """

    estimate: float
    lower: float
    upper: float
    limit: float
    p_value: float
    level: float
    reference_size: int
    current_size: int
    reference_missing: int
    current_missing: int
    reason: str | None
    bins: pd.DataFrame
    note: str | None = None

    def summary(self) -> pd.DataFrame:
        """A row for each bin, with both samples' shares and what it adds to the index."""
        return self.bins.copy()

    def _draw(self, ax: Axes) -> None:
        draw_bars(ax, self.bins["bin"], {name: self.bins[name] for name in ("reference", "current")}, "share")


def psi(
    reference: ArrayLike,
    current: ArrayLike,
    *,
    bins: int | ArrayLike = 10,
    scale: Sequence[object] | None = None,
    level: float = 0.95,
) -> Psi:
    """The population stability index: the sum of (a - e) ln(a / e) over the bins' shares now and before.

    It is computed as in the monthly run; see `models.population_stability` for the bins. Missing values are
    counted in the result, and are in no bin. Chance adds to the estimate, so the interval is for the index
    of the two populations on these bins, and is not centred on the estimate. It inverts a noncentral
    chi-square law, and assumes independent rows.

    Parameters
    ----------
    reference, current : array-like
        The two samples, of any lengths. Both hold numbers, or both text or categories.
    bins : int or array-like, default 10
        For numbers: how many of the reference's quantiles, or the rising edges between your own bins. A bin
        includes its upper edge. Each category has a bin, but the rarest share one.
    scale : list, optional
        The grades in order, as text or numbers. Each then has a bin, and any other value is refused.
    level : float, default 0.95
        The confidence level of the interval and of the limit.

    Returns
    -------
    Psi
        With `estimate`, `lower`, `upper`, `limit` and `p_value`. `summary()` and `plot()` show the bins.

    Examples
    --------
    >>> import pdwatch
    >>> result = pdwatch.psi(["A"] * 500 + ["B"] * 500, ["A"] * 300 + ["B"] * 700)
    >>> print(f"{result.estimate:.2f} ({result.lower:.2f} to {result.upper:.2f})")
    0.17 (0.10 to 0.25)
    """
    check_share("level", level)
    before, now = column("reference", reference), column("current", current)
    kinds = {_is_categorical(each) for each in (before, now) if each.notna().any()}
    if np.ndim(bins) and (scale is not None or True in kinds):
        raise ValueError("The edges in bins are for numbers. For grades, give only their order, in scale.")
    if len(kinds) > 1 and scale is None:
        raise ValueError(f"reference holds {before.dtype} and current {now.dtype}. Convert one of them.")
    if kinds == {True} or scale is not None:
        result, names = _of_categories(before, now, [] if scale is None else grade_names(scale))
    else:
        values = (
            numbers(each.dropna().infer_objects()) if each.notna().any() else np.empty(0)
            for each in (before, now)
        )
        result = population_stability(*values, bins=bins)
        names = result.summary()["bin"].tolist()
    n, m = result.reference_size, result.current_size
    table = pd.DataFrame(
        {"bin": names, "reference": result.reference_shares, "current": result.current_shares}
    )
    sizes = n, m, len(before) - n, len(now) - m
    if result.reason:
        return Psi(
            np.nan, np.nan, np.nan, np.nan, np.nan, level, *sizes, result.reason, table.assign(psi=np.nan)
        )

    shares = np.array([result.reference_shares, result.current_shares])
    was, has = without_zeros(shares, [[n], [m]])
    change, freedom, unit = np.log(has / was), len(table) - 1, 1 / n + 1 / m
    limit, p_value = unit * special.chdtri(freedom, 1 - level), special.chdtrc(freedom, result.psi / unit)
    if result.psi > 1e-12:
        # The unit at which that law has the delta method's variance. For a small change it stays as it is.
        slopes = ((was, 1 - change - has / was, n), (has, 1 + change - was / has, m))
        variance = sum((share @ slope**2 - (share @ slope) ** 2) / size for share, slope, size in slopes)
        unit = max(unit, variance / (4 * result.psi))
    lower, upper = (
        unit * _noncentrality(result.psi / unit, freedom, share)
        for share in ((1 + level) / 2, (1 - level) / 2)
    )
    ends = float(lower), max(float(upper), result.psi)
    table = table.assign(psi=(has - was) * change)
    if isinstance(before.dtype, pd.CategoricalDtype) and scale is None:
        place = {str(name).strip(): at for at, name in enumerate(before.cat.categories)}
        table = table.sort_values("bin", key=lambda bins: bins.map(place), kind="stable", ignore_index=True)
    return Psi(result.psi, *ends, float(limit), float(p_value), level, *sizes, None, table, result.note)


def _is_categorical(values: pd.Series) -> bool:
    """Text among numbers is more likely a mark for a missing value than a category, so it is refused."""
    return pd.api.types.infer_dtype(values) in ("string", "categorical")


def _of_categories(before: pd.Series, now: pd.Series, scale: list[str]) -> tuple[Stability, list[str]]:
    both = pd.concat([before.astype(object), now.astype(object)])
    if scale:  # a missing value turns the grade 1 into 1.0
        both = both.map({each: grade_name(each) for each in both.dropna().unique()})
    values, labels = as_labelled(both)
    known = set(map(level_key, scale))
    if scale and (strays := [text for _, text in labels.texts if level_key(text) not in known]):
        raise ValueError(f"The grade {strays[0]!r} is not in scale. Add it, or leave those rows out.")
    result, names = level_stability(
        Tally.of(values[: len(before)]), Tally.of(values[len(before) :]), labels, scale
    )
    return result, [] if result.reason else names


def _noncentrality(statistic: float, freedom: int, share: float) -> float:
    """At which that share of the law lies below the statistic; 0 if less does even there."""
    if special.chdtr(freedom, statistic) <= share:
        return 0.0
    return optimize.brentq(
        lambda shift: special.chndtr(statistic, freedom, shift) - share, 0, (np.sqrt(statistic) + 10) ** 2
    )
