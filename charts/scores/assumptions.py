"""Checks what the charts' limits assume of the reference window: that effects are straight and held still.

A linear model of a curved effect is wrong about who has the event, above all in a long tail, and stays wrong
in the same way. That is no change. So `slopes` judges such a covariate against a broken line.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import special

from charts.scores.matrices import inverse
from charts.scores.period_score import (
    NotConverged,
    slopes_score,
    stacked,
    total_within_score,
    within_estimate,
)
from models.compute.arrays import Bools, Floats, Ints
from models.hazard import RiskSet

Periods = Sequence[RiskSet]  # with the obligor-level columns alone

# The quantiles at which a line may bend. Beyond the first and the last it is flat, as nothing is known there.
_QUANTILES = special.ndtr([-3.0, -2.2, -1.4, -0.5, 0.5, 1.4, 2.2, 3.0])
_SAMPLED_ROWS = 50_000
# Prior standard deviations of a bend, in log intensity from one knot to the next.
_BENDS, _USUAL_BEND = (0.1, 0.3, 1.0), 0.3
_STEPS, _LONGEST_STEP, _SETTLED = 40, 3.0, 0.1  # the last is in standard errors
_DECISIVE = np.log(5)  # the Bayes factor for a curve over a straight line
_LONG_TAIL = 1.5  # an outer hinge's width over the median one's, which is about 1 for a normal covariate
UNSTABLE_SLOPES = "the slopes already moved by more than chance within the reference window"
_SMOOTHING, _SIGNIFICANCE = 0.1, 0.001


@dataclass(frozen=True, eq=False)
class BrokenLines:
    """A hinge is zero from its knot towards the covariate's middle, and grows by 1 per `width` outwards."""

    lowest: Floats  # by covariate; infinite for one without a hinge
    highest: Floats
    columns: Ints  # by hinge, like the rest
    knots: Floats
    widths: Floats  # negative below the middle
    bends: Floats  # the prior standard deviation of its coefficient

    @classmethod
    def straight(cls, size: int) -> Self:
        nothing = np.empty(0)
        return cls(np.full(size, -np.inf), np.full(size, np.inf), np.empty(0, np.int64), *[nothing] * 3)

    @classmethod
    def candidates(cls, periods: Periods) -> Self:
        """Hinges for every covariate with more than two values, from an even sample of the rows."""
        step = -(-sum(len(each.x) for each in periods) // _SAMPLED_ROWS)
        sample = np.concatenate([each.x[position % step :: step] for position, each in enumerate(periods)])
        quantiles = np.quantile(sample, _QUANTILES, axis=0, method="inverted_cdf")
        hinges = []
        for column, own in enumerate(quantiles.T):
            points, middle = np.unique(own), (own[3] + own[4]) / 2
            for below, knot, above in zip(points, points[1:], points[2:], strict=False):
                hinges.append((column, knot, (above - below) / 2 * (1 if knot >= middle else -1)))
        columns, knots, widths = np.reshape(hinges, (-1, 3)).T.copy()
        bent = np.isin(np.arange(sample.shape[1]), columns)  # a rare dummy would be cut off altogether
        return cls(
            np.where(bent, quantiles[0], -np.inf),
            np.where(bent, quantiles[-1], np.inf),
            columns.astype(np.int64),
            knots,
            widths,
            np.full(len(knots), _USUAL_BEND),
        )

    def __bool__(self) -> bool:
        return bool(len(self.columns))

    @property
    def owners(self) -> Ints:
        """The covariate that each expanded column belongs to."""
        return np.r_[np.arange(len(self.lowest)), self.columns]

    @property
    def long_tailed(self) -> bool:
        """Whether a line bends in a long tail, where few events show its course."""
        widths = (np.abs(self.widths[self.columns == column]) for column in np.unique(self.columns))
        return any(max(each[0], each[-1]) > _LONG_TAIL * np.median(each) for each in widths)

    @property
    def precision(self) -> Floats:
        return np.diag(np.r_[np.zeros(len(self.lowest)), self.bends**-2.0])

    def expand(self, x: Floats) -> Floats:
        """The covariates, held between their outer knots, and then the hinges."""
        if not self:
            return x
        x = np.clip(x, self.lowest, self.highest)
        return np.hstack([x, np.maximum((x[:, self.columns] - self.knots) / self.widths, 0.0)])


def fit_curves(
    periods: Periods, start: Floats, firmness: Floats | None = None
) -> tuple[BrokenLines, Floats, Floats]:
    """The curves that the periods call for, the coefficients of their columns, and their information.

    Once one effect is curved, all may bend, each as much as its evidence suggests: a strong curve hides
    weaker ones, and in a long tail a weak one matters too. `firmness` is the precision of a prior that holds
    each slope to `start`. Raises NotConverged.
    """
    curves = BrokenLines.candidates(periods)
    if not curved(periods, start, curves).any():
        return fit_lines(periods, start, firmness)
    centre = np.r_[start, np.zeros(len(curves.columns))]
    held = np.diag(np.pad(np.zeros(len(start)) if firmness is None else firmness, (0, len(curves.columns))))
    fitted, score, information = _climb(periods, curves, centre, centre, held)
    evidence = _HingeLikelihood.around(curves, fitted, score, information)
    bends = np.full(len(start), _USUAL_BEND)
    for column in np.unique(curves.columns):
        bends[column] = max(_BENDS, key=partial(evidence.of_bend, bends, column))
    curves = replace(curves, bends=bends[curves.columns])
    fitted, _, information = _climb(periods, curves, fitted, centre, held)
    return curves, fitted, information + curves.precision


def fit_lines(
    periods: Periods, start: Floats, firmness: Floats | None = None
) -> tuple[BrokenLines, Floats, Floats]:
    """The same as `fit_curves`, with every effect taken as straight."""
    curves, everything = BrokenLines.straight(len(start)), np.ones(len(start), dtype=bool)
    precision = curves.precision if firmness is None else np.diag(firmness)
    slopes, _, information = within_estimate(periods, start, everything, precision)
    return curves, slopes, information


def _climb(
    periods: Periods, curves: BrokenLines, coefficients: Floats, centre: Floats, held: Floats
) -> tuple[Floats, Floats, Floats]:
    """The posterior mode, with the score and information there of the data and of the prior `held`.

    The curves are bounded, so a step can be cut to where it moves no log intensity by much.
    """
    outline = curves.expand(np.linspace(*np.nan_to_num([curves.lowest, curves.highest], posinf=1, neginf=0)))
    for taken in range(_STEPS):
        score, information = total_within_score(
            (each.having(curves.expand(each.x)) for each in periods), coefficients
        )
        score, information = score - held @ (coefficients - centre), information + held
        pull = score - curves.precision @ coefficients
        step = inverse(information + curves.precision) @ pull
        if step @ pull < _SETTLED**2:
            return coefficients, score, information
        reach = max(np.ptp(outline @ (step * (curves.owners == each))) for each in curves.columns)
        # Whole steps can circle the mode.
        coefficients = coefficients + step / max(1.0 if taken < _STEPS / 4 else 2.0, reach / _LONGEST_STEP)
    raise NotConverged("the curves could not be estimated")


def curved(periods: Periods, slopes: Floats, candidates: BrokenLines) -> Bools:
    """The covariates for which a score test at these slopes decisively prefers a curve to a straight line."""
    size, found = len(slopes), np.zeros(len(slopes), dtype=bool)
    if candidates:
        linear = np.r_[slopes, np.zeros(len(candidates.columns))]
        expanded = (each.having(np.hstack([each.x, candidates.expand(each.x)[:, size:]])) for each in periods)
        evidence = _HingeLikelihood.around(candidates, linear, *total_within_score(expanded, linear))
        for column in np.unique(candidates.columns):
            logs = [evidence.of_bend(np.zeros(size), column, bend) for bend in _BENDS]
            found[column] = special.logsumexp(logs) - np.log(len(logs)) > _DECISIVE
    return found


@dataclass(frozen=True, eq=False)
class _HingeLikelihood:
    """The hinges' likelihood as a normal one, with the linear terms profiled out."""

    columns: Ints
    score: Floats  # where all hinges are zero
    information: Floats

    @classmethod
    def around(cls, curves: BrokenLines, coefficients: Floats, score: Floats, information: Floats) -> Self:
        size = len(curves.lowest)
        score = score + information[:, size:] @ coefficients[size:]
        profile = information[size:, :size] @ inverse(information[:size, :size])
        return cls(
            curves.columns,
            score[size:] - profile @ score[:size],
            information[size:, size:] - profile @ information[:size, size:],
        )

    def of_bend(self, bends: Floats, column: int, bend: float) -> float:
        """The log Bayes factor over straight lines, if one covariate has `bend` and the others `bends`."""
        prior = np.where(self.columns == column, bend, bends[self.columns])
        kept = prior > 0
        values, vectors = np.linalg.eigh((self.information * np.outer(prior, prior))[np.ix_(kept, kept)])
        values, along = np.maximum(values, 0.0), (self.score * prior)[kept] @ vectors
        return float((along**2 / (1 + values) - np.log1p(values)).sum() / 2)


def dispersion(periods: Periods, coefficients: Floats, size: int) -> float:
    """How many times its usual height the `slopes` chart of the first `size` columns ran in these periods.

    It is 1 unless that is clearly more. A median decides, so that a few odd events do not.
    """
    scores = [score for each in periods if (score := slopes_score(each, coefficients))]
    if not scores:
        return 1.0
    values, information = stacked(scores, len(coefficients))
    error = inverse(information.sum(axis=0)) @ values.sum(axis=0)  # a lasting offset is no movement
    keep, smoothed, variance, heights = 1 - _SMOOTHING, np.zeros(size), np.zeros((size, size)), []
    for each in scores:
        smoothed = keep * smoothed + (each.value - each.information @ error)[:size]
        variance = keep**2 * variance + each.information[:size, :size]
        heights.append(smoothed @ inverse(variance) @ smoothed)
    ratio = float(np.median(heights) / special.chdtri(size, 0.5))
    freedom = size * max(1.0, len(scores) * (1 - keep**2) / (1 + keep**2))
    return ratio if ratio * freedom > special.chdtri(freedom, _SIGNIFICANCE) else 1.0
