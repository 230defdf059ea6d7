"""Issues a model's PDs with their intervals."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.arrays import Bools, Floats
from models.intervals.outlook import OutlookRequest
from models.panel import Panel
from models.parallel import map_on_cores
from models.protocol import Fit, Model, NotEvaluable
from monitor.config.settings import Config
from monitor.results import Tables

ISSUED_TABLES = ("outlooks", "intervals", "count_distributions")
_LISTED = 10


@dataclass(frozen=True, eq=False)
class Issue:
    """`forecast` has a row an obligor: pd_H for each horizon, lower_H and upper_H for some, and any score."""

    forecast: pd.DataFrame
    tables: Tables


def issue(
    model: Model,
    fit: Fit,
    panel: Panel,
    window: int,
    config: Config,
    segments: Mapping[str, Bools],
    *,
    replayed: bool,
    executor: Executor | None = None,
) -> Issue:
    forecast, settings = fit.predict(panel).to_frame(), config.intervals
    replicates = min(settings.replay_replicates, settings.replicates) if replayed else settings.replicates
    request = OutlookRequest(
        horizons=tuple(sorted({*config.monitor.horizons, config.headline_horizon})),
        window=window,
        level=settings.level,
        replicates=replicates,
        seed=config.charts.seed,
        segments=segments,
        construction=settings.construction,
        map=executor.map if executor else map_on_cores,
    )
    about = {"replicates": 0, "construction": settings.construction, "caveat": "", "reason": ""}
    try:
        outlook = model.outlook(fit, panel, request)
    except NotEvaluable as reason:
        return Issue(forecast, {"outlooks": pd.DataFrame([about | {"reason": str(reason)}])})
    if outlook is None:
        return Issue(forecast, {})
    bounds: dict[str, Floats] = {}
    for horizon, rows in outlook.pds.groupby("horizon"):
        aligned = rows.set_index("obligor").reindex(forecast["obligor"])
        bounds |= {f"{side}_{horizon}": aligned[side].to_numpy() for side in ("lower", "upper")}
    about |= {"replicates": outlook.replicates, "caveat": outlook.caveat}
    tables = zip(ISSUED_TABLES, (pd.DataFrame([about]), outlook.intervals, outlook.distribution), strict=True)
    return Issue(forecast.assign(**bounds), dict(tables))


def pd_horizons(columns: Iterable[str]) -> list[int]:
    return [int(name.removeprefix("pd_")) for name in columns if name.startswith("pd_")]


def watchlist(forecast: pd.DataFrame, previous: pd.DataFrame | None, horizon: int) -> pd.DataFrame:
    """The riskiest obligors, and those whose PD has moved most since the period before."""
    names = {f"{part}_{horizon}": part for part in ("pd", "lower", "upper")}
    rows = (
        forecast.set_index("obligor").reindex(columns=list(names)).rename(columns=names).dropna(subset="pd")
    )
    rows["previous_pd"] = np.nan
    if previous is not None and f"pd_{horizon}" in previous:
        rows["previous_pd"] = previous.set_index("obligor")[f"pd_{horizon}"]
    sizes = {"riskiest": rows["pd"], "movers": (rows["pd"] - rows["previous_pd"]).abs()}
    lists = [
        rows.loc[size[size > 0].nlargest(_LISTED).index].assign(list=name) for name, size in sizes.items()
    ]
    return pd.concat(lists).rename_axis("obligor").reset_index().assign(horizon=horizon)
