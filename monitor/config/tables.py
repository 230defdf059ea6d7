"""The tables under `[data]` that describe further kinds of file."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from models.settings import Label, Settings
from monitor.config.conditions import Condition
from monitor.config.file_format import FileFormat

PeriodColumn = str | tuple[str, str]
IdColumn = Annotated[
    str | Annotated[tuple[str, ...], Field(min_length=2)],
    BeforeValidator(lambda names: names[0] if isinstance(names, list) and len(names) == 1 else names),
]
Resampling = Literal["mean", "last", "first", "sum", "min", "max"]
SeriesFrequency = Literal["daily", "weekly", "monthly", "quarterly", "half_yearly", "yearly"]
_Months = Annotated[int, Field(ge=0, le=120)]


class RowFilter(Settings):
    """A row is read if it meets `keep_rows`, where that is set, and does not meet `skip_rows`."""

    keep_rows: Condition = ()
    skip_rows: Condition = ()


class FilteredFile(FileFormat, RowFilter):
    """How a kind of file is written, and which of its rows count."""


class MacroFile(FilteredFile):
    """`resample`, `publication_lag` and `frequency` hold for every column, or are given by column."""

    period: PeriodColumn | None = None
    covariates: tuple[str, ...] | None = None
    resample: Resampling | dict[str, Resampling] | None = None
    publication_lag: _Months | dict[str, _Months] | None = None
    frequency: SeriesFrequency | dict[str, SeriesFrequency] | None = None

    @property
    def is_resampled(self) -> bool:
        return any(each is not None for each in (self.resample, self.publication_lag, self.frequency))


class EventsFile(FilteredFile):
    obligor: IdColumn | None = None
    date: PeriodColumn = "date"
    kind: str = "kind"


class StaticFile(FilteredFile):
    """Files with one row an obligor, whose columns are joined to the panel."""

    obligor: IdColumn | None = None
    covariates: tuple[str, ...] | None = None
    unmatched: Literal["keep", "leave_out"] = "keep"

    @model_validator(mode="after")
    def _check_filter(self) -> Self:
        if (self.keep_rows or self.skip_rows) and self.unmatched == "keep":
            raise ValueError(
                'with a row filter set unmatched = "leave_out", so that the obligors it skips leave the panel'
            )
        return self


class LoanSettings(Settings):
    """`layout = "loans"`: one row a loan, with its issue date in `period` and its status in `event`."""

    end: PeriodColumn
    other_exit_end: PeriodColumn | None = None
    default_lag: _Months
    undated: Literal["refuse", "from_issue", "last_period", "leave_out"] = "refuse"
    observed_until: Label | None = None
    extract_date: str | None = None

    @model_validator(mode="after")
    def _check_date(self) -> Self:
        if self.observed_until and self.extract_date:
            raise ValueError("set observed_until (a period) or extract_date (a column), not both")
        return self
