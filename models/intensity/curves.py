"""Nelson-Siegel curves of a coefficient against the forward start (Duan and Fulop 2013, eq. 18).

With the forward start t in years:

    b(t) = rho0 + rho1 L(t/d) + rho2 [L(t/d) - exp(-t/d)],   L(x) = (1 - exp(-x)) / x

Only the intercept has a rho0, since today's covariates say nothing about the far future. The decay d lies
between one period (at most a quarter) and 10 years. The search scans each decay's range in turn, so it can
end in a local optimum. With no more forward starts than rho, a curve passes through the separate estimates
and d is one year.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from models.compute.arrays import Floats

NEUTRAL_DECAY = 1.0  # years
_LONGEST_DECAY, _LONGEST_LEAST_DECAY = 10.0, 0.25
_SCAN_POINTS, _SCAN_SWEEPS = 13, 3


def decay_bounds(periods_per_year: int) -> tuple[float, float]:
    """The range of log d, with d in years. Outside it the loadings are a spike or a straight line."""
    return np.log(min(1 / periods_per_year, _LONGEST_LEAST_DECAY)), np.log(_LONGEST_DECAY)


def loadings(years: Floats, log_decay: Floats | float) -> Floats:
    """What multiplies rho0, rho1 and rho2, and the last one's derivative by log d; by forward start."""
    x = years / np.exp(log_decay)[..., None]
    fall = np.exp(-x)
    slope = np.where(x > 0, -np.expm1(-x) / np.where(x > 0, x, 1.0), 1.0)
    return np.stack([np.ones_like(x), slope, slope - fall, slope - fall - x * fall], axis=-1)


def free_loadings(lasting: bool, forwards: int) -> slice:
    """Which rho are free. rho0 is 0 unless the curve is `lasting`; each forward start determines one."""
    first = 0 if lasting else 1
    return slice(first, min(3, first + forwards))


@dataclass(frozen=True)
class Curves:
    """One curve a term, the intercept first. `rho` is by term and loading, and `values` by forward start."""

    rho: Floats
    log_decay: Floats
    values: Floats


class NearestCurves:
    """Maximises a quadratic log-likelihood of the coefficients over Nelson-Siegel curves.

    Given the decays, the curves are linear in rho. So only the decays are searched.
    """

    def __init__(self, centre: Floats, gradient: Floats, information: Floats, periods_per_year: int) -> None:
        """The arguments are by forward start, and describe the log-likelihood around `centre`."""
        self._centre, self._gradient, self._information = centre, gradient, information
        forwards, terms = centre.shape
        self._years = np.arange(forwards) / periods_per_year
        self._bounds = decay_bounds(periods_per_year)
        self._free = np.zeros((terms, 3), dtype=bool)
        for term in range(terms):
            self._free[term, free_loadings(term == 0, forwards)] = True
        self._term = np.nonzero(self._free)[0]
        self._pairs = information[:, self._term][:, :, self._term]
        self._pull = (gradient + np.einsum("hab,hb->ha", information, centre))[:, self._term]
        self._searched = np.flatnonzero(self._free.sum(axis=1) < forwards)

    def solve(self, log_decay: Floats, *, scan: bool) -> tuple[Curves, float]:
        """The best curves near these decays or, with `scan`, over each one's whole range; and their gain."""
        log_decay = self._polished(log_decay)
        for _ in range(_SCAN_SWEEPS if scan else 0):
            if (better := self._scanned(log_decay)) is None:
                break
            log_decay = self._polished(better)
        curves, gain, _ = self._given(log_decay)
        return curves, gain

    def _given(self, log_decay: Floats) -> tuple[Curves, float, Floats]:
        every = loadings(self._years, log_decay)
        # Over a short horizon a slow curve's loadings are all but collinear, so use an orthogonal basis.
        basis, back = np.zeros_like(every[..., :3]), np.zeros((len(every), 3, 3))
        for lasting, terms in ((True, slice(1)), (False, slice(1, None))):
            free = free_loadings(lasting, len(self._years))
            basis[terms, :, free], triangle = np.linalg.qr(every[terms, :, free])
            back[terms, free, free] = np.linalg.inv(triangle)
        columns = basis.transpose(1, 0, 2)[:, self._free]
        gram = np.einsum("hp,hpq,hq->pq", columns, self._pairs, columns)
        scale = np.sqrt(np.diag(gram))
        along = np.zeros(self._free.shape)
        pull = (columns * self._pull).sum(axis=0)
        along[self._free] = np.linalg.solve(gram / np.outer(scale, scale), pull / scale) / scale
        rho, values = np.einsum("kij,kj->ki", back, along), np.einsum("khj,kj->hk", basis, along)
        step = values - self._centre
        bend = np.einsum("hab,hb->ha", self._information, step)
        # The derivative of the second loading is the third, along which the gain is already stationary.
        across = every[..., 3:] - basis @ (basis.mT @ every[..., 3:])
        slope = rho[:, 2] * np.einsum("hk,kh->k", self._gradient - bend, across[..., 0])
        return Curves(rho, log_decay, values), float(((self._gradient - bend / 2) * step).sum()), slope

    def _polished(self, log_decay: Floats) -> Floats:
        if not len(self._searched):
            return log_decay

        def loss(searched: Floats) -> tuple[float, Floats]:
            _, gain, slope = self._given(_replaced(log_decay, self._searched, searched))
            return -gain, -slope[self._searched]

        found = optimize.minimize(
            loss,
            log_decay[self._searched],
            jac=True,
            method="L-BFGS-B",
            bounds=[self._bounds] * len(self._searched),
            options={"ftol": 1e-11, "gtol": 1e-6, "maxcor": 20},
        )
        return _replaced(log_decay, self._searched, found.x)

    def _scanned(self, log_decay: Floats) -> Floats | None:
        """A curve usually has two decays that suit it, one on each side of rho2 = 0."""
        best, found = self._given(log_decay)[1], None
        for term in self._searched.tolist():
            for value in np.linspace(*self._bounds, _SCAN_POINTS):
                trial = _replaced(log_decay if found is None else found, [term], value)
                if (gain := self._given(trial)[1]) > best + 1e-6:
                    best, found = gain, trial
        return found


def _replaced(values: Floats, positions: Sequence[int] | np.ndarray, new: Floats | float) -> Floats:
    values = values.copy()
    values[positions] = new
    return values
