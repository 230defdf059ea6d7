"""A signal's diagnosis: what moved, by how much, since when, and what it does to the portfolio's PD."""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.compute.arrays import Floats
from models.hazard import Hazard, probability

Z95 = 1.959964
# Twice the fall in log-likelihood that bounds a 95% set for a change point (Siegmund 1988).
_CHANGE_POINT_BOUND = -2 * np.log(1 - np.sqrt(0.95))
_JOINT_BOUND = -2 * np.log(
    0.05
)  # the same for date and size together: chi-square with two degrees of freedom
ALSO_MOVED = 3.0  # standard errors by which a further slope must have moved to be named
# No book has the events to put a change at so many standard errors: the error has collapsed.
_MOST_ERRORS = 1e4
_SIZEABLE = (0.05, 0.95)  # the part of the book whose PDs decide how much a change matters
NO_RATES = (math.nan, math.nan)


@dataclass(frozen=True)
class Shift:
    """A coefficient before and after, with a 95% interval that allows for the reference's own error.

    `after` and the interval are NaN where there is no estimate that can be trusted.
    """

    term: str
    before: float
    after: float
    lower: float
    upper: float
    moved: bool

    @property
    def estimated(self) -> bool:
        return not math.isnan(self.after)

    def stretched(self, down: float, up: float) -> "Shift":
        """With an interval that reaches so many standard errors to each side."""
        error = (self.upper - self.lower) / (2 * Z95)
        return replace(self, lower=self.after - float(down) * error, upper=self.after + float(up) * error)


@dataclass(frozen=True)
class Diagnosis:
    """`shifts` has the likeliest cause first. The rates are the event's mean probability over a year.

    `rate` is for the whole portfolio and `riskiest_rate` for the tenth that the reference ranks riskiest;
    each is a pair: under the reference, and allowing for the change.

    `factor` is the most by which the change multiplies or divides the PDs, from the 5th to the 95th
    percentile of obligors; for a change of level, the ratio of observed to expected or its inverse.

    `wild` names the obligors whose extreme values explain the signal away, the weightiest first. Nothing has
    then moved, so there are no shifts, rates or factor. `left_out` names such obligors where the change is
    real, but had to be measured without them.
    """

    shifts: tuple[Shift, ...]
    change_period: int
    plausible_periods: tuple[int, ...]  # a 95% confidence set
    rate: tuple[float, float]
    riskiest_rate: tuple[float, float]
    factor: float | None = None  # at least 1; None where the change has no estimate
    wild: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()


def tail_sums(values: Floats) -> Floats:
    return np.cumsum(values[::-1], axis=0)[::-1]


def step_evidence(scores: Floats, information: Floats, covariance: Floats) -> Floats:
    """For each period and term, the score test that this term alone stepped in this period."""
    sizes, errors = step_estimates(scores, information, covariance)
    return (sizes / errors) ** 2


def step_estimates(scores: Floats, information: Floats, covariance: Floats) -> Floats:
    """The size of such a step and its standard error, each by period and term.

    The periods before the step sharpen the reference, whose error has `covariance`.
    """
    total, gathered = tail_sums(scores), tail_sums(information)
    error = covariance @ np.linalg.inv(np.eye(len(covariance)) + gathered[0] @ covariance)
    adjusted = total - gathered @ error @ total[0]
    variance = np.einsum("tii->ti", gathered - gathered @ error @ gathered)
    return np.array(
        [
            adjusted / np.where(variance > 0, variance, np.inf),
            np.where(variance > 0, variance, 1e-300) ** -0.5,
        ]
    )


def step_reach(sizes: Floats, errors: Floats) -> Floats:
    """For each term, how many standard errors its interval reaches down and up when the date is unknown.

    A chart signals when chance has added to a change, and the likeliest date is then the start of that lucky
    run. An earlier, smaller step fits almost as well. So the interval spans the joint confidence region of
    date and size.
    """
    evidence = np.nan_to_num((sizes / errors) ** 2).max(axis=1)
    best, slack = evidence.argmax(), _JOINT_BOUND - (evidence.max() - evidence)
    moves, spans = sizes[slack >= 0] - sizes[best], errors[slack >= 0] * np.sqrt(slack[slack >= 0, None])
    return np.column_stack([(spans - moves).max(axis=0), (spans + moves).max(axis=0)]) / errors[best, :, None]


def change_point(periods: list[int], deviance: Floats) -> tuple[int, tuple[int, ...]]:
    deviance = np.nan_to_num(deviance)
    plausible = deviance >= deviance.max() - _CHANGE_POINT_BOUND
    return periods[int(deviance.argmax())], tuple(np.array(periods)[plausible].tolist())


def shift_of(term: str, before: float, after: float, error: float, moved: bool) -> Shift:
    if not abs(after - before) / _MOST_ERRORS < error < math.inf:
        after = error = math.nan
    return Shift(
        term, float(before), float(after), float(after - Z95 * error), float(after + Z95 * error), moved
    )


def annual_rates(
    reference: Hazard, x: Floats, changed: Floats
) -> tuple[tuple[float, float], tuple[float, float]]:
    if not len(x):
        return NO_RATES, NO_RATES
    year = np.log(reference.outcomes_per_year)
    before, after = probability(reference.linear_predictor(x) + year), probability(changed + year)
    riskiest = before >= np.quantile(before, 0.9)
    return (float(before.mean()), float(after.mean())), (
        float(before[riskiest].mean()),
        float(after[riskiest].mean()),
    )


def pd_factor(before: Floats, after: Floats, outcomes_per_year: float) -> float | None:
    """`Diagnosis.factor`, from each obligor's log intensity per period before and after the change."""
    if not len(before):
        return None
    year = np.log(outcomes_per_year)
    moves = np.log(probability(after + year)) - np.log(probability(before + year))
    return float(np.exp(np.abs(np.quantile(moves, _SIZEABLE)).max()))
