"""Scores as they were issued, beside what then happened to each obligor."""

from dataclasses import dataclass, fields

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.exits import Exit


@dataclass(frozen=True, eq=False)
class Cohorts:
    """One row for each obligor and origin. The rows of one origin are a cohort (Orth 2012, section 2.4.2).

    obligor: integer codes, which need not be consecutive.
    period: the origin, at whose end the score was issued.
    score: higher is riskier. Only the order matters, so an infinite score is allowed.
    lifetime: periods from the origin to the exit, or to the last observed period; at least 1.
    exit: how the lifetime ends, as `Exit` codes.
    """

    obligor: Ints
    period: Ints
    score: Floats
    lifetime: Ints
    exit: Ints

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _column(field.name, getattr(self, field.name)))
        lengths = {field.name: len(getattr(self, field.name)) for field in fields(self)}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise ValueError(f"The columns must be equally long, but {found}.")
        self._refuse(np.isnan(self.score), "score is missing", "Leave out the rows without a score.")
        self._refuse(
            self.lifetime < 1,
            "lifetime is below 1",
            "Leave out the rows that were not followed for at least one period.",
        )
        codes = ", ".join(f"{kind.value} ({kind.name.lower()})" for kind in Exit)
        self._refuse(
            (self.exit < min(Exit)) | (self.exit > max(Exit)), "exit is unknown", f"Use one of {codes}."
        )

    def __len__(self) -> int:
        return len(self.score)

    def select(self, mask: Bools) -> "Cohorts":
        """The rows where `mask` is true."""
        mask = np.asarray(mask)
        if mask.dtype != np.bool_ or mask.shape != self.score.shape:
            raise ValueError(f"mask must hold one boolean for each of the {len(self)} rows.")
        return Cohorts(*(getattr(self, field.name)[mask] for field in fields(self)))

    def _refuse(self, wrong: Bools, problem: str, remedy: str) -> None:
        if wrong.any():
            first = wrong.argmax()
            raise ValueError(
                f"{problem} in {wrong.sum()} of {len(self)} rows, first in row {first} "
                f"(obligor {self.obligor[first]}, period {self.period[first]}). {remedy}"
            )


def _column(name: str, values: object) -> np.ndarray:
    column = np.asarray(values)
    if column.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {column.shape}.")
    kinds, wanted, dtype = ("biuf", "numbers", "float64") if name == "score" else ("iu", "integers", "int64")
    if column.size and column.dtype.kind not in kinds:
        raise ValueError(f"{name} must hold {wanted}, but holds {column.dtype}. Convert it first.")
    return column.astype(dtype, copy=False)
