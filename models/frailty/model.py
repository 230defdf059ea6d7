"""The model kind `frailty`.

The estimate is the mean of the pseudo-posterior (Duan and Fulop 2013, eq. 22), by tempered sequential Monte
Carlo. Each step tempers until the effective sample size is half the particles, resamples, and moves the
particles until their correlation with where they were is below 0.25. A first fit walks through the history in
12 stages. An update reweights the stored particles for restated data, and tempers them to the new period.
Another first origin, horizon or set of usable terms starts afresh. Earlier recursive estimates are not
revised after a restatement, and intervals need four of them.

The priors are normal, with a standard deviation of 10 on the standardised terms and 1 on the loadings a and
g, and flat in each log decay and in the persistence, from 0 to 0.995.

After each fit, five particles are evaluated on every row. `approximation_error` is the standard deviation of
the difference in log-likelihood; above 0.25 the cells are summed again around the new mean. The sample is
degenerate if that error is above 1, which outliers usually cause, if fewer than half the particles differ, or
if the last moves were accepted less than 2% of the time or left a correlation above 0.6.

Departures from the paper:

- Eq. 15 is integrated by Laplace's method, since few of 1,000 simulated paths come near a long, informative
  history.
- The mean of the curves is reported, since two decays often give the same curve and their mean does not.
- Proposals come from a copula that is fitted without the particle's ancestor. A law that is fitted to the
  same particles shrinks the cloud, which then trails its target.
- Periods are added as they became known, and not a cohort at a time, so that a first fit and a run of updates
  have the same recursive estimates.
- The other exits' curves are fitted directly. They have no frailty, so that is the mode of the same
  pseudo-posterior.
- The signs of a and g are fixed, since eq. 15 averages over the paths and both signs fit alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats
from models.compute.parallel import serial_blas
from models.data.coding import Coding
from models.data.exits import ExitName
from models.data.panel import Panel
from models.data.terms import Term, design_matrix, same_levels
from models.frailty.estimation import Posterior, PosteriorEstimator
from models.frailty.fit import FrailtyFit, frailty_tables, self_normalised
from models.frailty.forecast import FrailtyState, filter_cells
from models.frailty.likelihood import OriginCells, OriginRows
from models.frailty.parameters import Coefficients, Exposures, Layout, MacroDynamics
from models.frailty.settings import FrailtySettings
from models.intensity.fit import NelsonSiegelFit
from models.intensity.model import ForwardIntensity
from models.intensity.outlook import CAVEAT
from models.intervals.bootstrap import bootstrap_outlook, countable
from models.outlook import Outlook, OutlookRequest
from models.protocol import Model, NotEvaluable
from models.results import ResultTable, Rows

_FEWEST_ORIGINS, _FEWEST_DEFAULTS = 4, 10
_SCALING_ROWS = 20_000
_CONDITIONING = {
    "DSW": "no frailty",
    "DSW-F": "the current frailty",
    "PC-F": "the current and future frailty",
    "PC-M": "the current frailty and future {macro}",
}
_REPLICATE_PARTICLES = 64
_TOO_SHORT = (
    "The history is too short for self-normalised inference, so these intervals leave out estimation error."
)


class Frailty(Model):
    """Forward intensities that share a latent frailty, so that defaults are correlated."""

    fit_type = FrailtyFit
    pd_estimator = "incidence"
    sequential = True

    def __init__(self, settings: FrailtySettings) -> None:
        self._settings = settings
        self._plain = ForwardIntensity(
            settings.covariates,
            transforms=settings.transforms,
            term_structure="nelson_siegel",
            fitted_horizon=settings.fitted_horizon,
            categorical=settings.categorical,
            base_levels=settings.base_levels,
            min_level_defaults=settings.min_level_defaults,
        )

    @property
    def description(self) -> str:
        settings = self._settings
        factors = _CONDITIONING[settings.specification].format(macro=settings.macro)
        covariates = ", ".join(settings.covariates) or "a constant"
        return f"Forward intensities on {covariates}, with {factors} ({settings.specification})"

    @property
    def lookback(self) -> int:
        return self._plain.lookback

    def fit(
        self, panel: Panel, *, window: int, horizon: int, previous: FrailtyFit | None = None
    ) -> FrailtyFit:
        """Update `previous` if its window began where this one does, and else fit from scratch."""
        earlier = previous.plain if previous else None
        plain = self._plain.fit(panel, window=window, horizon=horizon, previous=earlier)
        assert isinstance(plain, NelsonSiegelFit)
        curves = plain.structures[0]
        terms = tuple(
            term for term, rho in zip(plain.terms, curves.rho[1:, 1], strict=True) if not np.isnan(rho)
        )
        try:
            if not curves.usable:
                raise NotEvaluable(curves.message)
            with serial_blas():
                posterior, gains = self._estimate(panel, window, horizon, plain, terms, previous)
        except NotEvaluable as reason:
            return FrailtyFit(plain, terms, self._settings.macro, None, str(reason), np.zeros(0))
        return FrailtyFit(plain, terms, self._settings.macro, posterior, "", gains)

    def charted(self, exit: ExitName, forward: int) -> bool:
        return self._plain.charted(exit, forward)

    def codings(self, fit: FrailtyFit) -> tuple[Coding, ...]:
        return fit.plain.codings

    def outlook(self, fit: FrailtyFit, panel: Panel, request: OutlookRequest) -> Outlook:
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
        replicator = _FrailtyReplicator(state, means[-1], errors, ratio)
        return bootstrap_outlook(forecast, replicator, request, panel.as_of, caveat)

    def results(self, fit: FrailtyFit, panel: Panel) -> Iterator[Rows[ResultTable]]:
        return frailty_tables(fit, panel)

    def _estimate(
        self,
        panel: Panel,
        window: int,
        horizon: int,
        plain: NelsonSiegelFit,
        terms: tuple[Term, ...],
        previous: FrailtyFit | None,
    ) -> tuple[Posterior, Floats]:
        curves, rows = plain.structures[0], panel.window_rows(window)
        first, defaults = int(panel.period[rows].min()), plain.separate[0].events
        if panel.as_of - first < _FEWEST_ORIGINS or defaults < _FEWEST_DEFAULTS:
            raise NotEvaluable(
                f"a frailty needs at least {_FEWEST_ORIGINS} periods and {_FEWEST_DEFAULTS} defaults, "
                f"and the window has {panel.as_of - first} and {defaults}"
            )
        series, kept = self._macro_series(panel, first), ~np.isnan(curves.rho[:, 0])
        years = np.arange(curves.forwards) / panel.calendar.per_year
        earlier = self._continued(previous, terms, first, panel.as_of, curves.forwards, horizon)
        centre, scale = (
            (earlier.layout.centre, earlier.layout.scale) if earlier else _scaling(panel, terms, rows)
        )
        origins = OriginRows.of(panel, terms, first, centre, scale)
        shape = (self._settings.specification, curves.forwards, panel.calendar.per_year, centre, scale)
        start = Layout(*shape, 1.0, 0.0).standardised(curves.values(years)[:, kept])
        cells = OriginCells.of(origins, start, len(origins.x), shocked=False, exact=True)
        level = float(start[:, 0].mean())
        layout = earlier.layout if earlier else Layout(*shape, _direction(cells, series), level)
        estimator = PosteriorEstimator(self._settings, layout, origins, series, horizon)
        if earlier:
            posterior = estimator.update(earlier)
        else:
            std_error = np.linalg.norm(curves.errors(years)[:, kept], axis=2).mean(axis=0)
            posterior = estimator.first_fit(start, std_error * scale)
        without_frailty = (cells.constant - np.exp(cells.log_sum)).sum(axis=0)
        return posterior, estimator.by_origin(posterior) - without_frailty

    def _continued(
        self,
        previous: FrailtyFit | None,
        terms: tuple[Term, ...],
        first: int,
        as_of: int,
        forwards: int,
        horizon: int,
    ) -> Posterior | None:
        if previous is None or (posterior := previous.posterior) is None:
            return None
        settings, layout = self._settings, posterior.layout
        same = (
            [term.name for term in previous.terms] == [term.name for term in terms]
            and same_levels(previous.terms, terms)
            and (layout.specification, previous.macro) == (settings.specification, settings.macro)
            and (posterior.first, layout.forwards, previous.horizon) == (first, forwards, horizon)
            and len(posterior.cloud.particles) == settings.particles
        )
        return posterior if same and first + posterior.ends[-1] <= as_of else None

    def _macro_series(self, panel: Panel, first: int) -> Floats | None:
        if (column := self._settings.macro) is None:
            return None
        if (series := panel.common_series(column)) is None:
            raise NotEvaluable(f"macro names {column}, which differs between the obligors of a period")
        try:
            MacroDynamics.of(series := series[first - panel.since :])
        except NotEvaluable as reason:
            raise NotEvaluable(f"the macro covariate {column} {reason}") from None
        return series


def _scaling(panel: Panel, terms: tuple[Term, ...], rows: np.ndarray) -> tuple[Floats, Floats]:
    """Each term's median, and a standard deviation that outliers do not move."""
    x = design_matrix(terms, panel, rows[:: max(1, len(rows) // _SCALING_ROWS)])
    if not (~np.isnan(x)).any(axis=0).all():
        x = design_matrix(terms, panel, rows)
    low, centre, high = np.nanquantile(x, [0.1, 0.5, 0.9], axis=0)
    whole = np.nanmax(x, axis=0) - np.nanmin(x, axis=0)
    centre[0] = 0.0
    return centre, np.where(high > low, (high - low) / 2.56, np.where(whole > 0, whole, 1.0))


def _direction(cells: OriginCells, series: Floats | None) -> float:
    """Whether defaults came with rises of the macro covariate or with falls.

    Eq. 15 averages over its paths, which leaves the sign of its coefficient all but open.
    """
    if series is None:
        return 1.0
    surplus, moves = cells.events - np.exp(cells.log_sum), len(series) - 1
    together = sum(
        np.nansum(row[: moves - h] * (series[h:moves] - series[: moves - h])) for h, row in enumerate(surplus)
    )
    return -1.0 if together < 0 else 1.0


@dataclass(frozen=True, eq=False)
class _FrailtyReplicator:
    """The pseudo-posterior is too narrow, since cohorts overlap. So parameters are drawn from `errors`."""

    state: FrailtyState
    stacked: Floats
    errors: Floats
    ratio: Floats  # by obligor and horizon: the issued PD's hazard over the one that `_hazards` gives

    def __call__(self, random: np.random.Generator, paths: int) -> tuple[Floats, Floats]:
        stacked = self.stacked + self.errors @ random.standard_normal(self.errors.shape[2])
        coefficients, state = Coefficients.unstacked(stacked[..., None]), self.state
        today = state.today(filter_cells(state.cells, coefficients, _REPLICATE_PARTICLES))
        exposures, intensities = Exposures.of(coefficients, state.macro), state.intensities(coefficients)
        along = intensities.along(exposures.paths(*today, random.standard_normal((len(stacked), paths))))
        central = intensities.along(exposures.log_mean(*today)[:, None])[..., 0]
        return np.maximum.accumulate(-np.expm1(-self.ratio * _hazards(central)), axis=1), along


def _hazards(pds: Floats) -> Floats:
    return -np.log1p(-np.clip(pds, 1e-300, 1 - 1e-15))
