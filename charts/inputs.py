"""The `slopes` chart of an external model's column together with its inputs.

The log intensity has a slope on the column, and one on each input beside it. So the scores are those of what
the PDs get wrong, and a step in the column's slope makes all effects flatter or steeper together.

The slopes beside the column are about 0 and mean little to a reader. What is reported is a term's whole
effect: the slope of the log intensity on it, with the other inputs held and the column free to follow.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import ClassVar, Self

import numpy as np

from charts.chart import Signal
from charts.diagnosis.shifts import Diagnosis, Explanation, explain_weight
from charts.scores.assumptions import Periods, fit_lines
from charts.scores.matrices import inverse
from charts.scores.period_score import matching_shift, total_within_score
from charts.settings import ChartSettings
from charts.slopes import SlopesChart
from models.compute.arrays import Floats, Ints
from models.data.panel import Panel
from models.data.terms import Term, design_matrix
from models.hazard import Hazard, RiskSet, probability
from models.protocol import NotEvaluable
from models.results import ResultTable

_FEWEST_EVENTS_PER_TERM = 5
# The priors are worth so many events. Where the inputs determine the column, the data cannot tell its slope
# from theirs, and it then keeps the slope that it has alone.
_COLUMN_PRIOR, _INPUT_PRIOR = 16.0, 1.0
_NO_SPREAD = 1e-12  # of a term's variance in the reference window: what is left is rounding
_REWEIGHTED = 1.5  # times as far as the effect on defaults, the model's own weight has moved


class ChartedInput(ResultTable, name="chart_inputs"):
    """Each term that an external model's inputs give its `slopes` chart, or the `reason` why an input has
    none. `effect` is its whole effect on the log intensity of default under the reference, and `in_pds` the
    effect that today's PDs give it. A level is compared with the rest of the book.
    """

    input: str
    term: str = ""
    effect: float = nan
    in_pds: float = nan
    reason: str = ""


def widened(reference: Hazard, inputs: Sequence[Term]) -> Hazard:
    """The same hazard, whose risk sets have a column for each input too."""
    more = (0, len(inputs))
    estimate, covariance = np.pad(reference.estimate, more), np.pad(reference.covariance, more)
    return replace(reference, terms=(*reference.terms, *inputs), estimate=estimate, covariance=covariance)


@dataclass(eq=False)
class InputsChart(SlopesChart):
    """It starts from a `widened` hazard, and reads the risk sets of its own `hazard` from then on."""

    # Where the inputs all but determine the column, the rest is rounding or a faint curve, with long tails.
    damping: ClassVar = 0.01

    hazard: Hazard | None = None
    spreads: Floats | None = None  # the information about each term in the reference window

    @classmethod
    def start(
        cls,
        reference: Hazard,
        history: Sequence[RiskSet],
        settings: ChartSettings,
        random: np.random.Generator,
        *,
        may_bend: bool = True,
    ) -> Self:
        events, size = sum(int(each.event.sum()) for each in history), len(reference.terms)
        if events < (needed := _FEWEST_EVENTS_PER_TERM * size):
            raise NotEvaluable(f"the reference rests on {events} defaults, and {size} terms need {needed}")
        if reference.terms[0].macro:
            raise NotEvaluable("the model gives all obligors the same value")
        if macro := [term.name for term in reference.terms if term.macro]:
            raise NotEvaluable(f"inputs are not charted beside a macro covariate, such as {macro[0]}")
        chart = super().start(reference, history, settings, random, may_bend=may_bend)
        estimate = np.r_[0.0, chart.straight]
        predictor = np.concatenate([each.x @ estimate for each in history])
        weights = np.concatenate([np.broadcast_to(each.weight, len(each.x)) for each in history])
        estimate[0] = matching_shift(predictor, events, weights) + np.log(reference.periods_per_year)
        information = chart._information(history)
        chart.hazard, chart.spreads = replace(reference, estimate=estimate), np.diag(information).copy()
        chart.straight = chart._effects(information)[1]
        return chart

    @classmethod
    def _prior(cls, periods: Periods, start: Floats) -> tuple[Floats, Floats]:
        """Curves are looked for around the slopes, so an input that the model leaves out needs its own."""
        events = sum(int(each.event.sum()) for each in periods)
        worth = np.r_[_COLUMN_PRIOR, np.full(len(start) - 1, _INPUT_PRIOR)]
        firmness = worth * np.diag(total_within_score(periods, start)[1]) / events
        return fit_lines(periods, start, firmness)[1], firmness

    def _information(self, periods: Sequence[RiskSet]) -> Floats:
        return total_within_score((each.having(self.covariates(each)) for each in periods), self.slopes)[1]

    def _effects(self, information: Floats) -> tuple[Floats, Floats]:
        """The regression of every column on a term and the other inputs, with each obligor's Fisher weight.

        The model's own column is regressed on alone, and a level without the other levels of its category.
        """
        assert self.hazard is not None and self.spreads is not None
        names, size = [term.column for term in self.hazard.terms], len(self.smoothed)
        varies = np.diag(information)[:size] > _NO_SPREAD * self.spreads[:size]
        contrasts = np.zeros((size, len(information)))
        for term in np.flatnonzero(varies).tolist():
            held = [term, *(at for at in range(1, size) if term and varies[at] and names[at] != names[term])]
            contrasts[term] = inverse(information[np.ix_(held, held)])[0] @ information[held]
        return contrasts, np.where(varies, contrasts @ self.slopes[: len(information)], nan)

    def scaled(self, term: int, factor: float) -> Floats:
        """The slopes with one whole effect multiplied."""
        return self.slopes + (factor - 1) * self.straight[term] * (np.arange(len(self.slopes)) == term)

    def moments(self, panel: Panel, rows: Ints) -> Floats:
        """These obligors' weighted sums of products, which add up over shards."""
        assert self.hazard is not None
        x = design_matrix(self.hazard.terms, panel, rows)
        x = x[~np.isnan(x[:, 1])]
        chance = probability(self.hazard.linear_predictor(x))
        return (x.T * (chance * (1 - chance))) @ x

    def weights(self, moments: Floats) -> Floats:
        """The slope of the model's column on each term, among the obligors with these `moments`."""
        total, sums = moments[0, 0] or 1.0, moments[0, 1:]
        contrasts, effects = self._effects(moments[1:, 1:] - np.outer(sums, sums) / total)
        return np.where(np.isnan(effects), nan, contrasts[:, 0])

    def explain(self, signal: Signal, diagnosis: Diagnosis | None) -> Explanation:
        """The PDs also go wrong along an input if the model's weight has moved, and its effect has not."""
        words = super().explain(signal, diagnosis)
        if not diagnosis or not (shift := diagnosis.shifts[0]).estimated:
            return words
        term = signal.reference.names.index(shift.term) - 1
        latest = [each for each in signal.recent.values() if each.event.any()][-1:]
        implied = self._effects(self._information(latest))[1][term]
        if term and abs(implied - shift.before) > _REWEIGHTED * abs(shift.after - shift.before):
            words = explain_weight(diagnosis, implied, signal.calendar, signal.looked_back_to)
        sentence, column = words.sentence, signal.reference.names[1]
        if shift.term == column:
            sentence += " That is a change in all of the model's effects together."
        if rivals := ["all effects together" if each == column else each for each in diagnosis.rivals]:
            sentence += f" A change in {' or '.join(rivals)} would explain the signal almost as well."
        return Explanation(words.headline, sentence)
