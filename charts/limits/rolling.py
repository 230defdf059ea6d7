"""How a rolling-window estimate moves when nothing changes.

To first order it moves by the inverse information times the scores that enter less the scores that leave.
Everything here is in units of the reference's estimation error, so the reference's information is 1.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from charts.limits.shock import Count, ShockPaths
from charts.scores.matrices import inverse, normal_draws
from charts.scores.period_score import Score, capped_intensity
from models.compute.arrays import Floats

_STRETCHES = 12  # in a window
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Move:
    """What one period does to the sum of scores in the window."""

    entering: Floats  # drawn scores, one a path
    leaving_share: Floats  # of a path's older block, the part expected to leave
    leaving_noise: Floats
    new_block: bool
    known: Floats  # the scores of the reference window that are still in the window
    monitored: Floats  # the information of the window's periods that came after the reference
    inverse_information: Floats


@dataclass(eq=False)
class WindowContents:
    """The periods in the window, as a ring. Those of the reference window have their real scores."""

    scores: Floats
    information: Floats
    age: int = 0

    def move(self, entering: Score, paths: int, random: np.random.Generator) -> Move:
        """Let one period in and the oldest out.

        A path keeps no score of a single period, only two sums: over the block of periods that is leaving
        the window, and over the block that is entering. What leaves is drawn given the older sum (a Brownian
        bridge).
        """
        length, size = self.scores.shape
        slot = self.age % length
        share, noise = np.zeros((size, size)), np.zeros((1, size))
        if self.age >= length:
            leaving = self.information[slot]
            share = leaving @ inverse(self.information[slot:].sum(axis=0))
            if slot < length - 1:
                noise = normal_draws(_unexplained(leaving, share), paths, random)
        self.scores[slot], self.information[slot] = 0.0, entering.information
        self.age += 1
        return Move(
            entering.draw(paths, random),
            share,
            noise,
            new_block=slot == 0,
            known=self.scores.sum(axis=0),
            monitored=self.information[: self.age].sum(axis=0),
            inverse_information=inverse(self.information.sum(axis=0)),
        )

    def shift_covariance(self) -> Floats:
        """The covariance of the rolling estimate less the reference, which the shared periods make small."""
        now = inverse(self.information.sum(axis=0))
        shared = now @ self.information[self.age :].sum(axis=0)
        return now + np.eye(len(now)) - shared - shared.T


def _unexplained(leaving: Floats, share: Floats) -> Floats:
    """The covariance of the score that leaves, given the older sum.

    A few periods determine each other's macro scores. That leaves only rounding, which a root would magnify.
    """
    covariance, rounding = leaving - share @ leaving, _ROUNDING * np.trace(leaving)
    values, vectors = np.linalg.eigh(covariance)
    vectors[np.diag(covariance) <= rounding] = 0.0
    return (vectors * np.where(values > rounding, values, 0.0)) @ vectors.T


@dataclass(eq=False)
class RollingPaths:
    errors: Floats
    older: Floats
    newer: Floats

    @classmethod
    def start(cls, errors: Floats) -> Self:
        return cls(errors, np.zeros_like(errors), np.zeros_like(errors))

    def shifts(self, move: Move, spread: Floats | float = 1.0, excess: Floats | float = 0.0) -> Floats:
        """Apply a period's move, and return each path's rolling estimate less the reference.

        A common shock multiplies the entering score by `spread`, and adds `excess` to the window's sum.
        """
        if move.new_block:
            self.older, self.newer = self.newer, np.zeros_like(self.newer)
        self.older -= self.older @ move.leaving_share.T + move.leaving_noise
        self.newer += spread * move.entering
        return (
            move.known + excess + self.older + self.newer + self.errors @ move.monitored
        ) @ move.inverse_information


@dataclass(eq=False)
class RollingShock:
    """The common shock of each path, which moves the intercept and whatever else changes over time.

    Of its past a path keeps only the sum over each of a few stretches of the window.
    """

    paths: ShockPaths  # its errors are in the coefficients' own units
    sums: Floats  # by path and stretch, as a ring
    stretch: int  # periods

    @classmethod
    def start(cls, paths: ShockPaths, window: int) -> Self:
        stretch = -(-window // _STRETCHES)
        return cls(paths, np.zeros((len(paths.shock), -(-window // stretch) + 1)), stretch)

    def take_in(
        self, count: Count | None, news: Floats, contents: WindowContents, level: Floats
    ) -> tuple[Floats, Floats]:
        """The `spread` and `excess` of a period that `contents` let in. `level` adds 1 to the intercept."""
        self.paths.advance(news)
        age, length, ring = contents.age, len(contents.scores), self.sums.shape[1]
        newest, before = divmod(age - 1, self.stretch)
        if not before:
            self.sums[:, newest % ring] = 0.0
        ratio = np.ones(len(news))
        if count:
            error, usual = self.paths.errors @ count.gradient, np.exp(count.predictor)
            chance = -np.expm1(-capped_intensity(count.predictor + error + self.paths.shock))
            ratio = chance / -np.expm1(-usual)
            # The error's own first-order effect is already in the paths.
            self.sums[:, newest % ring] += (ratio - 1) * np.expm1(usual) / usual - error
        ages = np.arange(max(age - length, 0), age)
        periods = np.where(ages // self.stretch == newest, before + 1, self.stretch)
        effects = np.zeros((ring, len(level)))
        np.add.at(
            effects,
            ages // self.stretch % ring,
            contents.information[ages % length] @ level / periods[:, None],
        )
        return np.sqrt(ratio)[:, None], self.sums @ effects
