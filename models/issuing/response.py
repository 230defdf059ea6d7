"""How a fit's PDs over one horizon respond to today's covariates."""

from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import numpy as np

from models.compute.arrays import Bools, Floats
from models.data.terms import Term
from models.protocol import Fit, hazard_of


@runtime_checkable
class FromTerms(Protocol):
    """A fit whose PDs are a function of today's terms alone."""

    @property
    def terms(self) -> tuple[Term, ...]: ...

    def pds_of(self, x: Floats, horizon: int) -> Floats:
        """For each row of a design matrix."""


def log_intensity(pds: Floats) -> Floats:
    """The complementary log-log, on which the effects of covariates add up."""
    return np.log(-np.log1p(-np.clip(pds, 1e-300, 1 - 1e-16)))


@dataclass(frozen=True, eq=False)
class Response:
    """Where the PDs also rest on simulated paths, the regression for the next period stands in for them."""

    terms: tuple[Term, ...]
    fit: FromTerms | None
    slopes: Floats
    horizon: int

    @classmethod
    def of(cls, fit: Fit, horizon: int) -> Self | None:
        if isinstance(fit, FromTerms):
            return cls(fit.terms, fit, np.empty(0), horizon)
        hazard = hazard_of(fit, "default", 0, "the fit")
        return None if isinstance(hazard, str) else cls(hazard.terms, None, hazard.estimate, horizon)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(term.column for term in self.terms))

    def of_column(self, column: str) -> Bools:
        """Its places in the design matrix."""
        return np.array([False, *(term.column == column for term in self.terms)])

    def at(self, x: Floats) -> Floats:
        """The `log_intensity` of the PDs, or for a stand-in that up to a constant."""
        return log_intensity(self.fit.pds_of(x, self.horizon)) if self.fit else x @ self.slopes
