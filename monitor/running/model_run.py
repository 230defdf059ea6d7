"""One model's work in a period: refit, chart, issue, score."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import charts
from models.history import History
from models.panel import Panel
from monitor.config.settings import Config
from monitor.intake.fingerprints import ROWS, Fingerprints
from monitor.results import Tables
from monitor.running.chart_tables import chart_tables
from monitor.running.outliers import outlier_table
from monitor.running.past import DatedFit, Past, Reference
from monitor.running.population import Samples, cross_section, drift_tables
from monitor.running.scoring import Issued, score_forecasts
from monitor.running.watch import Observation, Watch
from monitor.store.codec import decode, encode
from monitor.store.files import sha256
from monitor.store.store import Store


@dataclass(frozen=True, eq=False)
class ModelResult:
    reference: Reference
    fit: DatedFit  # the latest refit
    issuer: DatedFit
    forecast: pd.DataFrame
    tables: Tables


class ModelRunner:
    """Runs one model version on one data version. It writes nothing but the charts' cache, when told to.

    With `before`, it sees the store as that run did, and trusts no cache.
    """

    def __init__(
        self,
        store: Store,
        config: Config,
        history: History,
        prints: Fingerprints,
        name: str,
        version: int,
        before: int | None = None,
    ) -> None:
        self._store, self._config, self._history, self._prints, self._name = (
            store,
            config,
            history,
            prints,
            name,
        )
        self._settings, self._window = config.models[name], config.monitor.window
        self._model = self._settings.build()
        self._past = Past(store, name, self._model, version, before)
        self._use_cache = before is None
        self._watch: tuple[Reference, Watch] | None = None
        self._issued: dict[int, Issued] = {}
        self._population: tuple[int, Samples] | None = None

    @property
    def lookback(self) -> int:
        return self._model.lookback

    def run(self, panel: Panel, reference: Reference) -> ModelResult:
        period, policy = panel.as_of, self._settings.refit
        is_first = reference.period == period
        refit = self.refit(panel) if is_first or policy != "on_signal" else None
        tables: Tables = {}
        if not is_first:
            watch = self._watch_as_of(reference, period - 1)
            observations = watch.observe(panel, refit.fit if refit else None)
            tables |= chart_tables(watch, observations, panel, reference.period)
            if refit is None and any(each.point.signal and watch.is_alerting(each) for each in observations):
                refit = self.refit(panel)
        if earlier := self._past.run(period):  # what was issued is never recomputed
            issuer = self._past.fit(earlier.issuer, earlier.issuer_fitted)
            forecast = self._past.forecast(earlier.forecast)
        else:
            issuer = (
                refit if refit and (is_first or policy != "never") else self._fit_in_force(reference, period)
            )
            forecast = issuer.fit.predict(panel).to_frame()
        fit = refit or issuer
        tables |= score_forecasts(self._issued_in_window(panel), panel, self._config.monitor)
        if not is_first:
            tables |= drift_tables(self._reference_population(reference), self._samples(panel, forecast))
        fitted = panel.calendar.label(fit.period)
        tables["coefficients"] = fit.fit.coefficients().assign(fitted=fitted)
        tables["fits"] = fit.fit.diagnostics().assign(fitted=fitted)
        tables["outliers"] = outlier_table(fit.fit, panel)
        is_external = self._model.given(panel, period) is not None
        tables["models"] = self._summary(
            reference, refit is not None, None if is_external else issuer, forecast
        )
        return ModelResult(reference, fit, issuer, forecast, tables)

    def panel(self, period: int) -> Panel:
        return self._history.as_of(period, since=period - self._window - self.lookback - 1)

    def refit(self, panel: Panel) -> DatedFit:
        previous = self._past.run(panel.as_of - 1)
        start = previous and self._past.fit(previous.fit, previous.fitted).fit
        fit = self._model.fit(panel, window=self._window, horizon=self._config.fit_horizon, previous=start)
        return DatedFit.new(fit, panel.as_of)

    def replay(self, reference: Reference, until: int) -> dict[int, list[Observation]]:
        """Run the charts again from their reference, on today's data."""
        fit = self._past.fit(reference.fit, reference.period).fit
        settings = self._config.charts_of(self._name)
        watch = Watch.start(self._model, fit, self.panel(reference.period), self._window, settings)
        runs, observations = self._past.runs(reference.period + 1, until), {}
        for period in range(reference.period + 1, until + 1):
            run = runs.get(period)
            refit = self._past.fit(run.fit, period).fit if run and run.fitted == period else None
            observations[period] = watch.observe(self.panel(period), refit)
        self._watch = reference, watch
        return observations

    def save_charts(self) -> None:
        """Call once the last period that was run is committed."""
        if self._watch is not None:
            reference, watch = self._watch
            self._store.cache.put(
                f"charts {self._name}", self._cache_key(reference, watch.as_of), encode(watch)
            )

    def _watch_as_of(self, reference: Reference, period: int) -> Watch:
        if self._watch is None or (self._watch[0], self._watch[1].as_of) != (reference, period):
            cached = self._use_cache and self._store.cache.get(
                f"charts {self._name}", self._cache_key(reference, period)
            )
            if cached:
                self._watch = reference, decode(cached, Watch)
            else:
                self.replay(reference, period)
        assert self._watch is not None
        return self._watch[1]

    def _cache_key(self, reference: Reference, period: int) -> str:
        prints = self._prints.as_of(period)
        data = [prints[column] for column in (ROWS, *self._settings.columns)]
        refits = [run.fit for _, run in sorted(self._past.runs(reference.period + 1, period).items())]
        settings = [
            self._config.charts_of(self._name).model_dump(mode="json"),
            self._config.definition(self._name),
        ]
        return json.dumps([_chart_code(), reference.fit, reference.period, period, data, refits, settings])

    def _fit_in_force(self, reference: Reference, period: int) -> DatedFit:
        previous = self._past.run(period - 1)
        if self._settings.refit == "on_signal" and previous and previous.reference == reference.id:
            return self._past.fit(previous.issuer, previous.issuer_fitted)
        return self._past.fit(reference.fit, reference.period)

    def _forecast_of(self, panel: Panel, period: int, digest: str | None) -> pd.DataFrame | None:
        if digest:
            return self._past.forecast(digest)
        given = self._model.given(panel, period)
        return given and given.to_frame()

    def _issued_in_window(self, panel: Panel) -> dict[int, Issued]:
        first = max(panel.as_of - self._window, panel.since)
        runs = self._past.runs(first, panel.as_of - 1)
        kept, self._issued = self._issued, {}
        for period in range(first, panel.as_of):
            if period in kept:
                self._issued[period] = kept[period]
            elif (
                forecast := self._forecast_of(
                    panel, period, (period in runs and runs[period].forecast) or None
                )
            ) is not None:
                self._issued[period] = Issued.align(forecast, panel, period, self._config.monitor.horizons)
        return self._issued

    def _reference_population(self, reference: Reference) -> Samples:
        if self._population is None or self._population[0] != reference.period:
            panel, run = self.panel(reference.period), self._past.run(reference.period)
            forecast = self._forecast_of(panel, reference.period, run and run.forecast)
            self._population = reference.period, self._samples(panel, forecast)
        return self._population[1]

    def _samples(self, panel: Panel, forecast: pd.DataFrame | None) -> Samples:
        values = cross_section(panel, self._settings.columns)
        if self._model.given(panel, panel.as_of) is not None:
            return {(column, "score"): sample for column, sample in values.items()}
        samples = {
            (column, "covariate" if panel.common_series(column) is None else "macro"): sample
            for column, sample in values.items()
        }
        if forecast is not None and (horizon := self._headline_horizon(forecast)):
            samples[f"PD over {panel.calendar.span(horizon)}", "pd"] = forecast[f"pd_{horizon}"].to_numpy()
        return samples

    def _headline_horizon(self, forecast: pd.DataFrame) -> int:
        """The issued horizon that is nearest to a year; 0 for a model that only ranks."""
        issued = [int(name.removeprefix("pd_")) for name in forecast if name.startswith("pd_")]
        return min(issued, key=lambda horizon: abs(horizon - self._config.calendar.per_year), default=0)

    def _summary(
        self, reference: Reference, refitted: bool, issuer: DatedFit | None, forecast: pd.DataFrame
    ) -> pd.DataFrame:
        label, horizon = self._config.calendar.label, self._headline_horizon(forecast)
        values = forecast[f"pd_{horizon}" if horizon else "score"].dropna()
        row = {
            "kind": self._settings.kind,
            "description": self._model.description,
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


@cache
def _chart_code() -> str:
    """A state that other code left is not carried on."""
    sources = [*sorted(Path(charts.__file__).parent.glob("*.py")), Path(__file__).with_name("watch.py")]
    return sha256(b"".join(path.read_bytes() for path in sources))
