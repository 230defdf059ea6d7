"""Fisher scoring that either reaches the solution or says that it did not."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from charts.scores.matrices import inverse, is_regular
from models.compute.arrays import Bools, Floats
from models.protocol import NotEvaluable

_SETTLED = 1e-3  # a step of so many standard errors is not worth taking
_PLAIN_STEPS, _SEARCHED_STEPS = 40, 60
_NO_SLOPES = "the events do not determine the slopes"


class NotConverged(NotEvaluable):
    """An iteration did not reach its solution, so where it stopped is no estimate."""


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
    """The slopes at which the free part of the score is zero, with the score and information there."""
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
