"""What the report shows of a frailty model."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from models.frailty.estimation import Posterior
from models.frailty.fit import FrailtyFit, degeneracy, distinct_particles, with_intervals
from models.frailty.sampler import effective_size
from models.frailty.state import State
from models.intensity.smooth_fit import BAND_LEVEL
from models.panel import Panel
from models.parallel import serial_blas

_TAIL, _SHOWN_TAIL, _MOST_COUNTS = 0.99, 1e-3, 200


def frailty_tables(fit: FrailtyFit, panel: Panel) -> dict[str, pd.DataFrame]:
    tables, posterior = {"term_structures": fit.term_structures()}, fit.posterior
    if posterior is None:
        return tables
    label, state = panel.calendar.label, fit.state(panel)
    steps = pd.DataFrame(map(asdict, posterior.steps))
    periods = [label(posterior.first + end) for end in steps.pop("end")]
    cohorts = [label(posterior.first + origin) for origin in range(len(fit.gains))]
    tables |= {
        "sampler": _sampler(posterior),
        "sampler_steps": steps.assign(step=np.arange(len(steps)) + 1, period=periods),
    }
    if posterior.layout.shocked:
        tables |= {
            "frailty_parameters": _parameters(posterior),
            "frailty_path": _path(state, panel),
            "likelihood_gains": pd.DataFrame({"cohort": cohorts, "gain": fit.gains}),
        }
    if len(state.x):
        tables |= _distributions(state, sorted({1, min(panel.calendar.per_year, fit.horizon), fit.horizon}))
    return tables


def _sampler(posterior: Posterior) -> pd.DataFrame:
    moved = [step for step in posterior.steps if step.moves]
    moves = sum(step.moves for step in moved)
    row = {
        "specification": posterior.layout.specification,
        "updated": posterior.steps[0].stage != "start",
        "parameters": posterior.layout.size,
        "particles": len(posterior.cloud.particles),
        "distinct": distinct_particles(posterior),
        "effective_size": effective_size(posterior.cloud.log_weights),
        "moves": moves,
        "acceptance": sum(step.moves * step.acceptance for step in moved) / (moves or np.nan),
        "approximation_error": posterior.approximation_error,
        "recursive_estimates": len(posterior.ends),
        "degenerate": degeneracy(posterior),
    }
    return pd.DataFrame([row])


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


def _path(state: State, panel: Panel) -> pd.DataFrame:
    """The frailty's part in the log intensity of each period's defaults, given the defaults up to then."""
    clouds = state.filtered.clouds * state.estimate.frailty[0, 0]
    lower, median, upper = np.quantile(clouds, [(1 - BAND_LEVEL) / 2, 0.5, (1 + BAND_LEVEL) / 2], axis=1)
    periods = [panel.calendar.label(state.cells.first + 1 + origin) for origin in range(len(clouds))]
    return pd.DataFrame({"period": periods, "median": median, "lower": lower, "upper": upper})


def _distributions(state: State, horizons: list[int]) -> dict[str, pd.DataFrame]:
    """A wide distribution is kept at evenly spaced counts."""
    shocks = state.shocks()[: horizons[-1]]
    intensities = state.intensities(state.estimate.up_to(horizons[-1]))
    with serial_blas():
        correlated, independent = intensities.count_masses(shocks, horizons)
    shown, tails = [], []
    for horizon, *pair in zip(horizons, correlated, independent, strict=True):
        bounds = np.array(
            [np.searchsorted(np.cumsum(each), [_SHOWN_TAIL, _TAIL, 1 - _SHOWN_TAIL]) for each in pair]
        )
        counts = np.unique(np.linspace(bounds.min(), bounds.max(), _MOST_COUNTS).round().astype(int))
        masses = {"correlated": pair[0][counts], "independent": pair[1][counts]}
        shown.append(pd.DataFrame({"horizon": horizon, "count": counts, **masses}))
        tails.append((horizon, len(state.x), pair[1] @ np.arange(len(pair[1])), *bounds[:, 1]))
    columns = ["horizon", "obligors", "expected", "correlated", "independent"]
    return {"default_distribution": pd.concat(shown), "default_tails": pd.DataFrame(tails, columns=columns)}
