"""Scores earlier forecasts, as they were issued, against what has happened since."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from models.arrays import Bools, Floats, Ints
from models.exits import Exit
from models.panel import Panel
from models.validation.cohorts import Cohorts
from models.validation.discrimination import cap_curve, discrimination
from models.validation.inference import accuracy_table
from models.validation.recalibration import PdPath
from monitor.config.settings import Config
from monitor.results import Tables
from monitor.running.issuing import pd_horizons
from monitor.validation.case import Sample


@dataclass(frozen=True, eq=False)
class Issued:
    """One period's forecast, in the order of the panel's rows of that period; NaN for a row without one."""

    pds: Mapping[int, Floats]
    score: Floats | None
    widths: Mapping[int, Floats]  # of the PDs' intervals
    curve: np.ndarray | None  # the PDs for every horizon, in single precision, if the model has them

    @classmethod
    def align(cls, forecast: pd.DataFrame, panel: Panel, period: int, horizons: Sequence[int]) -> Self:
        """A restatement may have added or removed obligors since the forecast was issued."""
        position = pd.Index(forecast["obligor"]).get_indexer(panel.ids[panel.obligor[panel.rows_in(period)]])

        def aligned(column: str) -> Floats:
            return np.append(forecast[column].to_numpy(np.float64), np.nan)[position]

        issued, ranks = pd_horizons(forecast), "score" in forecast
        kept = issued if ranks else [horizon for horizon in horizons if horizon in issued]
        widths = {
            each: aligned(f"upper_{each}") - aligned(f"lower_{each}")
            for each in kept
            if f"upper_{each}" in forecast
        }
        curve = (
            None if ranks else np.column_stack([aligned(f"pd_{each}") for each in issued]).astype(np.float32)
        )
        return cls(
            {each: aligned(f"pd_{each}") for each in kept}, aligned("score") if ranks else None, widths, curve
        )

    @property
    def unscored(self) -> Bools:
        """The rows without any forecast, whichever horizons are configured now."""
        return np.isnan(np.asarray(self.score if self.curve is None else self.curve[:, 0]))

    def ranking(self, horizon: int) -> Floats | None:
        return self.pds.get(horizon, self.score)


def matured_samples(issued: Mapping[int, Issued], panel: Panel, horizons: Sequence[int]) -> dict[int, Sample]:
    """At the configured horizons, and at an external PD's own."""
    own = {horizon for each in issued.values() if each.score is not None for horizon in each.pds}
    samples = {}
    for horizon in sorted({*horizons, *own}):
        matured = _matured(issued, panel, horizon)
        is_pd = any(horizon in each.pds for each in matured.values())
        cohorts = issued_cohorts(matured, panel, horizon)
        samples[horizon] = Sample(horizon, cohorts, is_pd, _path(matured, panel, horizon) if is_pd else None)
    return samples


def issued_cohorts(
    issued: Mapping[int, Issued], panel: Panel, horizon: int, by_score: bool = False
) -> Cohorts:
    """The rows that have a forecast."""
    scores = {period: each.score if by_score else each.ranking(horizon) for period, each in issued.items()}
    known = {period: values for period, values in scores.items() if values is not None}
    rows: Ints = np.concatenate([np.empty(0, np.int64), *map(panel.rows_in, known)])
    score = np.concatenate([np.empty(0), *known.values()])
    rows, score = rows[~np.isnan(score)], score[~np.isnan(score)]
    return Cohorts(panel.obligor[rows], panel.period[rows], score, panel.lifetime[rows], panel.exit[rows])


def score_forecasts(
    issued: Mapping[int, Issued], samples: Mapping[int, Sample], panel: Panel, config: Config, estimator: str
) -> Tables:
    """`issued` holds the window's cohorts that have a forecast. Each horizon uses those that have matured."""
    accuracy, curves, outcomes, other_exits = [], [], [], config.monitor.other_exits
    for horizon, sample in samples.items():
        matured = _matured(issued, panel, horizon)
        outcomes += [_outcome(each, panel, period, horizon, estimator) for period, each in matured.items()]
        if horizon not in config.monitor.horizons:
            continue
        table = discrimination(sample.cohorts, horizon, other_exits=other_exits)
        table["cohorts"] = [
            "pooled" if each is pd.NA else panel.calendar.label(each) for each in table["period"]
        ]
        weighted = accuracy_table(sample.cohorts, horizon, other_exits=other_exits).query(
            "cohorts == 'weighted'"
        )
        within = table[table["cohorts"] != "pooled"].groupby("measure")["usable_pairs"].sum()
        weighted = weighted.assign(usable_pairs=[within.get(measure, 0) for measure in weighted["measure"]])
        table = pd.concat([table.drop(columns="period"), weighted], join="inner")
        if not matured and any(period + horizon <= panel.as_of for period in issued):
            table["reason"] = f"the forecasts that are old enough do not reach {panel.calendar.span(horizon)}"
        elif not matured:
            table["reason"] = f"no forecast is {panel.calendar.span(horizon)} old yet"
        elif not len(sample.cohorts):
            table["reason"] = "no obligor had a forecast"
        accuracy.append(table.assign(horizon=horizon))
        if curve := cap_curve(sample.cohorts, horizon, other_exits=other_exits):
            curves.append(pd.DataFrame({"horizon": horizon, **vars(curve)}))
    cap = pd.concat(curves) if curves else pd.DataFrame()
    return {"discrimination": pd.concat(accuracy), "cap": cap, "outcomes": pd.DataFrame(outcomes)}


def _matured(issued: Mapping[int, Issued], panel: Panel, horizon: int) -> dict[int, Issued]:
    return {
        period: each
        for period, each in issued.items()
        if period + horizon <= panel.as_of and each.ranking(horizon) is not None
    }


def _path(matured: Mapping[int, Issued], panel: Panel, horizon: int) -> PdPath | None:
    paths = []
    for period, each in matured.items():
        if each.curve is None:
            return None
        known = ~np.isnan(each.pds[horizon])
        paths.append(
            PdPath.of(
                each.curve[known].astype(np.float64), panel.lifetime[panel.rows_in(period)[known]], horizon
            )
        )
    return PdPath(
        np.concatenate([each.start for each in paths]), np.concatenate([each.end for each in paths])
    )


def _outcome(issued: Issued, panel: Panel, period: int, horizon: int, estimator: str) -> dict[str, object]:
    """Every default counts as observed, also that of an obligor who had no forecast."""
    rows = panel.rows_in(period)
    lifetime, exit = panel.lifetime[rows], panel.exit[rows]
    defaulted = (exit == Exit.DEFAULT) & (lifetime <= horizon)
    unscored = np.isnan(np.asarray(issued.ranking(horizon)))
    expected = np.nan
    if horizon in issued.pds and not unscored.all():
        # One that leaves is seen for part of the horizon only, unless its PD allows for that.
        lost = (exit == Exit.CENSORED) | ((exit == Exit.OTHER) & (estimator == "life_table"))
        seen = np.where(lost, np.minimum(lifetime / horizon, 1.0), 1.0)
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
