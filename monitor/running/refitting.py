"""A model's refits: their windows, where they start from, and which of them can be made ahead.

A refit starts from the one before. So that a replay can be spread, one in twelve starts from the reference
instead. That holds with or without a cluster and however the periods are batched, so no number differs.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from models.origins import Origins
from models.panel import Panel
from models.protocol import Fit, Model, fits_in_order
from monitor.config.settings import Config
from monitor.running.past import DatedFit, Past, Reference
from monitor.running.source import Source
from monitor.store.codec import decode, encode

STRETCH = 12  # periods


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Consecutive refits, each with its period, the first period that it reads and its window."""

    origins: Origins
    start: bytes | None
    steps: Sequence[tuple[int, int, int]]


class Refitter:
    def __init__(self, config: Config, model: Model, past: Past, source: Source) -> None:
        self._config, self._model, self._past, self._source = config, model, past, source
        self._planned, self._ahead = range(0), iter(list[DatedFit]())

    def window(self, period: int) -> int:
        """How many origins a fit takes. Forecasts are scored on the configured window, whatever the model."""
        window = self._config.window_at(period)
        return max(period - self._source.first_period, window) if self._model.sequential else window

    def since(self, period: int) -> int:
        """The first period whose rows the model reads."""
        return period - self.window(period) - self._model.lookback - 1

    def refit(self, panel: Panel, reference: Reference | None = None) -> DatedFit:
        if panel.as_of in self._planned:
            self._planned = range(panel.as_of + 1, self._planned.stop)
            return next(each for each in self._ahead if each.period == panel.as_of)
        start = self._start(panel.as_of, reference)
        window, horizon = self.window(panel.as_of), self._config.fit_horizon
        fit = self._model.fit(panel, window=window, horizon=horizon, previous=start and start.fit)
        return DatedFit.new(fit, panel.as_of)

    def work_ahead(self, executor: Executor, reference: Reference, periods: range) -> None:
        """Start the refits of these periods, of which the first is the next to be run."""
        if self._planned or fits_in_order(self._model) or reference.period >= periods.start:
            return
        firsts = [each for each in periods if each == periods.start or self._restarts(each, reference)]
        if len(firsts) > 1:
            spans = map(range, firsts, [*firsts[1:], periods.stop])
            work = partial(_fit_stretch, self._model, self._config.fit_horizon)
            done = executor.map(work, (self._stretch(span, reference) for span in spans))
            self._planned, self._ahead = periods, self._decoded(periods, done)

    def _stretch(self, periods: range, reference: Reference) -> _Stretch:
        steps = [(period, self.since(period), self.window(period)) for period in periods]
        since, start = steps[0][1], self._start(periods.start, reference)
        origins = self._source.origins(since).between(since, periods[-1])
        return _Stretch(origins, start.content if start else None, steps)

    def _decoded(self, periods: range, stretches: Iterator[list[bytes]]) -> Iterator[DatedFit]:
        contents = (content for stretch in stretches for content in stretch)
        for period, content in zip(periods, contents, strict=True):
            yield DatedFit(decode(content, self._model.fit_type), period, content)

    def _restarts(self, period: int, reference: Reference) -> bool:
        age = period - reference.period
        return age > 1 and age % STRETCH == 1 and not fits_in_order(self._model)

    def _start(self, period: int, reference: Reference | None) -> DatedFit | None:
        if reference and self._restarts(period, reference):
            return self._past.fit(reference.fit, reference.period)
        previous = self._past.run(period - 1)
        return self._past.fit(previous.fit, previous.fitted) if previous else None


def _fit_stretch(model: Model, horizon: int, stretch: _Stretch) -> list[bytes]:
    """Each fit passes through its stored form, as it does between two runs."""
    content, contents = stretch.start, []
    for period, since, window in stretch.steps:
        previous: Fit | None = decode(content, model.fit_type) if content else None
        panel = stretch.origins.panel(period, since)
        content = encode(model.fit(panel, window=window, horizon=horizon, previous=previous))
        contents.append(content)
    return contents
