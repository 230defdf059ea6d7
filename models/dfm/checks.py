"""What a validator sees of the covariate model: its parameters, its fit (section 4.7), its innovations."""

from collections.abc import Iterator
from itertools import starmap

import numpy as np

from models.compute.arrays import Floats, Ints
from models.data.panel import Panel
from models.dfm.fit import Present, SpotDfmFit
from models.intervals.diagnostics import intensity_form
from models.protocol import Innovations
from models.results import ResultTable, Rows

_FEWEST_OBSERVATIONS = 5  # for a correlation, or a period's slope and spread
_CORRELATION_BINS = np.linspace(-1, 1, 21)


class DynamicsParameter(ResultTable, name="dynamics"):
    """A factor model's `reversion`, `feedback`, `factor_var` and `factor_persistence`."""

    parameter: str
    term: str
    estimate: float


class Factor(ResultTable, name="factors"):
    """Each factor in each period of the window."""

    period: str
    factor: int
    value: float


class CovariateFit(ResultTable, name="covariate_fit"):
    """A histogram of each series' correlation of fitted with observed values."""

    term: str
    lower: float
    upper: float
    series: int
    mean_correlation: float


class CovariatePath(ResultTable, name="covariate_paths"):
    """Each covariate's mean over the obligors in each period, after differencing."""

    term: str
    period: str
    observed: float
    fitted: float


class IntensityForm(ResultTable, name="intensity_form"):
    """Observed against fitted event rates, in ranges of the linear predictor."""

    exit: str
    log_intensity: float
    rows: int
    events: int
    observed: float
    fitted: float


def dfm_tables(fit: SpotDfmFit, panel: Panel) -> Iterator[Rows[ResultTable]]:
    labels = [panel.calendar.label(period) for period in range(fit.period - fit.window + 1, fit.period + 1)]
    yield _parameters(fit)
    yield Factor.of(Factor(labels[t], k + 1, value) for (t, k), value in np.ndenumerate(fit.factors))
    yield from _fitted_against_observed(fit, fit.present(panel), panel)
    yield IntensityForm.of(intensity_form(fit, panel, fit.window))


def _parameters(fit: SpotDfmFit) -> Rows[DynamicsParameter]:
    names, dynamics = [term.name for term in fit.terms], fit.dynamics
    rows = [("reversion", names[k], dynamics.reversion[k]) for k in np.flatnonzero(~fit.held)]
    rows += [
        ("feedback", f"{names[k]} on {names[j]}", dynamics.feedback[k, j]) for k, j in np.argwhere(fit.feeds)
    ]
    rows += [
        ("factor_var", f"factor {a + 1} on factor {b + 1}", value)
        for (a, b), value in np.ndenumerate(dynamics.transition)
    ]
    persistence = np.abs(np.linalg.eigvals(dynamics.transition)).max()
    rows.append(("factor_persistence", "largest root", persistence))
    return DynamicsParameter.of(starmap(DynamicsParameter, rows))


def _fitted_against_observed(fit: SpotDfmFit, present: Present, panel: Panel) -> Iterator[Rows[ResultTable]]:
    series, dynamics = present.series, present.dynamics
    pull = dynamics.feedback @ series.macro_lags
    labels = [panel.calendar.label(panel.as_of - back) for back in range(series.periods - 1, -1, -1)]
    histogram, paths = [], []
    for k, term in enumerate(fit.terms):
        cells, run, period = series.cells_of(k)
        unit, observed = series.runs[run, 0], series.now[cells]
        fitted = dynamics.intercept[unit] + dynamics.reversion[k] * series.lag[cells] + pull[k, period]
        fitted += np.einsum("ca,ca->c", dynamics.loadings[unit], present.factors.mean[period])
        count, of_fitted, of_observed, *_ = _moments(period, fitted, observed, series.periods)
        paths += [(term.name, labels[t], of_observed[t], of_fitted[t]) for t in np.flatnonzero(count)]
        count, _, _, xx, xy, yy = _moments(series.run_obligor[run] + 1, fitted, observed, 0)
        usable = (count >= _FEWEST_OBSERVATIONS) & (xx * yy > 0)
        correlation = np.clip(xy[usable] / np.sqrt((xx * yy)[usable]), -1, 1)
        if len(correlation):
            counts, edges = np.histogram(correlation, _CORRELATION_BINS)
            bins = zip(edges[:-1], edges[1:], counts, strict=True)
            histogram += [(term.name, *each, correlation.mean()) for each in bins]
    yield CovariateFit.of(starmap(CovariateFit, histogram))
    yield CovariatePath.of(starmap(CovariatePath, paths))


def period_innovations(fit: SpotDfmFit, panel: Panel, periods: int) -> Innovations:
    """Each period's one-step innovations, summed up for each covariate.

    Their mean is the common shock, their slope on the lagged value is the score of the mean reversion, and
    their log variance is that of the noise. No obligor's own parameters enter: those fit their window
    better than any later period, which a chart would take for a change.
    """
    _, _, series = fit.read(panel, periods)
    pull = fit.dynamics.feedback @ series.macro_lags
    names, columns = [], [np.empty((periods, 0))]
    for k in np.flatnonzero(~fit.held).tolist():
        cells, _, period = series.cells_of(k)
        lag, name = series.lag[cells], fit.terms[k].name
        residual = series.now[cells] - fit.dynamics.reversion[k] * lag - pull[k, period]
        count, _, mean, xx, xy, yy = _moments(period, lag, residual, periods)
        names.append(f"{name}: shock")
        columns.append(np.where(count > 0, mean, np.nan))
        if not fit.terms[k].macro:
            enough = np.where((count >= _FEWEST_OBSERVATIONS) & (xx * yy > 0), 1.0, np.nan)
            names += [f"{name}: reversion", f"{name}: volatility"]
            columns += [xy / (xx * enough), np.log(yy * enough / (count - enough))]
    return Innovations(tuple(names), np.column_stack(columns))


def _moments(group: Ints, x: Floats, y: Floats, groups: int) -> tuple[Floats, ...]:
    """By group: the count, both means, and the centred sums of xx, xy and yy."""
    count = np.bincount(group, minlength=groups).astype(float)
    mean_x, mean_y = (np.bincount(group, each, groups) / np.maximum(count, 1) for each in (x, y))
    x, y = x - mean_x[group], y - mean_y[group]
    products = (np.bincount(group, each, groups).astype(float) for each in (x * x, x * y, y * y))
    return count, mean_x, mean_y, *products
