"""Issues a model's PDs with their intervals."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from models.compute.arrays import Bools
from models.compute.parallel import map_on_cores
from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.intervals.large import BookRequest, book_outlook
from models.outlook import ISSUED_TABLES, OutlookRequest, OutlookSummary, in_full
from models.protocol import Fit, Forecast, NotEvaluable
from models.results import Results
from monitor.failures import guarded
from monitor.running.issuing.intervals import Intervals
from monitor.running.issuing.totals import book_totals
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.restarts import Restart
from monitor.running.loading.window import Issued
from monitor.segments import Segments, SegmentValue


def issue(
    model: MonitoredModel,
    fit: Fit,
    panel: ShardedPanel,
    issued: Issued,
    restart: Restart,
    results: Results,
    *,
    replayed: bool,
) -> Shards[pd.DataFrame]:
    """A row an obligor: pd_H for each horizon, lower_H and upper_H for some, and any score.

    What has been issued for this period is read back, and never computed again.
    """
    if run := model.stored.run(panel.as_of):
        for table in ISSUED_TABLES:
            rows = in_full(table, model.stored.read(table, run.period, run.period))
            results.add([table.of(rows[list(table.dtypes)])])
        return model.stored_forecast(run).kept()
    forecast = panel.view(fit.predict).kept()
    frames = forecast.view(Forecast.to_frame)
    if not forecast.on_sample(lambda own: own.horizons):  # a score expects no number of defaults
        return frames
    with guarded("the prediction intervals", results):
        segments = model.source.segments
        found = segments.found(
            panel.view(lambda own: segments.groups(own, own.rows_in(own.as_of))), in_one_period=True
        )
        try:
            totals = book_totals(model, panel.beside(forecast), found)
            asked = BookRequest(
                _request(model, panel, replayed), panel.as_of, partial(_masks, segments, found), totals.pds
            )
            own = book_outlook(model.kind, fit, panel, asked)
        except NotEvaluable as reason:
            summary = OutlookSummary(0, model.config.intervals.construction, "", str(reason))
            results.add([OutlookSummary.of([summary])])
            return frames
        results.add(
            list(Intervals(model, issued, panel, restart, totals, own.outlook if own else None).tables())
        )
        if own:
            bounds = own.bounds
            return (
                frames.beside(panel.numbered())
                .view(lambda shard: shard[0].assign(**bounds(*shard[1])))
                .kept()
            )
    return frames


def _request(model: MonitoredModel, panel: ShardedPanel, replayed: bool) -> OutlookRequest:
    config, settings = model.config, model.config.intervals
    return OutlookRequest(
        horizons=tuple(sorted({*config.monitor.horizons, config.headline_horizon})),
        window=model.fit_window(panel.as_of),
        level=settings.level,
        replicates=min(settings.replay_replicates, settings.replicates) if replayed else settings.replicates,
        seed=config.charts.seed,
        construction=settings.construction,
        map=model.executor.map if model.executor and len(panel) == 1 else map_on_cores,
    )


def _masks(segments: Segments, found: Mapping[str, SegmentValue], panel: Panel) -> dict[str, Bools]:
    groups = segments.groups(panel, panel.rows_in(panel.as_of))
    return {name: each.mask(groups) for name, each in found.items()}
