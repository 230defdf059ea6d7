"""One model's work in a period: refit, chart, issue, score."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.history import History
from models.panel import Panel
from monitor.config.settings import Config
from monitor.intake.fingerprints import Fingerprints
from monitor.results import Piece, Tables
from monitor.running.chart_state import ChartState
from monitor.running.chart_tables import chart_tables
from monitor.running.interval_scoring import IssuedCounts, score_intervals, width_tables
from monitor.running.issuing import ISSUED_TABLES, Issue, issue, pd_horizons, watchlist
from monitor.running.outliers import outlier_table
from monitor.running.past import DatedFit, Past, Reference
from monitor.running.population import Samples, cross_section, drift_tables
from monitor.running.scoring import Issued, issued_cohorts, matured_samples, score_forecasts
from monitor.running.segments import Segments
from monitor.store.ledger import Record
from monitor.store.store import Store
from monitor.validation.baseline import Baseline
from monitor.validation.case import Case, Grading, Sample
from monitor.validation.model import validate_model


@dataclass(frozen=True, eq=False)
class Setting:
    """What all models of a run share. With `before`, the store is seen as the run with that id saw it."""

    store: Store
    config: Config
    history: History
    prints: Fingerprints
    segments: Segments
    before: int | None


@dataclass(frozen=True, eq=False)
class ModelResult:
    reference: Reference
    fit: DatedFit  # the latest refit
    issuer: DatedFit
    forecast: pd.DataFrame
    pieces: list[Piece]
    samples: dict[int, Sample]  # the matured forecasts, by horizon


class ModelRunner:
    """Runs one model version on one data version. It writes nothing."""

    def __init__(self, setting: Setting, name: str, version: int) -> None:
        self._setting, self._config = setting, setting.config
        self._name, self._settings = name, self._config.models[name]
        self.model = self._settings.build()
        self._past = Past(setting.store, name, self.model, version, setting.before)
        cache = setting.store.cache if setting.before is None else None
        self.charts = ChartState(
            self._config, name, self.model, self._past, self.panel, setting.prints, cache
        )
        self.issued: dict[int, Issued] = {}  # the window's cohorts, as of the last period that was run
        self._counts: dict[int, IssuedCounts] = {}
        self._horizons = (*self._config.monitor.horizons, self._config.headline_horizon)
        self._baseline: tuple[Reference, Baseline] | None = None
        self._population: tuple[int, Samples] | None = None

    def run(self, panel: Panel, reference: Reference, *, replayed: bool = False) -> ModelResult:
        period, policy, config = panel.as_of, self._settings.refit, self._config
        is_first = reference.period == period
        refit = self.refit(panel) if is_first or policy != "on_signal" else None
        tables: Tables = {}
        if not is_first:
            watch, observations = self.charts.observe(reference, panel, refit.fit if refit else None)
            tables |= chart_tables(watch, observations, panel, reference.period)
            if refit is None and any(each.point.signal and watch.is_alerting(each) for each in observations):
                refit = self.refit(panel)

        if earlier := self._past.run(period):  # what was issued is never recomputed
            issuer = self._past.fit(earlier.issuer, earlier.issuer_fitted)
            issued = Issue(self._past.forecast(earlier.forecast), self._past.tables(earlier, ISSUED_TABLES))
        else:
            issuer = (
                refit if refit and (is_first or policy != "never") else self._fit_in_force(reference, period)
            )
            segments = self._setting.segments.masks(panel, panel.rows_in(period))
            window = self.fit_window(period)
            issued = issue(self.model, issuer.fit, panel, window, config, segments, replayed=replayed)
        fit, forecast = refit or issuer, issued.forecast

        self._gather_window(panel)
        samples = matured_samples(self.issued, panel, config.monitor.horizons)
        tables |= issued.tables | score_forecasts(
            self.issued, samples, panel, config, self.model.pd_estimator
        )
        if not is_first:
            tables["accuracy_fall"] = self._baseline_of(reference).falls(samples)
        validation = [] if replayed else list(self._validate(panel, reference, samples, forecast))
        tables["interval_scores"] = score_intervals(
            self._counts, self.issued, panel, config, self._setting.segments
        )
        tables |= width_tables(self.issued, panel, config.headline_horizon)
        if horizon := self._headline_horizon(forecast):
            tables["watchlist"] = watchlist(
                forecast, self._forecast_of(panel, period - 1, self._past.run(period - 1)), horizon
            )
        if not is_first:
            tables |= drift_tables(self._reference_population(reference), self._samples(panel, forecast))
        tables |= self._describe(fit, panel)
        is_external = self.model.given(panel, period) is not None
        tables["models"] = self._summary(
            reference, refit is not None, None if is_external else issuer, forecast
        )
        return ModelResult(reference, fit, issuer, forecast, [*tables.items(), *validation], samples)

    def panel(self, period: int) -> Panel:
        return self._setting.history.as_of(period, since=self.since(period))

    def since(self, period: int) -> int:
        """The first period whose rows the model reads."""
        return period - self.fit_window(period) - self.model.lookback - 1

    def fit_window(self, period: int) -> int:
        """How many origins a fit takes. Forecasts are scored on the configured window, whatever the model."""
        window = self._config.window_at(period)
        return max(period - self._setting.history.first_period, window) if self.model.sequential else window

    def refit(self, panel: Panel) -> DatedFit:
        previous = self._past.run(panel.as_of - 1)
        start = previous and self._past.fit(previous.fit, previous.fitted).fit
        fit = self.model.fit(
            panel,
            window=self.fit_window(panel.as_of),
            horizon=self._config.fit_horizon,
            previous=start,
        )
        return DatedFit.new(fit, panel.as_of)

    def _validate(
        self, panel: Panel, reference: Reference, samples: dict[int, Sample], forecast: pd.DataFrame
    ) -> Iterator[Piece]:
        now = Issued.align(forecast, panel, panel.as_of, self._horizons)
        horizon = self._headline_horizon(forecast) or self._config.headline_horizon
        rated = bool(self._config.grades_of(self._name))
        grading = None
        if (today := now.score if rated else now.pds.get(horizon)) is not None:
            obligors = panel.obligor[panel.rows_in(panel.as_of)]
            grading = Grading(
                horizon, issued_cohorts(self.issued, panel, horizon, rated), panel.as_of, obligors, today
            )
        baseline = (
            self._baseline_of(reference).accuracy(horizon) if reference.period < panel.as_of else np.nan
        )
        case = Case(
            self._config,
            self._name,
            self.model.pd_estimator,
            panel,
            self._setting.segments,
            reference.period,
            baseline,
        )
        return validate_model(case, samples, grading, forecast, self._config.validation.bootstrap)

    def _baseline_of(self, reference: Reference) -> Baseline:
        if self._baseline is None or self._baseline[0] != reference:
            fit = self._past.fit(reference.fit, reference.period).fit
            self._baseline = reference, Baseline(self._config, self.model, fit, self.panel(reference.period))
        return self._baseline[1]

    def _describe(self, fit: DatedFit, panel: Panel) -> Tables:
        fitted = panel.calendar.label(fit.period)
        return {
            "coefficients": fit.fit.coefficients().assign(fitted=fitted),
            "fits": fit.fit.diagnostics().assign(fitted=fitted),
            "outliers": outlier_table(fit.fit, panel),
            **self.model.tables(fit.fit, panel),
        }

    def _fit_in_force(self, reference: Reference, period: int) -> DatedFit:
        previous = self._past.run(period - 1)
        if self._settings.refit == "on_signal" and previous and previous.reference == reference.id:
            return self._past.fit(previous.issuer, previous.issuer_fitted)
        return self._past.fit(reference.fit, reference.period)

    def _forecast_of(self, panel: Panel, period: int, run: Record | None) -> pd.DataFrame | None:
        if run:
            return self._past.forecast(run.forecast)
        given = self.model.given(panel, period)
        return given and given.to_frame()

    def _gather_window(self, panel: Panel) -> None:
        window = range(max(panel.as_of - self._config.window_at(panel.as_of), panel.since), panel.as_of)
        runs = self._past.runs(window.start, panel.as_of - 1)
        for period in window:
            if (
                period in self.issued
                or (forecast := self._forecast_of(panel, period, runs.get(period))) is None
            ):
                continue
            self.issued[period] = Issued.align(forecast, panel, period, self._horizons)
            if period in runs and (
                counts := IssuedCounts.read(self._past.tables(runs[period], ISSUED_TABLES))
            ):
                self._counts[period] = counts
        self.issued = {period: self.issued[period] for period in window if period in self.issued}
        self._counts = {period: self._counts[period] for period in window if period in self._counts}

    def _reference_population(self, reference: Reference) -> Samples:
        if self._population is None or self._population[0] != reference.period:
            panel = self.panel(reference.period)
            forecast = self._forecast_of(panel, reference.period, self._past.run(reference.period))
            self._population = reference.period, self._samples(panel, forecast)
        return self._population[1]

    def _samples(self, panel: Panel, forecast: pd.DataFrame | None) -> Samples:
        if self.model.given(panel, panel.as_of):
            values = cross_section(panel, self._settings.columns)
            return {(column, "score"): sample for column, sample in values.items()}
        samples = {
            (column, "covariate" if panel.common_series(column) is None else "macro"): sample
            for column, sample in cross_section(panel, self._settings.columns).items()
        }
        if forecast is not None and (horizon := self._headline_horizon(forecast)):
            samples[f"PD over {panel.calendar.span(horizon)}", "pd"] = forecast[f"pd_{horizon}"].to_numpy()
        return samples

    def _headline_horizon(self, forecast: pd.DataFrame) -> int:
        """The issued horizon that is nearest to the configuration's; 0 for a model that only ranks."""
        return min(
            pd_horizons(forecast), key=lambda each: abs(each - self._config.headline_horizon), default=0
        )

    def _summary(
        self, reference: Reference, refitted: bool, issuer: DatedFit | None, forecast: pd.DataFrame
    ) -> pd.DataFrame:
        label, horizon = self._config.calendar.label, self._headline_horizon(forecast)
        values = forecast[f"pd_{horizon}" if horizon else "score"].dropna()
        row = {
            "kind": self._settings.kind,
            "description": self.model.description,
            "version": reference.version,
            "reference": label(reference.period),
            "approved_by": reference.approved_by or "",
            "refit": self._settings.refit,
            "refitted": refitted,
            "issuing_fit": label(issuer.period) if issuer else "",
            "obligors": len(forecast),
            "forecasts": len(values),
            "pd_horizon": horizon,
            "mean_pd": values.mean() if horizon and len(values) else np.nan,
        }
        return pd.DataFrame([row])
