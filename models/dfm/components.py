"""Principal components of the innovations: the number of factors, and EM's cold start."""

import numpy as np

from models.compute.arrays import Floats
from models.dfm.dynamics import Dynamics, Factors
from models.dfm.series import Series

_MOST_FACTORS, _PERIODS_PER_FACTOR = 8, 6
_MOST_SERIES = 1_500  # the longest ones, shared evenly among the covariates
_ALTERNATIONS = 4


def most_factors(periods: int) -> int:
    return max(1, min(_MOST_FACTORS, periods // _PERIODS_PER_FACTOR))


def innovations(series: Series) -> Floats:
    """Standardised residuals of each covariate's autoregression, by series and period, with NaN in gaps."""
    blocks = [np.empty((0, series.periods))]
    covariate = series.covariate[series.runs[:, 0]]
    for k in np.unique(covariate):
        runs, owner = series.runs[covariate == k], series.run_obligor[covariate == k]
        _, row = np.unique(owner, return_inverse=True)
        longest = np.argsort(-np.bincount(row, runs[:, 3]), kind="stable")
        longest = np.sort(longest[: _MOST_SERIES // max(1, int((~series.macro).sum()))])
        kept = np.isin(row, longest)
        now, lag = np.full((2, len(longest), series.periods), np.nan)
        for place, (_, first, cell, length) in zip(
            np.searchsorted(longest, row[kept]).tolist(), runs[kept].tolist(), strict=True
        ):
            now[place, first : first + length] = series.now[cell : cell + length]
            lag[place, first : first + length] = series.lag[cell : cell + length]
        now, lag = (each - np.nanmean(each, axis=1, keepdims=True) for each in (now, lag))
        residual = now - lag * np.nansum(now * lag) / (np.nansum(lag**2) or 1.0)
        spread = np.sqrt(np.nanmean(residual**2, axis=1, keepdims=True))
        moves = spread[:, 0] > 1e-8 * spread.max()
        blocks.append(residual[moves] / spread[moves])
    return np.concatenate(blocks)


def components(values: Floats, count: int) -> tuple[Floats, float]:
    """The leading factors by least squares on the observed cells, and the mean squared residual."""
    seen, filled = (~np.isnan(values)).astype(float), np.nan_to_num(values)
    factors = np.linalg.eigh(filled.T @ filled)[1][:, : -count - 1 : -1]
    if len(values) <= count:
        return factors, 0.0
    for _ in range(_ALTERNATIONS):
        loadings = _regress(filled, seen, factors)
        factors = _regress(filled.T, seen.T, loadings)
    return factors, float((seen * (filled - loadings @ factors.T) ** 2).sum() / seen.sum())


def _regress(filled: Floats, seen: Floats, on: Floats) -> Floats:
    size = on.shape[1]
    gram = (seen @ (on[:, :, None] * on[:, None, :]).reshape(len(on), -1)).reshape(-1, size, size)
    ridge = 1e-6 * (on**2).mean() * np.eye(size)
    return np.linalg.solve(gram + ridge, (filled @ on)[:, :, None])[:, :, 0]


def choose_factors(values: Floats) -> int:
    """The first minimum of Bai and Ng's criterion IC2, from one factor up.

    With gaps, its N and T are the mean numbers of observations in a period and in a series.
    """
    seen = ~np.isnan(values)
    if not seen.any():
        return 1
    across, along = seen.sum() / seen.any(axis=0).sum(), seen.sum() / len(values)
    penalty = (across + along) / (across * along) * np.log(min(across, along))
    best, most = np.inf, most_factors(int(min(across, along)))
    for count in range(1, most + 1):
        criterion = np.log(max(components(values, count)[1], 1e-12)) + count * penalty
        if criterion >= best:
            return count - 1
        best = criterion
    return most


def cold_start(series: Series, values: Floats, count: int) -> tuple[Dynamics, Factors]:
    """Equal weights for a covariate's series, and the principal components as nearly known factors."""
    units, covariates = len(series.covariate), len(series.macro)
    dynamics = Dynamics(
        np.zeros(covariates),
        np.zeros((covariates, covariates)),
        np.zeros((count, count)),
        np.zeros(units),
        np.zeros((units, count)),
        np.zeros(units),
    )
    mean = np.linalg.qr(components(values, count)[0])[0] * np.sqrt(series.periods)
    covariance = np.tile(0.01 * np.eye(count), (series.periods, 1, 1))
    return dynamics, Factors(mean, covariance, np.zeros_like(covariance), -np.inf)
