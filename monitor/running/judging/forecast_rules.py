"""The alert rules on the issued forecasts: their intervals, their accuracy and whom they are for."""

from collections.abc import Iterator

import numpy as np

from models.data.panel import Panel
from models.external.term_structure import falling
from models.judging.findings import Finding, KeyFigure
from models.judging.ranking import ranking_of
from models.judging.ratio import BEYOND_THE_CYCLE, Ratio, cycle_variance
from models.ranking.discrimination import accuracy_of, direction_hint
from models.sample.sample import WINDOW
from monitor.running.judging.evidence import Evidence
from reports.tables.accuracy import AccuracyFall
from reports.tables.forecasts import IntervalScore, ModelSummary
from reports.tables.population import Drift

_NAMED = 3  # obligors
_FEWEST_ALIKE = 30


def excess_defaults(evidence: Evidence) -> Iterator[Finding]:
    return _above_interval(evidence, correlated=True)


def above_band(evidence: Evidence) -> Iterator[Finding]:
    """An interval that ignores default correlation is too narrow even for a right model."""
    return _above_interval(evidence, correlated=False)


def score_direction(evidence: Evidence) -> Iterator[Finding]:
    """A fit finds its own direction."""
    for horizon in () if evidence.model.kind.fit_issues else evidence.model.measured_horizons:
        sample = evidence.samples[horizon]
        figure = ranking_of(sample, sample.window, evidence.model.policy).figure
        error = accuracy_of(sample.window).pooled("accuracy_ratio").jackknife_std_error
        if figure.upper < 0 and (hint := direction_hint(figure.value, error)):
            yield Finding("score_direction", facts={"span": sample.span, "hint": hint}, figure=figure)
            return


def accuracy_fall(evidence: Evidence) -> Iterator[Finding]:
    if falls := [row for row in evidence.results[AccuracyFall] if row.signal]:
        row = min(falls, key=lambda row: row.p_value)
        ends = row.fall - 1.96 * row.std_error, row.fall + 1.96 * row.std_error
        figure = KeyFigure(WINDOW, "accuracy_fall", row.fall, *ends, first=row.first, last=row.last)
        facts = {
            "span": evidence.samples[row.horizon].span,
            "reference": row.reference,
            "current": row.current,
        }
        yield Finding("accuracy_fall", facts=facts, figure=figure)


def missing_forecasts(evidence: Evidence) -> Iterator[Finding]:
    for row in evidence.results[ModelSummary]:
        missing = row.obligors - row.forecasts
        is_empty = not row.obligors and evidence.sample.timed  # flags may reach beyond the rows
        if missing > evidence.config.alerts.rules.missing_forecasts.share * row.obligors or is_empty:
            yield Finding("missing_forecasts", facts={"missing": missing, "obligors": row.obligors})
        if row.forecasts >= _FEWEST_ALIKE and _has_stopped_ranking(evidence):
            yield Finding("same_forecast", facts={"forecasts": row.forecasts}, cause="alike")


def _has_stopped_ranking(evidence: Evidence) -> bool:
    """The matured cohorts would show it only a horizon later. A model that never ranked is red already."""
    column = f"pd_{evidence.horizon}" if evidence.sample.has_pds else "score"
    ends: list[float] = evidence.forecast.sum(
        lambda frame: frame[column].agg(["min", "max"]).dropna().tolist() if column in frame else []
    )
    ratios = (
        each
        for each in evidence.results[KeyFigure]
        if (each.sample, each.figure) == (WINDOW, "accuracy_ratio")
    )
    return len(set(ends)) == 1 and any(each.lower > 0 for each in ratios)


def missing_inputs(evidence: Evidence) -> Iterator[Finding]:
    inputs, rise = evidence.model.settings.input_columns, evidence.config.alerts.rules.missing_inputs.rise
    absent = [name for name in inputs if name not in evidence.panel.columns]
    rises = [
        (row.variable, row.missing, row.reference_missing)
        for row in evidence.results[Drift]
        if row.variable in inputs and row.missing - row.reference_missing > rise
    ]
    if absent or rises:
        yield Finding("missing_inputs", facts={"absent": absent, "rises": rises})


def falling_pds(evidence: Evidence) -> Iterator[Finding]:
    if not (columns := list(evidence.model.settings.term_columns.values())):
        return

    def found(panel: Panel) -> tuple[int, int, list[str]]:
        rows = panel.rows_in(panel.as_of)
        wrong = rows[falling([panel.delivered[name][rows] for name in columns]).any(axis=0)]
        return len(rows), len(wrong), [str(name) for name in panel.ids[panel.obligor[wrong[:_NAMED]]]]

    obligors, wrong, names = evidence.panel.sum(found)
    if wrong:
        yield Finding(
            "falling_pds", facts={"obligors": obligors, "wrong": wrong, "names": sorted(names)[:_NAMED]}
        )


def population_drift(evidence: Evidence) -> Iterator[Finding]:
    """Issued PDs move with every refit and with the economy, so only what goes into a model counts."""
    least, rows = evidence.config.alerts.rules.population_drift.psi, evidence.results[Drift]
    if moved := {row.variable: row.psi for row in rows if row.role != "pd" and row.limit < row.psi > least}:
        yield Finding("population_drift", facts={"moved": moved})


def _above_interval(evidence: Evidence, *, correlated: bool) -> Iterator[Finding]:
    """One finding for all horizons, which lasts while cohorts share defaults with it.

    It reads the model's own intervals, so the common shock neither raises nor removes one.
    """
    config = evidence.config
    new = [
        row
        for row in evidence.results[IntervalScore]
        if row.excess and config.period(row.cohort) + row.horizon == evidence.panel.as_of
    ]
    worst = min(
        new, key=lambda row: (not row.correlated, not _is_serious(evidence, row), row.own_tail), default=None
    )
    if worst is None or worst.correlated != correlated:
        return
    facts = {
        "defaults": worst.observed - worst.unscored_defaults,
        "cohort": worst.cohort,
        "span": config.calendar.span(worst.horizon),
        "expected": worst.expected,
        "level": worst.level,
        "own": (worst.own_lower, worst.own_upper),
        "shocked": (worst.lower, worst.upper),
        "correlated": correlated,
        "within_cycle": not _is_beyond_the_cycle(evidence, worst),
    }
    lasts = max(row.horizon for row in new)
    yield Finding("above_interval", "red" if _is_serious(evidence, worst) else "amber", facts, lasts=lasts)


def _is_serious(evidence: Evidence, row: IntervalScore) -> bool:
    is_material = evidence.model.policy.side(row.observed - row.unscored_defaults, row.expected) > 0
    return is_material and _is_beyond_the_cycle(evidence, row)


def _is_beyond_the_cycle(evidence: Evidence, row: IntervalScore) -> bool:
    """PDs need not follow the policy's cycle, so a recession within it is no fault of theirs."""
    per_year, cycle = evidence.config.calendar.per_year, evidence.model.policy.cycle
    variance = cycle_variance(np.ones(row.horizon), per_year, cycle)
    return Ratio(row.observed - row.unscored_defaults, row.expected, variance).chance(1) < BEYOND_THE_CYCLE
