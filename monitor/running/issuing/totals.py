"""The sums over today's obligors from which the intervals of counts and losses are drawn."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats
from models.compute.shards import Shards
from models.data.panel import Panel
from models.intervals.counts import ExposureSums, ExposureTotals, PdSums, PdTotals
from models.outlook import PORTFOLIO
from models.protocol import Forecast, NotEvaluable
from monitor.running.loading.intervals import Key
from monitor.running.loading.issued import cohorts_in
from monitor.running.loading.model import MonitoredModel
from monitor.segments import SegmentValue


@dataclass(frozen=True, eq=False)
class BookTotals:
    horizons: tuple[int, ...]
    pds: Mapping[Key, PdTotals]
    exposures: Mapping[Key, ExposureTotals]


def book_totals(
    model: MonitoredModel, book: Shards[tuple[Panel, Forecast]], segments: Mapping[str, SegmentValue]
) -> BookTotals:
    """At each horizon that has PDs, and in money at the configured ones."""
    config, data = model.config, model.config.data
    shown = model.kind.own_horizons(config.calendar) or (*config.monitor.horizons, config.headline_horizon)

    def partials(
        shard: tuple[Panel, Forecast],
    ) -> tuple[dict[int, int], dict[Key, Floats], dict[Key, Floats]]:
        (panel, forecast), pds, exposures = shard, {}, {}
        today = cohorts_in(panel, [panel.as_of], config)
        columns = {
            each: values
            for each, values in zip(forecast.horizons, forecast.pds.T, strict=True)
            if each <= max(shown)
        }
        masks = {name: each.mask(today.groups) for name, each in segments.items()}
        for segment, mask in {PORTFOLIO: np.ones(len(today), bool), **masks}.items():
            part = today.bare().but(exposure=today.exposure).take(place := np.flatnonzero(mask))
            for horizon, values in columns.items():
                pds[segment, horizon] = PdSums().partial(scored := part.but(score=values[place]))
                if data.exposure and horizon in shown:
                    exposures[segment, horizon] = ExposureSums().partial(scored)
        return {each: int((~np.isnan(values)).sum()) for each, values in columns.items()}, pds, exposures

    scored, pds, exposures = book.sum(partials)
    if not any(scored.values()):
        raise NotEvaluable("no obligor has a PD")
    return BookTotals(
        tuple(horizon for horizon, count in scored.items() if count),
        {key: PdSums().finish(sums) for key, sums in pds.items() if scored[key[1]]},
        {key: ExposureSums().finish(sums) for key, sums in exposures.items() if scored[key[1]]},
    )
