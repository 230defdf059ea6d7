"""Does the model separate defaulters from the others well enough?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from models.judging.checks import LARGEST_MISSED, POWER_Z, Check, colour_without_finding
from models.policy import Limits, Policy
from models.ranking.inference import accuracy_interval
from models.words import capitalised, counted

_REDEVELOP = "Check the model's inputs. If they are sound, it needs to be developed again."
_NAMES = {
    "accuracy_ratio": "the accuracy ratio",
    "harrell_c": "Harrell's C",
    "ks": "the Kolmogorov-Smirnov statistic",
}


@dataclass(frozen=True)
class Measure:
    name: str
    value: float
    lower: float
    upper: float
    defaulters: int

    @classmethod
    def of(cls, name: str, estimate: float, std_error: float, defaulters: int) -> "Measure | None":
        lower, upper = accuracy_interval(estimate, std_error, defaulters)
        return None if np.isnan(lower) else cls(name, estimate, lower, upper, defaulters)

    @property
    def in_words(self) -> str:
        return f"{self.value:.2f} (95% interval {self.lower:.2f} to {self.upper:.2f})"

    def detectable(self, limits: Limits) -> float:
        """How far below the amber limit it would have to be, as a factor. A weak score's standard error
        follows from the number of defaulters alone.
        """
        missed = limits.amber - POWER_Z / np.sqrt(3 * self.defaulters)
        return limits.amber / missed if missed > 0 else np.inf if limits.amber else 1.0


def judge_ranking(
    policy: Policy,
    span: str,
    whole: Measure | None,
    latest: Measure | None,
    ks: float,
    *,
    matured: bool,
    followed: bool,
) -> Iterator[Check]:
    """`whole` is for the matured cohorts, `latest` for the last year's. `span` is the horizon in words."""
    limits = policy.accuracy_ratio
    mended = latest if whole and latest and latest.lower > max(whole.upper, limits.red) else None
    if whole and latest and latest.upper < limits.amber <= whole.value:
        yield _judged(span, latest, limits, f" It is {whole.value:.2f} for all of them.", is_latest=True)
    elif whole:
        yield _judged(span, whole, limits, mended=mended)
    elif latest:
        yield _judged(span, latest, limits, provisional=not matured, is_latest=True)
    else:
        headline = (
            "there are too few defaults to judge the ranking" if followed else "no forecast can be judged yet"
        )
        yield Check("ranking", "accuracy_ratio", reason=f"{capitalised(headline)}.", headline=headline)
    if whole and policy.ks:
        # Dvoretzky, Kiefer and Wolfowitz bound the error of the defaulters' distribution, the thin one.
        margin = float(np.sqrt(np.log(2 / 0.05) / (2 * whole.defaulters)))
        measure = Measure("ks", ks, max(ks - margin, 0), min(ks + margin, 1), whole.defaulters)
        yield _judged(span, measure, policy.ks, mended=mended)


def _judged(
    span: str,
    measure: Measure,
    limits: Limits,
    remark: str = "",
    *,
    mended: Measure | None = None,
    provisional: bool = False,
    is_latest: bool = False,
) -> Check:
    detectable = measure.detectable(limits)
    colour, action, limit = "amber", "", f"the limit of {limits.amber:g}"
    if measure.value >= limits.amber or (measure.upper >= limits.amber and detectable > LARGEST_MISSED):
        colour = colour_without_finding(detectable)
        headline = (
            "it ranks well enough" if colour == "green" else "there are too few defaults to judge the ranking"
        )
    elif mended:
        headline, action = (
            "it ranked poorly in the past",
            "If it has been mended, record that with `pdwatch recalibrated`.",
        )
        remark = f" For the last year's forecasts, {_NAMES[mended.name]} is {mended.in_words}."
    elif measure.upper < limits.red and not provisional:
        colour, limit, action = "red", f"the red limit of {limits.red:g}", _REDEVELOP
        headline = (
            "it ranks the wrong way round"
            if measure.upper < 0
            else "it hardly separates defaulters from others"
        )
        if measure.upper < 0:
            action = (
                "Check the direction of the score (`higher_is`), and which value of the flag means default."
            )
    else:
        headline, action = (
            "it ranks poorly",
            "Compare it with a challenger, and see which inputs have lost their power.",
        )
        remark += f" This is at most amber until a forecast is {span} old." * (measure.upper < limits.red)
    what = f"{capitalised(_NAMES[measure.name])} over {span}"
    if is_latest:
        what = f"For the last year's forecasts, {_NAMES[measure.name]}"
    reason = (
        f"{capitalised(headline)}. {what} is {measure.in_words} on "
        f"{counted(measure.defaulters, 'defaulter')}, against {limit}.{remark}"
    )
    if colour == "green":
        reason += f" A true value of {limits.amber / detectable:.2f} would have been flagged."
    cause = "ks" if measure.name == "ks" else ""
    values = measure.value, measure.lower, measure.upper
    return Check("ranking", measure.name, *values, colour, detectable, reason, headline, action, cause)
