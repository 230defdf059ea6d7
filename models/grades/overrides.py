"""Overrides, from counts with a row for the model's grade and a column for the final one."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import nan

import numpy as np
from scipy import special

from models.compute.arrays import Floats
from models.grades.ecb import auc_difference, grade_auc
from models.grades.lights import Lights
from models.grades.soundness import ScaleFinding


@dataclass(frozen=True)
class Direction:
    """`expected` are the defaults at the rate of all obligors with the same model grade."""

    direction: str
    obligors: int
    share: float
    notches: float
    defaults: float
    expected: float


@dataclass(frozen=True)
class OverrideGain:
    model_auc: float
    final_auc: float
    difference: float
    std_error: float


def directions(obligors: Floats, defaults: Floats | None) -> Iterator[Direction]:
    """`defaults` is None for a cohort that is still open."""
    position = np.arange(len(obligors))
    notches = position - position[:, None]
    bad = np.full(obligors.shape, nan) if defaults is None else defaults
    expected = obligors * (bad.sum(axis=1) / np.where(obligors.any(axis=1), obligors.sum(axis=1), 1))[:, None]
    for name, sign in (("upgrade", -1), ("none", 0), ("downgrade", 1)):
        cells = np.sign(notches) == sign
        count = obligors[cells].sum()
        mean = (obligors * np.abs(notches))[cells].sum() / count if count else nan
        yield Direction(
            name, round(count), count / obligors.sum(), mean, bad[cells].sum(), expected[cells].sum()
        )


def override_ranking(obligors: Floats, defaults: Floats, squares: Floats | None = None) -> OverrideGain:
    """If the counts are sums of weights, `squares` are those of their `Counts`."""
    good = obligors - defaults
    before, after = (grade_auc(good.sum(axis=axis), defaults.sum(axis=axis)).value for axis in (1, 0))
    gain = auc_difference(good, defaults, squares)
    return OverrideGain(before, after, gain.value, float(np.sqrt(gain.variance)))


def override_test(obligors: Floats, ranking: OverrideGain, lights: Lights) -> ScaleFinding:
    """Did the final grades rank better than the model's? DeLong's paired test, on both sides."""
    up, same, down = (each.share for each in directions(obligors, None))
    if same == 1:
        return ScaleFinding("overrides", colour="green", reason="No grade was overridden.")
    reason = (
        f"{up + down:.1%} of the grades were overridden: {up:.1%} to a safer and {down:.1%} to a riskier one."
    )
    if not ranking.std_error > 0:
        return ScaleFinding(
            "overrides", reason=f"{reason} There are too few defaults to tell if that helped."
        )
    p_value = float(2 * special.ndtr(-abs(ranking.difference) / ranking.std_error))
    reason += f" The AUC went from {ranking.model_auc:.3f} to {ranking.final_auc:.3f}"
    if p_value > lights.amber:
        return ScaleFinding("overrides", p_value=p_value, reason=f"{reason}, which may be chance.")
    if ranking.difference > 0:
        return ScaleFinding(
            "overrides", p_value=p_value, colour="green", reason=f"{reason}, so they ranked better."
        )
    return ScaleFinding(
        "overrides", p_value=p_value, colour=lights.colour(p_value), reason=f"{reason}, so they ranked worse."
    )
