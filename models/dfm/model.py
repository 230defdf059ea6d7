"""The model kind `spot_dfm`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import orthogonal_procrustes

from models.compute.arrays import Bools, Floats
from models.compute.parallel import serial_blas
from models.data.coding import Coding
from models.data.exits import EXIT_NAMES, ExitName
from models.data.panel import Panel
from models.data.terms import LevelTerm, Term, check_request
from models.data.transforms import Transform
from models.design import Design, learn_design
from models.dfm.dynamics import Series, build_series, drift, read_levels, simulate_series, smooth_factors
from models.dfm.em import (
    EmEstimate,
    choose_factors,
    cold_start,
    estimate,
    innovations,
    shrink,
    variance_floor,
)
from models.dfm.fit import Present, SpotDfmFit, dfm_tables, period_innovations, unit_table
from models.dfm.paths import Shocks, mean_pds, path_pds
from models.dfm.settings import SpotDfmSettings
from models.intensity.estimation import estimate_regressions
from models.intervals.bootstrap import bootstrap_outlook, countable
from models.outlook import Outlook, OutlookRequest
from models.protocol import Innovations, Model
from models.results import ResultTable, Rows

CAVEATS = {
    "mixture": "These intervals include estimation error and the default correlation that the covariates' "
    "common factors cause, but no shock that the covariates do not show.",
    "published": "These intervals include estimation error but draw defaults as independent, as published, "
    "so they are too narrow when the common factors are strong.",
}
_SHARED_PATHS = 16
_ITERATIONS, _TOLERANCE = 30, 1e-5  # a refit starts at the parameters that made its data
_ROUGH_PATHS = 128
# A level that hardly reverts describes a random walk too, and cannot explode. So changes are modelled only
# if they clearly last. Between these correlations the previous choice stands, so that PDs do not jump.
_DRIFT = (0.1, 0.2)
_LONGEST_STEP = 3  # a quarter, as in the paper
_YEARS_OF_HISTORY, _OBSERVATIONS_A_PARAMETER = 2, 4


class SpotDfm(Model):
    """One-period intensities of both exits, carried forward along simulated paths of the covariates."""

    fit_type = SpotDfmFit
    pd_estimator = "incidence"
    keeps_start = True  # EM stops short of the maximum, and the factors are rotated to the previous fit's
    follows_paths = True

    def __init__(self, settings: SpotDfmSettings) -> None:
        self._settings = settings

    @property
    def description(self) -> str:
        return f"Spot intensities on {', '.join(self._settings.covariates)}, with a dynamic factor model"

    @property
    def lookback(self) -> int:
        return _LONGEST_STEP if self._settings.difference == "auto" else self._settings.difference

    def fit(
        self, panel: Panel, *, window: int, horizon: int, previous: SpotDfmFit | None = None
    ) -> SpotDfmFit:
        """Fit the intensities on the last `window` origins, and the covariates' moves from each of them."""
        settings = self._settings
        check_request(panel, settings.covariates, window, horizon)
        terms, codings = self._design(panel, window, previous)
        macro = np.array([term.macro for term in terms])
        earlier = previous.regressions if previous else ()
        regressions = estimate_regressions(panel, window, terms, EXIT_NAMES, 1, earlier)
        window = max(window, 2)  # the factors' own dynamics need two moves
        difference = self._difference(panel, terms, window, previous)
        codes, levels = read_levels(panel, terms, window + difference + 1)
        for term, grid in zip(terms, levels, strict=True):
            if isinstance(term, LevelTerm):  # without a series, an obligor keeps its level along every path
                grid[:] = np.nan
        feeds = self._feeds(terms, macro)
        is_auto = settings.min_history == "auto"
        least = _YEARS_OF_HISTORY * panel.calendar.per_year if is_auto else int(settings.min_history)
        series = build_series(levels, macro, feeds, difference, least)
        with serial_blas():
            residuals = innovations(series)
            count = min(settings.factors or choose_factors(residuals), series.periods - 1)
            # A series' own parameters are its intercept, its variance and a loading for each factor.
            if is_auto and (needed := _OBSERVATIONS_A_PARAMETER * (count + 2)) > least:
                series = build_series(levels, macro, feeds, difference, least := needed)
            start = previous if previous and previous.difference == difference else None
            fitted = self._estimate(series, terms, panel.ids[codes], start, residuals, count)
            rotation = _alignment(fitted, previous, panel.as_of)
            dynamics = shrink(series, fitted).rotated(rotation)
        own = np.unique(series.obligor[series.obligor >= 0])
        return SpotDfmFit(
            terms,
            regressions,
            panel.calendar.per_year,
            period=panel.as_of,
            window=window,
            horizon=horizon,
            difference=difference,
            min_history=least,
            paths=settings.paths,
            feeds=series.feeds,
            held=np.bincount(series.covariate, series.counts) == 0,
            obligors=tuple(str(name) for name in panel.ids[codes[own]]),
            unit=unit_table(series, len(codes))[:, np.r_[own, -1]],
            dynamics=dynamics,
            factors=fitted.factors.mean @ rotation,
            observations=series.observations,
            trace=fitted.trace,
            ending=fitted.ending,
            chosen=tuple(key for key in ("difference", "min_history") if getattr(settings, key) == "auto"),
            codings=codings,
        )

    def codings(self, fit: SpotDfmFit) -> tuple[Coding, ...]:
        return fit.codings

    def charted(self, exit: ExitName, forward: int) -> bool:
        return forward == 0

    def outlook(self, fit: SpotDfmFit, panel: Panel, request: OutlookRequest) -> Outlook:
        with serial_blas():
            present = fit.present(panel)
            forecast = fit.predict(panel)
            counted, horizon = countable(forecast, request)
            betas, roots = fit.betas()
            shared = fit.even_shocks(panel.as_of, horizon, _SHARED_PATHS)
            rough = mean_pds(present.origin, present.dynamics, present.factors, betas, shared)
        correction = forecast.pds[counted, :horizon] / np.maximum(rough, 1e-300)
        replicator = _DfmReplicator(present, variance_floor(present.series), betas, roots, shared, correction)
        return bootstrap_outlook(forecast, replicator, request, panel.as_of, CAVEATS[request.construction])

    def along(self, fit: SpotDfmFit, path: Mapping[str, Floats], rough_to: int = 0) -> SpotDfmFit:
        if rough_to:
            fit = replace(fit, horizon=rough_to, paths=min(fit.paths, _ROUGH_PATHS))
        given = np.full(
            (len(fit.terms), max([fit.horizon, *(len(each) + 1 for each in path.values())])), np.nan
        )
        for row, term in zip(given, fit.terms, strict=True):
            if term.macro and term.column in path:
                row[1 : len(path[term.column]) + 1] = path[term.column]
        return replace(fit, given=given)

    def results(self, fit: SpotDfmFit, panel: Panel) -> Iterator[Rows[ResultTable]]:
        return dfm_tables(fit, panel)

    def innovations(self, fit: SpotDfmFit, panel: Panel, periods: int) -> Innovations:
        return period_innovations(fit, panel, periods)

    def _design(self, panel: Panel, window: int, previous: SpotDfmFit | None) -> Design:
        settings = self._settings
        own = [name for name in settings.covariates if panel.common_series(name) is None]
        bounded = dict.fromkeys(own, Transform(winsorize=settings.winsorize))
        terms, codings = learn_design(panel, window, settings, bounded, previous.codings if previous else ())
        # A macro term is read from its column's common series, which a level is not.
        terms = tuple(replace(term, macro=False) if isinstance(term, LevelTerm) else term for term in terms)
        return Design(terms, codings)

    def _difference(
        self, panel: Panel, terms: tuple[Term, ...], window: int, previous: SpotDfmFit | None
    ) -> int:
        """The obligors' covariates decide, since a macro series has too few values to show a drift."""
        if self._settings.difference != "auto":
            return self._settings.difference
        step = max(panel.calendar.per_year // 4, 1)
        own = [term for term in terms if not term.macro and not isinstance(term, LevelTerm)]
        bound = _DRIFT[0] if previous and previous.difference else _DRIFT[1]
        return step if drift(read_levels(panel, own, window + step + 1)[1], step) > bound else 0

    def _feeds(self, terms: tuple[Term, ...], macro: Bools) -> Bools:
        feeds, names = np.zeros((len(macro), len(macro)), dtype=bool), [term.name for term in terms]
        if self._settings.feedback is None:
            own = np.array([not term.macro and not isinstance(term, LevelTerm) for term in terms])
            feeds[np.argmax(own), np.argmax(macro)] = macro.any() and own.any()
        for target, source in self._settings.feedback or ():
            if macro[names.index(target)] or not macro[names.index(source)]:
                raise ValueError(
                    f"feedback has [{target!r}, {source!r}]: name an obligor covariate, then a macro one"
                )
            feeds[names.index(target), names.index(source)] = True
        return feeds

    def _estimate(
        self,
        series: Series,
        terms: tuple[Term, ...],
        names: pd.Index,
        previous: SpotDfmFit | None,
        residuals: Floats,
        count: int,
    ) -> EmEstimate:
        settings, moving = self._settings, np.bincount(series.covariate, series.counts) > 0
        if (
            previous is not None
            and previous.ending != "likelihood_fell"
            and len(previous.dynamics.transition) == count
            and [term.name for term in previous.terms] == [term.name for term in terms]
            and np.array_equal(previous.held, ~moving)
        ):
            start = previous.dynamics_for(series, names)
            factors = smooth_factors(start, series)
        else:
            start, factors = cold_start(series, residuals, count)
        floor = variance_floor(series)
        return estimate(series, start, factors, floor, settings.em_iterations, settings.em_tolerance)


def _alignment(fitted: EmEstimate, previous: SpotDfmFit | None, period: int) -> Floats:
    """The rotation that brings the factors nearest to the previous fit's, over the periods that they share.

    Without one, the factors come in order of the variance that they explain, with positive mean loadings.
    """
    factors = fitted.factors.mean
    size = factors.shape[1]
    if previous is not None and 0 <= period - previous.period < len(factors) - size:
        shared = min(len(previous.factors), len(factors) - (period - previous.period))
        now = factors[: len(factors) - (period - previous.period)][-shared:]
        target = np.zeros_like(now)
        target[:, : previous.factors.shape[1]] = previous.factors[-shared:, :size]
        return orthogonal_procrustes(now - now.mean(axis=0), target)[0]
    scaled = fitted.dynamics.loadings / np.sqrt(fitted.dynamics.variance)[:, None]
    axes = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1]
    return axes * np.where((scaled @ axes).sum(axis=0) < 0, -1.0, 1.0)


@dataclass(frozen=True, eq=False)
class _DfmReplicator:
    """One replicate of the parametric bootstrap (Algorithms 2 and 3, steps 1 to 4)."""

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
