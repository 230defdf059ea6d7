"""Self-normalised inference from recursive estimates (Duan and Fulop 2013, section 5.3; Shao 2010).

An estimate that has wandered as the sample grew is uncertain, whatever made it wander. So the overlap of the
cohorts and the dependence between obligors need no model.
"""

import numpy as np
from scipy import optimize

from models.compute.arrays import Floats

FEWEST_ESTIMATES = 4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class SelfNormalised:
    """`estimates` has a row for each of the rising sample sizes; the last row is the estimate itself."""

    def __init__(self, sizes: Floats, estimates: Floats) -> None:
        shares = sizes / sizes[-1]
        # Eq. 26 as an integral over the share of the sample, since the estimates need not be evenly spaced.
        root = np.sqrt((np.r_[shares[1:-1], 1.0] - np.r_[0.0, shares[:-2]]) / 2)
        shares = shares[:-1]
        bridge = (np.minimum.outer(shares, shares) - np.outer(shares, shares)) * np.outer(root, root)
        spectrum = np.maximum(np.linalg.eigvalsh(bridge), 0.0)
        self.norm = float(spectrum.sum())  # the norming matrix's expectation, over the covariance
        self._spectrum = spectrum / self.norm
        weights = root * shares / np.sqrt(self.norm)
        self.errors = np.moveaxis(estimates[:-1] - estimates[-1], 0, -1) * weights

    @property
    def std_error(self) -> Floats:
        """Its square is unbiased but noisy, so an interval needs `critical_value`, not a normal quantile."""
        return np.linalg.norm(self.errors, axis=-1)

    def critical_value(self, level: float) -> float:
        """Of |error| / std_error. The normal tail is written as an integral over an angle (Craig 1991)."""
        sines = np.sin((_NODES + 1) * np.pi / 4)[:, None] ** 2

        def excess(value: float) -> float:
            return (
                _WEIGHTS @ np.exp(-np.log1p(value**2 * self._spectrum / sines).sum(axis=1) / 2) / 2
                - 1
                + level
            )

        return float(optimize.brentq(excess, 0.0, 1e6))
