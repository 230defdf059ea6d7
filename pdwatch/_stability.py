"""The population stability index, from arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from models.compute.tally import Tally
from models.data.labels import as_labelled
from models.display import Axes, Estimate, draw_bars
from models.sample.outcomes import check_share
from models.stability import Stability, level_stability, population_stability, without_zeros
from pdwatch._arrays import column, numbers


@dataclass(frozen=True, eq=False, repr=False)
class Psi(Estimate):
    """The index with its interval. `float` gives the estimate. With a `reason`, it is not evaluable.

    Chance alone takes the estimate above `limit` with a probability of 1 less the level, and to where it is
    with that of `p_value`. The sizes are without the missing values.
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

    def summary(self) -> pd.DataFrame:
        """A row for each bin, with both samples' shares and what it adds to the index."""
        return self.bins.copy()

    def _draw(self, ax: Axes) -> None:
        draw_bars(ax, self.bins["bin"], {name: self.bins[name] for name in ("reference", "current")}, "share")


def psi(reference: ArrayLike, current: ArrayLike, *, bins: int = 10, level: float = 0.95) -> Psi:
    """The population stability index: the sum of (a - e) ln(a / e) over the bins' shares now and before.

    It is computed as in the monthly run; see `models.population_stability` for the bins. Missing values are
    counted in the result, and are in no bin. Chance adds to the estimate, so the interval is for the index
    of the two populations on these bins, and is not centred on the estimate. It inverts a noncentral
    chi-square law, and assumes independent rows.

    Parameters
    ----------
    reference, current : array-like
        The two samples, of any lengths. Both hold numbers, or both text or categories.
    bins : int, default 10
        How many of the reference's quantiles bin numbers. Each category has a bin, but the rarest share one.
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
    if len(kinds) > 1:
        raise ValueError(f"reference holds {before.dtype} and current {now.dtype}. Convert one of them.")
    if kinds == {True}:
        result, names = _of_categories(before, now)
    else:
        values = (numbers(each.dropna()) if each.notna().any() else np.empty(0) for each in (before, now))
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
    change, freedom, scale = np.log(has / was), len(table) - 1, 1 / n + 1 / m
    limit, p_value = scale * special.chdtri(freedom, 1 - level), special.chdtrc(freedom, result.psi / scale)
    if result.psi > 1e-12:
        # The scale at which that law has the delta method's variance. For a small change it stays as it is.
        slopes = ((was, 1 - change - has / was, n), (has, 1 + change - was / has, m))
        variance = sum((share @ slope**2 - (share @ slope) ** 2) / size for share, slope, size in slopes)
        scale = max(scale, variance / (4 * result.psi))
    lower, upper = (
        scale * _noncentrality(result.psi / scale, freedom, share)
        for share in ((1 + level) / 2, (1 - level) / 2)
    )
    ends = float(lower), max(float(upper), result.psi)
    table = table.assign(psi=(has - was) * change)
    if isinstance(before.dtype, pd.CategoricalDtype):
        place = {str(name).strip(): at for at, name in enumerate(before.cat.categories)}
        table = table.sort_values("bin", key=lambda bins: bins.map(place), kind="stable", ignore_index=True)
    return Psi(result.psi, *ends, float(limit), float(p_value), level, *sizes, None, table)


def _is_categorical(values: pd.Series) -> bool:
    """Text among numbers is more likely a mark for a missing value than a category, so it is refused."""
    return pd.api.types.infer_dtype(values) in ("string", "categorical")


def _of_categories(before: pd.Series, now: pd.Series) -> tuple[Stability, list[str]]:
    values, labels = as_labelled(pd.concat([before.astype(object), now.astype(object)]))
    result, names = level_stability(Tally.of(values[: len(before)]), Tally.of(values[len(before) :]), labels)
    return result, [] if result.reason else names


def _noncentrality(statistic: float, freedom: int, share: float) -> float:
    """At which that share of the law lies below the statistic; 0 if less does even there."""
    if special.chdtr(freedom, statistic) <= share:
        return 0.0
    return optimize.brentq(
        lambda shift: special.chndtr(statistic, freedom, shift) - share, 0, (np.sqrt(statistic) + 10) ** 2
    )
