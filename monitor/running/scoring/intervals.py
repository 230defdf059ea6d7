"""Scores the intervals that have matured, and checks what their widths say about defaults."""

from collections.abc import Iterator
from zlib import crc32

import numpy as np

from models.data.exits import Exit
from models.intervals.diagnostics import WidthRows, power_curves, width_regression
from models.intervals.scoring import ExcessRule, score_interval
from models.outlook import NEGLIGIBLE_SHARE, PORTFOLIO
from models.protocol import NotEvaluable
from models.results import ResultTable, Rows
from models.sample.cohorts import Cohorts
from models.sample.sample import Sample
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.window import Issued
from reports.tables.forecasts import IntervalScore, LossScore, PowerCurve, WidthTerm


def score_intervals(model: MonitoredModel, issued: Issued) -> list[Rows[ResultTable]]:
    """Every interval at a configured horizon, every one that matures now, and all of the tracked cohorts."""
    config, calendar = model.config, model.config.calendar
    horizons = model.kind.own_horizons(calendar) or config.monitor.horizons
    rule = ExcessRule(calendar.per_year, len(horizons), config.alerts.rules.excess_defaults.years)
    as_of = issued.samples[horizons[0]].as_of
    # The cohort that the year began with, and the latest one whose longest horizon is complete.
    tracked = {as_of - as_of % calendar.per_year - 1, as_of - max(horizons)}
    scores, losses = [], []
    for origin, came in issued.defaults().items():
        label, cohort = calendar.label(origin), issued.counts[origin]
        for key, defaulted in came.items():
            (segment, horizon), interval = key, cohort.rows[key]
            if config.data.exposure and (loss := cohort.losses.get(key)):
                outcome = loss.lgd * defaulted.exposure, loss.covers(defaulted.exposure)
                losses.append(LossScore(label, *loss, *outcome))
            if not (horizon in horizons or origin in tracked or origin + horizon == as_of):
                continue
            seed = (origin, horizon, crc32(segment.encode()))
            score = score_interval(cohort.laws[key], defaulted.counted, interval.level, seed)
            # The shock is learnt from the model's errors, so it must not excuse them. A model that has no
            # interval of its own is judged by the five questions alone.
            own = None
            if segment == PORTFOLIO and horizon in horizons and cohort.replicates:
                own = score_interval(cohort.own_laws[key], defaulted.counted, interval.level, seed)
            scores.append(
                IntervalScore(
                    cohort=label,
                    segment=segment,
                    horizon=horizon,
                    level=interval.level,
                    expected=interval.expected,
                    lower=interval.lower,
                    upper=interval.upper,
                    observed=defaulted.counted + defaulted.unscored,
                    unscored_defaults=defaulted.unscored,
                    **vars(score),
                    excess=own is not None and rule.in_excess(own, horizon),
                    replicates=cohort.replicates,
                    correlated=cohort.is_mixture and interval.covariates > NEGLIGIBLE_SHARE,
                    multiplier=interval.multiplier,
                    own_lower=interval.own_lower,
                    own_upper=interval.own_upper,
                    own_tail=own.tail if own else np.nan,
                )
            )
    return [IntervalScore.of(scores), LossScore.of(losses)]


def width_tables(sample: Sample) -> Iterator[Rows[ResultTable]]:
    """On the matured cohorts that do not overlap, so that no default counts twice."""
    horizon = sample.horizon

    def with_widths(rows: Cohorts) -> WidthRows:
        assert rows.width is not None
        lost = (rows.exit == Exit.CENSORED) & (rows.lifetime < horizon)
        known = np.flatnonzero(~np.isnan(rows.width) & ~lost)
        return WidthRows(
            rows.score[known], rows.width[known], rows.defaulted(horizon)[known], rows.obligor[known]
        )

    if sample.issued.on_sample(lambda rows: rows.width is None):
        return
    origins = [each for each in sample.whole_window.periods if (sample.as_of - each) % horizon == 0]
    if not (book := sample.rows(origins).view(with_widths).kept()).sum(lambda rows: len(rows.pds)):
        return
    try:
        yield PowerCurve.of(power_curves(book).assign(horizon=horizon))
        yield WidthTerm.of(width_regression(book).assign(horizon=horizon, reason=""))
    except NotEvaluable as reason:
        yield WidthTerm.of([WidthTerm(horizon, "", np.nan, np.nan, np.nan, str(reason))])
