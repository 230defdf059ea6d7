"""Tests of a rating scale itself, on counts by cohort and grade. The cohorts must not overlap.

Grades are compared within each cohort, given its number of defaults, so the credit cycle drops out. The tests
of a sample with weights rest on its effective counts.

Each grade's PD is also set against its long-run default rate: the plain average of its cohorts' rates.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import nan

import numpy as np
from scipy import special

from models.compute.arrays import Floats
from models.grades.capital import PORTFOLIO
from models.grades.lights import Lights
from models.grades.one_factor import at_least
from models.judging.findings import LARGEST_MISSED, POWER_Z, Colour
from models.judging.ratio import Ratio, cycle_variance
from models.policy import Policy
from models.sample.weights import Counts, pooled_effect, share
from models.words import counted, first_few

_REACH = 12  # standard deviations, beyond which a count has no chance worth keeping
_BEYOND_THE_CYCLE = 0.001  # one-sided, as for the level


@dataclass(frozen=True, eq=False)
class GradeCounts(Counts):
    """A row for each cohort and a column for each grade."""

    @cached_property
    def effective(self) -> tuple[Floats, Floats]:
        """Whole obligors and defaults that have the book's rates, and as much evidence as the sample."""
        if self.squares is None:
            return self.obligors, self.defaults
        obligors, defaults = (np.round(each / self.effect, 6) for each in (self.obligors, self.defaults))
        whole = defaults.round()
        return np.where(whole > 0, whole * share(obligors, defaults), obligors).round(6).round(), whole

    def effect_of(self, grade: int) -> float:
        """The design effect of a grade's defaults in all cohorts."""
        return pooled_effect(self.effect[:, grade], self.obligors[:, grade], self.defaults[:, grade])

    @property
    def used(self) -> list[int]:
        """The grades that have obligors."""
        return np.flatnonzero(self.obligors.any(axis=0)).tolist()

    def mean_pd(self, grade: int) -> float:
        return float(self.expected[:, grade].sum() / self.obligors[:, grade].sum())


@dataclass(frozen=True)
class ScaleFinding:
    """`grade` is compared `against` another grade or a group within it. The grade "all" sums a test up."""

    test: str
    grade: str = PORTFOLIO
    against: str = ""
    ratio: float = nan
    p_value: float = nan
    colour: Colour = "grey"
    reason: str = ""


def order_tests(counts: GradeCounts, names: Sequence[str], lights: Lights) -> list[ScaleFinding]:
    """Do default rates rise with the grade?

    Each grade is tested for a lower rate than the safer one before it, with Bonferroni's correction. Random
    grades would pass that, so the scale also needs a rising trend (Cochran-Armitage, by cohort).
    """
    pairs, found = list(pairwise(counts.used)), []
    for safer, riskier in pairs:
        pair = _Pair.of(counts, safer, riskier)
        finding = ScaleFinding("order", names[riskier], names[safer], pair.ratio)
        if pair.variance:
            p_value = min(pair.p_lower * len(pairs), 1.0)
            found.append(replace(finding, p_value=p_value, colour=lights.colour(p_value)))
        else:
            found.append(replace(finding, reason="no default tells the two apart"))
    z = _trend(counts)
    rising, falling = float(special.ndtr(-z)), float(special.ndtr(z))
    whole = ScaleFinding("order", p_value=rising)
    if falling <= lights.red:
        whole = replace(
            whole, colour="red", reason="Default rates fall with the grade. Is the scale reversed?"
        )
    elif inverted := _flagged(found):
        places = first_few([f"{each.grade} than in {each.against}" for each in inverted])
        reason = f"The default rate is lower in grade {places}, by more than chance."
        whole = replace(whole, colour=_worst(inverted), reason=reason)
    elif rising <= lights.amber:
        reason = "Default rates rise with the grade, and no step goes down by more than chance."
        whole = replace(whole, colour="green", reason=reason)
    elif np.isnan(z) or _detectable(counts.effective[1].sum() / 4, lights.amber) > LARGEST_MISSED:
        defaults, grades = counted(counts.counted[1].sum(), "default"), counted(len(counts.used), "grade")
        whole = replace(whole, reason=f"With {defaults} in {grades}, there is too little to tell.")
    else:
        whole = replace(whole, colour="amber", reason="Default rates are not shown to rise with the grade.")
    return [whole, *found]


