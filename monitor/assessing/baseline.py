"""Compares a scored table with the sample on which its model was developed."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from models.judging.checks import POWER_Z, Check
from models.ranking.weighted import WeightedRanking, representative
from models.stability import population_stability
from monitor.assessing.reading import Sample
from monitor.config.alerts import Rules

_RULES = Rules()  # the monthly run's thresholds
_FEWEST_DEFAULTERS = 20
NO_BASELINE = Check(
    "stability",
    "baseline",
    reason="There is nothing to compare with. Give the development sample with --baseline.",
    headline="there is no baseline",
)


def compare_with_baseline(sample: Sample, baseline: Sample, what: str) -> Iterator[Check]:
    """`what` names the score."""
    before, now = (representative(each.scores, each.weights) for each in (baseline, sample))
    drift = population_stability(before, now)
    if drift.reason:
        yield Check(
            "stability",
            "population_drift",
            reason=f"The {what} cannot be compared: {drift.reason}.",
            headline="nothing can be compared",
        )
    else:
        limit = max(drift.limit, _RULES.population_drift.psi)
        colour = "amber" if drift.psi > limit else "green" if limit == _RULES.population_drift.psi else "grey"
        headline = {
            "amber": "the population has shifted",
            "green": "the population is like the baseline's",
            "grey": "the samples are too small to compare",
        }[colour]
        reason = (
            f"{headline.capitalize()}. The {what} have a PSI of {drift.psi:.2f} against the baseline, "
            f"with a limit of {limit:.2f}."
        )
        action = "Check that the model was built for such obligors." * (colour == "amber")
        yield Check(
            "stability",
            "population_drift",
            drift.psi,
            colour=colour,
            reason=reason,
            headline=headline,
            action=action,
        )
    if baseline.book.ranking and sample.book.ranking:
        yield from _fall(baseline.book.ranking, sample.book.ranking)


def _fall(before: WeightedRanking, now: WeightedRanking) -> Iterator[Check]:
    """The samples are taken as independent, which is cautious if they share obligors."""
    if (defaulters := min(before.defaulters, now.defaulters)) < _FEWEST_DEFAULTERS:
        return
    fall, error, rule = (
        before.estimate - now.estimate,
        float(np.hypot(before.std_error, now.std_error)),
        _RULES.accuracy_fall,
    )
    red, amber = (
        max(rule.material, -special.stdtrit(defaulters - 1, alpha) * error) for alpha in (rule.alpha, 0.025)
    )
    colour = "red" if fall >= red else "amber" if fall >= amber else "green"
    headline = "it ranks about as well as on the baseline" if colour == "green" else "its accuracy has fallen"
    figures = f"The accuracy ratio was {before.estimate:.2f} on the baseline, and is {now.estimate:.2f}."
    reason = f"{headline.capitalize()}. {figures}"
    action = "See which input or segment has lost its power."
    detectable = before.estimate / max(before.estimate - amber - POWER_Z * error, 1e-9)
    if colour == "green":
        reason, action = f"{reason} A fall by {amber + POWER_Z * error:.2f} would have been found.", ""
        if not 0 < detectable <= 2:  # the answer on the ranking itself stands alone
            return
    yield Check(
        "ranking",
        "accuracy_fall",
        fall,
        fall - 1.96 * error,
        fall + 1.96 * error,
        colour,
        detectable,
        reason,
        headline,
        action,
    )
