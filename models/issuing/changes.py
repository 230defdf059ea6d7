"""Splits the change of each obligor's PD since the period before, exactly and in no order.

The refit and the covariates each get the mean of their effect before and after the other (Shapley). Under
each fit, the covariates' part is shared out by their effects on the log intensity, halfway between the two
periods.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats, Ints
from models.data.panel import Panel
from models.data.terms import design_matrix
from models.hazard import intensity, probability
from models.issuing.response import Response, log_intensity
from models.results import ResultTable

Part = tuple[str, str]  # as in `PdChange`: the part and its subject
ENTERED, LEFT, REFIT, OTHER = (("entered", ""), ("left", ""), ("refit", ""), ("other", ""))


class PdChange(ResultTable, name="pd_changes"):
    """Why the sum of the issued PDs over `horizon` has changed since the period before. A `part` is the
    obligors that `entered` or `left`, a `covariate` that `subject` names, the `refit`, or `other`: restated
    data, a model's simulated factors, and what an external model's inputs do not explain. The changes add up.
    """

    part: str
    subject: str
    change: float
    horizon: int = 0


@dataclass(frozen=True, eq=False)
class Movers:
    """Obligors with a PD in both periods: those PDs, and their rows of the panel, of which -1 is none."""

    before: Floats
    after: Floats
    old_rows: Ints
    new_rows: Ints

    @property
    def moves(self) -> Floats:
        return log_intensity(self.after) - log_intensity(self.before)

    def with_the_rest(self, parts: Mapping[Part, Floats]) -> dict[Part, Floats]:
        """What they leave is `OTHER`, and so is all of an obligor for which they are not known."""
        change = self.after - self.before
        known = (self.old_rows >= 0) & (self.new_rows >= 0) & np.isfinite(sum(parts.values(), change))
        own = {name: np.where(known, each, 0) for name, each in parts.items()}
        return own | {OTHER: change - sum(own.values(), np.zeros(len(change)))}


def mean_slope(first: Floats, last: Floats) -> Floats:
    """Of the PD between two log intensities. Effects that add up to their difference then add up in PDs."""
    stays = np.abs(last - first) < 1e-7
    at_once = intensity(last) * (1 - probability(last))
    return np.where(
        stays, at_once, (probability(last) - probability(first)) / np.where(stays, 1, last - first)
    )


def parts_of_fits(
    panel: Panel, movers: Movers, old: Response, new: Response, columns: Sequence[str]
) -> dict[Part, Floats]:
    fits = [old] if old is new else [old, new]
    designs = [
        [design_matrix(fit.terms, panel, rows) for rows in (movers.old_rows, movers.new_rows)] for fit in fits
    ]
    ends = np.array([[fit.at(x) for x in own] for fit, own in zip(fits, designs, strict=True)])
    if not new.fit:  # a stand-in is brought to the level of the issued PDs
        ends += (log_intensity(movers.before) - ends[0, 0] + log_intensity(movers.after) - ends[-1, 1]) / 2
    parts = np.zeros((len(columns), len(movers.before)))
    for fit, (before, after), (first, last) in zip(fits, designs, ends, strict=True):
        middle, half, effects = (before + after) / 2, (after - before) / 2, np.zeros(parts.shape)
        for at, column in enumerate(columns):
            if (step := half[:, own := np.flatnonzero(fit.of_column(column))]).any():
                centre = middle[:, own]
                for side in (1, -1):
                    middle[:, own] = centre + side * step
                    effects[at] += side * fit.at(middle)
                middle[:, own] = centre
        # What the effects leave of a bent log intensity is shared out by their size.
        shares = np.abs(effects) / np.maximum(np.abs(effects).sum(axis=0), 1e-300)
        parts += (
            (effects + shares * (last - first - effects.sum(axis=0))) * mean_slope(first, last) / len(fits)
        )
    refit = (probability(ends[-1]) - probability(ends[0])).mean(axis=0)
    return {("covariate", column): each for column, each in zip(columns, parts, strict=True)} | {REFIT: refit}


def input_steps(panel: Panel, movers: Movers, columns: Sequence[str]) -> Floats:
    """By input and obligor; 0 where a value is missing."""
    steps = np.array(
        [panel.delivered[each][movers.new_rows] - panel.delivered[each][movers.old_rows] for each in columns]
    )
    return (
        np.nan_to_num(steps.reshape(len(columns), len(movers.before)))
        * (movers.old_rows >= 0)
        * (movers.new_rows >= 0)
    )


def input_moments(steps: Floats, movers: Movers) -> Floats:
    """For the regression of the PDs' moves on a constant and the inputs' steps. A jump to default is left
    out.
    """
    usual = (np.minimum(movers.before, movers.after) > 0) & (np.maximum(movers.before, movers.after) < 0.999)
    table = np.vstack([np.ones(len(usual)), steps, movers.moves])[:, usual]
    return table @ table.T


def input_slopes(moments: Floats) -> Floats:
    """An input that moves alike for all obligors cannot be told from a recalibration, and gets none."""
    centred = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]) / max(moments[0, 0], 1)
    varies = centred.diagonal()[:-1] > 1e-9 * moments.diagonal()[1:-1]
    scale = np.where(varies, 1 / np.sqrt(np.where(varies, centred.diagonal()[:-1], 1)), 0)
    return (
        scale
        * np.linalg.lstsq(centred[:-1, :-1] * np.outer(scale, scale), centred[:-1, -1] * scale, rcond=1e-8)[0]
    )
