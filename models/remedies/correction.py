"""A correction of the PDs, as a formula that a bank can put into its own system."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import nan
from typing import Self

import numpy as np
from scipy import special

from models.causes.inputs import LOGIT
from models.causes.terms import SLOPE, Term
from models.compute.arrays import Floats
from models.judging.groupings import MISSING, Range
from models.results import ResultTable
from models.sample.cohorts import Cohorts


class RemedyTerm(ResultTable, name="remedy_terms", validation=True):
    """Each remedy's [formula](remedies.md#the-formula): the new PD's log odds are the sum of `coefficient`
    times `term`. By its `form`, a term is the `constant` 1; an `amount`, which is the `column` clipped to
    `lower` and `upper`, or `if_missing`; or an `indicator` of the rows in that range, and in the second one
    if there is any. A level's range is pdwatch's number for it. With a `floor`, no PD is lowered. A
    `challenger` gives its own PD, where it has one.
    """

    remedy: str
    form: str
    term: str
    coefficient: float = nan
    column: str = ""
    lower: float = nan
    upper: float = nan
    if_missing: float = nan
    second_column: str = ""
    second_lower: float = nan
    second_upper: float = nan


@dataclass(frozen=True)
class Correction:
    """The `intercept` and the `terms` are added to the PD's log odds. `challenger` is a column of PDs."""

    intercept: float = 0.0
    terms: tuple[tuple[Term, float], ...] = ()
    challenger: str = ""
    never_lowers: bool = False

    def __bool__(self) -> bool:
        return bool(self.intercept or self.terms or self.challenger)

    @property
    def columns(self) -> set[str]:
        """Those that it reads."""
        return {self.challenger, *(each.column for term, _ in self.terms for each in term.ranges)} - {""}

    def applied(self, rows: Cohorts) -> Floats:
        """To rows that are `described`."""
        if self.challenger:
            pds = np.where(rows.groups[self.challenger] == MISSING, rows.score, rows.groups[self.challenger])
        else:
            shift = self.shift(rows)
            pds = np.where(shift == 0, rows.score, special.expit(rows.groups[LOGIT] + shift))
        return np.maximum(pds, rows.score) if self.never_lowers else pds

    def shift(self, rows: Cohorts) -> Floats:
        return sum(
            (each * term.values(rows) for term, each in self.terms), np.full(len(rows), self.intercept)
        )

    def rows(self, remedy: str) -> Iterator[RemedyTerm]:
        if self.challenger:
            yield RemedyTerm(remedy, "challenger", remedy, column=self.challenger)
        elif self:
            yield RemedyTerm(remedy, "constant", "1", self.intercept)
            for term, coefficient in ({SLOPE: 0.0} | dict(self.terms)).items():
                (first, second, *_), total = (*term.ranges, ("", nan, nan)), coefficient + (term == SLOPE)
                form = "amount" if term.is_amount else "indicator"
                yield RemedyTerm(
                    remedy, form, term.name, float(f"{total:.12g}"), *first, term.if_missing, *second
                )
        if self and self.never_lowers:
            yield RemedyTerm(remedy, "floor", "PD")

    @classmethod
    def stored(cls, rows: Sequence[RemedyTerm]) -> Self:
        """From the `rows` of one remedy."""
        terms = []
        for row in (row for row in rows if row.form in ("amount", "indicator")):
            ranges = (
                Range(row.column, row.lower, row.upper),
                Range(row.second_column, row.second_lower, row.second_upper),
            )
            term = Term(row.term, ranges[: 1 + bool(row.second_column)], row.if_missing)
            terms.append((term, row.coefficient - (row.column == LOGIT)))
        return cls(
            sum(row.coefficient for row in rows if row.form == "constant"),
            tuple(each for each in terms if each[1]),
            "".join(row.column for row in rows if row.form == "challenger"),
            any(row.form == "floor" for row in rows),
        )
