"""Reads a DataFrame's column of dates or labels as periods."""

import re
from datetime import date

import numpy as np
import pandas as pd

from models.compute.arrays import Ints
from models.data.periods import Calendar, Frequency

_MONTH = re.compile(r"(\d{4})(?:-(\d\d)(?:-\d\d(?:[ T].*)?)?|(\d\d)(?:\d\d)?)")
_QUARTER = re.compile(r"(\d{4})[- ]?[Qq]([1-4])")
_BY_STEP: dict[int, Frequency] = {1: "monthly", 3: "quarterly", 12: "yearly"}


def read_periods(column: pd.Series, frequency: Frequency | None) -> tuple[Ints, Calendar]:
    """Without a `frequency`, it is the spacing of the dates."""
    code, values = pd.factorize(column)
    if (code < 0).any():
        raise ValueError(f"{column.name!r} is missing at {column.index[code < 0][0]!r}.")
    months, lengths = np.array([_month(each, str(column.name)) for each in values]).T
    if frequency is None:
        step = int(np.gcd.reduce(months - months[0])) or int(lengths.max())
        if step not in _BY_STEP:
            raise ValueError(f"The dates of {column.name!r} are {step} months apart. Give their frequency.")
        frequency = _BY_STEP[step]
    if frequency not in _BY_STEP.values():
        raise ValueError(f'frequency is "monthly", "quarterly" or "yearly", not {frequency!r}.')
    calendar = Calendar(frequency)
    if lengths.max() > 12 // calendar.per_year:
        raise ValueError(f"{column.name!r} has {values[lengths.argmax()]}, which is not one {calendar.unit}.")
    return (months // (12 // calendar.per_year))[code], calendar


def read_as_of(value: object, column: pd.Series, calendar: Calendar) -> int:
    """A date stands for its whole period, so the `column` must have no later month in that period."""
    period = int(read_periods(pd.Series([value], name="as_of"), calendar.frequency)[0][0])
    month, end = _month(value, "as_of")[0], (period + 1) * (12 // calendar.per_year)
    if any(month < _month(each, str(column.name))[0] < end for each in column.unique()):
        raise ValueError(
            f"as_of is {value}, before the end of {calendar.label(period)}, whose rows were not known then. "
            f"Give a whole {calendar.unit}, such as {calendar.label(period - 1)}."
        )
    return period


def _month(value: object, name: str) -> tuple[int, int]:
    """The last month that it stands for, counted from year 0, and how many months it stands for."""
    if isinstance(value, date):
        return 12 * value.year + value.month - 1, 1
    text = str(value).strip().removesuffix(".0")
    if re.fullmatch(r"\d{4}", text):
        return 12 * int(text) + 11, 12
    if found := _QUARTER.fullmatch(text):
        return 12 * int(found[1]) + 3 * int(found[2]) - 1, 3
    if (found := _MONTH.fullmatch(text)) and 1 <= (month := int(found[2] or found[3])) <= 12:
        return 12 * int(found[1]) + month - 1, 1
    raise ValueError(
        f"{name!r} has {text!r}, which is no period. Give dates, such as pandas.to_datetime makes, or labels "
        "like 2010-01, 2010Q1 or 2010."
    )
