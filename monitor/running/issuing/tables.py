"""A summary of what a model has issued, and the obligors that stand out in it."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.results import ResultTable, Rows
from monitor.running.loading.model import MonitoredModel, values_of
from monitor.running.loading.stored import DatedFit, Reference
from reports.tables.forecasts import ListedObligor, ModelSummary

_LISTED = 10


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
    )
    yield ModelSummary.of([summary])
    if horizon:
        both = forecast.beside(model.forecast_of(panel, panel.as_of - 1))
        candidates = pd.concat(both.map(lambda shard: _candidates(*shard, horizon))).sort_index()
        lists = [candidates.loc[ids].assign(list=name) for name, ids in _largest(candidates).items()]
        yield ListedObligor.of(pd.concat(lists).rename_axis("obligor").reset_index().assign(horizon=horizon))


def _sums(
    column: str, weight: str | None, shard: tuple[Panel, pd.DataFrame]
) -> tuple[int, int, float, float]:
    """The obligors, those with a forecast, and the sums behind its mean."""
    panel, forecast = shard
    known, rows = forecast.dropna(subset=column), panel.rows_in(panel.as_of)
    if (weights := values_of(panel, weight, rows)) is None:
        return len(forecast), len(known), float(known[column].sum()), len(known)
    own = pd.Series(weights, panel.ids[panel.obligor[rows]]).reindex(known["obligor"])
    return len(forecast), len(known), float((known[column].to_numpy() * own).sum()), float(own.sum())


def _largest(rows: pd.DataFrame) -> dict[str, pd.Index]:
    sizes = {"riskiest": rows["pd"], "movers": (rows["pd"] - rows["previous_pd"]).abs()}
    by_place = {name: size.reset_index(drop=True) for name, size in sizes.items()}  # or pandas hashes all ids
    return {name: rows.index[size[size > 0].nlargest(_LISTED).index] for name, size in by_place.items()}


def _candidates(forecast: pd.DataFrame, previous: pd.DataFrame, horizon: int) -> pd.DataFrame:
    names = {f"{part}_{horizon}": part for part in ("pd", "lower", "upper")}
    rows = (
        forecast.set_index("obligor").reindex(columns=list(names)).rename(columns=names).dropna(subset="pd")
    )
    rows["previous_pd"] = np.nan
    if f"pd_{horizon}" in previous:
        rows["previous_pd"] = np.r_[previous[f"pd_{horizon}"], np.nan][
            pd.Index(previous["obligor"]).get_indexer(rows.index)
        ]
    return rows.loc[pd.Index.union(*_largest(rows).values())]
