"""What every period is compared with: the accuracy and the population at the reference.

They change only with the reference or its data, so they are cached, and a month need not read a window that
lies years back.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.compute.inputs import as_floats
from models.compute.shards import Shards
from models.compute.tally import Tally
from models.data.panel import Panel, ShardedPanel
from models.protocol import Fit
from models.ranking.deterioration import WatchedIndex, watched_index
from models.sample.cohorts import Cohorts
from models.sample.sample import Subsample
from monitor.intake.shards.fingerprints import ROWS
from monitor.running.loading.cohorts import cohorts_in
from monitor.running.loading.in_default import DefaultMarks, with_defaults_marked
from monitor.running.loading.issued import IssuedReader, sample_of
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.stored import Reference
from monitor.running.scoring.drift import Population, population_of
from monitor.store.codec import decode, encode
from monitor.store.sharding import hash_of


@dataclass(frozen=True, eq=False)
class Baseline:
    indices: tuple[tuple[int, WatchedIndex], ...]  # by horizon
    population: tuple[tuple[tuple[str, str], Tally], ...]

    def accuracy(self, horizon: int) -> WatchedIndex:
        return dict(self.indices)[horizon]


def index_by_id(panel: ShardedPanel, part: Subsample) -> WatchedIndex:
    """An obligor's code changes as others arrive, so here it is a hash of its id."""
    index = watched_index(part.bare, part.horizon, other_exits=part.other_exits)
    hashes = panel.on_sample(lambda shard: hash_of(shard.id_texts))
    return replace(index, obligors=hashes[index.obligors].view(np.int64))


class BaselineCache:
    """One model's, from memory, from the cache or measured anew."""

    def __init__(self, model: MonitoredModel) -> None:
        self._model, self._slot = model, f"baseline {model.name}"
        self._current: tuple[str, Baseline] | None = None
        self._is_saved = True

    def get(self, reference: Reference, horizon: int, as_of: int) -> Baseline:
        model, config, period = self._model, self._model.config, reference.period
        horizons = sorted({*config.monitor.horizons, horizon})
        fingerprints, run = model.source.fingerprints.as_of(period), model.stored.run(period)
        data = [fingerprints[column] for column in (ROWS, *model.settings.columns)]
        data += [f"{column} {fingerprints.get(column)}" for column in model.settings.input_columns]
        data += DefaultMarks.of(config).key(fingerprints)
        settings = [
            config.definition(model.name),
            config.monitor.model_dump(mode="json"),
            horizons,
            model.source.shards,
            model.first_delivered.key,
        ]
        if (live := model.pds_compared_with(reference, as_of)) > period:
            later = model.source.fingerprints.as_of(live)
            data += [f"{live} {later[column]}" for column in (ROWS, *model.settings.columns)]
        key = json.dumps([reference.fit, period, run and run.forecast, data, settings])
        if self._current is None or self._current[0] != key:
            content = model.cache.get(self._slot, key) if model.cache else None
            self._current = (
                key,
                decode(content, Baseline) if content else self._measure(reference, horizons, live),
            )
            self._is_saved = bool(content)
        return self._current[1]

    def save(self) -> None:
        if self._model.cache and self._current and not self._is_saved:
            self._model.cache.put(self._slot, self._current[0], encode(self._current[1]))
            self._is_saved = True

    def _measure(self, reference: Reference, horizons: Sequence[int], live: int) -> Baseline:
        model = self._model
        window = reference.window or model.config.window_at(reference.period)
        panel = model.panels(reference.period, window)
        periods = range(max(panel.as_of - window, panel.since), panel.as_of)
        if model.kind.fit_issues:
            rows = self._ranked(model.stored.fit(reference.fit, reference.period).fit, panel, periods)
            samples = {each: sample_of(rows, periods, panel, model.config, each) for each in horizons}
        else:
            reader = IssuedReader(model.config, model.name, model.kind, {}, horizons, window=window)
            samples = reader.samples(panel, periods)
        indices = [(horizon, index_by_id(panel, sample.window)) for horizon, sample in samples.items()]

        def population_in(period: int) -> Population:
            own = panel if period == reference.period else model.panels(period)
            return population_of(model, own, model.forecast_of(own, period))

        developed, population = model.population_period(reference, of_inputs=True), dict(population_in(live))
        if developed < live and (inputs := model.settings.input_columns):
            population = {key: each for key, each in population.items() if key[0] not in inputs}
            population |= {key: each for key, each in population_in(developed).items() if key[0] in inputs}
        return Baseline(tuple(indices), tuple(population.items()))

    def _ranked(self, fit: Fit, book: ShardedPanel, periods: range) -> Shards[Cohorts]:
        """A model that is fitted here issued nothing before its reference, which ranks its own window."""
        kind, config, name = self._model.kind, self._model.config, self._model.name

        def ranked(panel: Panel) -> Cohorts:
            rows = np.concatenate([np.empty(0, np.int64), *map(panel.rows_in, periods)])
            own = (
                cohorts_in(panel, periods, config).bare().but(score=as_floats(kind.ranking(fit, panel, rows)))
            )
            return with_defaults_marked(own, {}, config, name, panel, periods)

        return book.view(ranked).kept()
