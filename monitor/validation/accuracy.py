"""Discrimination with its inference: by segment, by bootstrap, and between models."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from models.intervals.outlook import PORTFOLIO
from models.validation.bootstrap import cluster_bootstrap
from models.validation.discrimination import cap_curve
from models.validation.inference import league_table
from models.validation.roc import roc_curve
from monitor.results import Piece
from monitor.validation.case import Case, Sample


def accuracy_pieces(case: Case, sample: Sample) -> Iterator[Piece]:
    horizon, other_exits = sample.horizon, case.config.monitor.other_exits
    for segment, cohorts in case.by_segment(sample.cohorts).items():
        key = {"segment": segment, "horizon": horizon}
        own = sample if segment == PORTFOLIO else replace(sample, cohorts=cohorts)
        yield "accuracy", own.accuracy(other_exits)[1].assign(**key)
        roc = roc_curve(cohorts, horizon, other_exits=other_exits, points=101)
        if roc.reason is None:
            yield "roc", pd.DataFrame({**vars(roc), **key})
        if segment != PORTFOLIO and (cap := cap_curve(cohorts, horizon, other_exits=other_exits)):
            yield "segment_cap", pd.DataFrame({**vars(cap), **key})


def bootstrap_piece(case: Case, sample: Sample, replicates: int) -> Piece:
    result = cluster_bootstrap(
        sample.cohorts,
        sample.horizon,
        replicates=replicates,
        seed=case.config.charts.seed,
        executor=case.executor,
    )
    row = {**vars(result), "replicates": len(result.replicates), "reason": result.reason or ""}
    return "bootstrap", pd.DataFrame([{"horizon": sample.horizon, "measure": "harrell_c", **row}])


def league_pieces(case: Case, samples: Mapping[str, Mapping[int, Sample]]) -> Iterator[Piece]:
    """A model without a matured forecast sits out, or no row would be common to all."""
    for horizon in case.config.monitor.horizons:
        entrants = {
            name: case.by_segment(own[horizon].cohorts)
            for name, own in samples.items()
            if len(own[horizon].cohorts)
        }
        for segment in dict.fromkeys(segment for each in entrants.values() for segment in each):
            models = {name: each[segment] for name, each in entrants.items() if segment in each}
            if len(models) < 2:
                continue
            standings, tests = league_table(models, horizon, other_exits=case.config.monitor.other_exits)
            yield "paired_tests", tests.assign(horizon=horizon, segment=segment)
            if segment == PORTFOLIO:
                yield (
                    "league",
                    standings.assign(
                        horizon=horizon, rank=standings["rank"].to_numpy(float, na_value=np.nan)
                    ),
                )
