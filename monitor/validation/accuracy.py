"""Discrimination with its inference: by segment, by bootstrap, and between models."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from models.outlook import PORTFOLIO
from models.ranking.bootstrap import Bootstrap as Resampled
from models.ranking.bootstrap import cluster_bootstrap
from models.ranking.curves import cap_curve, roc_curve
from models.ranking.discrimination import accuracy_of
from models.ranking.inference import accuracy_interval, index_table, league_table
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.outcomes import defaulted_within
from models.sample.sample import Sample, Subsample
from monitor.segments import Segments
from reports.tables.accuracy import Accuracy, Bootstrap, LeagueRow, PairedTest, RocPoint, SegmentCapPoint


def accuracy_tables(sample: Subsample, segments: Segments) -> Iterator[Rows[ResultTable]]:
    horizon = sample.horizon
    for name, segment in ({PORTFOLIO: None} | segments.of(sample.rows)).items():
        key, own = {"segment": name, "horizon": horizon}, sample.within(segment.holds) if segment else sample
        yield Accuracy.of(
            index_table(accuracy_of(own).indices, horizon).drop(columns="defaults").assign(**key)
        )
        roc = roc_curve(accuracy_of(own).scores, horizon, points=101)
        if roc.reason is None:
            curve = {name: getattr(roc, name) for name in ("false_alarm_rate", "hit_rate", "auc", "ks")}
            yield RocPoint.of(pd.DataFrame(curve | key).assign(note=roc.hint or ""))
        if segment and (cap := cap_curve(accuracy_of(own).scores, horizon)):
            yield SegmentCapPoint.of(pd.DataFrame(vars(cap) | key))


def bootstrap_table(
    replicates: int, seed: int, executor: Executor | None, sample: Subsample
) -> Rows[Bootstrap]:
    """A large book resamples its first shard, and scales the error to all defaulters."""
    horizon, whole = sample.horizon, len(sample.rows) == 1
    options: dict[str, Any] = {
        "replicates": replicates,
        "seed": seed,
        "executor": executor if whole else None,
    }

    def resampled(cohorts: Cohorts) -> tuple[Resampled, int]:
        defaulters = len(np.unique(cohorts.obligor[defaulted_within(cohorts, horizon)]))
        return cluster_bootstrap(cohorts, horizon, **options), defaulters

    result, defaulters = sample.bare.on_sample(resampled)
    numbers = result.estimate, result.std_error, result.lower, result.upper
    if not whole:
        index = accuracy_of(sample).pooled("harrell_c")
        error = result.std_error * np.sqrt(defaulters / max(index.defaulters, 1))
        numbers = index.estimate, error, *accuracy_interval(index.estimate, error, index.defaulters)
    reason = f"{result.reason} in the first shard" if result.reason and not whole else result.reason or ""
    return Bootstrap.of([Bootstrap(horizon, "harrell_c", *numbers, len(result.replicates), reason)])


def league_tables(
    horizons: Sequence[int], segments: Segments, samples: Mapping[str, Mapping[int, Sample]]
) -> Iterator[Rows[ResultTable]]:
    """A model without a matured forecast sits out, or no row would be common to all."""
    for horizon in horizons if len(samples) > 1 else ():
        entrants = {name: own[horizon].window for name, own in samples.items() if own[horizon].window.size}
        found = {name: {PORTFOLIO: None} | segments.of(each.rows) for name, each in entrants.items()}
        for label, segment in {key: value for each in found.values() for key, value in each.items()}.items():
            own = {name: each for name, each in entrants.items() if label in found[name]}
            if len(own) < 2:
                continue
            models = {
                name: (each.within(segment.holds) if segment else each).bare for name, each in own.items()
            }
            standings, tests = league_table(models, horizon, other_exits=next(iter(own.values())).other_exits)
            yield PairedTest.of(tests.assign(horizon=horizon, segment=label)[list(PairedTest.dtypes)])
            if not segment:
                rank = standings["rank"].to_numpy(float, na_value=np.nan)
                yield LeagueRow.of(standings.assign(horizon=horizon, rank=rank)[list(LeagueRow.dtypes)])
