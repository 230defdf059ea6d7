"""Explains a signal: what moved, by how much, since when, and what it does to the portfolio's PD."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from charts.level import LevelChart
from charts.matrices import inverse
from charts.points import Band
from charts.scores import full_score, matching_shift, within_estimate
from charts.slopes import SlopesChart
from charts.window import WindowCharts
from models.arrays import Floats
from models.hazard import Hazard, RiskSet, probability

_Z95 = 1.959964
# Twice the fall in log-likelihood that bounds a 95% set for a change point (Siegmund 1988).
_CHANGE_POINT_BOUND = -2 * np.log(1 - np.sqrt(0.95))
_ALSO_MOVED = 3.0  # standard errors by which a further slope must have moved to be named
_PRIOR_EVENTS = 0.1


@dataclass(frozen=True)
class Shift:
    """A coefficient before and after, with a 95% interval that allows for the reference's own error."""

    term: str
    before: float
    after: float
    lower: float
    upper: float
    moved: bool


@dataclass(frozen=True)
class Diagnosis:
    """`shifts` has the likeliest cause first. The rates are the event's mean probability over a year.

    `rate` is for the whole portfolio and `riskiest_rate` for the tenth that the reference ranks riskiest;
    each is a pair: under the reference, and allowing for the change.
    """

    shifts: tuple[Shift, ...]
    change_period: int
    plausible_periods: tuple[int, ...]  # a 95% confidence set
    rate: tuple[float, float]
    riskiest_rate: tuple[float, float]


def diagnose_slopes(chart: SlopesChart, reference: Hazard, recent: Mapping[int, RiskSet]) -> Diagnosis:
    """Find the one slope and period that explain the scores best, then refit on the periods since."""
    size = len(chart.slopes)
    scores = [chart.score(each) for each in recent.values()]
    evidence = _step_evidence(
        np.array([each.value if each else np.zeros(size) for each in scores]),
        np.array([each.information if each else np.zeros((size, size)) for each in scores]),
        chart.covariance,
    )
    order = [int(evidence.max(axis=0).argmax())]
    change, plausible = _change_point(list(recent), evidence.max(axis=1))
    since = [each for period, each in recent.items() if period >= change and len(each.event)]

    periods = [(each.x[:, chart.columns], each.event) for each in since]
    events = sum(int(each.event.sum()) for each in since)
    informative = [each for each in scores if each]
    precision = np.sum([each.information for each in informative], axis=0) / sum(
        each.events for each in informative
    )
    while True:
        free = np.isin(np.arange(size), order)
        slopes, score, information = within_estimate(periods, chart.slopes, free, _PRIOR_EVENTS * precision)
        after, error = np.array(
            [_one_more(term, order, slopes, score, information, chart) for term in range(size)]
        ).T
        distance = np.abs(after - chart.slopes) / error
        rest = [int(term) for term in np.argsort(-distance, kind="stable") if term not in order]
        if not rest or distance[rest[0]] < _ALSO_MOVED:
            break
        order.append(rest[0])
    names = np.array(reference.names)[chart.columns]
    shifts = [
        _shift(str(names[term]), chart.slopes[term], after[term], error[term], term in order)
        for term in order + rest
    ]

    def moved(x: Floats) -> Floats:
        return reference.linear_predictor(x) + x[:, chart.columns] @ (
            slopes - reference.estimate[chart.columns]
        )

    level = matching_shift(np.concatenate([moved(each.x) for each in since]), events)
    return Diagnosis(
        tuple(shifts), change, plausible, *_rates(reference, since[-1].x, moved(since[-1].x) + level)
    )


def diagnose_level(chart: LevelChart, band: Band, recent: Mapping[int, RiskSet]) -> Diagnosis:
    """Date a step in the ratio of observed to expected events. It shows as a shift of the intercept."""
    counts = {period: count for period, each in recent.items() if (count := chart.expectation.count(each))}
    observed = np.array([count.observed for count in counts.values()], dtype=np.float64)
    expected = np.array([count.expected for count in counts.values()])
    seen, due = _tail_sums(observed), _tail_sums(expected)
    deviance = 2 * (special.xlogy(seen, seen / due) - seen + due)
    deviance *= np.where((seen > due) == (band.value > band.upper), 1, -1)
    best = int(deviance.argmax())
    fitted = expected * np.where(np.arange(len(seen)) >= best, max(seen[best], 0.5) / due[best], 1.0)
    dispersion = max(1.0, ((observed - fitted) ** 2 / fitted).sum() / max(len(seen) - 2, 1))
    change, plausible = _change_point(list(counts), deviance / dispersion)

    # Jeffreys' interval for a Poisson mean: it exists also when nothing was observed.
    quantiles = special.gammaincinv(seen[best] / dispersion + 0.5, [0.025, 0.975]) * dispersion
    after, lower, upper = np.log(np.array([seen[best] or 0.5, *quantiles]) / due[best]).tolist()
    reference, x = chart.expectation.reference, recent[max(counts)].x
    gradient = expected[best:] @ np.array([count.gradient for count in counts.values()])[best:] / due[best]
    own_error = _Z95 * math.sqrt(gradient @ reference.covariance @ gradient)
    lower, upper = after - math.hypot(after - lower, own_error), after + math.hypot(upper - after, own_error)
    before = float(reference.estimate[0])
    shift = Shift("intercept", before, before + after, before + lower, before + upper, True)
    return Diagnosis(
        (shift,), change, plausible, *_rates(reference, x, reference.linear_predictor(x) + after)
    )


