"""Compares a scored table with the sample on which its model was developed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from models.judging.findings import POWER_Z, Colour, Finding, KeyFigure
from models.judging.ranking import ranking_of
from models.policy import Policy
from models.ranking.deterioration import FEWEST_DEFAULTERS
from models.ranking.discrimination import accuracy_of
from models.sample.sample import WINDOW, Sample
from models.sample.weights import representative
from models.stability import population_stability
from monitor.assessing.reading import AssessedTable
from monitor.config.alerts import Rules

_RULES = Rules()  # the monthly run's thresholds
NO_BASELINE = Finding("no_baseline", "grey", subject="baseline")


def compare_with_baseline(table: AssessedTable, baseline: AssessedTable, what: str) -> Iterator[Finding]:
    """`what` names the score. The PSI needs no outcome, so it is of all rows."""
    drift = population_stability(
        *(representative(each.rows.score, each.rows.weight) for each in (baseline, table))
    )
    facts, least = {"what": what, "reason": drift.reason}, _RULES.population_drift.psi
    if drift.reason:
        yield Finding("baseline_not_comparable", "grey", facts, subject="population_drift")
    else:
        first, last = (table.sample.label(table.sample.periods[at]) for at in (0, -1))
        figure = KeyFigure(WINDOW, "psi", drift.psi, limit=max(drift.limit, least), first=first, last=last)
        finding = Finding("baseline_alike", "green", facts, subject="population_drift", figure=figure)
        if drift.psi > figure.limit:
            finding = replace(finding, claim="baseline_shifted", colour="amber")
        elif drift.limit > least:
            finding = replace(finding, claim="baseline_too_small", colour="grey")
        yield finding
    yield from _fall(baseline.sample, table.sample)


def _fall(baseline: Sample, sample: Sample) -> Iterator[Finding]:
    """The samples are taken as independent, which is cautious if they share obligors."""
    before, now = (accuracy_of(each.window).pooled("accuracy_ratio") for each in (baseline, sample))
    if (
        before.reason
        or now.reason
        or (defaulters := min(before.defaulters, now.defaulters)) < FEWEST_DEFAULTERS
    ):
        return
    fall, rule = before.estimate - now.estimate, _RULES.accuracy_fall
    error = float(np.hypot(before.jackknife_std_error, now.jackknife_std_error))
    red, amber = (
        max(rule.material, -special.stdtrit(defaulters - 1, alpha) * error) for alpha in (rule.alpha, 0.025)
    )
    colour: Colour = "red" if fall >= red else "amber" if fall >= amber else "green"
    found = amber + POWER_Z * error
    detectable = before.estimate / max(before.estimate - found, 1e-9)
    if colour == "green" and not 0 < detectable <= 2:  # the answer on the ranking itself stands alone
        return
    figure = ranking_of(sample, sample.window, Policy()).figure
    figure = replace(
        figure, figure="accuracy_fall", value=fall, lower=fall - 1.96 * error, upper=fall + 1.96 * error
    )
    facts = {"before": before.estimate, "now": now.estimate, "found": found}
    claim = "baseline_ranks_alike" if colour == "green" else "baseline_fall"
    yield Finding(claim, colour, facts, "ranking", "accuracy_fall", figure, detectable)
