"""Scores earlier forecasts, as they were issued, against what has happened since."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from models.arrays import Bools, Floats, Ints
from models.exits import Exit
from models.panel import Panel
from models.parallel import map_on_cores
from models.validation.cohorts import Cohorts
from models.validation.discrimination import cap_curve
from models.validation.outcomes import OtherExits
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
    def align(cls, forecast: pa.Table, obligors: pa.Array, horizons: Sequence[int]) -> Self:
        """A restatement may have added or removed obligors since the forecast was issued."""
        then, names = forecast["obligor"].cast(pa.string()).combine_chunks(), forecast.column_names
        if not then.equals(obligors):
            forecast = forecast.take(pc.index_in(obligors, then))

        def aligned(column: str) -> Floats:
            return np.array(forecast[column].to_numpy(), np.float64)

        issued, ranks = pd_horizons(names), "score" in names
        kept = issued if ranks else [horizon for horizon in horizons if horizon in issued]
        widths = {
            each: aligned(f"upper_{each}") - aligned(f"lower_{each}")
            for each in kept
            if f"upper_{each}" in names
        }
        curve = (
            None if ranks else np.array([forecast[f"pd_{each}"].to_numpy() for each in issued], np.float32).T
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
    outcomes = [
        _outcome(each, panel, period, horizon, estimator)
        for horizon in samples
        for period, each in _matured(issued, panel, horizon).items()
    ]
    other_exits = config.monitor.other_exits
    scored = map_on_cores(
        lambda horizon: _accuracy(issued, samples[horizon], panel, other_exits), config.monitor.horizons
    )
    accuracy, curves = zip(*scored, strict=True)
    cap = pd.concat([each for each in curves if len(each)] or [pd.DataFrame()])
    return {"discrimination": pd.concat(accuracy), "cap": cap, "outcomes": pd.DataFrame(outcomes)}


def _accuracy(
    issued: Mapping[int, Issued], sample: Sample, panel: Panel, other_exits: OtherExits
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One horizon's rows of the tables discrimination and cap."""
    horizon, matured = sample.horizon, _matured(issued, panel, sample.horizon)
    table, averages = sample.accuracy(other_exits)
    labels = ["pooled" if each is pd.NA else panel.calendar.label(each) for each in table["period"]]
    table = table.assign(cohorts=labels)
    weighted = averages[averages["cohorts"] == "weighted"]
    within = table[table["cohorts"] != "pooled"].groupby("measure")["usable_pairs"].sum()
    weighted = weighted.assign(usable_pairs=[within.get(measure, 0) for measure in weighted["measure"]])
    table = pd.concat([table.drop(columns="period"), weighted], join="inner")
    if not matured and any(period + horizon <= panel.as_of for period in issued):
        table["reason"] = f"the forecasts that are old enough do not reach {panel.calendar.span(horizon)}"
    elif not matured:
        table["reason"] = f"no forecast is {panel.calendar.span(horizon)} old yet"
    elif not len(sample.cohorts):
        table["reason"] = "no obligor had a forecast"
    curve = cap_curve(sample.cohorts, horizon, other_exits=other_exits)
    return table.assign(horizon=horizon), pd.DataFrame({"horizon": horizon, **vars(curve)} if curve else {})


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
        path = PdPath.of(each.curve, panel.lifetime[panel.rows_in(period)], horizon)
        paths.append((path.start[known], path.end[known]))
    return PdPath(*(np.concatenate(side, dtype=np.float64) for side in zip(*paths, strict=True)))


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
