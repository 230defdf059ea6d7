"""A fitted frailty model, as tables, hazards and PDs, with self-normalised standard errors."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from models.compute.arrays import Floats
from models.compute.parallel import serial_blas
from models.data.exits import ExitName
from models.data.panel import Panel
from models.data.terms import INTERCEPT, Term, design_matrix
from models.display import ShownFit
from models.frailty.estimation import Posterior
from models.frailty.forecast import FrailtyState
from models.frailty.sampler import effective_size
from models.frailty.settings import FRAILTY, FUTURE
from models.frailty.tables import (
    DefaultDistribution,
    DefaultTail,
    FrailtyParameter,
    FrailtyPath,
    LikelihoodGain,
    SamplerHealth,
    SamplerStep,
)
from models.hazard import Hazard
from models.intensity.fit import BAND_LEVEL, CurvePoint, NelsonSiegelFit, kept_with_panel
from models.protocol import Forecast
from models.results import ResultTable, Rows

_FEWEST_DISTINCT, _LOWEST_ACCEPTANCE, _MOST_MEMORY = 0.5, 0.02, 0.6
_LARGEST_ERROR = 1.0
FEWEST_ESTIMATES = 4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_TAIL, _SHOWN_TAIL, _MOST_COUNTS = 0.99, 1e-3, 200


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
        obligors = panel.names_in(panel.as_of)
        pds = np.full((len(obligors), self.horizon), np.nan)
        if self.posterior is not None:
            state = self.state(panel)
            with serial_blas():
                pds[state.complete] = state.intensities(state.estimate).pds(state.shocks())
        return Forecast(obligors, tuple(range(1, self.horizon + 1)), pds)

    @property
    def horizon(self) -> int:
        return len(self.plain.regressions) // 2

    @kept_with_panel
    def state(self, panel: Panel) -> FrailtyState:
        """For a fit with a posterior."""
        assert self.posterior is not None
        x = design_matrix(self.plain.terms, panel, panel.rows_in(panel.as_of))
        with serial_blas():
            other = self.plain.intensities("other", x)
            return FrailtyState.of(self.posterior, self.terms, self.macro, other, panel)

    def _curves(self, posterior: Posterior) -> pd.DataFrame:
        layout, means = posterior.layout, posterior.means[:, : self.horizon]
        future = means[..., -2:-1] / (posterior.macro.innovation if posterior.macro else 1.0)
        factors = {FRAILTY: means[..., -3:-2]} if layout.shocked else {}
        factors |= {FUTURE: future} if layout.conditioned else {}
        names = [INTERCEPT, *(term.name for term in self.terms), *factors]
        values = np.concatenate([layout.original(means[..., :-3]), *factors.values()], axis=-1)
        keys = {"forward": np.arange(self.horizon).repeat(len(names)), "term": names * self.horizon}
        estimates = with_intervals(posterior, values.reshape(len(values), -1))
        return pd.DataFrame({"exit": "default", **keys, **estimates})


class SelfNormalised:
    """`estimates` has a row for each of the rising sample sizes; the last row is the estimate itself.

    An estimate that has wandered as the sample grew is uncertain, whatever made it wander. So the overlap of
    the cohorts and the dependence between obligors need no model (Duan and Fulop 2013, 5.3; Shao 2010).
    """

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
            tails = np.exp(-np.log1p(value**2 * self._spectrum / sines).sum(axis=1) / 2)
            return _WEIGHTS @ tails / 2 - 1 + level

        return float(optimize.brentq(excess, 0.0, 1e6))


def self_normalised(posterior: Posterior, values: Floats) -> SelfNormalised | None:
    """For any function of the recursive estimates. A sample's size is its number of cells."""
    if len(posterior.ends) < FEWEST_ESTIMATES:
        return None
    origins = np.array(posterior.ends)[:, None] - np.arange(posterior.layout.forwards)
    return SelfNormalised(np.maximum(origins, 0).sum(axis=1).astype(float), values)


def with_intervals(posterior: Posterior, values: Floats) -> dict[str, Floats]:
    std_error = reach = np.full_like(values[-1], np.nan)
    if inference := self_normalised(posterior, values):
        std_error = inference.std_error
        reach = inference.critical_value(BAND_LEVEL) * std_error
    estimate = values[-1]
    bounds = {"lower": estimate - reach, "upper": estimate + reach}
    return {"estimate": estimate, "std_error": std_error, **bounds}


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


