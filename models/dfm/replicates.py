"""One replicate of the parametric bootstrap (Algorithms 2 and 3, steps 1 to 4)."""

from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats
from models.compute.parallel import serial_blas
from models.data.panel import Panel
from models.dfm.dynamics import simulate_series, smooth_factors
from models.dfm.em import estimate, shrink, variance_floor
from models.dfm.fit import Present, SpotDfmFit
from models.dfm.paths import Shocks, mean_pds, path_pds
from models.intervals.bootstrap import bootstrap_outlook, countable
from models.outlook import Outlook, OutlookRequest

CAVEATS = {
    "mixture": "These intervals include estimation error and the default correlation that the covariates' "
    "common factors cause, but no shock that the covariates do not show.",
    "published": "These intervals include estimation error but draw defaults as independent, as published, "
    "so they are too narrow when the common factors are strong.",
}
_SHARED_PATHS = 16
_ITERATIONS, _TOLERANCE = 30, 1e-5  # a refit starts at the parameters that made its data


@dataclass(frozen=True, eq=False)
class _Replicator:
    present: Present
    floor: Floats
    betas: Floats
    roots: Floats
    shared: Shocks
    correction: Floats  # the issued PDs over those on the few shared paths, whose error this cancels

    def __call__(self, random: np.random.Generator, paths: int) -> tuple[Floats, Floats]:
        observed, truth, origin = self.present.series, self.present.dynamics, self.present.origin
        history = simulate_series(truth, observed, random)
        refit = estimate(history, truth, smooth_factors(truth, history), self.floor, _ITERATIONS, _TOLERANCE)
        dynamics = shrink(history, refit)
        factors = smooth_factors(dynamics, observed)  # the forecast starts from what was observed
        betas = self.betas + np.einsum("eab,eb->ea", self.roots, random.standard_normal(self.betas.shape))
        pds = mean_pds(origin, dynamics, factors, betas, self.shared) * self.correction
        shocks = Shocks.independent(random, len(truth.transition), origin, pds.shape[1], paths)
        pds = np.maximum.accumulate(np.minimum(pds, 1.0), axis=1)
        return pds, path_pds(origin, dynamics, factors, betas, shocks)


def dfm_outlook(fit: SpotDfmFit, panel: Panel, request: OutlookRequest) -> Outlook:
    with serial_blas():
        present = fit.present(panel)
        forecast = fit.predict(panel)
        counted, horizon = countable(forecast, request)
        betas, roots = fit.betas()
        shared = fit.even_shocks(panel.as_of, horizon, _SHARED_PATHS)
        rough = mean_pds(present.origin, present.dynamics, present.factors, betas, shared)
    correction = forecast.pds[counted, :horizon] / rough
    replicator = _Replicator(present, variance_floor(present.series), betas, roots, shared, correction)
    return bootstrap_outlook(forecast, replicator, request, panel.as_of, CAVEATS[request.construction])
