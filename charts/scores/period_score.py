"""One period's score: how its outcomes pull on a set of coefficients, and how they would by chance."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from charts.scores.draws import MOST_DRAWN_EVENTS, sums_given_count, sums_of_independent
from charts.scores.fisher import NotConverged, solve_score
from charts.scores.matrices import normal_draws
from models.compute.arrays import Bools, Floats
from models.hazard import RiskSet

# Beyond this intensity an event is certain to double precision; capping it keeps an outlier's score finite.
_CERTAIN = 40.0
_LIKELIEST_COPY = 0.005
_FEWEST_TELLING_EVENTS = 1e-3  # an event gives about the covariate's variance in information


@dataclass(frozen=True, eq=False)
class Score:
    """The score is the sum of `contribution` over the obligors with the event, less its expectation."""

    value: Floats
    information: Floats
    intensity: Floats
    contribution: Floats
    expectation: Floats
    events: int
    weight: Floats | float = 1.0  # the obligors that each row stands for

    def draw_given_count(
        self, paths: int, random: np.random.Generator, intensity: Floats | None = None
    ) -> Floats:
        """Scores with as many events as there were: in control, or if the true intensity is `intensity`."""
        true = self.intensity if intensity is None else intensity
        if self.events > MOST_DRAWN_EVENTS:
            mean = (self.weight * -np.expm1(-true)) @ self.contribution - self.expectation
            return mean + normal_draws(self.information, paths, random)
        return sums_given_count(*self._single(true), self.events, paths, random) - self.expectation

    def draw(self, paths: int, random: np.random.Generator) -> Floats:
        """In-control scores, with the number of events left to chance."""
        if (self.weight * -np.expm1(-self.intensity)).sum() > MOST_DRAWN_EVENTS:
            return normal_draws(self.information, paths, random)
        return sums_of_independent(*self._single(self.intensity), paths, random) - self.expectation

    def _single(self, intensity: Floats) -> tuple[Floats, Floats]:
        """Intensities and contributions of rows with one event at most. A weighted row is cut up."""
        if not isinstance(self.weight, np.ndarray):
            return intensity, self.contribution
        expected = self.weight * -np.expm1(-intensity)
        copies = np.ceil(np.minimum(self.weight, expected / _LIKELIEST_COPY)).astype(int).clip(1)
        each = -np.log1p(-np.minimum(expected / copies, 1 - 1e-16))
        return np.repeat(each, copies), np.repeat(self.contribution, copies, axis=0)


def capped_intensity(predictor: Floats) -> Floats:
    return np.exp(np.clip(predictor, -300.0, np.log(_CERTAIN)))


def full_score(x: Floats, predictor: Floats, event: Bools, weight: Floats | float = 1.0) -> Score:
    """The score of all the columns of `x`, at a given log intensity per period."""
    return _score(x, capped_intensity(predictor), event, weight, centred=False)


def within_score(x: Floats, predictor: Floats, event: Bools, weight: Floats | float = 1.0) -> Score | None:
    """The score of the slopes given the period's number of events; None if all or none had the event.

    The intercept is moved until the expected number is the observed one and the covariates are centred, so
    whatever is common to all obligors drops out.
    """
    events = int(event.sum())
    if not 0 < events < np.broadcast_to(weight, len(event)).sum():
        return None
    intensity = capped_intensity(predictor + matching_shift(predictor, events, weight))
    return _score(x, intensity, event, weight, centred=True)


def matching_shift(predictor: Floats, events: float, weight: Floats | float = 1.0) -> float:
    """The change of intercept that makes `events` the expected number. Raises NotConverged."""
    top = predictor.max()
    # Probabilities are below intensities.
    low = np.log(events) - top - np.log((weight * np.exp(predictor - top)).sum())
    shift = _shift_between(predictor, weight, events, low, np.log(_CERTAIN) - predictor.min())
    if shift is None:
        # One absurd value makes that range too wide to bisect. The obligors that rank next to the last of
        # `events` give a range that ignores it.
        ranked, count = np.sort(predictor)[::-1], min(int(events), len(predictor) - 1)
        low = np.log(min(events, 1) / (np.max(weight) * len(predictor))) - ranked[max(count - 1, 0)]
        shift = _shift_between(predictor, weight, events, low, np.log(_CERTAIN) - ranked[count])
    if shift is None:
        raise NotConverged("covariate values are too extreme to match the period's number of events")
    return shift


def _shift_between(
    predictor: Floats, weight: Floats | float, events: float, low: float, high: float
) -> float | None:
    shift = low
    for _ in range(200):
        intensity = capped_intensity(predictor + shift)
        probability = -np.expm1(-intensity)
        excess = (weight * probability).sum() - events
        if abs(excess) < 1e-10 * events:
            break
        low, high = (shift, high) if excess < 0 else (low, shift)
        shift -= excess / max((weight * intensity) @ (1 - probability), 1e-12)
        if not low < shift < high:
            shift = (low + high) / 2
    return float(shift) if abs(excess) < 1e-6 * events else None  # large predictors leave fewer digits


def total_within_score(periods: Iterable[RiskSet], slopes: Floats) -> tuple[Floats, Floats]:
    """The within-period score and information, summed over periods whose columns the slopes multiply."""
    value, information = np.zeros(len(slopes)), np.zeros((len(slopes), len(slopes)))
    for each in periods:
        if score := within_score(each.x, each.x @ slopes, each.event, each.weight):
            value += score.value
            information += score.information
    return value, information


def within_estimate(
    periods: Sequence[RiskSet], start: Floats, free: Bools, precision: Floats
) -> tuple[Floats, Floats, Floats]:
    """The free slopes that the periods support when each has its own intercept, by Fisher scoring.

    `precision` is a weak pull towards `start`, which keeps the estimate finite on a handful of events.
    Returns the slopes, with the score and information there, or raises NotConverged.
    """

    def penalised(slopes: Floats) -> tuple[Floats, Floats]:
        value, information = total_within_score(periods, slopes)
        return value - precision @ (slopes - start), information + precision

    slopes, value, information = solve_score(penalised, start, free)
    # Slopes that fit every outcome to double precision have a zero score, and next to no information.
    largest = max((each.x for each in periods), key=len)
    spread = np.ptp(np.quantile(largest, [0.25, 0.75], axis=0), axis=0)
    if (np.diag(information) < _FEWEST_TELLING_EVENTS * spread**2)[free].any():
        raise NotConverged("the slopes separate the events from the other rows")
    return slopes, value, information


def _score(x: Floats, intensity: Floats, event: Bools, weight: Floats | float, *, centred: bool) -> Score:
    probability = -np.expm1(-intensity)
    leverage = intensity / probability
    telling = weight * intensity * leverage * np.exp(-intensity)
    if centred:
        x = x - telling @ x / telling.sum()
    contribution = leverage[:, None] * x
    expectation = (weight * probability) @ contribution
    value = event @ contribution - expectation
    return Score(value, (x.T * telling) @ x, intensity, contribution, expectation, int(event.sum()), weight)
