"""Period columns. Whatever a single value leaves open is decided once, for the whole column."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from models.data.periods import Calendar
from models.words import counted, listing
from monitor.config.file_format import FileFormat
from monitor.reading import limits
from monitor.reading.codes import trim
from monitor.reading.columns import spellings
from monitor.reading.columns.distinct import Distinct, Occurrences
from monitor.reading.columns.spellings import (
    BadPeriod,
    Moment,
    Number,
    OutsideYears,
    Spelling,
    ThreeNumbers,
    YearAndPart,
)
from monitor.reading.problems import ProblemKind, ReadingLog, quoted

NO_PERIOD = -1
_MONTHS_IN = {"day": 1, "month": 1, "quarter": 3, "year": 12}
# 1980 to 2069. As SAS or Stata days, these numbers would be 2040 or later.
_EXCEL_SERIALS = range(29_221, 62_094)
_EMPTY = "is empty; every row needs a period"
_SIX_DIGITS = ("%y%m%d", "%d%m%y", "%m%d%y")
_DAY_ZERO = date(1970, 1, 1)


@dataclass(frozen=True)
class Periods:
    periods: NDArray[np.int64]
    # Days since 1970-01-01, if every value is a date.
    days: NDArray[np.int64] | None
    # If asked for: each value's first month, counted from year 0, and how many months it names.
    months: NDArray[np.int64] | None = None
    spans: NDArray[np.int64] | None = None


@dataclass(frozen=True)
class Dating:
    """What is wanted of a period column beyond its periods, and what it may hold."""

    months: bool = False
    longer_than_period: bool = False
    skip_outside_years: bool = False


def _period_of(value: Moment, calendar: Calendar) -> int:
    return (12 * value.start.year + value.start.month - 1) * calendar.per_year // 12


def _digit_form(number: Number) -> str | None:
    if len(number.digits) == 5 and int(number.digits) in _EXCEL_SERIALS:
        return "excel"
    form = {4: "year", 6: "yyyymm", 8: "yyyymmdd"}.get(len(number.digits))
    in_range = form and limits.FIRST_YEAR <= int(number.digits[:4]) <= limits.LAST_YEAR
    return form if in_range and number.whole else None


def _read_all(dates: Collection[ThreeNumbers], order: str) -> list[Moment] | None:
    try:
        return [value.read(order) for value in dates]
    except BadPeriod:
        return None


def short_date_formats(texts: Collection[str]) -> list[str]:
    """The values of `period_format` that suit such a column: one if it is evident, and none for 201001."""
    digits = {re.sub(r"[.,]0+$", "", text) for text in texts}
    if len(digits) > 2 and all(re.fullmatch(r"(1[5-9]|[2-4]\d)(0[1-9]|1[0-2])", each) for each in digits):
        return [] if all(each.startswith("20") for each in digits) else ["%y%m"]  # 2001 to 2012 are years
    if not all(re.fullmatch(r"\d{5,6}", each) for each in digits) or max(map(len, digits), default=0) < 6:
        return []
    readings = {form: days for form in _SIX_DIGITS if (days := _days(digits, form))}
    formats = list(readings)
    years = [int(each[:4]) for each in digits if re.fullmatch(r"(19|2[01])\d\d(0[1-9]|1[0-2])", each)]
    if 2 * sum(1950 <= year < 2100 for year in years) >= len(digits) > len(years):
        return []  # months, some of them mistyped
    if formats and len(years) == len(digits):
        formats.append("year_month")
        if min(years) >= 1950 and max(years) < 2100:
            # 200101, 200201 and 200301 are three Januaries, or the first three months of 2020.
            return formats if len(digits) > 2 and all(each.endswith("01") for each in digits) else []
    elif formats and _days(digits, "%m%Y"):
        return [*formats, "%m%Y"]
    on_edges = [
        form
        for form, days in readings.items()
        if all((day + timedelta(days=1)).day == 1 for day in days)
        or (len(days) > 2 and all(day.day == 1 for day in days))
    ]
    return on_edges or formats


def _days(digits: Collection[str], pattern: str) -> list[date]:
    """Empty unless all follow the pattern."""
    days = []
    for each in digits:
        try:
            value = spellings.from_pattern(each, pattern)
        except BadPeriod:
            return []
        if value is None:
            return []
        days.append(value.start)
    return days


class PeriodReader:
    """`stored_format`, the file's word on what its numbers count, outranks `form`."""

    def __init__(
        self,
        column: Distinct,
        stored_format: str | None,
        calendar: Calendar,
        form: FileFormat,
        log: ReadingLog,
        dating: Dating,
    ) -> None:
        self._column, self._calendar, self._form, self._log = column, calendar, form, log
        self._dating = dating
        self._format = stored_format or form.period_format
        self._period_one = None if stored_format else self._parse_period_one()
        self._counts_periods = not stored_format and (calendar.numbered or self._period_one is not None)
        self._texts = [trim(text) for text in column.text.to_pylist()]
        self._is_open = self._decide_short_dates()
        self._bad: dict[int, BadPeriod] = {}
        self._spellings: dict[int, Spelling] = {}
        for at, text in enumerate(self._texts):
            try:
                self._spellings[at] = self._spelling(text)
            except BadPeriod as error:
                self._bad[at] = error.with_traceback(None)
        if dating.skip_outside_years:
            self._set_early_numbers_aside()
        self._digit_form = self._decide_digit_form()
        self._parts_are_quarters = self._decide_quarters()
        self._order = self._decide_order()

    def read(self) -> Periods:
        """Of each distinct value."""
        periods = np.full(len(self._texts), NO_PERIOD)
        days, months, spans = np.zeros((3, len(periods)), np.int64)
        values, length = self._values(), 12 // self._calendar.per_year
        for at, value in values.items():
            if isinstance(value, int):
                periods[at], months[at], spans[at] = value, value * length, length
                continue
            periods[at], days[at] = _period_of(value, self._calendar), (value.start - _DAY_ZERO).days
            months[at], spans[at] = 12 * value.start.year + value.start.month - 1, _MONTHS_IN[value.precision]
        # A value that cannot be read takes the days from none of the others.
        dated = all(isinstance(value, Moment) and value.precision == "day" for value in values.values())
        return Periods(periods, days if dated else None, *((months, spans) if self._dating.months else ()))

    def _values(self) -> dict[int, Moment | int]:
        """The values that can be read, by their place among the distinct ones. The rest are reported."""
        values = {}
        for at, spelling in self._spellings.items():
            try:
                if (value := self._resolve(spelling)) is not None:
                    values[at] = self._check_precision(value)
            except BadPeriod as error:
                self._bad[at] = error.with_traceback(None)
        if self._dating.skip_outside_years and values:
            self._skip_outside_years()
        alike = defaultdict(list)
        for at, bad in self._bad.items():
            alike[str(bad), bad.kind].append(at)
        for (complaint, kind), places in alike.items():
            self._rows_with(places).refuse(complaint, self._column.name, self._log, kind)
        written = [self._texts[at] for at in values if not isinstance(self._spellings[at], Number)]
        if any(map(spellings.has_short_year, written)):
            self._note("read two-digit years as 1950 to 2049")
        if any(map(spellings.has_time_zone, written)):
            self._note("took dates as they are written, whatever their time zone")
        return values

    def _set_early_numbers_aside(self) -> None:
        """A long series may have more values like 185412 than values that show the column's form."""
        numbers = {at: value for at, value in self._spellings.items() if isinstance(value, Number)}
        lengths = {len(value.digits) for value in numbers.values() if _digit_form(value)} - {5}
        if self._counts_periods or self._format:
            return
        for at, value in numbers.items():
            if len(value.digits) in lengths and 1000 <= int(value.digits[:4]) < limits.FIRST_YEAR:
                self._bad[at] = OutsideYears()
                del self._spellings[at]

    def _skip_outside_years(self) -> None:
        if places := [at for at, error in self._bad.items() if isinstance(error, OutsideYears)]:
            rows = self._rows_with(places).count
            self._log.note(
                f"Skipped {counted(rows, 'row')} outside the years {limits.FIRST_YEAR} to "
                f"{limits.LAST_YEAR}, such as {quoted(self._texts[places[0]])} in row "
                f"{self._column.first_row(places[0])}."
            )
        for at in places:
            del self._bad[at]

    def _rows_with(self, places: list[int]) -> Occurrences:
        rows = Occurrences()
        rows.add(self._column, np.isin(np.arange(len(self._texts)), places))
        return rows

    def _note(self, what: str) -> None:
        self._log.note_on(self._column.name, what)

    def _ask(self, at: int, question: str, kind: ProblemKind | None = None) -> None:
        message = f"{quoted(self._texts[at])} {question}"
        self._log.problem(message, self._column.first_row(at), self._column.name, kind)

    def _parse_period_one(self) -> int | None:
        if self._form.period_one is None or self._calendar.numbered:
            return None
        try:
            return self._calendar.parse(self._form.period_one)
        except ValueError as error:
            raise self._log.refusal(f"{self._log.setting('period_one')}: {error}") from None

    def _spelling(self, text: str) -> Spelling:
        if not text:
            raise BadPeriod(_EMPTY)
        setting = self._log.setting("period_format")
        if self._format and "%" in self._format:
            # A date cell arrives as 2010-01-31, whichever way the sheet shows it.
            spelling: Spelling | None = spellings.from_pattern(text, self._format)
            if spelling is None and not re.fullmatch(r"\d{4}-\d\d-\d\d", text):
                raise BadPeriod(f'{{}} does not follow {setting} = "{self._format}"')
            if spelling is not None:
                return spelling
        if (spelling := spellings.spelling_of(text)) is None:
            raise BadPeriod(f"{{}} is not a period or date; write it like 2010-01-31, or set {setting}")
        return spelling

    def _resolve(self, spelling: Spelling) -> Moment | int | None:
        """None for a value whose reading has been asked about."""
        if isinstance(spelling, Number):
            return self._resolve_number(spelling)
        if isinstance(spelling, ThreeNumbers):
            if self._order is None:
                return None
            try:
                return spelling.read(self._order)
            except BadPeriod as error:
                order = f"{self._log.setting('date_order')}: {self._order}"
                raise BadPeriod(f"{error}, in the column's order ({order})") from None
        if isinstance(spelling, YearAndPart):
            return self._year_and_part(spelling.year, int(spelling.part))
        return spelling

    def _year_and_part(self, year: int, part: int) -> Moment:
        return (
            spellings.quarter(year, part)
            if self._parts_are_quarters
            else spellings.moment("month", year, part)
        )

    def _resolve_number(self, number: Number) -> Moment | int | None:
        digits, setting = number.digits, self._log.setting("period_format")
        if self._counts_periods:
            return self._period_number(number)
        if self._format in ("year_month", "year_quarter"):
            if len(digits) not in (5, 6) or not number.whole:
                raise BadPeriod(f'{{}} does not follow {setting} = "{self._format}"')
            return self._year_and_part(int(digits[:4]), int(digits[4:]))
        if self._format:
            return spellings.from_count(int(digits), self._format)
        if self._digit_form is None:
            return None
        if _digit_form(number) != self._digit_form:
            years = f"{limits.FIRST_YEAR} to {limits.LAST_YEAR}"
            raise BadPeriod(f"{{}} is not a period like the column's others, in the years {years}")
        if self._digit_form == "excel":
            return spellings.from_count(int(digits), "excel")
        if self._digit_form == "year":
            return spellings.moment("year", int(digits))
        try:
            if self._digit_form == "yyyymm":
                return self._year_and_part(int(digits[:4]), int(digits[4:]))
            return spellings.moment("day", int(digits[:4]), int(digits[4:6]), int(digits[6:]))
        except BadPeriod as error:
            raise BadPeriod(f"{error}; if the year does not come first, set {setting}") from None

    def _period_number(self, number: Number) -> int:
        if not number.whole or not 0 <= int(number.digits) <= limits.PERIOD_NUMBER:
            raise BadPeriod(f"{{}} is not a period number from 0 to {limits.PERIOD_NUMBER}")
        if self._period_one is None:
            return int(number.digits)
        period = self._period_one + int(number.digits) - 1
        spellings.moment("year", period // self._calendar.per_year)
        return period

    def _check_precision(self, value: Moment | int) -> Moment | int:
        if isinstance(value, int):
            return value
        if self._calendar.numbered:
            raise BadPeriod("{} is a date, but this monitor's periods are plain numbers")
        if (
            _MONTHS_IN[value.precision] > 12 // self._calendar.per_year
            and not self._dating.longer_than_period
        ):
            raise BadPeriod(
                f"{{}} is a {value.precision}, but the frequency is {self._calendar.frequency}; "
                f"give the {self._calendar.unit}, or change the frequency",
                ProblemKind.LONGER_THAN_PERIOD,
            )
        return value

    def _decide_short_dates(self) -> bool:
        """Returns whether it had to ask."""
        if self._format or self._counts_periods:
            return False
        filled = [at for at, text in enumerate(self._texts) if text]
        formats = short_date_formats([self._texts[at] for at in filled])
        are_years = self._calendar.frequency == "yearly" and all(self._texts[at][:2] == "20" for at in filled)
        if not formats or ("year_month" in formats and are_years):
            return False
        setting = self._log.setting("period_format")
        if len(formats) == 1:
            self._format = formats[0]
            self._note(f'read the digits as dates of the form "{formats[0]}"; if they are not, set {setting}')
            return False
        choices = listing([f'"{each}"' for each in formats], "or")
        self._ask(
            filled[0], f"can be read in several ways; set {setting} to {choices}", ProblemKind.AMBIGUOUS_DATES
        )
        return True

    def _decide_digit_form(self) -> str | None:
        numbers = {at: value for at, value in self._spellings.items() if isinstance(value, Number)}
        if self._format or self._counts_periods or self._is_open or not numbers:
            return None
        setting = self._log.setting("period_format")
        rows = np.bincount(self._column.index, self._column.weights, minlength=len(self._texts))
        forms: Counter[str | None] = Counter()
        for at, number in numbers.items():
            forms[_digit_form(number)] += int(rows[at])
        form = max(forms, key=lambda form: (forms[form], form is not None))
        if form is None:
            self._ask(
                next(at for at, number in numbers.items() if _digit_form(number) is None),
                f"is a plain number. If it numbers the periods, set {self._log.setting('period_one')} "
                f'to the label of period 1; if it is a date, set {setting}, such as "sas_date", '
                '"stata_month", "excel", "year_quarter" or "%d%m%Y"',
            )
        elif form == "excel" and all(
            re.fullmatch(r"\d\d?20[0-4]\d", value.digits) for value in numbers.values()
        ):
            self._ask(
                min(numbers),
                f'may be an Excel date or a month and year; set {setting} to "excel" or "%m%Y"',
                ProblemKind.AMBIGUOUS_DATES,
            )
            return None
        elif form == "excel":
            self._note(f"read numbers as Excel dates (40209 is 2010-01-31); if they are not, set {setting}")
        return form

    def _decide_quarters(self) -> bool:
        """Whether the 3 in 2010-3 is a quarter. Only a setting can say that it is."""
        if self._format in ("year_month", "year_quarter") or self._calendar.frequency != "quarterly":
            return self._format == "year_quarter"
        labels = {at: value for at, value in self._spellings.items() if isinstance(value, YearAndPart)}
        if self._digit_form == "yyyymm":
            numbers = (
                (at, value.digits) for at, value in self._spellings.items() if isinstance(value, Number)
            )
            labels |= {at: YearAndPart(0, digits[4:]) for at, digits in numbers if len(digits) == 6}
        parts = {label.part for label in labels.values()}
        # 2010-03 alone is the usual name of a first quarter, and 2010-01 is the first either way.
        if parts and parts != {"03"} and 1 < max(map(int, parts)) <= 4:
            self._ask(
                next(at for at, label in labels.items() if int(label.part) > 1),
                f"may name a month or a quarter; set {self._log.setting('period_format')} "
                'to "year_month" or "year_quarter"',
                ProblemKind.AMBIGUOUS_DATES,
            )
        elif parts == {"03"}:
            self._note('read 03 as March; for a third quarter, set period_format to "year_quarter"')
        return False

    def _decide_order(self) -> str | None:
        dates = {at: value for at, value in self._spellings.items() if isinstance(value, ThreeNumbers)}
        if not dates or self._calendar.numbered:
            return "day_first"
        if self._half_converted(list(dates.values())):
            self._ask(
                min(dates),
                "is text among proper dates that all fall on days 1 to 12: a spreadsheet has probably "
                "swapped their day and month. Export the column again from its source",
            )
            return None
        if self._form.date_order:
            return self._form.date_order
        order = self._evident_order(dates)
        if order == "day_first" and self._could_start_with_year(dates.values()):
            setting = self._log.setting("date_order")
            self._ask(
                min(dates),
                f'may start with the day or the year; set {setting} to "day_first" or "year_first"',
                ProblemKind.AMBIGUOUS_DATES,
            )
            return None
        return order

    def _evident_order(self, dates: dict[int, ThreeNumbers]) -> str | None:
        setting = self._log.setting("date_order")
        proofs = {
            "day_first": [at for at, value in dates.items() if value.first > 12 >= value.second],
            "month_first": [at for at, value in dates.items() if value.second > 12 >= value.first],
        }
        if all(proofs.values()):
            fewer, more = sorted(proofs.values(), key=len)
            other = f"{quoted(self._texts[more[0]])} in row {self._column.first_row(more[0])}"
            self._ask(fewer[0], f"and {other} put day and month in different orders; write all dates alike")
            return None
        for order, proof in proofs.items():
            if proof:
                self._note(f"read dates {order.replace('_', ' ')}, as {quoted(self._texts[proof[0]])} shows")
                return order
        open_dates = [at for at, value in dates.items() if value.first != value.second]
        if not open_dates:
            return "day_first"
        for order in proofs:
            if self._is_unbroken_run(_read_all(set(dates.values()), order)):
                self._note(
                    f"read dates {order.replace('_', ' ')}, which gives one for each {self._calendar.unit}"
                )
                return order
        self._ask(
            open_dates[0],
            f'may have the day or the month first; set {setting} to "day_first" or "month_first"',
            ProblemKind.AMBIGUOUS_DATES,
        )
        return None

    def _is_unbroken_run(self, dates: Sequence[Moment] | None) -> bool:
        """Whether the dates are the same day of every period, for more than a year."""
        if dates is None or not 1 < self._calendar.per_year < len(dates):
            return False
        periods = sorted(_period_of(value, self._calendar) for value in dates)
        same_day = len({value.start.day for value in dates}) == 1
        return same_day and periods == list(range(periods[0], periods[0] + len(periods)))

    def _could_start_with_year(self, dates: Collection[ThreeNumbers]) -> bool:
        if any(len(value.last) > 2 for value in dates) or _read_all(dates, "year_first") is None:
            return False
        day_first = _read_all(dates, "day_first")
        return day_first is None or any((value.start + timedelta(days=1)).day != 1 for value in day_first)

    def _half_converted(self, text_dates: Sequence[ThreeNumbers]) -> bool:
        """A spreadsheet set to the other order converts what it can, wrongly, and leaves the rest."""
        proper = [value.start for value in self._spellings.values() if isinstance(value, Moment)]
        swappable = all(day.day <= 12 for day in proper) and any(day.day != day.month for day in proper)
        return swappable and all(max(value.first, value.second) > 12 for value in text_dates)
