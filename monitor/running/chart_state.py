"""Keeps one model's charts up to date: from memory, from the cache, or by replay from the reference."""

import json
from collections.abc import Callable

from models.panel import Panel
from models.protocol import Fit, Model
from monitor.config.settings import Config
from monitor.intake.fingerprints import ROWS, Fingerprints
from monitor.running.past import Past, Reference
from monitor.running.watch import Observation, Watch
from monitor.store.code import code_digest
from monitor.store.codec import decode, encode
from monitor.store.files import Cache


class ChartState:
    """Without a `cache`, nothing that an earlier process left is trusted."""

    def __init__(
        self,
        config: Config,
        name: str,
        model: Model,
        past: Past,
        panel: Callable[[int], Panel],
        prints: Fingerprints,
        cache: Cache | None,
    ) -> None:
        self._config, self._name, self._model, self._past = config, name, model, past
        self._panel, self._prints, self._cache = panel, prints, cache
        self._current: tuple[Reference, Watch] | None = None

    def observe(
        self, reference: Reference, panel: Panel, refit: Fit | None
    ) -> tuple[Watch, list[Observation]]:
        period = panel.as_of - 1
        if self._current is None or (self._current[0], self._current[1].as_of) != (reference, period):
            if cached := self._cache and self._cache.get(
                f"charts {self._name}", self._key(reference, period)
            ):
                self._current = reference, decode(cached, Watch)
            else:
                self.replay(reference, period)
        assert self._current is not None
        watch = self._current[1]
        return watch, watch.observe(self._model, self._fit(reference), panel, refit)

    def replay(self, reference: Reference, until: int) -> dict[int, list[Observation]]:
        """Run the charts again from their reference, on today's data."""
        fit, config = self._fit(reference), self._config
        years = config.alerts.rules.innovations.years
        watch = Watch.start(
            self._model,
            fit,
            self._panel(reference.period),
            config.window_at(reference.period),
            config.charts_of(self._name, sequential=self._model.sequential),
            years,
        )
        runs, observations = self._past.runs(reference.period + 1, until), {}
        for period in range(reference.period + 1, until + 1):
            run = runs.get(period)
            refit = self._past.fit(run.fit, period).fit if run and run.fitted == period else None
            observations[period] = watch.observe(self._model, fit, self._panel(period), refit)
        self._current = reference, watch
        return observations

    def save(self) -> None:
        """Call once the last period that was observed is committed."""
        if self._cache and self._current:
            reference, watch = self._current
            self._cache.put(f"charts {self._name}", self._key(reference, watch.as_of), encode(watch))

    def _fit(self, reference: Reference) -> Fit:
        return self._past.fit(reference.fit, reference.period).fit

    def _key(self, reference: Reference, period: int) -> str:
        config, prints = self._config, self._prints.as_of(period)
        data = [prints[column] for column in (ROWS, *config.models[self._name].columns)]
        refits = [run.fit for _, run in sorted(self._past.runs(reference.period + 1, period).items())]
        settings = [
            config.charts_of(self._name).model_dump(mode="json"),
            config.definition(self._name),
            config.alerts.rules.innovations.years,
        ]
        code = code_digest("charts/*.py", "monitor/running/watch.py")
        return json.dumps([code, reference.fit, reference.period, period, data, refits, settings])
