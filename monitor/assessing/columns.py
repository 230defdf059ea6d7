"""Finds the columns of a scored table where they are evident, and asks for the flag where they are not."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from models.words import listing
from monitor.assessing.request import Request
from monitor.errors import UsageError
from monitor.intake.layouts.flag_or_event import months_in_name
from monitor.intake.layouts.flags import event_code
from monitor.reading.problems import listed

DEFAULT_CODES = ("1", "y", "yes", "t", "bad", "d", "default", "defaulted")
SURVIVAL_CODES = ("0", "n", "no", "f", "good", "performing", "non-default", "no default")
# Whole words of a name. Within a role, the first pattern that some column has decides.
_NAMES = {
    "outcome": (r"defaults?|defaulted|def|dflt|bad|ausfall|bankrupt(cy)?", r"target|outcome|y|label"),
    "pd": (r"pd|pds|probability of default|default prob(ability)?", r"prob|proba|probability"),
    "score": (r"\w*score|scorecard|fico",),
    "rating": (r"rating|grade|risk class|ratingklasse",),
    "date": (
        r"snapshot|as ?of|report(ing)?|obs(ervation)?|stichtag|(score|scoring|rating|reference|ref) date",
        r"application|app date|period|cohort",
        r"date|datum|dt|month|quarter|year|yyyymm|time|monat|jahr",
    ),
    "id": (
        r"\w*id|(obligor|customer|client|borrower|loan|account|contract)( (no|nr|number|key))?$|firm|kunde",
    ),
    "exposure": (r"ead|exposure", r"balance|outstanding|saldo"),
}
_NOT = {
    "outcome": r"prob\w*|pd|date|rate|prior|previous|prev|past|ever|history|hist|predicted|pred"
    r"|non|no|not|^in|current|now",
    "date": r"birth|dob|default|maturity|end|closed?|ead|pd|age|on book",
    "id": r"paid|valid|grid|grade|rating|segment|region|product|branch|model",
}


@dataclass(frozen=True)
class Columns:
    """Empty for none. `hints` are about columns that were not used."""

    outcome: str
    pd: str
    score: str
    rating: str
    date: str
    id: str
    exposure: str
    weight: str
    hints: tuple[str, ...]
    pd_named_percent: bool  # by its name, while its cells have no such sign


def choose_columns(request: Request, sample: pd.DataFrame) -> Columns:
    """`sample` has the file's first rows as text."""
    finder = _Finder(request, sample)
    outcome = finder.find("outcome", _is_flag)
    if not outcome:
        flags = [name for name in sample if _is_flag(sample[name])]
        raise finder.question("outcome", "says whether the obligor defaulted", flags)
    pds = "" if request.score and request.pd is None else finder.find("pd", _is_number)
    score = request.score or ("" if pds or request.rating else finder.find("score", _is_number))
    rating = finder.find("rating", lambda values: values.nunique() <= 50, optional=bool(pds or score))
    if not (pds or score or rating):
        numbers = [name for name in sample if name not in finder.taken and _is_number(sample[name])]
        raise finder.question("pd", "has the PD", numbers, ", a score with --score, or a grade with --rating")
    if score and not pds and not request.higher_is:
        raise UsageError(f"Is a higher {score!r} safer or riskier? Say it with --higher-is safer or riskier.")
    date = finder.find("date", _could_be_date)
    obligor = finder.find("id", lambda values: bool(values.ne("").all()))
    exposure = finder.find("exposure", _is_number, optional=True)
    percent = ("%" in pds or _has(pds, "pct|percent|prozent")) and not (
        pds in sample and sample[pds].str.contains("%").any()
    )
    if request.weight is None and (names := finder.named(r"weights?|wgt|gewicht", _is_number)):
        finder.hints.append(
            f"{names[0]!r} is not used. If the table is a weighted sample, add --weight {names[0]}."
        )
    return Columns(
        outcome,
        pds,
        score,
        rating,
        date,
        obligor,
        exposure,
        request.weight or "",
        tuple(finder.hints),
        percent,
    )


class _Finder:
    def __init__(self, request: Request, sample: pd.DataFrame) -> None:
        self.request, self.sample, self.hints = request, sample, list[str]()
        self.taken = {getattr(request, role) for role in (*_NAMES, "weight")}

    def find(self, role: str, fits: Callable[[pd.Series], bool], *, optional: bool = False) -> str:
        """Of several `optional` columns none is used. For any other role, the user is asked."""
        if (given := getattr(self.request, role)) is not None:
            return str(given)
        names = next(
            filter(None, (self.named(pattern, fits, _NOT.get(role)) for pattern in _NAMES[role])), []
        )
        if role == "outcome":  # beside a target, "default" may be today's status
            names = self.named("|".join(_NAMES[role]), fits, _NOT[role])
        if role in ("outcome", "pd") and len(names) > 1:
            names = [name for name in names if months_in_name(name) == (self.request.window or 12)] or names
        if role == "id" and len(names) > 1:  # the loans of one customer default together
            names = (
                [min(names, key=lambda name: self.sample[name].nunique())] if self._nested(names) else names
            )
        if len(names) > 1 and optional:
            self.hints.append(f"None of {listed(names)} is used as the {role}; choose one with --{role}.")
            return ""
        if len(names) > 1:
            raise self.question(role, f"is the {role if role != 'pd' else 'PD'}", names)
        self.taken |= set(names)
        return names[0] if names else ""

    def named(self, pattern: str, fits: Callable[[pd.Series], bool], never: str | None = None) -> list[str]:
        return [
            name
            for name in self.sample
            if name not in self.taken
            and _has(name, pattern)
            and not (never and _has(name, never))
            and fits(self.sample[name])
        ]

    def question(self, role: str, what: str, candidates: list[str], other: str = "") -> UsageError:
        some = (
            f"It could be {listing([repr(name) for name in candidates[:8]], 'or')}."
            if candidates
            else f"The file has {listed(list(self.sample))}."
        )
        return UsageError(
            f"Which column of {self.request.file.name} {what}? {some} Name it with --{role}{other}."
        )

    def _nested(self, names: list[str]) -> bool:
        """Whether the others each lie within one value of the coarsest, and that is no mere category."""
        coarsest = min(names, key=lambda name: self.sample[name].nunique())
        distinct = [self.sample[name].nunique() for name in names]
        return min(distinct) > max(distinct) / 10 and all(
            self.sample.groupby(name)[coarsest].nunique().max() == 1 for name in names
        )


def _has(name: str, pattern: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", name)
    return re.search(rf"\b({pattern})\b", re.sub(r"[\W_]+", " ", spaced).strip().casefold()) is not None


def _is_flag(values: pd.Series) -> bool:
    return len(codes := set(map(event_code, values.unique())) - {"", "na", "nan", "null"}) <= 2 and (
        not codes or not codes.isdisjoint({*DEFAULT_CODES, *SURVIVAL_CODES})
    )


def _is_number(values: pd.Series) -> bool:
    filled = values[values != ""]
    return bool(
        filled.empty or filled.str.fullmatch(r"[^\w]?[\d.,' \u00a0]+([eE][-+]?\d+)? ?%?").mean() > 0.5
    )


def _could_be_date(values: pd.Series) -> bool:
    """It has a year, which a term in months or an age in years has not."""
    return bool(
        values.str.contains(r"(?:19|20)\d\d|\d\d?[./-]\d\d?[./-]\d\d|[A-Za-z]{3}[ -]?\d\d|^\d{5}$").mean()
        > 0.5
    )
