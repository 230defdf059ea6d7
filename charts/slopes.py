"""The `slopes` chart: has the effect of a risk factor changed?

A MEWMA of each period's score (Zhang, Bui and Apley 2023), taken given the period's number of events.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from charts.limits import Allowance, replace_signalled
from charts.matrices import inverse, is_regular, normal_draws, quadratic_forms
from charts.points import Point
from charts.scores import Score, within_estimate, within_score
from charts.settings import ChartSettings
from models.arrays import Bools, Floats
from models.hazard import Hazard, RiskSet
from models.protocol import NotEvaluable


@dataclass(eq=False)
class SlopesChart:
    smoothing: float
    columns: Bools  # the obligor-level columns of the design matrix
    slopes: Floats
    covariance: Floats  # of the slopes' estimation error
    smoothed: Floats
    variance: Floats  # of the smoothed score, if the slopes were exact
    drift: Floats  # the smoothed score's response to an error in the slopes
    path_errors: Floats
    path_smoothed: Floats
    allowance: Allowance

    @classmethod
    def start(
        cls,
        reference: Hazard,
        history: Sequence[RiskSet],
        settings: ChartSettings,
        random: np.random.Generator,
    ) -> Self:
        """Start from the slopes that the reference window supports within its periods.

        The reference's own slopes also reflect how covariates and default rates moved together over time. A
        common shock leaks into them that way, and the chart would take that for a change.
        """
        columns = reference.obligor_level
        size = int(columns.sum())
        if not size:
            raise NotEvaluable("the model has no obligor-level covariate")
        periods = [(each.x[:, columns], each.event) for each in history]
        everything = np.ones(size, dtype=bool)
        slopes, score, information = within_estimate(
            periods, reference.estimate[columns], everything, np.zeros((size, size))
        )
        if not is_regular(information) or not score @ inverse(information) @ score < 1e-2:
            raise NotEvaluable("the reference window's events do not determine the slopes within its periods")
        return cls.around(columns, slopes, inverse(information), settings, random)

    @classmethod
    def around(
        cls,
        columns: Bools,
        slopes: Floats,
        covariance: Floats,
        settings: ChartSettings,
        random: np.random.Generator,
    ) -> Self:
        errors = normal_draws(covariance, settings.path_count, random)
        return cls(
            settings.smoothing,
            columns,
            slopes,
            covariance,
            smoothed=np.zeros_like(slopes),
            variance=np.zeros_like(covariance),
            drift=np.zeros_like(covariance),
            path_errors=errors,
            path_smoothed=np.zeros_like(errors),
            allowance=Allowance(1 / settings.arl0),
        )

    def score(self, risk_set: RiskSet) -> Score | None:
        x = risk_set.x[:, self.columns]
        return within_score(x, x @ self.slopes, risk_set.event)

    def observe(self, risk_set: RiskSet, random: np.random.Generator) -> Point:
        score = self.score(risk_set)
        if score is None:
            self.skip()
            who = "every obligor" if risk_set.event.any() else "no obligor with all covariates"
            return Point(
                "slopes", reason=f"{who} had the event in this period, so it says nothing about the slopes"
            )
        limit = self.advance(score, score.draw_given_count(len(self.path_errors), random), random)
        return Point("slopes", float(self.statistics(self.smoothed[None])[0]), limit)

    def skip(self) -> None:
        """Let a period without information pass."""
        self._fade()
        self.allowance.skip()

    def advance(self, score: Score, draws: Floats, random: np.random.Generator) -> float:
        """Take in a period's score and one in-control draw of it for each path, and return the limit."""
        self._fade()
        self.smoothed += self.smoothing * score.value
        self.variance += self.smoothing**2 * score.information
        self.drift += self.smoothing * score.information
        self.path_smoothed += self.smoothing * (draws + self.path_errors @ score.information)
        in_control = self.statistics(self.path_smoothed)
        limit = self.allowance.limit(in_control)
        replace_signalled(in_control > limit, random, self.path_errors, self.path_smoothed)
        return limit

    def statistics(self, smoothed: Floats) -> Floats:
        return quadratic_forms(smoothed, inverse(self.variance + self.drift @ self.covariance @ self.drift))

    def _fade(self) -> None:
        keep = 1 - self.smoothing
        self.smoothed *= keep
        self.path_smoothed *= keep
        self.variance *= keep**2
        self.drift *= keep