def neighbour_tests(counts: GradeCounts, names: Sequence[str], lights: Lights) -> list[ScaleFinding]:
    """Do neighbouring grades differ?

    A pair that is not shown to is amber only if the step between its PDs, or without PDs a doubling, would
    have been found nearly always. Otherwise chance would make some pair of every long scale amber.
    """
    pairs, found = list(pairwise(counts.used)), []
    for safer, riskier in pairs:
        pair, low, high = _Pair.of(counts, safer, riskier), counts.mean_pd(safer), counts.mean_pd(riskier)
        # The means of equal PDs may differ in their last bits.
        step = high / low if high > low * (1 + 1e-9) > 0 else LARGEST_MISSED
        finding = ScaleFinding("neighbours", names[riskier], names[safer], pair.ratio, pair.p_higher)
        if pair.p_higher <= lights.amber:
            found.append(replace(finding, colour="green"))
        elif _detectable(pair.variance, lights.amber, -special.ndtri(lights.amber / len(pairs))) <= step:
            found.append(replace(finding, colour="amber", reason=f"a factor of {step:.2g} would have shown"))
        else:
            found.append(replace(finding, reason="too few defaults"))
    differing = [each for each in found if each.colour == "green"]
    reason = f"{len(differing)} of {counted(len(found), 'pair')} of neighbouring grades differ clearly."
    if alike := _flagged(found):
        places = first_few([f"{each.against} and {each.grade}" for each in alike])
        reason += f" Despite enough defaults, these do not: {places}."
    elif len(differing) < len(found):
        reason += " The rest have too few defaults to tell."
    colour: Colour = "amber" if alike else "green" if 2 * len(differing) > len(found) else "grey"
    return [ScaleFinding("neighbours", colour=colour, reason=reason), *found]


def homogeneity_tests(
    counts: GradeCounts,
    groups: Mapping[str, GradeCounts],
    names: Sequence[str],
    tolerance: float,
    lights: Lights,
) -> list[ScaleFinding]:
    """Does any group within a grade default at another rate than the grade, beyond the `tolerance`?

    Without a tolerance, every grade of a large book would fail. Given the grade's defaults, the group's are
    taken as binomial, which errs on the safe side. Bonferroni's correction covers all grades and groups.
    """
    rates, totals = share(counts.defaults, counts.obligors), counts.defaults.sum(axis=0)
    shares = {name: share((group.obligors * rates).sum(axis=0), totals) for name, group in groups.items()}
    tested = {grade: [name for name in groups if 0 < shares[name][grade] < 1 - 1e-9] for grade in counts.used}
    tests, found = 2 * sum(map(len, tested.values())), []
    for grade, own in tested.items():
        if not own:
            reason = "it has no groups to compare" if totals[grade] else "it has no default"
            found.append(ScaleFinding("homogeneity", names[grade], reason=reason))
            continue
        due = np.array([shares[name][grade] for name in own])
        effect = np.maximum([groups[name].effect_of(grade) for name in own], counts.effect_of(grade))
        seen = np.array([groups[name].defaults[:, grade].sum() for name in own]) / effect
        total = totals[grade] / effect
        p_values = np.minimum(
            at_least(seen, total, np.minimum(due * tolerance, 1)),
            at_least(np.round(total - seen, 9), total, 1 - due / tolerance),
        )
        at = int(p_values.round(12).argmin())
        p_value, ratio = min(float(p_values[at]) * tests, 1.0), float(seen[at] / total[at] / due[at])
        finding = ScaleFinding("homogeneity", names[grade], own[at], ratio, p_value, lights.colour(p_value))
        information = (total * due / (1 - due))[due * LARGEST_MISSED <= 1.2].max(initial=0)
        is_blind = tolerance * _detectable(information, lights.amber / tests) > LARGEST_MISSED
        if finding.colour == "green" and is_blind:
            finding = replace(finding, colour="grey", reason="too few defaults")
        found.append(finding)
    return [_homogeneity_in_all(found, bool(tests) or not totals.any()), *found]


