"""The settings that say how a file is written. Each default means "detect it"."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, field_validator, model_validator

from models.settings import Label, Settings

PERIOD_FORMATS = (
    "excel",
    "excel_1904",
    "sas_date",
    "sas_datetime",
    "stata_date",
    "stata_datetime",
    "stata_month",
    "stata_quarter",
    "year_month",
    "year_quarter",
)


def _checked_time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone; give one such as "Europe/Berlin"') from None
    return name


TimeZone = Annotated[str, AfterValidator(_checked_time_zone)]
MissingCodes = tuple[float | str, ...]


class FileFormat(Settings):
    """What cannot be told from a file itself. docs/files.md describes each key."""

    delimiter: str | None = None
    quotes: bool = True
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    thousands: Literal[",", ".", " ", "'", ""] | None = None
    percent: Literal["fraction", "points"] | None = None
    sheet: Label | None = None
    header_row: int | None = Field(default=None, ge=1)
    columns: tuple[str, ...] | None = Field(default=None, min_length=1)
    missing_values: MissingCodes | dict[str, MissingCodes] = ()
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    period_format: str | None = None
    period_one: Label | None = None
    time_zone: TimeZone | None = None

    @field_validator("delimiter")
    @classmethod
    def _check_delimiter(cls, value: str | None) -> str | None:
        if value in ("tab", "\\t"):
            return "\t"
        if value is not None and (len(value) != 1 or not value.isascii() or value in '"\r\n\0'):
            raise ValueError('give one character, such as ";", or "tab"')
        return value

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, value: str | None) -> str | None:
        if value is not None:
            try:
                b"text".decode(value, "replace")
            except (LookupError, ValueError):
                raise ValueError(f'{value!r} is not an encoding; try "utf-8" or "cp1252"') from None
        return value

    @field_validator("period_format")
    @classmethod
    def _check_period_format(cls, value: str | None) -> str | None:
        if value is not None and value not in PERIOD_FORMATS and not _is_date_pattern(value):
            raise ValueError(f'give one of {", ".join(PERIOD_FORMATS)}, or a pattern such as "%d%m%Y"')
        return value

    @model_validator(mode="after")
    def _check_agreement(self) -> Self:
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError("decimal and thousands must differ")
        if self.period_one is not None and self.period_format is not None:
            raise ValueError("set period_one or period_format, not both")
        return self


def _is_date_pattern(pattern: str) -> bool:
    example = date(2010, 11, 23)
    try:
        return "%y" in pattern.lower() and datetime.strptime(example.strftime(pattern), pattern).year == 2010
    except Exception:  # A repeated directive raises re.error, an unknown one ValueError.
        return False


def names_in(column: str | Sequence[str]) -> tuple[str, ...]:
    """An id or a period may stand in several columns."""
    return (column,) if isinstance(column, str) else tuple(column)