def diagnose_window(charts: WindowCharts, rolling: Hazard, recent: Mapping[int, RiskSet]) -> Diagnosis:
    """Rank the rolling estimates by their distance from the reference, and date the furthest."""
    reference = charts.reference
    variance = np.diag(charts.scale @ charts.contents.shift_covariance() @ charts.scale.T)
    error = np.sqrt(np.maximum(variance, 1e-6 * np.diag(reference.covariance)))
    distance = np.abs(rolling.estimate - reference.estimate) / error
    order = np.argsort(-distance, kind="stable")
    shifts = [
        _shift(reference.names[term], reference.estimate[term], rolling.estimate[term], error[term], moved)
        for term in order
        for moved in [bool(term == order[0] or distance[term] > _ALSO_MOVED)]
    ]
    # The scores along the direction in which the estimate has moved.
    direction = (rolling.estimate - reference.estimate)[:, None]
    scores = [
        full_score(each.x @ direction, reference.linear_predictor(each.x), each.event)
        for each in recent.values()
    ]
    evidence = _step_evidence(
        np.array([each.value for each in scores]),
        np.array([each.information for each in scores]),
        np.zeros((1, 1)),
    )
    x = next(
        (each.x for each in reversed(list(recent.values())) if len(each.x)), np.empty((0, len(direction)))
    )
    rates = _rates(reference, x, rolling.linear_predictor(x))
    return Diagnosis(tuple(shifts), *_change_point(list(recent), evidence[:, 0]), *rates)


def _tail_sums(values: Floats) -> Floats:
    return np.cumsum(values[::-1], axis=0)[::-1]


def _step_evidence(scores: Floats, information: Floats, covariance: Floats) -> Floats:
    """For each period and term, the score test that this term alone stepped in this period.

    The periods before the step sharpen the reference, whose error has `covariance`.
    """
    total, gathered = _tail_sums(scores), _tail_sums(information)
    error = covariance @ np.linalg.inv(np.eye(len(covariance)) + gathered[0] @ covariance)
    adjusted = total - gathered @ error @ total[0]
    variance = np.einsum("tii->ti", gathered - gathered @ error @ gathered)
    return adjusted**2 / np.where(variance > 0, variance, np.inf)


def _change_point(periods: list[int], deviance: Floats) -> tuple[int, tuple[int, ...]]:
    plausible = deviance > deviance.max() - _CHANGE_POINT_BOUND
    return periods[int(deviance.argmax())], tuple(np.array(periods)[plausible].tolist())


def _one_more(
    term: int, moved: list[int], slopes: Floats, score: Floats, information: Floats, chart: SlopesChart
) -> tuple[float, float]:
    """A term's slope and the standard error of its shift, if it is freed along with those that moved."""
    free = [term, *(other for other in moved if other != term)]
    covariance = inverse(information[np.ix_(free, free)])
    passed_on = covariance[0] @ information[free]
    variance = covariance[0, 0] + passed_on @ chart.covariance @ passed_on
    return slopes[term] + covariance[0] @ score[free], np.sqrt(variance) if variance > 0 else np.inf


def _shift(term: str, before: float, after: float, error: float, moved: bool) -> Shift:
    return Shift(
        term, float(before), float(after), float(after - _Z95 * error), float(after + _Z95 * error), moved
    )


def _rates(reference: Hazard, x: Floats, changed: Floats) -> tuple[tuple[float, float], tuple[float, float]]:
    if not len(x):
        return (np.nan, np.nan), (np.nan, np.nan)
    year = np.log(reference.periods_per_year)
    before, after = probability(reference.linear_predictor(x) + year), probability(changed + year)
    riskiest = before >= np.quantile(before, 0.9)
    return (float(before.mean()), float(after.mean())), (
        float(before[riskiest].mean()),
        float(after[riskiest].mean()),
    )
