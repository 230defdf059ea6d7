"""The issued forecasts that have matured, beside their outcomes."""

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.data.panel import Panel
from models.sample.cohorts import Cohorts
from monitor.config.settings import Config
from monitor.running.loading.issued_rows import IssuedRows
from monitor.running.loading.window import Issued
from monitor.validation.inputs import Sample, SampleRows


def matured_samples(issued: Issued, config: Config, *, with_paths: bool) -> dict[int, Sample]:
    """At the configured horizons, and at an external PD's own."""
    own = {each for period in issued.periods if issued.reach[period][1] for each in issued.reach[period][0]}
    samples, has_path = {}, with_paths and not any(ranks for _, ranks in issued.reach.values())
    for horizon in sorted({*config.monitor.horizons, *own}):
        is_pd = any(issued.has_pds(period, horizon) for period in issued.matured(horizon))
        rows = sample_rows(issued.between(issued.first, issued.as_of - horizon + 1), horizon)
        samples[horizon] = Sample(horizon, rows, config.monitor.other_exits, is_pd, is_pd and has_path)
    return samples


def sample_rows(book: Shards[IssuedRows], horizon: int, *, by_score: bool = False) -> Shards[SampleRows]:
    """The rows that have a forecast."""

    def with_forecast(issued: IssuedRows) -> SampleRows:
        cohorts, rows = issued.scored(
            issued.score if by_score and issued.score is not None else issued.ranking(horizon)
        )
        groups = {column: values[rows] for column, values in issued.groups.items()}
        return SampleRows(cohorts, groups, issued.path(horizon, rows))

    return book.view(with_forecast)


def cohorts_of(panel: Panel, rows: Ints, score: Floats) -> Cohorts:
    """Those of the rows that have a score."""
    rows, score = rows[~np.isnan(score)], score[~np.isnan(score)]
    return Cohorts(panel.obligor[rows], panel.period[rows], score, panel.lifetime[rows], panel.exit[rows])
