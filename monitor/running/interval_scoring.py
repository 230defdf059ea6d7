"""Scores the intervals that have matured, and checks what their widths say about defaults."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import NamedTuple, Self
from zlib import crc32

import numpy as np
import pandas as pd
import pyarrow as pa

from models.exits import Exit
from models.intervals.counts import CountDistribution
from models.intervals.diagnostics import power_curves, width_regression
from models.intervals.outlook import PORTFOLIO
from models.intervals.scoring import ExcessRule, score_interval
from models.panel import Panel
from models.protocol import NotEvaluable
from monitor.config.settings import Config
from monitor.results import Tables
from monitor.running.scoring import Issued
from monitor.running.segments import Segments

_NEGLIGIBLE = 1e-9  # without variance from the covariates' paths, defaults were drawn as independent


class _Interval(NamedTuple):
    segment: str
    horizon: int
    level: float
    expected: float
    lower: int
    upper: int
    covariates: float


@dataclass(frozen=True, eq=False)
class IssuedCounts:
    """One period's count intervals, by segment and horizon."""

    rows: Mapping[tuple[str, int], _Interval]
    laws: Mapping[tuple[str, int], CountDistribution]
    replicates: int
    is_mixture: bool

    @classmethod
    def read(cls, tables: Mapping[str, pa.Table]) -> Self | None:
        if not len(tables.get("intervals", ())):
            return None
        points, about = tables["count_distributions"], tables["outlooks"].to_pylist()[0]
        segment, horizon, counts, cumulative = (
            points[name].to_numpy() for name in ("segment", "horizon", "count", "cumulative")
        )
        starts = np.flatnonzero(np.r_[True, (segment[1:] != segment[:-1]) | (np.diff(horizon) != 0), True])
        laws = {
            (segment[first], int(horizon[first])): CountDistribution(counts[first:end], cumulative[first:end])
            for first, end in pairwise(starts)
        }
        columns = [tables["intervals"][name].to_numpy().tolist() for name in _Interval._fields]
        rows = {(row.segment, row.horizon): row for row in map(_Interval, *columns)}
        return cls(rows, laws, about["replicates"], about["construction"] == "mixture")


def score_intervals(
    counts: Mapping[int, IssuedCounts],
    issued: Mapping[int, Issued],
    panel: Panel,
    config: Config,
    segments: Segments,
) -> pd.DataFrame:
    """Every interval at a configured horizon, every one that matures now, and all of the tracked cohorts."""
    horizons, calendar = config.monitor.horizons, panel.calendar
    rule = ExcessRule(calendar.per_year, len(horizons), config.alerts.rules.excess_defaults.years)
    # The cohort that the year began with, and the latest one whose longest horizon is complete.
    tracked = {panel.as_of - panel.as_of % calendar.per_year - 1, panel.as_of - max(horizons)}
    scores = []
    for origin, cohort in counts.items():
        rows = panel.rows_in(origin)
        masks = {PORTFOLIO: np.ones(len(rows), dtype=bool), **segments.masks(panel, rows)}
        wait = np.where(panel.exit[rows] == Exit.DEFAULT, panel.lifetime[rows], np.inf)
        unscored = issued[origin].unscored
        for (segment, horizon), interval in cohort.rows.items():
            wanted = horizon in horizons or origin in tracked or origin + horizon == panel.as_of
            matured = origin + horizon <= panel.as_of
            # A segment whose column has left the configuration cannot be counted any more.
            if not (wanted and matured and segment in masks):
                continue
            defaulted = masks[segment] & (wait <= horizon)
            observed, without = int(defaulted.sum()), int((defaulted & unscored).sum())
            key = (origin, horizon, crc32(segment.encode()))
            score = score_interval(cohort.laws[segment, horizon], observed - without, interval.level, key)
            scores.append(
                {
                    "cohort": calendar.label(origin),
                    "segment": segment,
                    "horizon": horizon,
                    **{name: getattr(interval, name) for name in ("level", "expected", "lower", "upper")},
                    "observed": observed,
                    "unscored_defaults": without,
                    **asdict(score),
                    "excess": segment == PORTFOLIO and horizon in horizons and rule.in_excess(score, horizon),
                    "replicates": cohort.replicates,
                    "correlated": cohort.is_mixture and interval.covariates > _NEGLIGIBLE,
                }
            )
    return pd.DataFrame(scores)


def width_tables(issued: Mapping[int, Issued], panel: Panel, horizon: int) -> Tables:
    """On the matured cohorts that do not overlap, so that no default counts twice."""
    origins = [
        origin
        for origin in range(panel.as_of - horizon, panel.since - 1, -horizon)
        if origin in issued and horizon in issued[origin].widths
    ]
    if not origins:
        return {}
    rows = np.concatenate([panel.rows_in(origin) for origin in origins])
    pds = np.concatenate([issued[origin].pds[horizon] for origin in origins])
    widths = np.concatenate([issued[origin].widths[horizon] for origin in origins])
    lost = (panel.exit[rows] == Exit.CENSORED) & (panel.lifetime[rows] < horizon)
    known = ~np.isnan(widths) & ~lost
    defaulted = (panel.exit[rows] == Exit.DEFAULT) & (panel.lifetime[rows] <= horizon)
    sample, tables = (pds[known], widths[known], defaulted[known]), {}
    try:
        tables["power_curves"] = power_curves(*sample)
        tables["width_regression"] = width_regression(*sample, panel.obligor[rows[known]]).assign(reason="")
    except NotEvaluable as reason:
        blank = dict.fromkeys(("estimate", "std_error", "p_value"), np.nan)
        tables["width_regression"] = pd.DataFrame([{"term": "", **blank, "reason": str(reason)}])
    return {name: table.assign(horizon=horizon) for name, table in tables.items()}
