"""What the report shows of a frailty model."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd

from models.compute.parallel import serial_blas
from models.data.panel import Panel
from models.frailty.estimation import Posterior
from models.frailty.fit import FrailtyFit, degeneracy, distinct_particles, with_intervals
from models.frailty.forecast import FrailtyState
from models.frailty.sampler import effective_size
from models.intensity.fit import BAND_LEVEL, CurvePoint
from models.results import ResultTable, Rows

_TAIL, _SHOWN_TAIL, _MOST_COUNTS = 0.99, 1e-3, 200


class SamplerHealth(ResultTable, name="sampler"):
    """How a frailty model's sampler went. `degenerate` is the reason, if its sample is."""

    specification: str
    updated: bool
    parameters: int
    particles: int
    distinct: int
    effective_size: float
    moves: int
    acceptance: float
    approximation_error: float
    recursive_estimates: int
    degenerate: str


class SamplerStep(ResultTable, name="sampler_steps"):
    """Each reweighting. `stage` is `start`, `reweight`, `advance` or `rebuild`, and `memory` the particles'
    correlation with where they were before the moves.
    """

    step: int
    stage: str
    period: str
    power: float
    effective_size: float
    moves: int
    acceptance: float
    memory: float


class FrailtyParameter(ResultTable, name="frailty_parameters"):
    """The frailty's `persistence`, `innovation` and `spread`; for PC-M also `macro_mean`, `macro_persistence`
    and `macro_innovation`.
    """

    parameter: str
    estimate: float
    std_error: float
    lower: float
    upper: float


class FrailtyPath(ResultTable, name="frailty_path"):
    """The filtered frailty's part in each period's log intensity, with a 90% band."""

    period: str
    median: float
    lower: float
    upper: float


class LikelihoodGain(ResultTable, name="likelihood_gains"):
    """Each cohort's gain in log-pseudo-likelihood over the model without frailty."""

    cohort: str
    gain: float


class DefaultDistribution(ResultTable, name="default_distribution"):
    """The probability of each number of defaults, at up to 200 counts."""

    horizon: int
    count: int
    correlated: float
    independent: float


class DefaultTail(ResultTable, name="default_tails"):
    """The 99th percentiles of the number of defaults."""

    horizon: int
    obligors: int
    expected: float
    correlated: int
    independent: int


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
