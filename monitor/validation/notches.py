"""Each two models' forecasts of today, in notches."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from models.compute.shards import Shards
from models.grades.notches import View, compare
from models.grades.scale import MasterScale
from models.protocol import pd_horizons
from models.results import ResultTable, Rows
from monitor.config.settings import Config
from monitor.validation.grades import Scale
from reports.tables.accuracy import NotchCount, NotchGap

_LISTED = 10


def notch_tables(
    config: Config, forecasts: Mapping[str, Shards[pd.DataFrame]]
) -> Iterator[Rows[ResultTable]]:
    """At the shared horizon nearest a year. Two mere scores have no scale, and sit out."""
    scales = {name: Scale.of(config, name) for name in forecasts}
    horizons = {name: set(pd_horizons(each.on_sample(list))) for name, each in forecasts.items()}
    master = MasterScale(config.validation.master_scale.names, config.validation.master_scale.bounds)

    def nearest(among: set[int]) -> int:
        return min(sorted(among), key=lambda each: abs(each - config.calendar.per_year), default=0)

    for pair in combinations(forecasts, 2):
        shared = nearest(horizons[pair[0]] & horizons[pair[1]])
        own = [shared or nearest(horizons[name]) for name in pair]
        first, second = (_view(scales[name], horizon) for name, horizon in zip(pair, own, strict=True))
        if not shared and second.has_pds:  # PDs over different horizons only rank alike
            first = first.without_pds()
        if not any(each.grades or each.is_pd for each in (first, second)):
            continue
        read = partial(_pairs, [scales[name] for name in pair], own)
        found = compare(
            forecasts[pair[0]].beside(forecasts[pair[1]]).view(read), (first, second), master, _LISTED
        )
        key = {"model": pair[0], "against": pair[1]}
        yield NotchCount.of(found.by_notches().assign(**key, basis=found.basis, horizon=shared))
        yield NotchGap.of(found.furthest.assign(**key))


def _view(scale: Scale, horizon: int) -> View:
    return View(is_pd=bool(horizon)) if scale.master else View(scale.names, tuple(scale.pds or ()))


def _pairs(scales: list[Scale], horizons: list[int], frames: tuple[pd.DataFrame, ...]) -> pd.DataFrame:
    columns = []
    for scale, horizon, frame in zip(scales, horizons, frames, strict=True):
        if scale.master:
            values = (frame[f"pd_{horizon}"].clip(0, 1) if horizon else frame["score"]).to_numpy(np.float64)
        else:
            values = scale.placed(frame["score"].to_numpy(np.float64))
        columns.append(pd.Series(values, pd.Index(frame["obligor"])))
    return pd.concat(columns, axis=1, join="inner").dropna()
