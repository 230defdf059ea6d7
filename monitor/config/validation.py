"""The `[validation]` table, and the `[filing.MODEL]` tables with what only the yearly documents need."""

from collections.abc import Collection, Mapping
from datetime import date
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PositiveInt, model_validator

from models.kind_settings import KindSettings
from models.policy import Pricing
from models.settings import Label, Settings

_Probability = Annotated[float, Field(gt=0, lt=1)]
_Share = Annotated[float, Field(gt=0, le=1)]
_FLAGS = {
    "overridden",
    "outdated_rating",
    "transferred_rating",
    "process_deficiency",
    "technical_default",
    "other_model",
}


class MasterScaleSettings(Settings):
    """`bounds` are the PDs between the grades, at the horizon nearest a year."""

    names: tuple[str, ...] = tuple(str(grade) for grade in range(1, 11))
    bounds: tuple[_Probability, ...] = tuple(0.0005 * 2**step for step in range(9))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (
            not self.bounds
            or len(self.names) != len(self.bounds) + 1
            or len(set(self.names)) < len(self.names)
        ):
            raise ValueError("give distinct names, the safest first, and one bound fewer than names")
        if any(low >= high for low, high in pairwise(self.bounds)):
            raise ValueError("bounds must rise")
        return self


class ValidationSettings(Pricing):
    bootstrap: Annotated[int, Field(ge=0, le=100_000)] = 199
    buckets: Annotated[int, Field(ge=2, le=100)] = 10
    master_scale: MasterScaleSettings = MasterScaleSettings()
    confidence: _Probability = 0.9
    correlation: Annotated[float, Field(ge=0, lt=1)] | None = None
    amber: _Probability = 0.05
    red: _Probability = 0.01
    bandwidth_limits: tuple[_Probability, _Probability] | None = None
    largest_grade_limits: tuple[_Share, _Share] = (0.3, 0.5)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.red > self.amber:
            raise ValueError("the p-value for red cannot be above that for amber")
        for key in ("bandwidth_limits", "largest_grade_limits"):
            if (limits := getattr(self, key)) and limits[0] > limits[1]:
                raise ValueError(f"{key} are the amber one, then the higher red one")
        if self.bootstrap in range(1, 39):
            raise ValueError("a 95% interval needs a bootstrap of at least 39 replicates; 0 leaves it out")
        return self


class FilingSettings(Settings):
    """All of it is optional, and no part of the model's definition.

    The model's own grade is the final one. `model_grade` is a column with the grade before any override, on
    the same scale. The other columns are flags. What changes from year to year is given by period, so that
    last year's value cannot pass for this year's.
    """

    institution: str | None = None
    country: Annotated[str, Field(pattern=r"^[A-Z]{2}$")] | None = None
    lei: Annotated[str, Field(pattern=r"^[A-Z0-9]{20}$")] | None = None
    model_id: Annotated[Label, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$")] | None = None
    material_changes: tuple[Label, ...] | None = None
    grade_changes: tuple[Label, ...] | None = None
    rwea: dict[str, NonNegativeFloat] | None = None
    ead: dict[str, NonNegativeFloat] | None = None
    defaulted_exposure: dict[str, NonNegativeFloat] | None = None
    development_auc: Annotated[float, Field(ge=0, le=1)] | None = None
    development_auc_variance: Annotated[float, Field(ge=0, le=1)] | None = None
    development_cv: Annotated[float, Field(ge=0)] | None = None
    development_start: date | None = None
    development_end: date | None = None
    development_customers: PositiveInt | None = None
    development_grades: Annotated[int, Field(ge=2)] | None = None
    model_grade: str | None = None
    overridden: str | None = None
    outdated_rating: str | None = None
    transferred_rating: str | None = None
    process_deficiency: str | None = None
    technical_default: str | None = None
    other_model: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.development_start and self.development_end and self.development_start > self.development_end:
            raise ValueError("development_start cannot lie after development_end")
        return self

    @property
    def flags(self) -> dict[str, str]:
        """The columns that are named, by key."""
        return self.model_dump(include=_FLAGS, exclude_none=True)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.model_grade, *self.flags.values())))

    def fault(
        self,
        model: KindSettings,
        scale: tuple[str, ...],
        scales: Mapping[str, tuple[str, ...]],
        numbers: Collection[str],
    ) -> str:
        """What does not fit its model, or the columns that the configuration reads as grades or numbers."""
        if taken := [column for column in self.flags.values() if column in scales]:
            return f"takes {taken[0]!r} for a flag, but it holds grades"
        if not self.model_grade:
            return ""
        if not (model.grades or model.pd_columns):
            return "model_grade needs an external model with a rating or a PD"
        if self.model_grade in (*model.columns, *numbers):
            return "model_grade must name a further column, with the grade before overrides"
        if scales[self.model_grade] != scale:
            return f"model_grade is {self.model_grade!r}, which has another scale elsewhere"
        return ""
