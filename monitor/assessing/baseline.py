"""Compares a scored table with the sample on which its model was developed."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from models.compute.arrays import Floats
from models.judging.findings import POWER_Z, Colour, Finding, KeyFigure
from models.judging.ranking import ranking_of
from models.policy import Policy
from models.ranking.deterioration import FEWEST_DEFAULTERS
from models.ranking.discrimination import accuracy_of
from models.sample.sample import WINDOW, Sample
from models.sample.weights import representative
from models.stability import checked_bins, grade_names, population_stability
from monitor.assessing.reading import AssessedTable
from monitor.assessing.request import Columns, Request
from monitor.config.alerts import Rules
from monitor.errors import UsageError

_RULES = Rules()  # the monthly run's thresholds
NO_BASELINE = Finding("no_baseline", "grey", subject="baseline")


def read_scale(grades: Iterable[object] | None) -> list[str]:
    try:
        return [] if grades is None else grade_names(grades)
    except ValueError as error:
        raise UsageError(f"--{error}") from None


def read_bins(text: str | None) -> int | list[float] | None:
    """A whole number alone is a number of quantiles."""
    if text is None:
        return None
    try:
        return int(text) if text.isdecimal() else [float(each) for each in text.strip("[],").split(",")]
    except ValueError:
        raise UsageError(
            f"--bins takes edges such as 0.01,0.05, or a number of bins, not {text!r}."
        ) from None


def _bins(request: Request, columns: Columns) -> int | Floats:
    """Each grade of a scale has a bin."""
    only_rated = not (columns.pd or columns.score)
    if request.bins is None:
        return np.arange(len(request.scale) - 1.0) if only_rated and request.scale else 10
    try:
        bins = checked_bins(request.bins)
    except ValueError as error:
        raise UsageError(f"--{error}") from None
    if isinstance(bins, int):
        return bins
    if only_rated:
        raise UsageError("The edges in --bins are for a PD or score. For a bin for each grade, use --scale.")
    if columns.pd and bins[-1] > 1:
        raise UsageError(
            f"--bins are PDs from 0 to 1, also for a column in percent, but one is {bins[-1]:g}."
        )
    return bins


def compare_with_baseline(
    table: AssessedTable, baseline: AssessedTable, request: Request, columns: Columns
) -> Iterator[Finding]:
    """The PSI needs no outcome, so it is of all rows."""
    what, bins = "PDs" if columns.pd else "scores" if columns.score else "grades", _bins(request, columns)
    # The user's edges are for the scores as the file has them.
    sign = -1 if what == "scores" and request.higher_is == "safer" and request.bins is not None else 1
    drift = population_stability(
        *(representative(sign * each.rows.score, each.rows.weight) for each in (baseline, table)), bins=bins
    )
    facts, least = (
        {"what": what, "reason": drift.reason, "moved": bool(drift.moved)},
        _RULES.population_drift.psi,
    )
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
