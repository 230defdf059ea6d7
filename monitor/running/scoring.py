"""Scores earlier forecasts, as they were issued, against what has happened since."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from models.arrays import Floats, Ints
from models.exits import Exit
from models.panel import Panel
from models.validation.cohorts import Cohorts
from models.validation.discrimination import cap_curve, discrimination
from monitor.config.settings import MonitorSettings
from monitor.results import Tables
from monitor.running.issuing import pd_horizons


@dataclass(frozen=True, eq=False)
class Issued:
    """One period's forecast, in the order of the panel's rows of that period; NaN for a row without one."""

    pds: Mapping[int, Floats]
    score: Floats | None
    widths: Mapping[int, Floats]  # of the PDs' intervals

    @classmethod
    def align(cls, forecast: pd.DataFrame, panel: Panel, period: int, horizons: Sequence[int]) -> Self:
        """A restatement may have added or removed obligors since the forecast was issued."""
        position = pd.Index(forecast["obligor"]).get_indexer(panel.ids[panel.obligor[panel.rows_in(period)]])

        def aligned(column: str) -> Floats:
            return np.append(forecast[column].to_numpy(np.float64), np.nan)[position]

        issued = pd_horizons(forecast)
        kept = issued if "score" in forecast else [horizon for horizon in horizons if horizon in issued]
        return cls(
            {horizon: aligned(f"pd_{horizon}") for horizon in kept},
            aligned("score") if "score" in forecast else None,
            {
                each: aligned(f"upper_{each}") - aligned(f"lower_{each}")
                for each in kept
                if f"upper_{each}" in forecast
            },
        )

    def ranking(self, horizon: int) -> Floats | None:
        return self.pds.get(horizon, self.score)


def score_forecasts(issued: Mapping[int, Issued], panel: Panel, settings: MonitorSettings) -> Tables:
    """`issued` holds the window's cohorts that have a forecast. Each horizon uses those that have matured."""
    accuracy, curves, outcomes = [], [], []
    own = {horizon for each in issued.values() if each.score is not None for horizon in each.pds}
    for horizon in sorted({*settings.horizons, *own}):
        matured = {
            period: each
            for period, each in issued.items()
            if period + horizon <= panel.as_of and each.ranking(horizon) is not None
        }
        outcomes += [_outcome(each, panel, period, horizon) for period, each in matured.items()]
        if horizon not in settings.horizons:
            continue
        cohorts = _cohorts(matured, panel, horizon)
        table = discrimination(cohorts, horizon, other_exits=settings.other_exits)
        table["cohorts"] = [
            "pooled" if period is pd.NA else panel.calendar.label(period) for period in table["period"]
        ]
        if not matured:
            table["reason"] = f"no forecast is {panel.calendar.span(horizon)} old yet"
        elif not len(cohorts):
            table["reason"] = "no obligor had a forecast"
        accuracy.append(table.assign(horizon=horizon))
        if curve := cap_curve(cohorts, horizon, other_exits=settings.other_exits):
            curves.append(pd.DataFrame({"horizon": horizon, **vars(curve)}))
    cap = pd.concat(curves) if curves else pd.DataFrame()
    return {"discrimination": pd.concat(accuracy), "cap": cap, "outcomes": pd.DataFrame(outcomes)}


def _cohorts(matured: Mapping[int, Issued], panel: Panel, horizon: int) -> Cohorts:
    rows: Ints = np.concatenate([np.empty(0, np.int64), *map(panel.rows_in, matured)])
    score = np.concatenate([np.empty(0), *(np.asarray(each.ranking(horizon)) for each in matured.values())])
    rows, score = rows[~np.isnan(score)], score[~np.isnan(score)]
    return Cohorts(panel.obligor[rows], panel.period[rows], score, panel.lifetime[rows], panel.exit[rows])


def _outcome(issued: Issued, panel: Panel, period: int, horizon: int) -> dict[str, object]:
    """Every default counts as observed, also that of an obligor who had no forecast."""
    rows = panel.rows_in(period)
    lifetime, exit = panel.lifetime[rows], panel.exit[rows]
    defaulted = (exit == Exit.DEFAULT) & (lifetime <= horizon)
    unscored = np.isnan(np.asarray(issued.ranking(horizon)))
    expected = np.nan
    if horizon in issued.pds and not unscored.all():
        # An obligor that is lost from view can only be seen to default for part of the horizon.
        seen = np.where(exit == Exit.CENSORED, np.minimum(lifetime / horizon, 1.0), 1.0)
        expected = float(np.nansum(issued.pds[horizon] * seen))
    return {
        "horizon": horizon,
        "cohort": panel.calendar.label(period),
        "obligors": len(rows),
        "expected": expected,
        "observed": defaulted.sum(),
        "unscored": unscored.sum(),
        "unscored_defaults": (unscored & defaulted).sum(),
    }
