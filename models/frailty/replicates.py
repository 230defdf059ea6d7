"""Intervals for the frailty model: chance, the common factors' paths, and estimation error."""

from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats
from models.data.panel import Panel
from models.frailty.factors import Exposures
from models.frailty.fit import FrailtyFit, self_normalised
from models.frailty.parameters import Coefficients
from models.frailty.state import State, filter_cells
from models.intensity.outlook import CAVEAT
from models.intervals.bootstrap import bootstrap_outlook, countable
from models.outlook import Outlook, OutlookRequest

_PARTICLES = 64
_TOO_SHORT = (
    "The history is too short for self-normalised inference, so these intervals leave out estimation error."
)


@dataclass(frozen=True, eq=False)
class _Replicator:
    """The pseudo-posterior is too narrow, since cohorts overlap. So parameters are drawn from `errors`."""

    state: State
    stacked: Floats
    errors: Floats
    ratio: Floats  # by obligor and horizon: the issued PD's hazard over the one that `_hazards` gives

    def __call__(self, random: np.random.Generator, paths: int) -> tuple[Floats, Floats]:
        stacked = self.stacked + self.errors @ random.standard_normal(self.errors.shape[2])
        coefficients, state = Coefficients.unstacked(stacked[..., None]), self.state
        today = state.today(filter_cells(state.cells, coefficients, _PARTICLES))
        exposures, intensities = Exposures.of(coefficients, state.macro), state.intensities(coefficients)
        along = intensities.along(exposures.paths(*today, random.standard_normal((len(stacked), paths))))
        central = intensities.along(exposures.log_mean(*today)[:, None])[..., 0]
        return np.maximum.accumulate(-np.expm1(-self.ratio * _hazards(central)), axis=1), along


def frailty_outlook(fit: FrailtyFit, panel: Panel, request: OutlookRequest) -> Outlook:
    """A replicate's own PDs come from its mean multiplier, scaled as that needs under the estimate."""
    forecast = fit.predict(panel)
    counted, horizon = countable(forecast, request)
    posterior, state = fit.posterior, fit.state(panel)
    assert posterior is not None  # some obligor has a PD
    means = posterior.means[:, :horizon]
    inference = self_normalised(posterior, means)
    errors = inference.errors if inference else np.zeros((*means.shape[1:], 0))
    multiplier = Exposures.of(state.estimate, state.macro).log_mean(*state.today(state.filtered))
    central = state.intensities(state.estimate).along(multiplier[:, None])[:, :horizon, 0]
    ratio = _hazards(forecast.pds[counted, :horizon]) / _hazards(central)
    caveat = _TOO_SHORT if inference is None else "" if posterior.layout.shocked else CAVEAT
    return bootstrap_outlook(
        forecast, _Replicator(state, means[-1], errors, ratio), request, panel.as_of, caveat
    )


def _hazards(pds: Floats) -> Floats:
    return -np.log1p(-np.clip(pds, 1e-300, 1 - 1e-15))
