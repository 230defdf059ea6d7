"""Each grade's PD against its long-run default rate: the plain average of its cohorts' default rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np
from scipy import special

from models.compute.arrays import Floats
from models.grades.capital import PORTFOLIO
from models.grades.findings import Lights
from models.grades.soundness import GradeCounts, ScaleFinding
from models.judging.findings import LARGEST_MISSED, Colour
from models.judging.ratio import Ratio, cycle_variance
from models.policy import Policy
from models.sample.weights import pooled_effect
from models.words import counted, first_few

_BEYOND_THE_CYCLE = 0.001  # one-sided, as for the level


@dataclass(frozen=True)
class LongRun:
    """`lower` and `upper` bound the `rate` at 95%, for sampling error alone. The counts ignore weights."""

    grade: str
    cohorts: int = 0
    obligors: int = 0
    defaults: int = 0
    pd: float = nan
    rate: float = nan
    lower: float = nan
    upper: float = nan
    colour: Colour = "grey"
    reason: str = "the grade has no obligors"


def long_run_rates(
    counts: GradeCounts, names: Sequence[str], horizon: int, per_year: int, policy: Policy, lights: Lights
) -> list[LongRun]:
    """For each grade, and last for all of them.

    Amber: the rate lies outside the tolerance, with Bonferroni's correction. Red: the credit cycle cannot
    explain that either. Green: an error by a factor of two is ruled out.
    """
    sums = (counts.obligors, counts.defaults, counts.expected, *counts.counted)
    effect = counts.effect_under_pds
    of_all = [pooled_effect(*each) for each in zip(effect, counts.obligors, counts.expected, strict=True)]
    columns = np.array([*(np.c_[each, each.sum(axis=1)] for each in sums), np.c_[effect, of_all]])
    overall, level = counts.expected.sum() / counts.obligors.sum(), lights.amber / (2 * len(counts.used) + 2)
    found = []
    for position, name in enumerate([*names, PORTFOLIO]):
        own = columns[:, columns[0, :, position] > 0, position]
        obligors = own[0]
        if not len(obligors):
            found.append(LongRun(name))
            continue
        row, size = _average(name, own)
        cycle = policy.cycle * max(_sensitivity(row.pd) / _sensitivity(overall), 1)
        variance = cycle_variance(np.ones(row.cohorts * horizon), per_year, cycle)
        ratio = Ratio(row.rate * size, row.pd * size, variance)
        found.append(_judged(row, ratio, policy, level))
    return found


def long_run_in_all(found: Sequence[LongRun]) -> ScaleFinding:
    *grades, whole = (each for each in found if each.cohorts)
    if np.isnan(whole.pd):
        return ScaleFinding("long_run", reason="The grades have no PDs to compare with their default rates.")
    cohorts = counted(whole.cohorts, "cohort")
    reason = f"Over {cohorts}, the mean default rate is {whole.rate:.2%} and the mean PD {whole.pd:.2%}."
    colours = [each.colour for each in (*grades, whole)]
    for side, word in ((1, "low"), (-1, "high")):
        off = [
            each.grade
            for each in grades
            if each.colour in ("red", "amber") and side * (each.rate - each.pd) > 0
        ]
        reason += f" The PD is too {word} in grade {first_few(off)}." if off else ""
    if "red" in colours:
        colour: Colour = "red"
        reason += f" {'In places that' if 'amber' in colours else 'That'} is more than the cycle can explain."
    elif "amber" in colours:
        colour = "amber"
        reason += " The credit cycle or an intended margin could explain the gap."
    else:
        clear = colours[:-1].count("green")
        colour = "green" if 2 * clear > len(grades) else "grey"
        reason += (
            f" No grade is clearly off, and {clear} of {len(grades)} are known to be within a factor of two."
        )
    return ScaleFinding(
        "long_run", ratio=whole.rate / whole.pd if whole.pd else nan, colour=colour, reason=reason
    )


def _average(name: str, by_cohort: Floats) -> tuple[LongRun, float]:
    """Also the size of one cohort whose rate would be as precise. The interval is Clopper and Pearson's."""
    obligors, defaults, expected, rows, defaulted_rows, effect = by_cohort
    size, rate = float(len(obligors) ** 2 / (effect / obligors).sum()), float((defaults / obligors).mean())
    bad, good = rate * size, (1 - rate) * size
    lower = float(special.betaincinv(bad, good + 1, 0.025)) if bad else 0.0
    upper = float(special.betaincinv(bad + 1, good, 0.975)) if good else 1.0
    totals = len(obligors), int(rows.sum()), int(defaulted_rows.sum())
    return LongRun(name, *totals, float((expected / obligors).mean()), rate, lower, upper), size


def _judged(row: LongRun, ratio: Ratio, policy: Policy, level: float) -> LongRun:
    if np.isnan(row.pd):
        return replace(row, reason="the grade has no PD")
    too_many = (
        ratio.observed > 0 and special.gammainc(ratio.observed, ratio.expected * policy.tolerance) <= level
    )
    too_few = special.gammaincc(ratio.observed + 1, ratio.expected / policy.tolerance) <= level
    if not (too_many or too_few):
        if row.pd / LARGEST_MISSED < row.lower and row.upper < row.pd * LARGEST_MISSED:
            return replace(row, colour="green", reason="")
        return replace(row, reason="a factor of two is not ruled out")
    fault = f"the PD is too {'low' if too_many else 'high'}"
    if too_few and policy.conservative:
        return replace(row, colour="amber", reason=f"{fault}, but is meant to be conservative")
    if ratio.chance(1 if too_many else -1) >= _BEYOND_THE_CYCLE:
        return replace(row, colour="amber", reason=f"{fault}, unless the credit cycle explains it")
    return replace(row, colour="red", reason=fault)


def _sensitivity(pd: float) -> float:
    """How far the log of a PD moves with a common factor, which is further for a safe grade."""
    pd = float(np.clip(np.nan_to_num(pd), 1e-6, 0.5))
    return float(np.exp(-(special.ndtri(pd) ** 2) / 2) / pd)
