"""Discrimination with its inference: by segment, by bootstrap, and between models."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from models.ranking.bootstrap import Bootstrap as Resampled
from models.ranking.bootstrap import cluster_bootstrap
from models.ranking.discrimination import ALL_INDICES, cap_curve
from models.ranking.inference import accuracy_interval, index_table, league_table
from models.ranking.roc import roc_curve
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.outcomes import defaulted_within
from monitor.validation.inputs import Sample, ValidationInputs
from reports.tables.accuracy import Accuracy, Bootstrap, PairedTest, RocPoint, SegmentCapPoint, Standing


def accuracy_tables(inputs: ValidationInputs, sample: Sample) -> Iterator[Rows[ResultTable]]:
    horizon = sample.horizon
    for name, segment in inputs.segments_of(sample).items():
        key, own = {"segment": name, "horizon": horizon}, sample.within(segment) if segment else sample
        yield Accuracy.of(index_table(own.indices, horizon).drop(columns="defaults").assign(**key))
        roc = roc_curve(own.scores, horizon, points=101)
        if roc.reason is None:
            curve = {name: getattr(roc, name) for name in ("false_alarm_rate", "hit_rate", "auc", "ks")}
            yield RocPoint.of(pd.DataFrame(curve | key).assign(note=roc.hint or ""))
        if segment and (cap := cap_curve(own.scores, horizon)):
            yield SegmentCapPoint.of(pd.DataFrame(vars(cap) | key))


def bootstrap_table(inputs: ValidationInputs, sample: Sample, replicates: int) -> Rows[Bootstrap]:
    """A large book resamples its first shard, and scales the error to all defaulters."""
    horizon, whole = sample.horizon, len(sample.rows) == 1
    options: dict[str, Any] = {"replicates": replicates, "seed": inputs.config.charts.seed}
    options["executor"] = inputs.executor if whole else None

    def resampled(cohorts: Cohorts) -> tuple[Resampled, int]:
        defaulters = len(np.unique(cohorts.obligor[defaulted_within(cohorts, horizon)]))
        return cluster_bootstrap(cohorts, horizon, **options), defaulters

    result, defaulters = sample.cohorts.on_sample(resampled)
    numbers = result.estimate, result.std_error, result.lower, result.upper
    if not whole:
        index = sample.indices[ALL_INDICES.index(("harrell_c", "pooled"))]
        error = result.std_error * np.sqrt(defaulters / max(index.defaulters, 1))
        numbers = index.estimate, error, *accuracy_interval(index.estimate, error, index.defaulters)
    reason = (result.reason or "") + " in the first shard" * bool(result.reason and not whole)
    return Bootstrap.of([Bootstrap(horizon, "harrell_c", *numbers, len(result.replicates), reason)])


def league_tables(
    inputs: ValidationInputs, samples: Mapping[str, Mapping[int, Sample]]
) -> Iterator[Rows[ResultTable]]:
    """A model without a matured forecast sits out, or no row would be common to all."""
    for horizon in inputs.config.monitor.horizons if len(samples) > 1 else ():
        entrants = {name: own[horizon] for name, own in samples.items() if own[horizon].size}
        found = {name: inputs.segments_of(sample) for name, sample in entrants.items()}
        for label, segment in {key: value for each in found.values() for key, value in each.items()}.items():
            if len(names := [name for name in entrants if label in found[name]]) < 2:
                continue
            models = {
                name: (entrants[name].within(segment) if segment else entrants[name]).cohorts
                for name in names
            }
            standings, tests = league_table(models, horizon, other_exits=inputs.config.monitor.other_exits)
            yield PairedTest.of(tests.assign(horizon=horizon, segment=label)[list(PairedTest.dtypes)])
            if not segment:
                rank = standings["rank"].to_numpy(float, na_value=np.nan)
                yield Standing.of(standings.assign(horizon=horizon, rank=rank)[list(Standing.dtypes)])
