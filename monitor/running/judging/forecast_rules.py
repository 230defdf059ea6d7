"""The alert rules on the issued forecasts: their intervals, their accuracy and whom they are for."""

from collections.abc import Iterator

import numpy as np

from models.judging.flows import Span
from models.judging.ratio import Ratio, cycle_variance
from models.ranking.discrimination import direction_hint
from models.ranking.inference import accuracy_interval
from monitor.running.judging.evidence import Evidence, Finding
from reports.tables.accuracy import AccuracyFall, Discrimination
from reports.tables.forecasts import IntervalScore, ModelSummary
from reports.tables.population import Drift

_BEYOND_THE_CYCLE = 0.001  # one-sided, as for the level of the PDs


def excess_defaults(evidence: Evidence) -> Iterator[Finding]:
    return _above_interval(evidence, correlated=True)


def above_band(evidence: Evidence) -> Iterator[Finding]:
    """An interval that ignores default correlation is too narrow even for a right model."""
    return _above_interval(evidence, correlated=False)


def score_direction(evidence: Evidence) -> Iterator[Finding]:
    if evidence.model.kind.fit_issues:  # a fit finds its own direction
        return
    for row in evidence.results[Discrimination]:
        pooled = (row.cohorts, row.measure) == ("pooled", "accuracy_ratio")
        upper = accuracy_interval(row.estimate, row.std_error, row.defaults)[1] if pooled else 1
        if upper < 0 and (hint := direction_hint(row.estimate, row.std_error)):
            span = evidence.config.calendar.span(row.horizon)
            yield Finding(
                "the score's direction looks reversed",
                f"The accuracy ratio over {span} is {row.estimate:.2f}; {hint}.",
                "Check higher_is in the configuration, and the column's meaning with its sender.",
            )
            return


def accuracy_fall(evidence: Evidence) -> Iterator[Finding]:
    if falls := [row for row in evidence.results[AccuracyFall] if row.signal]:
        row = min(falls, key=lambda row: row.p_value)
        yield Finding(
            "its accuracy has fallen",
            f"The accuracy ratio over {evidence.config.calendar.span(row.horizon)} has fallen from "
            f"{row.reference:.2f} in the reference's window to {row.current:.2f} in the latest two years of "
            f"cohorts (standard error of the fall {row.std_error:.2f}).",
            "See which covariate or segment has lost its power, and compare with the challengers.",
        )


def missing_forecasts(evidence: Evidence) -> Iterator[Finding]:
    for row in evidence.results[ModelSummary]:
        missing = row.obligors - row.forecasts
        is_empty = (
            not row.obligors and not evidence.panel.outcome_window
        )  # outcomes may reach beyond the rows
        if missing > evidence.config.alerts.rules.missing_forecasts.share * row.obligors or is_empty:
            yield Finding(
                "many obligors have no forecast",
                f"{missing:,} of {row.obligors:,} obligors have no forecast."
                if missing
                else "No obligor has a row.",
                "See the missing values under Data used, and the rule in [data.missing].",
            )


def population_drift(evidence: Evidence) -> Iterator[Finding]:
    """Issued PDs move with every refit and with the economy, so only what goes into a model counts."""
    least = evidence.config.alerts.rules.population_drift.psi
    if moved := [row for row in evidence.results[Drift] if row.role != "pd" and row.limit < row.psi > least]:
        variables = ", ".join(f"{row.variable} (PSI {row.psi:.2f})" for row in moved)
        yield Finding(
            "the population has shifted",
            f"The portfolio differs from the one at the reference in {variables}.",
            "Check that the model was built for such obligors. A changed population is not a changed model.",
        )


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
    summary = (
        f"{worst.observed - worst.unscored_defaults:,} of the obligors with a PD in {worst.cohort} "
        f"defaulted within {config.calendar.span(worst.horizon)}, against {worst.expected:,.1f} expected and "
        f"the model's own {worst.level:.0%} interval of {worst.own_lower:,} to {worst.own_upper:,}."
    )
    if not correlated:
        summary += " That interval ignores default correlation, so a common shock may be the whole cause."
    elif not _is_beyond_the_cycle(evidence, worst):
        summary += " The credit cycle could explain this."
    if (worst.lower, worst.upper) != (worst.own_lower, worst.own_upper):
        summary += (
            f" With the shock learnt from its record, the interval was {worst.lower:,} to {worst.upper:,}."
        )
    yield Finding(
        "defaults are far above their interval",
        summary,
        "See whether provisions that rest on these PDs still suffice.",
        lasts=max(row.horizon for row in new),
        lesser=not _is_serious(evidence, worst),
    )


def _is_serious(evidence: Evidence, row: IntervalScore) -> bool:
    is_material = evidence.model.policy.side(row.observed - row.unscored_defaults, row.expected) > 0
    return is_material and _is_beyond_the_cycle(evidence, row)


def _is_beyond_the_cycle(evidence: Evidence, row: IntervalScore) -> bool:
    """PDs need not follow the policy's cycle, so a recession within it is no fault of theirs."""
    as_of, due = evidence.panel.as_of, np.ones(row.horizon)
    variance = cycle_variance(due, evidence.config.calendar.per_year, evidence.model.policy.cycle)
    span = Span(due[None], as_of - row.horizon + 1, as_of, provisional=False)
    ratio = Ratio(span, row.observed - row.unscored_defaults, row.expected, variance)
    return ratio.chance(1) < _BEYOND_THE_CYCLE