def frailty_tables(fit: FrailtyFit, panel: Panel) -> Iterator[Rows[ResultTable]]:
    yield CurvePoint.of(fit.term_structures())
    if (posterior := fit.posterior) is None:
        return
    label, state = panel.calendar.label, fit.state(panel)
    steps = pd.DataFrame(map(asdict, posterior.steps))
    periods = [label(posterior.first + end) for end in steps.pop("end")]
    yield SamplerHealth.of([_sampler(posterior)])
    yield SamplerStep.of(steps.assign(step=np.arange(len(steps)) + 1, period=periods))
    if posterior.layout.shocked:
        yield FrailtyParameter.of(_parameters(posterior))
        yield FrailtyPath.of(_path(state, panel))
        yield LikelihoodGain.of(
            LikelihoodGain(label(origin), gain) for origin, gain in enumerate(fit.gains, posterior.first)
        )
    if len(state.x):
        yield from _distributions(state, sorted({1, min(panel.calendar.per_year, fit.horizon), fit.horizon}))


def _sampler(posterior: Posterior) -> SamplerHealth:
    moved = [step for step in posterior.steps if step.moves]
    moves = sum(step.moves for step in moved)
    return SamplerHealth(
        specification=posterior.layout.specification,
        updated=posterior.steps[0].stage != "start",
        parameters=posterior.layout.size,
        particles=len(posterior.cloud.particles),
        distinct=distinct_particles(posterior),
        effective_size=effective_size(posterior.cloud.log_weights),
        moves=moves,
        acceptance=sum(step.moves * step.acceptance for step in moved) / (moves or np.nan),
        approximation_error=posterior.approximation_error,
        recursive_estimates=len(posterior.ends),
        degenerate=degeneracy(posterior),
    )


def _parameters(posterior: Posterior) -> pd.DataFrame:
    loading, persistence = posterior.means[:, 0, -3], posterior.means[:, 0, -1]
    values = np.column_stack([persistence, loading, loading / np.sqrt(1 - persistence**2)])
    table = pd.DataFrame(
        {"parameter": ["persistence", "innovation", "spread"], **with_intervals(posterior, values)}
    )
    table["lower"] = table["lower"].clip(lower=0.0)
    table["upper"] = table["upper"].clip(upper=[1.0, np.inf, np.inf])
    if posterior.macro is None:
        return table
    macro = [
        {"parameter": f"macro_{name}", "estimate": value} for name, value in asdict(posterior.macro).items()
    ]
    return pd.concat([table, pd.DataFrame(macro)], ignore_index=True)


def _path(state: FrailtyState, panel: Panel) -> pd.DataFrame:
    """The frailty's part in the log intensity of each period's defaults, given the defaults up to then."""
    clouds = state.filtered.clouds * state.estimate.frailty[0, 0]
    lower, median, upper = np.quantile(clouds, [(1 - BAND_LEVEL) / 2, 0.5, (1 + BAND_LEVEL) / 2], axis=1)
    periods = [panel.calendar.label(state.cells.first + 1 + origin) for origin in range(len(clouds))]
    return pd.DataFrame({"period": periods, "median": median, "lower": lower, "upper": upper})


def _distributions(state: FrailtyState, horizons: list[int]) -> Iterator[Rows[ResultTable]]:
    """A wide distribution is kept at evenly spaced counts."""
    shocks = state.shocks()[: horizons[-1]]
    intensities = state.intensities(state.estimate.up_to(horizons[-1]))
    with serial_blas():
        correlated, independent = intensities.count_masses(shocks, horizons)
    tails, shown = [], []
    for horizon, *pair in zip(horizons, correlated, independent, strict=True):
        bounds = np.array(
            [np.searchsorted(np.cumsum(each), [_SHOWN_TAIL, _TAIL, 1 - _SHOWN_TAIL]) for each in pair]
        )
        counts = np.unique(np.linspace(bounds.min(), bounds.max(), _MOST_COUNTS).round().astype(int))
        masses = {"correlated": pair[0][counts], "independent": pair[1][counts]}
        shown.append(pd.DataFrame({"horizon": horizon, "count": counts, **masses}))
        tails.append(DefaultTail(horizon, len(state.x), pair[1] @ np.arange(len(pair[1])), *bounds[:, 1]))
    yield DefaultDistribution.of(pd.concat(shown))
    yield DefaultTail.of(tails)
