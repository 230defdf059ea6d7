"""A fitted frailty model, as tables, hazards and PDs."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from models.compute.arrays import Floats
from models.compute.parallel import serial_blas
from models.data.exits import ExitName
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Term, design_matrix
from models.frailty.estimation import Posterior
from models.frailty.inference import FEWEST_ESTIMATES, SelfNormalised
from models.frailty.sampler import effective_size
from models.frailty.settings import FRAILTY, FUTURE
from models.frailty.state import State
from models.hazard import Hazard
from models.intensity.smooth_fit import BAND_LEVEL, NelsonSiegelFit
from models.protocol import Forecast
from models.shown_fit import ShownFit

_FEWEST_DISTINCT, _LOWEST_ACCEPTANCE, _MOST_MEMORY = 0.5, 0.02, 0.6
_LARGEST_ERROR = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class FrailtyFit(ShownFit):
    """`plain` is the model without frailty. It supplies the other exits and the charted regressions."""

    plain: NelsonSiegelFit
    terms: tuple[Term, ...]  # those that the window could tell apart
    macro: str | None
    posterior: Posterior | None
    failure: str  # why there is no posterior
    gains: Floats  # each origin's log-pseudo-likelihood less that of the plain model

    def coefficients(self) -> pd.DataFrame:
        """Those of default have self-normalised standard errors; `term_structures` has their intervals."""
        table = self.plain.coefficients()
        columns, is_default = list(table), table["exit"] == "default"
        if self.posterior is None:
            return table.assign(**{name: table[name].mask(is_default) for name in ("estimate", "std_error")})
        return pd.concat([self._curves(self.posterior)[columns], table[~is_default]], ignore_index=True)

    def summary(self) -> pd.DataFrame:
        """The `term_structures`, with 90% intervals. Normal ones would be wrong for these standard errors."""
        return self.term_structures()

    def term_structures(self) -> pd.DataFrame:
        table = self.plain.term_structures()
        others = table[table["exit"] == "other"]
        if self.posterior is None:
            return others
        keys = ["exit", "forward", "term"]
        curves = self._curves(self.posterior).merge(table[[*keys, "separate"]], "left", keys)
        curves["extrapolated"] = curves["forward"] >= self.posterior.layout.forwards
        return pd.concat([curves[list(table)], others], ignore_index=True)

    def diagnostics(self) -> pd.DataFrame:
        table = self.plain.diagnostics()
        if self.posterior is None and self.plain.structures[0].usable:
            table.loc[table["exit"] == "default", ["status", "message"]] = "failed", self.failure
        return table

    def hazard(self, exit: ExitName, forward: int) -> Hazard:
        """The charts allow for a common shock themselves, so they watch the regression without one."""
        return self.plain.hazard(exit, forward)

    def predict(self, panel: Panel) -> Forecast:
        """Cumulative PDs, averaged over today's frailty and the paths of the conditioning variable."""
        obligors = panel.ids[panel.obligor[panel.rows_in(panel.as_of)]]
        pds = np.full((len(obligors), self.horizon), np.nan)
        if self.posterior is not None:
            state = self.state(panel)
            with serial_blas():
                pds[state.complete] = state.intensities(state.estimate).pds(state.shocks())
        return Forecast(obligors, tuple(range(1, self.horizon + 1)), pds)

    @property
    def horizon(self) -> int:
        return len(self.plain.regressions) // 2

    def state(self, panel: Panel) -> State:
        """For a fit with a posterior. A run asks for it several times, so it is kept with the panel."""
        assert self.posterior is not None
        known = _STATES.setdefault(panel, WeakKeyDictionary())
        if self not in known:
            x = design_matrix(self.plain.terms, panel, panel.rows_in(panel.as_of))
            with serial_blas():
                known[self] = State.of(
                    self.posterior, self.terms, self.macro, self.plain.intensities("other", x), panel
                )
        return known[self]

    def _curves(self, posterior: Posterior) -> pd.DataFrame:
        layout, means = posterior.layout, posterior.means[:, : self.horizon]
        future = means[..., -2:-1] / (posterior.macro.innovation if posterior.macro else 1.0)
        factors = [(FRAILTY, means[..., -3:-2])] * layout.shocked + [(FUTURE, future)] * layout.conditioned
        names = [INTERCEPT, *(term.name for term in self.terms), *(name for name, _ in factors)]
        values = np.concatenate([layout.original(means[..., :-3]), *(each for _, each in factors)], axis=-1)
        keys = {"forward": np.arange(self.horizon).repeat(len(names)), "term": names * self.horizon}
        return pd.DataFrame(
            {"exit": "default", **keys, **with_intervals(posterior, values.reshape(len(values), -1))}
        )


_STATES: WeakKeyDictionary[Panel, WeakKeyDictionary[FrailtyFit, State]] = WeakKeyDictionary()


def self_normalised(posterior: Posterior, values: Floats) -> SelfNormalised | None:
    """For any function of the recursive estimates. A sample's size is its number of cells."""
    if len(posterior.ends) < FEWEST_ESTIMATES:
        return None
    cells = np.maximum(np.array(posterior.ends)[:, None] - np.arange(posterior.layout.forwards), 0).sum(
        axis=1
    )
    return SelfNormalised(cells.astype(float), values)


def with_intervals(posterior: Posterior, values: Floats) -> dict[str, Floats]:
    std_error = reach = np.full_like(values[-1], np.nan)
    if inference := self_normalised(posterior, values):
        std_error = inference.std_error
        reach = inference.critical_value(BAND_LEVEL) * std_error
    estimate = values[-1]
    return {
        "estimate": estimate,
        "std_error": std_error,
        "lower": estimate - reach,
        "upper": estimate + reach,
    }


def distinct_particles(posterior: Posterior) -> int:
    return len(np.unique(posterior.cloud.particles[:, 0]))


def degeneracy(posterior: Posterior) -> str:
    """Why the particles may not represent the pseudo-posterior; empty if nothing says so."""
    count, distinct, faults = len(posterior.cloud.particles), distinct_particles(posterior), []
    if distinct < _FEWEST_DISTINCT * count:
        faults.append(f"only {distinct} of the {count} particles differ")
    if (size := effective_size(posterior.cloud.log_weights)) < _FEWEST_DISTINCT * count - 1:
        faults.append(f"the effective sample size is {size:.0f} of {count}")
    for last in [step for step in posterior.steps if step.moves][-1:]:
        if last.acceptance < _LOWEST_ACCEPTANCE:
            faults.append(f"the last moves were accepted {last.acceptance:.1%} of the time")
        elif last.memory > _MOST_MEMORY:
            faults.append(f"the last moves left the particles {last.memory:.2f} correlated with their start")
    if not posterior.approximation_error <= _LARGEST_ERROR:
        faults.append(
            f"the approximate log-likelihood is off by {posterior.approximation_error:.2g}, as with outliers"
        )
    return "; ".join(faults)
