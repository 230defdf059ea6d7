"""Simulates how the summaries on the `innovations` chart move when nothing changes.

A short autoregression misses their slowest moves, to which an EWMA is most sensitive: volatility follows the
credit cycle, and differencing a covariate that reverts to its level removes slow moves altogether. So each
summary is an autoregression whose errors are white noise under one of a few filters, numerator(B) over
(1 - rho B). A window says little about which, so each path draws the filter from its posterior.
"""

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from models.compute.arrays import Floats, Ints
from models.compute.jit import kernel, summing_kernel

_PERSISTENCE = 0.96  # rho, from one month to the next
_GAINS = (1.0, 1.6, 2.5, 4.0, 6.5)  # by which a filter multiplies the slowest moves
# How common each filter is, is learnt from all summaries together. That starts from one imagined summary
# with white errors, and this much of one for each other filter.
_IMAGINED = 0.1
_BURN_IN, _BLOCK = 40, 6


def lagged(values: Floats, lags: int) -> tuple[Floats, Floats]:
    """The regressors of an autoregression, a constant and then the lags from the oldest, and its response."""
    windows = np.lib.stride_tricks.sliding_window_view(values, lags + 1, axis=-1)
    return np.concatenate([np.ones_like(windows[..., :1]), windows[..., :-1]], axis=-1), windows[..., -1:]


def in_control_errors(
    values: Floats,
    lags: int,
    steps: int,
    paths: int,
    random: np.random.Generator,
    *,
    months: float = 1,
    difference: int = 0,
) -> Floats:
    """Standardised one-step errors by summary, step and path. `values` has a row a summary.

    Each path resamples a reference window of its own and learns it, so estimation error is allowed for.
    Periods are `months` long, and the covariates are taken less their value `difference` periods before.
    """
    rho = _PERSISTENCE**months
    numerators = _numerators(rho, difference)
    fits = [_fit(values, lags, rho, each) for each in numerators]
    evidence, slopes, noise = map(np.array, zip(*fits, strict=True))
    # One uniform a path: summaries that follow the same cycle are slow together.
    below = np.cumsum(filter_posterior(evidence), axis=0)[:-1, :, None]
    filters = (random.random(paths) > below).sum(axis=0)
    # Blocks of periods keep one summary's lead over another.
    blocks = -(-(_BURN_IN + values.shape[1] + steps) // _BLOCK)
    periods = random.integers(noise.shape[2], size=(paths, blocks, 1)) + np.arange(_BLOCK)
    periods = periods.reshape(paths, -1)[:, : _BURN_IN + values.shape[1] + steps] % noise.shape[2]
    return _simulate(filters, periods, slopes, noise, numerators, rho, steps)


def filter_posterior(evidence: Floats) -> Floats:
    """By filter and summary, from the log evidence. The first filter leaves the errors white."""
    likelihood = np.exp(evidence - evidence.max(axis=0))
    common = imagined = np.r_[1.0, np.full(len(evidence) - 1, _IMAGINED)]
    for _ in range(50):
        posterior = likelihood * common[:, None] / (common @ likelihood)
        common = posterior.sum(axis=1) + imagined
    return posterior


def _numerators(rho: float, difference: int) -> Floats:
    """A row a filter, with the weights of lags 0, 1, ..."""
    numerators = np.zeros((len(_GAINS) + bool(difference), max(difference, 1) + 1))
    numerators[:, 0] = 1.0
    numerators[: len(_GAINS), 1] = np.minimum(np.array(_GAINS) * (1 - rho) - 1, 0.5)
    if difference:
        numerators[-1, -1] = -1.0
    return numerators


def _fit(values: Floats, lags: int, rho: float, numerator: Floats) -> tuple[Floats, Floats, Floats]:
    """Generalised least squares: each summary's log evidence, its lags' coefficients and its white noise."""
    x, y = lagged(values, lags)
    size = y.shape[1]
    response = np.convolve(numerator, rho ** np.arange(size + 200))[: size + 200]
    factor = np.linalg.cholesky(toeplitz(np.correlate(np.r_[response, np.zeros(size - 1)], response)))
    whiten = solve_triangular(factor, np.eye(size), lower=True)
    x, y = whiten @ x, whiten @ y
    gram = x.mT @ x + 1e-9 * np.eye(lags + 1)
    coefficients = np.linalg.solve(gram, x.mT @ y)
    noise = (y - x @ coefficients)[..., 0]
    squares = np.maximum((noise**2).sum(axis=1), 1e-12)
    evidence = -np.log(np.diag(factor)).sum() - (np.log(gram[:, 0, 0]) + (size - 1) * np.log(squares)) / 2
    return evidence, coefficients[:, 1:, 0], noise - noise.mean(axis=1, keepdims=True)


@kernel
def _simulate(
    filters: Ints, periods: Ints, slopes: Floats, noise: Floats, numerators: Floats, rho: float, steps: int
) -> Floats:
    """All summaries of a path take their noise from the same periods, which keeps their correlation."""
    (paths, length), lags = periods.shape, slopes.shape[2]
    errors, series = np.empty((len(filters), steps, paths)), np.zeros(length)
    moments = np.empty((lags + 2, lags + 2))
    for summary in range(len(filters)):
        for path in range(paths):
            chosen, error = filters[summary, path], 0.0
            own, white, numerator = slopes[chosen, summary], noise[chosen, summary], numerators[chosen]
            for t in range(max(lags, len(numerator)), length):
                error *= rho
                for lag in range(len(numerator)):
                    error += numerator[lag] * white[periods[path, t - lag]]
                value = error
                for lag in range(lags):
                    value += own[lag] * series[t - lags + lag]
                series[t] = value
            _learn_and_follow(series[_BURN_IN:], moments, errors[summary, :, path])
    return errors


@summing_kernel
def _learn_and_follow(series: Floats, moments: Floats, errors: Floats) -> None:
    """Fit the chart's autoregression to all but the last periods, and write its errors in those."""
    lags = len(moments) - 2
    rows = len(series) - len(errors) - lags
    moments[0, 0] = rows
    for a in range(lags + 1):
        left = series[a : a + rows]
        moments[0, a + 1] = moments[a + 1, 0] = left.sum()
        for b in range(a + 1):
            right, total = series[b : b + rows], 0.0
            for t in range(rows):
                total += left[t] * right[t]
            moments[a + 1, b + 1] = moments[b + 1, a + 1] = total
    # Gauss-Jordan leaves the coefficients and the residual sum in the last column.
    for pivot in range(lags + 1):
        scale = 1 / (moments[pivot, pivot] + 1e-9)
        for row in range(lags + 2):
            share = moments[row, pivot] * scale if row != pivot else 0.0
            for column in range(pivot + 1, lags + 2):
                moments[row, column] -= share * moments[pivot, column]
        for column in range(pivot + 1, lags + 2):
            moments[pivot, column] *= scale
    spread = np.sqrt(max(moments[-1, -1] / (rows - lags - 1), 1e-12))
    for step in range(len(errors)):
        error = series[rows + step + lags] - moments[0, -1]
        for lag in range(lags):
            error -= moments[lag + 1, -1] * series[rows + step + lag]
        errors[step] = error / spread