def _homogeneity_in_all(found: Sequence[ScaleFinding], has_groups: bool) -> ScaleFinding:
    if mixed := _flagged(found):
        places = [f"{each.against} in grade {each.grade} ({each.ratio:.2f} times)" for each in mixed]
        reason = f"Some obligors default at another rate than their grade: {first_few(places, 3)}."
        return ScaleFinding("homogeneity", colour=_worst(mixed), reason=reason)
    if not has_groups:
        reason = "There are no groups to compare within a grade. Name columns in [monitor] segments."
        return ScaleFinding("homogeneity", reason=reason)
    clear = sum(each.colour == "green" for each in found)
    reason = (
        f"No group stands out within its grade. {clear} of {counted(len(found), 'grade')} had enough "
        "defaults to show a doubled rate."
    )
    return ScaleFinding("homogeneity", colour="green" if 2 * clear > len(found) else "grey", reason=reason)


@dataclass(frozen=True)
class _Pair:
    """The riskier grade's defaults, given those of both in each cohort: Fisher's exact test by strata.

    `ratio` is Mantel and Haenszel's, of its default rate to the safer grade's.
    """

    ratio: float = nan
    variance: float = 0.0
    p_lower: float = nan
    p_higher: float = nan

    @classmethod
    def of(cls, counts: GradeCounts, safer: int, riskier: int) -> "_Pair":
        both = counts.effective[0][:, [safer, riskier]].all(axis=1)
        (other, own), (its, seen) = (each[both][:, [safer, riskier]].T for each in counts.effective)
        size, defaults = own + other, seen + its
        variances = own * other * defaults * (size - defaults) / (size**2 * (size - 1))
        if not variances.any():
            return cls()
        first, chances = 0, np.ones(1)
        for start, part in _hypergeometric(own, other, defaults, variances):
            first, chances = first + start, np.convolve(chances, part)
        values = first + np.arange(len(chances))
        (other, own), (its, book) = (
            each[both][:, [safer, riskier]].T for each in (counts.obligors, counts.defaults)
        )
        base = (its * own / (own + other)).sum()
        return cls(
            float((book * other / (own + other)).sum() / base) if base else nan,
            float(variances.sum()),
            min(float(chances[values <= seen.sum()].sum()), 1.0),
            min(float(chances[values >= seen.sum()].sum()), 1.0),
        )


def _hypergeometric(
    own: Floats, other: Floats, defaults: Floats, variances: Floats
) -> Iterator[tuple[int, Floats]]:
    """For each cohort, the lowest count that is kept, and the chances from there on."""
    for n, m, d, variance in zip(own, other, defaults, variances, strict=True):
        mean, reach = d * n / (n + m), _REACH * (np.sqrt(variance) + 2)
        k = np.arange(int(max(0, d - m, mean - reach)), int(min(n, d, mean + reach)) + 1)
        logs = -special.gammaln(np.array([k, n - k, d - k, m - d + k]) + 1).sum(axis=0)
        yield int(k[0]), special.softmax(logs)


def _trend(counts: GradeCounts) -> float:
    """Standard normal if the grade says nothing."""
    obligors, defaults = (each[counts.effective[0].sum(axis=1) > 1] for each in counts.effective)
    size, total, position = obligors.sum(axis=1), defaults.sum(axis=1), np.arange(obligors.shape[1])
    centred = position - (obligors @ position / size)[:, None]
    variance = (obligors * centred**2).sum(axis=1) @ (total * (size - total) / (size * (size - 1)))
    return float((defaults * centred).sum() / np.sqrt(variance)) if variance else nan


def _detectable(information: float, level: float, power_z: float = POWER_Z) -> float:
    """The factor that a one-sided test finds four times in five, if its log has that inverse variance."""
    return float(np.exp((power_z - special.ndtri(level)) / np.sqrt(max(information, 1e-3))))


def _flagged(found: Sequence[ScaleFinding]) -> list[ScaleFinding]:
    return [each for each in found if each.colour in ("red", "amber")]


def _worst(flagged: Sequence[ScaleFinding]) -> Colour:
    return "red" if any(each.colour == "red" for each in flagged) else "amber"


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
