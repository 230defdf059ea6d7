"""The MEWMA chart for independent normal observations: its limit and its average run length.

The chart smooths `W = (1 - l) W + l X` from zero and signals when the quadratic form of W in its asymptotic
covariance, `l / (2 - l)` times that of X, exceeds the limit (Lowry, Woodall, Champ and Rigdon, 1992).

In whitened units, `U = W / l` moves by `U' = (1 - l) U + X` and signals on leaving a ball. The run length
from U solves `L(U) = 1 + E[L(U'); U' in the ball]` (Rigdon, 1995), which is discretised here by Gaussian
quadrature. A step has unit variance whatever the smoothing, so the nodes grow with the ball's radius.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy import optimize, special, stats
from scipy.sparse.linalg import LinearOperator, gmres

from models.compute.arrays import Floats
from models.compute.inputs import check_whole

# The chance of a signal is one minus a sum of probabilities, so rounding swamps longer run lengths.
LONGEST_RUN = 1e8
# Beyond this radius the grid of the shifted chart takes hundreds of megabytes.
LARGEST_RADIUS = 100.0


def mewma_limit(dimension: int, smoothing: float, arl0: float) -> float:
    """The limit at which the in-control chart, started at zero, signals after `arl0` periods on average.

    Parameters
    ----------
    dimension : int
        How many quantities the chart watches.
    smoothing : float
        The weight of the latest period, above 0 and at most 1.
    arl0 : float
        The mean number of periods to a false alarm.

    Returns
    -------
    float
        The limit for the chart's quadratic form.

    Examples
    --------
    >>> import charts
    >>> round(charts.mewma_limit(2, 0.1, 200), 2)
    8.63
    """
    _check_design(dimension, smoothing)
    if not 1 < arl0 <= LONGEST_RUN / 10:
        raise ValueError(f"arl0 must be above 1 and at most {LONGEST_RUN / 10:,.0f}, not {arl0!r}.")
    unsmoothed = float(stats.chi2.isf(1 / arl0, dimension))
    if smoothing == 1:
        return unsmoothed

    def excess(radius: float) -> float:
        return 1 / arl0 - 1 / _in_control(dimension, smoothing, radius)

    # U is more dispersed than X, so the unsmoothed chart's radius is too small.
    low = high = 0.99 * math.sqrt(unsmoothed)
    while excess(high) < 0:
        _check_radius(high)
        low, high = high, 1.1 * high
    return optimize.brentq(excess, low, high, rtol=1e-10) ** 2 * smoothing * (2 - smoothing)


def mewma_run_length(dimension: int, smoothing: float, limit: float, shift: float = 0.0) -> float:
    """The average number of periods up to and including the first signal, for a chart started at zero.

    Parameters
    ----------
    dimension : int
        How many quantities the chart watches.
    smoothing : float
        The weight of the latest period, above 0 and at most 1.
    limit : float
        The limit for the chart's quadratic form.
    shift : float, default 0.0
        The Mahalanobis distance (not its square) by which the mean is off from the first period on.

    Returns
    -------
    float
        The average run length.

    Examples
    --------
    >>> import charts
    >>> round(charts.mewma_run_length(2, 0.1, 8.64, shift=1), 1)
    10.1
    """
    _check_design(dimension, smoothing)
    if not 0 < limit < math.inf:
        raise ValueError(f"limit must be a positive number, not {limit!r}.")
    if not 0 <= shift < math.inf:
        raise ValueError(f"shift is a distance and must be zero or a positive number, not {shift!r}.")
    radius = math.sqrt(limit / (smoothing * (2 - smoothing)))
    _check_radius(radius)
    if shift == 0:
        run_length = _in_control(dimension, smoothing, radius)
    else:
        run_length = _shifted(dimension, smoothing, radius, shift)
    if not 0 < run_length <= LONGEST_RUN:
        raise ValueError(
            f"At limit {limit:g} the run length is beyond {LONGEST_RUN:,.0f} periods and cannot be "
            "computed accurately. Lower the limit."
        )
    return run_length


def _check_design(dimension: int, smoothing: float) -> None:
    check_whole("dimension", dimension, 1)
    if not 0 < smoothing <= 1:
        raise ValueError(f"smoothing must be above 0 and at most 1, not {smoothing!r}.")


def _check_radius(radius: float) -> None:
    if radius > LARGEST_RADIUS:
        raise ValueError(
            f"The run length can be computed only while limit / (smoothing * (2 - smoothing)) is at most "
            f"{LARGEST_RADIUS**2:,.0f}. Raise the smoothing, or lower the limit or arl0."
        )


def _in_control(dimension: int, smoothing: float, radius: float) -> float:
    """Without a shift, L depends on the length of U alone."""
    nodes, weights = special.roots_legendre(20 + math.ceil(3 * radius))
    length, weights = radius * (nodes + 1) / 2, radius * weights / 2
    step = _length_density(dimension, (1 - smoothing) * np.append(0, length), length) * weights
    remaining = np.linalg.solve(np.eye(len(length)) - step[1:], np.ones(len(length)))
    return float(1 + step[0] @ remaining)


def _shifted(dimension: int, smoothing: float, radius: float, shift: float) -> float:
    """With a shift, L depends on the part of U along it and on the length of the part across it.

    The two move independently. On a rectangular grid a step is therefore two small matrix products, and the
    ball enters only through the weights; the matrix of all transitions is never formed.
    """
    nodes, weights = special.roots_legendre(30 + math.ceil(7 * radius))
    angle = np.pi / 2 * nodes  # in the angle, the ball's width has no square-root singularity at its ends
    along, width = radius * np.sin(angle), np.cos(angle)
    weights = (np.pi / 2 * radius * width * weights)[:, None]
    step_along = stats.norm.pdf(along, (1 - smoothing) * np.append(0, along)[:, None] + shift)
    if dimension == 1:
        step_across = np.ones((2, 1))
    else:
        across, partial_weights = _partial_quadrature(30 + math.ceil(4 * radius), width)
        across, weights = radius * across, radius * weights * partial_weights
        step_across = _length_density(dimension - 1, (1 - smoothing) * np.append(0, across), across)

    def less_one_step(values: Floats) -> Floats:
        expected = step_along[1:] @ (weights * values.reshape(weights.shape)) @ step_across[1:].T
        return values - expected.ravel()

    system = LinearOperator((weights.size, weights.size), less_one_step, dtype=float)
    remaining, unfinished = gmres(system, np.ones(weights.size), rtol=1e-7, restart=100, maxiter=10)
    if unfinished:
        return math.inf
    return float(1 + step_along[0] @ (weights * remaining.reshape(weights.shape)) @ step_across[0])


def _length_density(dimension: int, centres: Floats, lengths: Floats) -> Floats:
    """Density of the length of a standard normal vector, with a row for each length of its mean."""
    return 2 * lengths * stats.ncx2.pdf(lengths**2, dimension, centres[:, None] ** 2)


def _partial_quadrature(count: int, ends: Floats) -> tuple[Floats, Floats]:
    """Gauss nodes on [0, 1], and for each end the weights that integrate their interpolant from 0 to it."""
    nodes, weights = special.roots_legendre(count)
    # By discrete orthogonality, column j holds the Legendre coefficients of the j-th Lagrange polynomial.
    lagrange = (np.arange(count) + 0.5)[:, None] * legendre.legvander(nodes, count - 1).T * weights
    integrals = legendre.legvander(2 * ends - 1, count) @ legendre.legint(lagrange, lbnd=-1)
    return (nodes + 1) / 2, integrals / 2
