"""A model's accuracy in its reference's window, and whether it has fallen since."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd

from models.panel import Panel
from models.protocol import Fit, Model
from models.terms import design_matrix
from models.validation.cohorts import Cohorts
from models.validation.deterioration import fall_between, watched_index
from models.validation.indices import Index
from monitor.config.settings import Config
from monitor.running.watch import hazard_of
from monitor.validation.case import Sample

_RECENT_YEARS = 2


def baseline_indices(
    config: Config, model: Model, fit: Fit, panel: Panel, horizons: Iterable[int]
) -> tuple[tuple[int, Index], ...]:
    """By horizon, on the panel as of the reference.

    A model that is fitted here issued nothing before its reference. So the reference's own one-period
    intensity ranks the rows of its window.
    """
    first = max(panel.as_of - config.window_at(panel.as_of), panel.since)
    rows = np.concatenate([panel.rows_in(period) for period in range(first, panel.as_of + 1)])
    given = [model.given(panel, period) for period in range(first, panel.as_of + 1)]
    if scores := [each.score for each in given if each and each.score is not None]:
        score = np.concatenate(scores)
    elif isinstance(hazard := hazard_of(fit, "default", 0, "the reference"), str):
        score = np.full(len(rows), np.nan)
    else:
        score = hazard.linear_predictor(design_matrix(hazard.terms, panel, rows))
    used = ~np.isnan(score) & (panel.period[rows] < panel.as_of)
    rows, score = rows[used], score[used]
    cohorts = Cohorts(panel.obligor[rows], panel.period[rows], score, panel.lifetime[rows], panel.exit[rows])

    def index(horizon: int) -> Index:
        matured = cohorts.select(cohorts.period + horizon <= panel.as_of)
        return watched_index(matured, horizon, other_exits=config.monitor.other_exits)

    return tuple((horizon, index(horizon)) for horizon in horizons)


def accuracy_falls(
    config: Config, reference: int, baseline: Callable[[int], Index], samples: Mapping[int, Sample]
) -> pd.DataFrame:
    """The latest cohorts since the `reference` period against the `baseline` of each horizon."""
    rule, rows = config.alerts.rules.accuracy_fall, []
    for horizon in config.monitor.horizons:
        cohorts = samples[horizon].cohorts
        latest = cohorts.period.max(initial=0) - _RECENT_YEARS * config.calendar.per_year
        recent = cohorts.select((cohorts.period >= reference) & (cohorts.period > latest))
        now = watched_index(recent, horizon, other_exits=config.monitor.other_exits)
        fall = fall_between(baseline(horizon), now, material=rule.material, alpha=rule.alpha)
        rows.append({"horizon": horizon, **asdict(fall), "reason": fall.reason or ""})
    return pd.DataFrame(rows)
