"""A file of which nothing is known yet, read a column at a time."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from models.data.periods import Calendar, Frequency
from models.words import listing
from monitor.config.data import PeriodColumn
from monitor.config.file_format import FileFormat, names_in
from monitor.errors import InputError
from monitor.reading.codes import are_levels
from monitor.reading.columns.periods import NO_PERIOD, Dating, short_date_formats
from monitor.reading.guessing import (
    DATE,
    ID,
    IDENTIFIER,
    has_words,
    is_named,
    likeliest,
    looks_like_dates,
    plausible,
)
from monitor.reading.problems import ProblemKind
from monitor.reading.table import Column, PartlyRead, preview, read_table
from monitor.starting.guess import ConfigTable
from monitor.starting.names import named

FREQUENCIES: dict[int, Frequency] = {1: "monthly", 3: "quarterly", 12: "yearly"}  # by their months
MOST_CODES = 25
_SAS_DAYS = range(29_221)  # 1960 to 2039; higher numbers are taken for Excel's
_READABLE = 0.75  # of a column's dates; the others are faults of the file, which ingest names


@dataclass(frozen=True, eq=False)
class Timeline:
    """One way to read a column as periods. They are `NO_PERIOD` where a cell is empty or faulty."""

    column: PeriodColumn
    calendar: Calendar
    date_order: str | None
    periods: pd.Series
    formats: tuple[str, ...] = ()  # the values of period_format that it may need; it was read by the first

    @property
    def names(self) -> tuple[str, ...]:
        return names_in(self.column)

    @property
    def name(self) -> str:
        return " and ".join(self.names)

    @property
    def dated(self) -> pd.Series:
        return self.periods[self.periods != NO_PERIOD]

    def state_order(self, keys: ConfigTable) -> None:
        if self.date_order:
            keys.doubt(
                "date_order", self.date_order, "the dates do not show whether the day or the month is first"
            )
        if len(self.formats) > 1:
            others = listing([f'"{each}"' for each in self.formats[1:]], "or")
            keys.leave_open("period_format", self.formats[0], f"the dates could also be {others}")
        elif self.formats:
            keys.doubt(
                "period_format", self.formats[0], "the dates are plain numbers, which seem to have this form"
            )


class Source:
    """Each column that it returns is indexed by the file's row numbers."""

    def __init__(self, path: Path, keys: ConfigTable, prefix: str = "column") -> None:
        self.path, self.form = path, FileFormat()
        self.sample = preview(path, self.form)
        self.has_header = bool(self.sample.attrs["has_header"])
        if not self.has_header:
            self.sample.columns = [name.replace("column", prefix) for name in self.sample]
            self.form = FileFormat(columns=tuple(self.sample))
            keys.doubt(
                "columns",
                list(self.sample),
                "the file has no header, so give its columns better names throughout",
            )
        self.names: list[str] = list(self.sample)
        self.date_errors: list[InputError] = []

    def _read(self, wanted: dict[str, Column], calendar: Calendar | None = None) -> pd.DataFrame:
        table = read_table(self.path, wanted, calendar or Calendar(), self.form)
        return table.frame.set_axis(table.rows)

    @cached_property
    def codes(self) -> pd.DataFrame:
        """The columns that have few values."""
        names = [name for name in self.names if self.sample[name].nunique() <= MOST_CODES]
        frame, _ = self._readable({name: Column(name, "code") for name in names})
        return frame[[name for name in frame if len(frame[name].cat.categories) <= MOST_CODES]]

    def code(self, name: str) -> pd.Series:
        return self.codes[name] if name in self.codes else self._read({name: Column(name, "code")})[name]

    def numbers(self, names: Sequence[str]) -> tuple[pd.DataFrame, dict[str, str]]:
        """Those of the columns that are numbers, and why each other is not."""
        levels = {name: "it holds grades" for name in names if are_levels(self.sample[name])}
        frame, faults = self._readable({name: Column(name, "number") for name in names if name not in levels})
        return frame, faults | levels

    def labels(self, name: str) -> pd.Index:
        """A column's values as names, of which NA may be one."""
        return self._read({name: Column(name, "name")})[name].cat.categories.difference([""])

    def _readable(self, wanted: dict[str, Column]) -> tuple[pd.DataFrame, dict[str, str]]:
        faults: dict[str, str] = {}
        while wanted:
            try:
                return self._read(wanted), faults
            except InputError as error:
                found = {
                    each.column: each.message for each in reversed(error.problems) if each.column in wanted
                }
                if not found:
                    raise
                faults |= {name: found[name] for name in wanted if name in found}
                wanted = {name: column for name, column in wanted.items() if name not in found}
        return pd.DataFrame(), faults

    @cached_property
    def ids(self) -> dict[str, pd.Series]:
        """The columns that could name an obligor."""
        found, errors = {}, list[InputError]()
        for name in dict.fromkeys([*named(self.names, ID.stems), *self.names[:3]]):
            fractions = self.sample[name].str.fullmatch(r"-?\d+[.,]\d*[1-9]\d*").mean()
            if fractions < 0.5 or is_named(name, IDENTIFIER):
                try:
                    found[name] = self._read({name: Column(name, "id")})[name]
                except InputError as error:
                    if is_named(name, IDENTIFIER) or (name == self.names[0] and ID.has_stem(name)):
                        errors.append(error)
        if errors and not named(found, ID.stems):  # any other column would be a wrong guess
            raise errors[0]
        return found

    @cached_property
    def timelines(self) -> list[Timeline]:
        years = named(self.names, r"^(year|yr|jahr)$")
        parts = named(self.names, r"^(month|mon|monat|quarter|qtr)$")
        dates = likeliest(DATE, self.sample)
        likely = [
            each
            for each in self.names
            if each in dates or DATE.has_stem(each) or looks_like_dates(self.sample[each])
        ]
        likely = [each for each in likely if not self._is_attribute(each)]
        columns: list[PeriodColumn] = [*((year, part) for year in years for part in parts), *likely]
        found = [each for column in columns for each in self._dates(column)]
        return found or [
            each
            for name in self.names[:4]
            if name not in likely and not self._is_attribute(name)
            for each in self._dates(name)
        ]

    def _is_attribute(self, name: str) -> bool:
        """Such as a vehicle's year, which is an input."""
        values = self.sample[name]
        is_year = values.str.fullmatch(r"(19|20)\d\d([.,]0+)?").mean() > 0.5
        return (
            bool(is_year)
            and has_words(name, "year|yr|jahr")
            and not DATE.fits(values)
            and not self._varies_by_id(name)
        )

    def _varies_by_id(self, name: str) -> bool:
        """Whether it tells apart the rows of obligors that recur."""
        ids = [each for each in self.ids if each != name and self.sample[each].duplicated().mean() > 0.1]
        return any(self.sample.duplicated([each, name]).mean() < 0.01 for each in ids if ID.has_stem(each))

    def _formats(self, column: PeriodColumn) -> tuple[str, ...]:
        """For numbers of five or six digits. Later files may not show their form, so it is written down."""
        if not isinstance(column, str) or not (
            has_words(column, "date|datum|dt") or plausible(DATE, self.sample[[column]])
        ):
            return ()
        filled = self.sample[column][self.sample[column].str.contains(r"\d")]
        if not filled.str.fullmatch(r"\d{5,6}([.,]0+)?").mean() > 0.5:
            return ()
        digits = [code for code in self.code(column).cat.categories if code]
        if all(code.isdecimal() and int(code) in _SAS_DAYS for code in digits):
            firsts = len(digits) > 2 and all(re.fullmatch(r"1(0[1-9]|1[0-2])\d\d", code) for code in digits)
            return ("%d%m%y", "sas_date") if firsts else ("sas_date",)
        return tuple(short_date_formats(digits))

    def _dates(self, column: PeriodColumn) -> Iterator[Timeline]:
        """The first plain reading of a column, or else one for each order of day and month."""
        if (formats := self._formats(column)) and (
            found := self._timeline(column, Calendar(), None, True, formats)
        ):
            yield found
            return
        calendars = [Calendar(frequency) for frequency in FREQUENCIES.values()]
        if isinstance(column, str) and DATE.has_stem(column):
            calendars.append(Calendar(numbered=True))
        for tolerant in (False, True):
            for calendar in calendars:
                if plain := self._timeline(column, calendar, None, tolerant):
                    yield plain
                    return
            ordered = [
                self._timeline(column, Calendar(), order, tolerant) for order in ("day_first", "month_first")
            ]
            if any(ordered):
                yield from filter(None, ordered)
                return

    def _timeline(
        self,
        column: PeriodColumn,
        calendar: Calendar,
        order: str | None,
        tolerant: bool,
        formats: tuple[str, ...] = (),
    ) -> Timeline | None:
        wanted = Column(column, "period", may_be_empty=True, dating=Dating(skip_outside_years=True))
        form = self.form.model_copy(update={"date_order": order, "period_format": next(iter(formats), None)})
        try:
            table = read_table(self.path, {"it": wanted}, calendar, form)
        except InputError as error:
            self.date_errors.append(error)
            if not (tolerant and isinstance(error, PartlyRead) and "it" in error.table.frame):
                return None
            table = error.table
            is_question = error.columns_with(ProblemKind.AMBIGUOUS_DATES)
            if is_question or np.mean(table.frame["it"] != NO_PERIOD) < _READABLE:
                return None
        timeline = Timeline(column, calendar, order, table.frame["it"].set_axis(table.rows), formats)
        return timeline if len(timeline.dated) else None
