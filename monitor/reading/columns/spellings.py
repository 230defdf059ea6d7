"""The ways in which one period or date is written. What needs the whole column is in `periods`."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal

from monitor.reading import limits
from monitor.reading.problems import ProblemKind

Precision = Literal["day", "month", "quarter", "year"]


class BadPeriod(ValueError):
    """The message is a complaint in which `{}` stands for the value."""

    def __init__(self, complaint: str, kind: ProblemKind | None = None) -> None:
        super().__init__(complaint)
        self.kind = kind


class OutsideYears(BadPeriod):
    def __init__(self) -> None:
        super().__init__(f"{{}} is outside the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}")


@dataclass(frozen=True)
class Moment:
    """A period, by its first day."""

    start: date
    precision: Precision


@dataclass(frozen=True)
class ThreeNumbers:
    """A date such as 01/02/2024, whose order is still open."""

    first: int
    second: int
    last: str

    def read(self, order: str) -> Moment:
        if order == "year_first" and len(self.last) == 2:
            return moment("day", full_year(f"{self.first:02d}"), self.second, int(self.last))
        if order == "month_first":
            return moment("day", full_year(self.last), self.first, self.second)
        return moment("day", full_year(self.last), self.second, self.first)


@dataclass(frozen=True)
class YearAndPart:
    """A label such as 2010-03, whose part is a month unless the column shows quarters."""

    year: int
    part: str


@dataclass(frozen=True)
class Number:
    """Digits alone: 201001, a year, a count of days or a period's number."""

    digits: str
    whole: bool


Spelling = Moment | ThreeNumbers | YearAndPart | Number

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari",
    "february februar février febrero febbraio februari",
    "march märz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
_TIME = re.compile(
    r"(?:t|:|,? )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
    r"(?P<zone> ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?))?$"
)
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?,? ")
_PARTS = {
    "Y": r"(?P<year>\d{4,5})",
    "y": r"(?P<year>\d{4}|\d\d)",
    "M": r"(?P<month>\d\d?)",
    "N": r"(?P<name>[^\W\d_]{3,10})\.?",
    "D": r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?",
    "Q": r"(?P<quarter>\d)",
    "-": r"[-/. ]",
    "_": r"(?:[-/._ :']|, | ')?",
}
_UNAMBIGUOUS = [
    re.compile("".join(_PARTS.get(part, part) for part in form), re.ASCII if "N" not in form else 0)
    for form in ("Y-M-D", "Y_m_M", "Y_q_Q", "q_Q_y", "Qq_y", "D_N_y", "N-D_y", "Y_N_D", "N_y", "Y_N")
]
_DAY_ZERO = {"excel": date(1899, 12, 30), "excel_1904": date(1904, 1, 1)}  # SAS and Stata count from 1960
_TICKS_PER_DAY = {"sas_datetime": 86_400, "stata_datetime": 86_400_000}


def spelling_of(text: str) -> Spelling | None:
    """`text` is trimmed. A time of day is ignored."""
    text = _WEEKDAY.sub("", _TIME.sub("", " ".join(text.lower().split())))
    if match := re.fullmatch(r"(\d{4})[.](0[1-9]|1[0-2])|(\d{4,5})[-/_ ](\d\d?)", text, re.ASCII):
        return YearAndPart(int(match[1] or match[3]), match[2] or match[4])
    if match := re.fullmatch(r"(\d\d?)[-/. ](\d{4})", text, re.ASCII):
        return YearAndPart(int(match[2]), match[1]) if match[2] != "0000" else Number(match[1], whole=True)
    if match := re.fullmatch(r"(-?\d{1,15})(?:[.,](\d+))?", text, re.ASCII):
        return Number(match[1], whole=not (match[2] or "").strip("0"))
    if match := re.fullmatch(r"(\d\d?)([-/ ]|\. ?)(\d\d?)\2(\d{4,5}|\d\d)", text, re.ASCII):
        return ThreeNumbers(int(match[1]), int(match[3]), match[4])
    for form in _UNAMBIGUOUS:
        if match := form.fullmatch(text):
            parts = match.groupdict()
            if "name" in parts and month_named(parts["name"]) is None:
                return None
            if "day" in parts and match.end("day") == match.start("year"):  # "Jan 2010" is not the 20th.
                continue
            return _from_parts(parts)
    return None


def has_short_year(text: str) -> bool:
    return not re.search(r"\d{4}", _TIME.sub("", text.lower()))


def has_time_zone(text: str) -> bool:
    match = _TIME.search(text.lower())
    return bool(match and match["zone"])


def month_named(name: str) -> int | None:
    name = name.lower().rstrip(".")
    months = [at for at, names in enumerate(_MONTH_NAMES, 1) if f" {name}" in f" {names}"]
    return months[0] if len(name) >= 3 and len(months) == 1 else None


def full_year(digits: str) -> int:
    if len(digits) > 2:
        return int(digits)
    return int(digits) + (2000 if int(digits) < 50 else 1900)


def moment(precision: Precision, year: int, month: int = 1, day: int = 1) -> Moment:
    if not limits.FIRST_YEAR <= year <= limits.LAST_YEAR:
        raise OutsideYears
    try:
        return Moment(date(year, month, day), precision)
    except ValueError:
        raise BadPeriod(f"{{}} is not a {'date' if precision == 'day' else precision} that exists") from None


def quarter(year: int, number: int) -> Moment:
    return moment("quarter", year, 3 * number - 2)


def from_count(count: int, period_format: str) -> Moment:
    """A count of days, months or the like, as Excel, SAS and Stata store dates."""
    if period_format == "stata_month":
        return moment("month", 1960 + count // 12, count % 12 + 1)
    if period_format == "stata_quarter":
        return quarter(1960 + count // 4, count % 4 + 1)
    try:
        days = timedelta(days=count // _TICKS_PER_DAY.get(period_format, 1))
        day = _DAY_ZERO.get(period_format, date(1960, 1, 1)) + days
    except OverflowError:
        raise OutsideYears from None
    return moment("day", day.year, day.month, day.day)


def label_of_count(count: str, period_format: str) -> str:
    """A stored date as a person would write it; anything else as it is."""
    try:
        value = from_count(int(float(count)), period_format)
    except (ValueError, OverflowError):
        return count
    if value.precision == "quarter":
        return f"{value.start.year}Q{value.start.month // 3 + 1}"
    return f"{value.start:%Y-%m}" if value.precision == "month" else value.start.isoformat()


def from_pattern(text: str, pattern: str) -> Moment | None:
    """None if the text does not follow the pattern, which is one of `strptime`."""
    if number := re.fullmatch(r"(\d+)([.,]0+)?", text):
        # A spreadsheet drops the zero of 01022010, and strptime would then read the 10th.
        text = number[1].zfill(len(example := date(2010, 11, 23).strftime(pattern)))
        if not example.isdigit():
            text = number[0]
    try:
        day = datetime.strptime(text, pattern)
    except ValueError:
        return None
    precision: Precision = "month" if re.search("%[mbB]", pattern) else "year"
    year = full_year(f"{day.year % 100:02d}") if "%y" in pattern else day.year
    return moment("day" if re.search("%[dj]", pattern) else precision, year, day.month, day.day)


def _from_parts(parts: dict[str, str]) -> Moment:
    year = full_year(parts["year"])
    if "quarter" in parts:
        return quarter(year, int(parts["quarter"]))
    month = int(parts["month"]) if "month" in parts else month_named(parts["name"]) or 0
    return moment("day", year, month, int(parts["day"])) if "day" in parts else moment("month", year, month)
