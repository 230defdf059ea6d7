"""Takes the columns of a scored table where they are evident, and asks for the flag where they are not."""

from dataclasses import dataclass

import pandas as pd

from models.words import listing
from monitor.assessing.request import Request
from monitor.errors import UsageError
from monitor.reading import guessing
from monitor.reading.guessing import DEFAULT_CODES, SURVIVAL_CODES, Role, has_words, likeliest
from monitor.reading.problems import listed

__all__ = ["DEFAULT_CODES", "SURVIVAL_CODES", "Columns", "choose_columns"]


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


def choose_columns(request: Request, head: pd.DataFrame) -> Columns:
    """`head` has the file's first rows as text."""
    choice = _Choice(request, head)
    if not (outcome := choice.take(guessing.OUTCOME)):
        flags = [name for name in head if guessing.OUTCOME.fits(head[name])]
        raise choice.question("outcome", "says whether the obligor defaulted", flags)
    pds = "" if request.score and request.pd is None else choice.take(guessing.PD)
    score = request.score or ("" if pds or request.rating else choice.take(guessing.SCORE))
    rating = choice.take(guessing.RATING, optional=bool(pds or score))
    if not (pds or score or rating):
        numbers = [name for name in choice.free if guessing.PD.fits(head[name])]
        raise choice.question("pd", "has the PD", numbers, ", a score with --score, or a grade with --rating")
    if score and not pds and not request.higher_is:
        raise UsageError(f"Is a higher {score!r} safer or riskier? Say it with --higher-is safer or riskier.")
    date, obligor = choice.take(guessing.DATE), choice.take(guessing.ID)
    exposure = choice.take(guessing.EXPOSURE, optional=True)
    if request.weight is None and (names := likeliest(guessing.WEIGHT, choice.free)):
        choice.hints.append(
            f"{names[0]!r} is not used. If the table is a weighted sample, add --weight {names[0]}."
        )
    has_signs = pds in head and head[pds].str.contains("%").any()
    return Columns(
        outcome=outcome,
        pd=pds,
        score=score,
        rating=rating,
        date=date,
        id=obligor,
        exposure=exposure,
        weight=request.weight or "",
        hints=tuple(choice.hints),
        pd_named_percent=("%" in pds or has_words(pds, "pct|percent|prozent")) and not has_signs,
    )


class _Choice:
    def __init__(self, request: Request, head: pd.DataFrame) -> None:
        self.request, self.head, self.hints = request, head, list[str]()
        given = {getattr(request, role.key) for role in guessing.ROLES}
        self.free = head[[name for name in head if name not in given]]

    def take(self, role: Role, *, optional: bool = False) -> str:
        """Of several `optional` columns none is used. For any other role, the user is asked."""
        if (given := getattr(self.request, key := role.key)) is not None:
            return str(given)
        names = likeliest(role, self.free, self.request.window or 12)
        if len(names) > 1 and optional:
            self.hints.append(f"None of {listed(names)} is used as the {key}; choose one with --{key}.")
            return ""
        if len(names) > 1:
            raise self.question(key, f"is the {'PD' if role is guessing.PD else key}", names)
        self.free = self.free.drop(columns=names)
        return names[0] if names else ""

    def question(self, key: str, what: str, candidates: list[str], other: str = "") -> UsageError:
        some = (
            f"It could be {listing([repr(name) for name in candidates[:8]], 'or')}."
            if candidates
            else f"The file has {listed(list(self.head))}."
        )
        return UsageError(
            f"Which column of {self.request.file.name} {what}? {some} Name it with --{key}{other}."
        )
