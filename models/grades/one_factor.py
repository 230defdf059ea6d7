"""The number of defaults among equal obligors whose assets share one normal factor."""

from bisect import bisect_left

import numpy as np
from scipy import optimize, special

from models.compute.arrays import Floats
from models.sample.outcomes import check_share

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_NEGLIGIBLE, _FACTOR_RANGE = 1e-15, 9.0


def tail_probability(defaults: float, obligors: float, pd: float, correlation: float = 0.0) -> float:
    """The probability of at least that many defaults.

    Given the factor it is a binomial tail, which in a large portfolio drops from 1 to 0 over a short stretch
    of the factor. Nodes at fixed places miss that stretch, so these are laid across it.

    Parameters
    ----------
    defaults : int
        The number of defaults.
    obligors : int
        How many obligors there are.
    pd : float
        The PD of each.
    correlation : float, default 0.0
        The asset correlation. At 0, defaults are independent.

    Returns
    -------
    float
        The p-value of a test that the PD is not too low.

    Examples
    --------
    >>> import models
    >>> round(models.tail_probability(19, 1000, 0.01), 3)
    0.007
    """
    if not (0 <= pd <= 1 and 0 <= correlation < 1):
        raise ValueError(
            f"Give a PD from 0 to 1 and a correlation from 0 to below 1, not {pd} and {correlation}."
        )
    if not 0 < defaults <= obligors:
        return float(defaults <= 0)
    # SciPy would compute in single precision if it were given that.
    shape, pd, correlation = (float(defaults), float(obligors - defaults + 1)), float(pd), float(correlation)
    if correlation == 0 or pd in (0, 1):
        return float(special.betainc(*shape, pd))
    threshold, common, own = special.ndtri(pd), np.sqrt(correlation), np.sqrt(1 - correlation)
    certain = -special.ndtri(special.betaincinv(*shape[::-1], _NEGLIGIBLE))
    impossible = special.ndtri(special.betaincinv(*shape, _NEGLIGIBLE))
    low, high = np.clip(
        (threshold - own * np.array([certain, impossible])) / common, -_FACTOR_RANGE, _FACTOR_RANGE
    )
    factor = low + (high - low) * (_NODES + 1) / 2
    tail = special.betainc(*shape, special.ndtr((threshold - common * factor) / own))
    across = (high - low) / 2 * _WEIGHTS @ (tail * np.exp(-(factor**2) / 2)) / np.sqrt(2 * np.pi)
    return float(min(special.ndtr(low) + across, 1.0))


def at_least(count: Floats, trials: Floats | float, chance: Floats | float) -> Floats:
    """The binomial tail. Effective counts may be fractions."""
    return np.where(
        count > 0, special.betainc(np.where(count > 0, count, 1), trials - count + 1, chance), 1.0
    )


def pd_with_tail(chance: float, defaults: float, obligors: float, correlation: float) -> float:
    """The PD at which that many defaults have this `tail_probability`."""

    def excess(quantile: float) -> float:
        return tail_probability(defaults, obligors, special.ndtr(quantile), correlation) - chance

    return float(special.ndtr(optimize.brentq(excess, -40, 40)))


def upper_bound(defaults: float, obligors: float, confidence: float, correlation: float) -> float:
    """The highest PD that so few defaults do not reject. Effective counts may be fractions."""
    if defaults + 1 > obligors:
        return 1.0 if obligors else np.nan
    return pd_with_tail(confidence, defaults + 1, obligors, correlation)


def critical_defaults(obligors: int, pd: float, correlation: float = 0.0, *, confidence: float = 0.99) -> int:
    """The fewest defaults that reject the PD; one more than there are obligors if no number does.

    Parameters
    ----------
    obligors : int
        How many obligors there are.
    pd : float
        The PD of each.
    correlation : float, default 0.0
        The asset correlation. At 0, defaults are independent.
    confidence : float, default 0.99
        The confidence level of the one-sided test.

    Returns
    -------
    int
        The number of defaults.

    Examples
    --------
    >>> import models
    >>> models.critical_defaults(1000, 0.01), models.critical_defaults(1000, 0.01, correlation=0.1)
    (19, 49)
    """
    check_share("confidence", confidence)
    return bisect_left(
        range(obligors + 1),
        True,
        key=lambda count: tail_probability(count, obligors, pd, correlation) <= 1 - confidence,
    )
