"""Issues a model's PDs with their intervals, sums them up, and lists the obligors that stand out."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from models.compute.arrays import Bools
from models.compute.names import TEXT, positions
from models.compute.parallel import map_on_cores
from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.intervals.large import BookRequest, book_outlook
from models.outlook import ISSUED_TABLES, OutlookRequest, OutlookSummary, in_full
from models.protocol import Fit, Forecast, NotEvaluable
from models.results import Results, ResultTable, Rows
from monitor.failures import guarded
from monitor.running.issuing.intervals import Intervals, book_totals
from monitor.running.loading.model import MonitoredModel, values_of
from monitor.running.loading.restarts import Restart
from monitor.running.loading.stored import DatedFit, Reference
from monitor.running.loading.window import Issued
from monitor.segments import Segments, SegmentValue
from reports.tables.forecasts import ListedObligor, ModelSummary

_LISTED = 10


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
    if run := model.run_that_issued(panel.as_of):
        for table in ISSUED_TABLES:
            rows = in_full(table, model.stored.read(table, run.period, run.period))
            results.add([table.of(rows[list(table.dtypes)])])
        return model.stored_forecast(run).kept()
    if model.kind.fit_issues:
        panel = model.marks.performing_book(panel)
    forecast = (
        panel.view(fit.predict).view(lambda own: replace(own, obligors=own.obligors.astype(TEXT))).kept()
    )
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


def forecast_tables(
    model: MonitoredModel,
    panel: ShardedPanel,
    reference: Reference,
    issuer: DatedFit,
    forecast: Shards[pd.DataFrame],
    *,
    refitted: bool,
) -> Iterator[Rows[ResultTable]]:
    label, horizon = panel.calendar.label, model.pd_horizon(forecast.on_sample(list))
    column = f"pd_{horizon}" if horizon else "score"
    obligors, forecasts, total, weight = panel.beside(forecast).sum(
        partial(_sums, column, model.config.data.weight)
    )
    summary = ModelSummary(
        kind=model.settings.kind,
        description=model.kind.description,
        version=reference.version,
        reference=label(reference.period),
        approved_by=reference.approved_by or "",
        refit=model.settings.refit,
        refitted=refitted,
        issuing_fit=label(issuer.period) if model.kind.fit_issues else "",
        obligors=obligors,
        forecasts=forecasts,
        pd_horizon=horizon,
        mean_pd=total / weight if horizon and weight else np.nan,
        baseline=label(model.pds_compared_with(reference, panel.as_of)),
    )
    yield ModelSummary.of([summary])
    if horizon:
        both = forecast.beside(model.forecast_of(panel, panel.as_of - 1))
        candidates = pd.concat(both.map(lambda shard: _candidates(*shard, horizon))).sort_index()
        lists = [candidates.iloc[rows].assign(list=name) for name, rows in _largest(candidates).items()]
        yield ListedObligor.of(pd.concat(lists).rename_axis("obligor").reset_index().assign(horizon=horizon))


def _sums(
    column: str, weight: str | None, shard: tuple[Panel, pd.DataFrame]
) -> tuple[int, int, float, float]:
    """The obligors, those with a forecast, and the sums behind its mean."""
    panel, forecast = shard
    known, rows = forecast.dropna(subset=column), panel.rows_in(panel.as_of)
    if (weights := values_of(panel, weight, rows)) is None:
        return len(forecast), len(known), float(known[column].sum()), len(known)
    own = np.r_[weights, 0.0][positions(known["obligor"], panel.texts_in(panel.as_of))]
    return len(forecast), len(known), float(np.nansum(known[column].to_numpy() * own)), float(np.nansum(own))


def _largest(rows: pd.DataFrame) -> dict[str, pd.Index]:
    """By list, the places of its rows."""
    sizes = {"riskiest": rows["pd"], "movers": (rows["pd"] - rows["previous_pd"]).abs()}
    by_place = {name: size.reset_index(drop=True) for name, size in sizes.items()}
    return {name: size[size > 0].nlargest(_LISTED).index for name, size in by_place.items()}


def _candidates(forecast: pd.DataFrame, previous: pd.DataFrame, horizon: int) -> pd.DataFrame:
    names = {f"{part}_{horizon}": part for part in ("pd", "lower", "upper")}
    rows = (
        forecast.set_index("obligor").reindex(columns=list(names)).rename(columns=names).dropna(subset="pd")
    )
    rows["previous_pd"] = np.nan
    if f"pd_{horizon}" in previous:
        rows["previous_pd"] = np.r_[previous[f"pd_{horizon}"], np.nan][
            positions(rows.index, previous["obligor"])
        ]
    return rows.iloc[pd.Index.union(*_largest(rows).values())]
