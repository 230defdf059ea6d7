"""One period's score: how its outcomes pull on a set of coefficients, and how they would by chance.

The kernels draw who has the event, for many in-control paths at once, and sum their contributions.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from charts.scores.matrices import inverse, is_regular, normal_draws
from models.compute.arrays import Bools, Floats
from models.compute.jit import kernel
from models.hazard import RiskSet
from models.protocol import NotEvaluable

# Beyond this intensity an event is certain to double precision; capping it keeps an outlier's score finite.
_CERTAIN = 40.0
_LIKELIEST_COPY = 0.005
_FEWEST_TELLING_EVENTS = 1e-3  # an event gives about the covariate's variance in information
_SETTLED = 1e-3  # a step of so many standard errors is not worth taking
_PLAIN_STEPS, _SEARCHED_STEPS = 40, 60
_NO_SLOPES = "the events do not determine the slopes"
# With more events than this a score is as good as normal, and drawing each event would be slow.
MOST_DRAWN_EVENTS = 200


class NotConverged(NotEvaluable):
    """An iteration did not reach its solution, so where it stopped is no estimate."""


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


def slopes_score(risk_set: RiskSet, slopes: Floats) -> Score | None:
    """The `within_score` of a period whose columns the slopes multiply."""
    return within_score(risk_set.x, risk_set.x @ slopes, risk_set.event, risk_set.weight)


def stacked(scores: Sequence[Score | None], size: int) -> tuple[Floats, Floats]:
    """The values and the information by period, which are zero in a period without a score."""
    values = np.array([each.value if each else np.zeros(size) for each in scores])
    return values, np.array([each.information if each else np.zeros((size, size)) for each in scores])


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
        if score := slopes_score(each, slopes):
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


@dataclass(frozen=True, eq=False)
class _Iterate:
    slopes: Floats
    value: Floats
    information: Floats
    variance: Floats  # of the free slopes
    step: Floats
    size: float  # of the step, in standard errors


def solve_score(
    score: Callable[[Floats], tuple[Floats, Floats]], start: Floats, free: Bools
) -> tuple[Floats, Floats, Floats]:
    """Fisher scoring to where the free part of the score is zero: the slopes, score and information there."""
    block = np.ix_(free, free)

    def at(slopes: Floats) -> _Iterate:
        value, information = score(slopes)
        if not (np.isfinite(value).all() and np.isfinite(information).all()):
            raise NotConverged(_NO_SLOPES)
        covariance, step = inverse(information[block]), np.zeros(len(slopes))
        step[free] = covariance @ value[free]
        size = max(float(step[free] @ value[free]), 0.0) ** 0.5
        return _Iterate(slopes, value, information, np.diag(covariance), step, size)

    def is_solution(point: _Iterate) -> bool:
        """Where slopes separate the events, steps look small only because the errors grow with each."""
        return (
            point.size < _SETTLED
            and is_regular(point.information[block])
            and np.allclose(at(point.slopes + point.step).variance, point.variance, rtol=0.1, atol=0)
        )

    with np.errstate(all="ignore"):  # a step that overflows is refused
        for steps in (_plain_steps, _searched_steps):
            with suppress(NotConverged):
                if point := next(filter(is_solution, steps(at, start.copy())), None):
                    return point.slopes, point.value, point.information
    raise NotConverged(_NO_SLOPES)


def _plain_steps(at: Callable[[Floats], _Iterate], slopes: Floats) -> Iterator[_Iterate]:
    """Whole steps, halved for good whenever one does not shrink. Ordinary data need three or four."""
    last_size, length = np.inf, 1.0
    for _ in range(_PLAIN_STEPS):
        yield (point := at(slopes))
        length = length / 2 if point.size >= last_size else length
        slopes, last_size = slopes + length * point.step, point.size


def _searched_steps(at: Callable[[Floats], _Iterate], slopes: Floats) -> Iterator[_Iterate]:
    """Each step goes to where the score along it is zero.

    An obligor whose event is all but certain has a score and no information, so whole steps overshoot.
    """
    for _ in range(_SEARCHED_STEPS):
        yield (point := at(slopes))

        def along(length: float, point: _Iterate = point) -> float:
            return float(at(point.slopes + length * point.step).value @ point.step)

        far = next((length for length in 4.0 ** np.arange(6) if along(length) < 0), None)
        if far is None or not point.size:
            return
        slopes = slopes + point.step * optimize.brentq(along, 0, far, xtol=1e-300, rtol=1e-12, disp=False)


def sums_given_count(
    intensity: Floats, contribution: Floats, count: int, paths: int, random: np.random.Generator
) -> Floats:
    """Sums over exactly `count` obligors, drawn from independent events conditioned on their number."""
    odds = np.expm1(np.minimum(intensity, 25.0))
    return _sums_given_count(_tail_weights(odds, count), contribution, random.random((count, paths)))


@kernel
def _tail_weights(odds: Floats, count: int) -> Floats:
    """Row k, entry i: the total odds of all ways to choose k + 1 obligors from i on, up to a row's scale."""
    size = len(odds)
    table = np.zeros((count, size + 1))
    fewer = np.ones(size + 1)
    for k in range(count):
        row = table[k]
        for i in range(size - 1, -1, -1):
            row[i] = row[i + 1] + odds[i] * fewer[i + 1]
        row /= row[0]
        fewer = row
    return table


@kernel
def _sums_given_count(table: Floats, contribution: Floats, uniforms: Floats) -> Floats:
    """With k + 1 to choose from i on, the next is at j or later with chance table[k, j] / table[k, i]."""
    count, paths = uniforms.shape
    sums = np.zeros((paths, contribution.shape[1]))
    chosen = np.full(paths, -1)
    targets = np.empty(paths)
    for k in range(count - 1, -1, -1):
        row = table[k]
        for path in range(paths):
            targets[path] = row[chosen[path] + 1] * (1 - uniforms[k, path])
        _last_at_least(row[: len(contribution) - k], targets, chosen)
        for path in range(paths):
            for term in range(sums.shape[1]):
                sums[path, term] += contribution[chosen[path], term]
    return sums


@kernel
def _last_at_least(descending: Floats, targets: Floats, found: np.ndarray) -> None:
    """Bisection for all targets in step, so that no search waits for another's memory access."""
    found[:] = 0
    width = len(descending)
    while width > 1:
        half = width // 2
        for path in range(len(targets)):
            found[path] += half * (descending[np.uint64(found[path] + half)] >= targets[path])
        width -= half


@kernel
def sums_of_independent(
    intensity: Floats, contribution: Floats, paths: int, random: np.random.Generator
) -> Floats:
    """Sums over obligors that each have the event with probability 1 - exp(-intensity).

    The obligors lie end to end on a line, each as long as its intensity; a Poisson process picks them.
    """
    size = len(intensity)
    remaining = np.zeros(size + 1)
    for i in range(size - 1, -1, -1):
        remaining[i] = remaining[i + 1] + intensity[i]
    sums = np.zeros((paths, contribution.shape[1]))
    active, chosen, targets = np.arange(paths), np.full(paths, -1), np.empty(paths)
    while paths:
        kept = 0
        for position in range(paths):
            target = remaining[chosen[position] + 1] - random.standard_exponential()
            if target > 0:
                active[kept], targets[kept] = active[position], target
                kept += 1
        paths = kept
        _last_at_least(remaining[:size], targets[:paths], chosen[:paths])
        for position in range(paths):
            for term in range(sums.shape[1]):
                sums[active[position], term] += contribution[chosen[position], term]
    return sums
