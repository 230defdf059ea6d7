"""One model's work in a period: refit, chart, issue, score."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.panel import Panel
from models.protocol import Fit
from monitor.config.settings import Config
from monitor.intake.fingerprints import ROWS
from monitor.results import Piece, Tables
from monitor.running.chart_state import ChartState
from monitor.running.chart_tables import chart_tables
from monitor.running.interval_scoring import score_intervals, width_tables
from monitor.running.issuing import ISSUED_TABLES, Issue, issue, pd_horizons, watchlist
from monitor.running.outliers import outlier_table
from monitor.running.past import DatedFit, Past, Reference
from monitor.running.population import Samples, cross_section, drift_tables
from monitor.running.refitting import Refitter
from monitor.running.scoring import issued_cohorts, matured_samples, score_forecasts
from monitor.running.source import Source
from monitor.running.window import IssuedWindow
from monitor.running.yardsticks import KeptYardsticks, Yardsticks
from monitor.store.store import Store
from monitor.validation.baseline import accuracy_falls, baseline_indices
from monitor.validation.case import Case, Grading, Sample
from monitor.validation.model import validate_model


@dataclass(frozen=True, eq=False)
class Setting:
    """What all models of a run share. With `before`, the store is seen as the run with that id saw it."""

    store: Store
    config: Config
    source: Source
    before: int | None
    executor: Executor | None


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
        source = self._source = setting.source
        self.charts = ChartState(self._config, name, self.model, self._past, self.panel, source.prints, cache)
        self.fits = Refitter(self._config, self.model, self._past, source)
        horizons = (*self._config.monitor.horizons, self._config.headline_horizon)
        self._window = IssuedWindow(self.model, self._past, source.ids, horizons)
        self._yardsticks = KeptYardsticks(name, source.ids, cache)

    def run(self, panel: Panel, reference: Reference, *, replayed: bool = False) -> ModelResult:
        period, policy, config = panel.as_of, self._settings.refit, self._config
        is_first = reference.period == period
        refit = self.fits.refit(panel, reference) if is_first or policy != "on_signal" else None
        tables: Tables = {}
        if not is_first:
            watch, observations = self.charts.observe(reference, panel, refit.fit if refit else None)
            tables |= chart_tables(watch, observations, panel, reference.period)
            if refit is None and any(each.point.signal and watch.is_alerting(each) for each in observations):
                refit = self.fits.refit(panel)

        if earlier := self._past.run(period):  # what was issued is never recomputed
            issuer = self._past.fit(earlier.issuer, earlier.issuer_fitted)
            issued = Issue(self._past.forecast(earlier.forecast), self._past.tables(earlier, ISSUED_TABLES))
        else:
            issuer = (
                refit if refit and (is_first or policy != "never") else self._fit_in_force(reference, period)
            )
            issued = self._issue(issuer.fit, panel, replayed)
        fit, forecast = refit or issuer, issued.forecast

        samples, scores = self._score(panel)
        tables |= issued.tables | scores
        yardsticks = None if is_first else self._yardsticks_of(reference, forecast)
        if yardsticks:
            tables["accuracy_fall"] = accuracy_falls(config, reference.period, yardsticks.accuracy, samples)
            tables |= drift_tables(yardsticks.samples, self._samples(panel, forecast))
        validation = [] if replayed else list(self._validate(panel, reference, yardsticks, samples, forecast))
        if horizon := self._headline_horizon(forecast):
            tables["watchlist"] = watchlist(forecast, self._forecast_of(panel, period - 1), horizon)
        tables |= self._describe(fit, panel)
        is_external = self.model.given(panel, period) is not None
        tables["models"] = self._summary(
            reference, refit is not None, None if is_external else issuer, forecast
        )
        return ModelResult(reference, fit, issuer, forecast, [*tables.items(), *validation], samples)

    def panel(self, period: int) -> Panel:
        return self._source.panel(period, self.fits.since(period))

    def save(self) -> None:
        """Cache what the next process can carry on from. Call once the last period is committed."""
        self.charts.save()
        self._yardsticks.save()

    def _issue(self, fit: Fit, panel: Panel, replayed: bool) -> Issue:
        segments = self._source.segments.masks(panel, panel.rows_in(panel.as_of))
        window, executor = self.fits.window(panel.as_of), self._setting.executor
        return issue(
            self.model, fit, panel, window, self._config, segments, replayed=replayed, executor=executor
        )

    def _score(self, panel: Panel) -> tuple[dict[int, Sample], Tables]:
        config = self._config
        self._window.move(panel, config.window_at(panel.as_of))
        issued, counts = self._window.issued, self._window.counts
        samples = matured_samples(issued, panel, config.monitor.horizons)
        tables = score_forecasts(issued, samples, panel, config, self.model.pd_estimator)
        tables["interval_scores"] = score_intervals(counts, issued, panel, config, self._source.segments)
        return samples, tables | width_tables(issued, panel, config.headline_horizon)

    def _validate(
        self,
        panel: Panel,
        reference: Reference,
        yardsticks: Yardsticks | None,
        samples: dict[int, Sample],
        forecast: pd.DataFrame,
    ) -> Iterator[Piece]:
        now, horizon = self._window.align(forecast, panel, panel.as_of), self._graded_horizon(forecast)
        rated = bool(self._config.grades_of(self._name))
        grading = None
        if (today := now.score if rated else now.pds.get(horizon)) is not None:
            obligors = panel.obligor[panel.rows_in(panel.as_of)]
            cohorts = issued_cohorts(self._window.issued, panel, horizon, rated)
            grading = Grading(horizon, cohorts, panel.as_of, obligors, today)
        case = Case(
            self._config,
            self._name,
            self.model.pd_estimator,
            panel,
            self._source.segments,
            reference.period,
            float(yardsticks.accuracy(horizon).estimate) if yardsticks else np.nan,
            self._setting.executor,
        )
        return validate_model(case, samples, grading, forecast, self._config.validation.bootstrap)

    def _yardsticks_of(self, reference: Reference, forecast: pd.DataFrame) -> Yardsticks:
        config, period = self._config, reference.period
        horizons = sorted({*config.monitor.horizons, self._graded_horizon(forecast)})

        def measure() -> Yardsticks:
            panel, fit = self.panel(period), self._past.fit(reference.fit, period).fit
            population = self._samples(panel, self._forecast_of(panel, period))
            return Yardsticks(
                baseline_indices(config, self.model, fit, panel, horizons), (*population.items(),)
            )

        prints, run = self._source.prints.as_of(period), self._past.run(period)
        data = [prints[column] for column in (ROWS, *self._settings.columns)]
        settings = [config.definition(self._name), config.monitor.model_dump(mode="json"), horizons]
        return self._yardsticks.get([reference.fit, period, run and run.forecast, data, settings], measure)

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

    def _forecast_of(self, panel: Panel, period: int) -> pd.DataFrame | None:
        if run := self._past.run(period):
            return self._past.forecast(run.forecast)
        given = self.model.given(panel, period)
        return given and given.to_frame()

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

    def _graded_horizon(self, forecast: pd.DataFrame) -> int:
        return self._headline_horizon(forecast) or self._config.headline_horizon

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
