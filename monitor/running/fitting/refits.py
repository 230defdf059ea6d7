"""A model's refits: their windows, where they start from, and which of them can be made ahead.

A refit starts from the one before. So that a replay can be spread, one in twelve starts from the reference
instead. That holds with or without a cluster and however the periods are batched, so no number differs.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from models.data.history import Origins
from models.data.panel import ShardedPanel
from models.protocol import Fit, Model
from monitor.running.loading.in_default import DefaultMarks
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.stored import DatedFit, Reference
from monitor.store.codec import decode, encode

STRETCH = 12  # periods


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Consecutive refits, each with its period, the first period that it reads and its window."""

    origins: Origins
    start: bytes | None
    steps: Sequence[tuple[int, int, int]]


class Refitter:
    def __init__(self, model: MonitoredModel) -> None:
        self._model, self._kind, self._stored = model, model.kind, model.stored
        self._in_order = model.kind.sequential or model.kind.keeps_start
        self._planned, self._ahead = range(0), iter(list[DatedFit]())

    def scheduled(self, panel: ShardedPanel, reference: Reference) -> DatedFit | None:
        """The period's refit, unless the model waits for a signal."""
        waits = self._model.settings.refit == "on_signal" and reference.period != panel.as_of
        return None if waits else self.refit(panel, reference)

    def issuer(self, refit: DatedFit | None, reference: Reference, period: int) -> DatedFit:
        """The fit that issues the period's forecast, or has issued it."""
        policy = self._model.settings.refit
        run = self._stored.run(period)
        if not run and refit and (reference.period == period or policy != "never"):
            return refit
        if not run and policy == "on_signal":
            previous = self._stored.run(period - 1)
            run = previous if previous and previous.reference == reference.id else None
        if run:
            return self._stored.fit(run.issuer, run.issuer_fitted)
        return self._stored.fit(reference.fit, reference.period)

    def refit(self, panel: ShardedPanel, reference: Reference | None = None) -> DatedFit:
        if panel.as_of in self._planned:
            rest = range(panel.as_of + 1, self._planned.stop)
            self._planned = range(0)  # an error ends the plan
            ready = next(each for each in self._ahead if each.period == panel.as_of)
            self._planned = rest
            return ready
        start = self._start(panel.as_of, reference)
        window, horizon = self._model.fit_window(panel.as_of), self._model.config.fit_horizon
        fit = self._kind.fit_book(
            self._model.charted_panels(panel), window=window, horizon=horizon, previous=start and start.fit
        )
        return DatedFit.new(fit, panel.as_of)

    def work_ahead(self, executor: Executor, reference: Reference, periods: range) -> None:
        """Start the refits of these periods, of which the first is the next to be run."""
        if (
            self._planned
            or self._in_order
            or self._model.source.shards > 1  # whose shards are spread instead
            or self._model.config.outcome_periods
            or self._model.first_delivered.restatements  # the workers would read the latest values
            or self._model.live_from >= 0
            or reference.period >= periods.start
        ):
            return
        firsts = [each for each in periods if each == periods.start or self._restarts(each, reference)]
        if len(firsts) > 1:
            spans = map(range, firsts, [*firsts[1:], periods.stop])
            work = partial(_fit_stretch, self._kind, self._model.marks, self._model.config.fit_horizon)
            done = executor.map(work, (self._stretch(span, reference) for span in spans))
            self._planned, self._ahead = periods, self._decoded(periods, done)

    def _stretch(self, periods: range, reference: Reference) -> _Stretch:
        steps = [(period, self._model.since(period), self._model.fit_window(period)) for period in periods]
        since, start = steps[0][1], self._start(periods.start, reference)
        origins = self._model.source.origins(since).between(since, periods[-1])
        return _Stretch(origins, start.content if start else None, steps)

    def _decoded(self, periods: range, stretches: Iterator[list[bytes]]) -> Iterator[DatedFit]:
        contents = (content for stretch in stretches for content in stretch)
        for period, content in zip(periods, contents, strict=True):
            yield DatedFit(decode(content, self._kind.fit_type), period, content)

    def _restarts(self, period: int, reference: Reference) -> bool:
        age = period - reference.period
        return age > 1 and age % STRETCH == 1 and not self._in_order

    def _start(self, period: int, reference: Reference | None) -> DatedFit | None:
        if reference and self._restarts(period, reference):
            return self._stored.fit(reference.fit, reference.period)
        previous = self._stored.run(period - 1)
        return self._stored.fit(previous.fit, previous.fitted) if previous else None


def _fit_stretch(model: Model, marks: DefaultMarks, horizon: int, stretch: _Stretch) -> list[bytes]:
    """Each fit passes through its stored form, as it does between two runs."""
    content, contents = stretch.start, []
    for period, since, window in stretch.steps:
        previous: Fit | None = decode(content, model.fit_type) if content else None
        panel = marks.performing(stretch.origins.panel(period, since))
        content = encode(model.fit(panel, window=window, horizon=horizon, previous=previous))
        contents.append(content)
    return contents
