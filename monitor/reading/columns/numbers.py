"""Number columns. The decimal mark is decided for a whole column, with the file's others as witnesses."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from models.words import counted
from monitor.config.file_format import FileFormat, MissingCodes
from monitor.reading.cells import RawCells, among, matches
from monitor.reading.codes import MISSING_MARKERS, PADDING, SPREADSHEET_ERRORS
from monitor.reading.columns.distinct import Distinct, Occurrences, TextCheck, distinct, once_a_batch
from monitor.reading.problems import ProblemKind, ReadingLog, listed, quoted

OTHER_MARK = {".": ",", ",": "."}
# Taken as missing with a note, since a dash can also be an accountant's zero.
_DOUBTFUL_MARKERS = SPREADSHEET_ERRORS | {"-", "--", "\u2013", "\u2014", "?", "none", "missing"}
_INFINITY = "^[+-]?(inf|infinity|\u221e|1[.,]#inf0*)$"
_CURRENCY = "[$\u20ac\u00a3\u00a5]"
_MARK_NAME = {".": "point", ",": "comma"}
_DECIMAL_COMMA = "Numbers were read with a decimal comma."


class NumberText:
    """Values stripped to their `digits`: sign, digits and separators. Missing ones read "0"."""

    def __init__(self, written: pa.Array, codes: MissingCodes, form: FileFormat) -> None:
        text = pc.utf8_lower(pc.utf8_trim(written, PADDING))
        marked = among(text, MISSING_MARKERS)
        coded = among(text, [code.strip().lower() for code in codes if isinstance(code, str)])
        self.coded, self.doubtful = coded & ~marked, among(text, _DOUBTFUL_MARKERS) & ~coded
        self.missing = marked | coded | self.doubtful
        self.infinite = self.percent = np.zeros(len(text), bool)
        self.has_booleans = self.has_negatives = False
        self.currencies: list[str] = []
        text = pc.if_else(self.missing, "0", text)
        if (decorated := matches(text, r"[^0-9.,e+-]|-$")).any():
            text = pc.replace_with_mask(text, pa.array(decorated), self._undecorated(text, decorated))
        self.digits = text
        # For each decimal mark, the values that are numbers under it.
        self.fits = {mark: matches(text, _grammar(mark, form.thousands)) for mark in ".,"}
        self.unreadable = ~(self.fits["."] | self.fits[","])
        self._parsed: dict[str, NDArray[np.float64]] = {}

    def proving(self, mark: str) -> NDArray[np.bool_]:
        return self.fits[mark] & ~self.fits[OTHER_MARK[mark]]

    def holding(self, characters: str) -> NDArray[np.bool_]:
        found = np.zeros(len(self.digits), bool)
        for character in characters:
            found |= pc.match_substring(self.digits, character).to_numpy(zero_copy_only=False)
        return found

    def parsed(self, mark: str) -> NDArray[np.float64]:
        """As written, whatever the percent sign. What is no number under this decimal mark is 0."""
        if mark not in self._parsed:
            self._parsed[mark] = np.zeros(len(self.digits))
            self._parsed[mark][self.fits[mark]] = self._plain(self.fits[mark], mark).cast(pa.float64())
        return self._parsed[mark]

    def values(self, mark: str, as_fractions: bool) -> NDArray[np.float64]:
        values = self.parsed(mark).copy()
        if as_fractions and (percent := self.percent & self.fits[mark]).any():
            # Moving the exponent rounds once; dividing by 100 would round twice.
            parts = (value.partition("e") for value in self._plain(percent, mark).to_pylist())
            values[percent] = [float(f"{mantissa}e{int(power or 0) - 2}") for mantissa, _, power in parts]
        values[self.missing | self.unreadable] = np.nan
        values[self.infinite] = np.inf
        return values

    def _plain(self, chosen: NDArray[np.bool_], mark: str) -> pa.Array:
        digits = ungrouped(self.digits.filter(chosen), mark)
        return pc.ascii_ltrim(pc.replace_substring(digits, ",", ".") if mark == "," else digits, "+")

    def _undecorated(self, all_text: pa.Array, decorated: NDArray[np.bool_]) -> pa.Array:
        text = pc.replace_substring_regex(all_text.filter(decorated), "[\u2212\u2013]", "-")
        self.infinite, self.percent = np.zeros((2, len(all_text)), bool)
        self.infinite[decorated], self.percent[decorated] = matches(text, _INFINITY), matches(text, r"%\)?$")
        text = pc.if_else(self.infinite[decorated], "0", text)
        if (boolean := among(text, ("true", "false"))).any():
            self.has_booleans = True
            text = pc.if_else(boolean, pc.equal(text, "true").cast(pa.int8()).cast(pa.string()), text)
        text = pc.replace_substring_regex(text, "[\u00a0\u2009\u202f]", " ")
        text = pc.replace_substring(text, "\u2019", "'")
        signs = pc.extract_regex(text, f"(?P<sign>{_CURRENCY})").drop_null().field("sign")
        self.currencies = signs.unique().to_pylist()
        if self.currencies:
            text = pc.replace_substring_regex(text, rf"^([(+-]?) ?{_CURRENCY} ?| ?{_CURRENCY}(\)?)$", r"\1\2")
        text = pc.replace_substring_regex(text, r" ?%(\)?)$", r"\1")
        if matches(text, negative := r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$").any():
            self.has_negatives = True
            text = pc.replace_substring_regex(text, negative, r"-\1\2")
        return text


def separators(mark: str) -> str:
    """What may stand between the thousands of a number with this decimal mark."""
    return OTHER_MARK[mark] + "' "


def ungrouped(digits: pa.Array, mark: str) -> pa.Array:
    for separator in separators(mark):
        digits = pc.replace_substring(digits, separator, "")
    return digits


def plain_decimals(sample: Sequence[str], form: FileFormat) -> dict[str, bool]:
    """The decimal marks under which these are all undecorated numbers, and whether they prove each."""
    text = pc.utf8_lower(pc.utf8_trim(pa.array(sample, pa.string()), " "))
    configured = configured_decimal(form)
    return {
        mark: bool(configured) or not matches(text, _grammar(OTHER_MARK[mark], None)).all()
        for mark in configured or ".,"
        if matches(text, _grammar(mark, "")).all()
    }


def configured_decimal(form: FileFormat) -> str | None:
    return form.decimal or OTHER_MARK.get(form.thousands or "")


def _grammar(decimal: str, thousands: str | None) -> str:
    between = (separators(decimal) if thousands is None else thousands).replace(decimal, "")
    grouped = "".join(rf"|[1-9]\d{{0,2}}([{separator}]\d{{3}})+" for separator in between)
    if "," in between:
        grouped += r"|[1-9]\d?(,\d\d)+,\d{3}"  # Lakhs and crores.
    plain = rf"(\d+([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d{{1,4}})?"
    return rf"^[+-]?({plain}|(\d+{grouped})([{decimal}]\d*)?)$"


def numeric_codes(codes: MissingCodes) -> list[float]:
    """The codes that are numbers, in quotes or not, so that "9999" also matches 9999.0."""
    text = pa.array([str(code).strip() for code in codes], pa.string())
    return [float(code) for code in text.filter(matches(text, _grammar(".", ""))).to_pylist()]


@dataclass
class _UnderMark:
    """What a column's text holds, if it turns out to have this decimal mark."""

    proving: Occurrences = field(default_factory=Occurrences)
    fractional: Occurrences = field(default_factory=Occurrences)
    without_percent: Occurrences = field(default_factory=Occurrences)
    # The first number with thousands separators, as written and as read.
    grouped: tuple[str, str] | None = None
    infinite: int = 0
    coded: int = 0


class NumberColumn:
    """Decided in two steps: `check` it, and once the file's columns have said what each `shows`, `decide`.

    In a `mixed` column, text that is no number is not a fault, and reads as missing.
    """

    def __init__(
        self, name: str, codes: MissingCodes, form: FileFormat, log: ReadingLog, mixed: bool = False
    ) -> None:
        self._name, self._codes, self._form, self._log, self._mixed = name, codes, form, log, mixed
        self._numeric_codes, self._text = numeric_codes(codes), TextCheck(name)
        self._mark = "."
        # Of numbers that arrive as numbers.
        self._split_with: str | None = None
        self._single_precision = self._stored_fractions = self._stored_thousands = self._stored_any = False
        self._infinite = self._coded = 0
        # Of text.
        self._under = {mark: _UnderMark() for mark in ".,"}
        self._doubtful, self._unreadable, self._ambiguous = Occurrences(), Occurrences(), Occurrences()
        self._doubtful_markers: dict[str, None] = {}
        self._currencies: dict[str, None] = {}
        self._some_unreadable: set[str] = set()
        self._has_booleans = self._has_negatives = self._has_percent = False
        self._has_numbers = self._has_thousands = self._is_text = self.has_commas = False

    def add(self, cells: RawCells) -> None:
        if _is_numeric(cells):
            self._split_with, self._single_precision = cells.decimal, cells.values.type == pa.float32()
            self._add_stored(self._stored(cells))
        elif (column := self._text.add(cells)) is not None:
            self._add_text(column, self._stripped(column))
        if cells.numbers is not None:
            self._add_stored(cells.numbers)
            proper = cells.numbers[np.isfinite(cells.numbers) & ~np.isin(cells.numbers, self._numeric_codes)]
            self._stored_fractions |= bool((proper % 1).any())
            self._stored_thousands |= bool((np.abs(proper) >= 1000).any())
            self._stored_any |= bool(proper.any())

    def check(self) -> None:
        self._text.check(self._log)
        if self._doubtful:
            markers = listed(list(self._doubtful_markers))
            self._note(f"took {markers} as missing in {counted(self._doubtful.count, 'row')}")
        if self._has_booleans:
            self._note("read true as 1 and false as 0")
        if len(signs := list(self._currencies)) > 1:
            self._log.problem(f"mixes the currencies {listed(signs)}; convert to one", column=self._name)
        if signs:
            self._note(f"dropped the currency sign {signs[0]}")
        if self._has_negatives:
            self._note("read numbers in brackets, or with a minus behind them, as negative")

    def shows(self) -> set[str]:
        if self._split_with:
            return {self._split_with}
        return {mark for mark, under in self._under.items() if under.proving}

    def decide(self, file_marks: Collection[str]) -> None:
        if self._is_text:
            self._decide_text(file_marks)
        if self._single_precision:
            self._note("read single-precision numbers as the decimals that they display")
        if self._split_with == ",":
            self._log.note(_DECIMAL_COMMA)
        if infinite := self._infinite + self._under[self._mark].infinite:
            self._note(f"took {counted(infinite, 'infinite value')} as missing")
        if coded := self._coded + self._under[self._mark].coded:
            setting = self._log.setting("missing_values")
            self._note(f"took {counted(coded, 'value')} as missing by {setting}")

    def read(self, cells: RawCells) -> NDArray[np.float64]:
        if _is_numeric(cells):
            values = self._stored(cells)
            cells.memo.clear()  # The values are changed below, and then belong to the table.
        else:
            column = distinct(cells)
            values = self._stripped(column).values(self._mark, self._form.percent != "points")[column.index]
        if cells.numbers is not None:
            values = np.where(np.isnan(cells.numbers), values, cells.numbers)
        values[np.isinf(values)] = np.nan
        if self._numeric_codes:
            values[np.isin(values, self._numeric_codes)] = np.nan
        values += 0.0  # Not every format keeps the sign of zero.
        return values

    def _note(self, what: str) -> None:
        self._log.note_on(self._name, what)

    def _ask(self, found: Occurrences, question: str) -> None:
        self._log.problem(f"{quoted(found.values[0])} {question}", found.rows[0], self._name)

    @once_a_batch
    def _stored(self, cells: RawCells) -> NDArray[np.float64]:
        values = cells.values
        if values.type == pa.float32() or pa.types.is_decimal(values.type):
            values = values.cast(pa.string())
        chunks = values.cast(pa.float64(), safe=False).chunks
        return np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in chunks])

    @once_a_batch
    def _stripped(self, column: Distinct) -> NumberText:
        return NumberText(column.text, self._codes, self._form)

    def _add_stored(self, values: NDArray[np.float64]) -> None:
        self._infinite += int(np.count_nonzero(np.isinf(values)))
        if self._numeric_codes:
            self._coded += int(np.count_nonzero(np.isin(values, self._numeric_codes)))

    def _add_text(self, column: Distinct, text: NumberText) -> None:
        self._is_text = True
        self._coded += column.count(text.coded)
        self._doubtful.add(column, text.doubtful)
        self._doubtful_markers |= dict.fromkeys(column.text.filter(text.doubtful).to_pylist())
        self._currencies |= dict.fromkeys(text.currencies)
        self._unreadable.add(column, text.unreadable)
        if len(self._some_unreadable) < 2:
            self._some_unreadable.update(column.text.filter(text.unreadable)[:2].to_pylist())
        self._has_booleans |= text.has_booleans
        self._has_negatives |= text.has_negatives
        self._has_percent |= bool(text.percent.any())
        self._has_numbers |= not (text.unreadable | text.missing).all()
        self._has_thousands = self._has_thousands or bool(matches(text.digits, r"^-?[1-9]\d*[.,]\d{3}").any())
        self.has_commas = self.has_commas or bool(text.holding(",").any())
        if not self._ambiguous:
            self._ambiguous.add(column, text.fits["."] & text.holding(".,"))
        for mark, under in self._under.items():
            written, values = text.parsed(mark), text.values(mark, self._form.percent != "points")
            under.proving.add(column, text.proving(mark))
            under.fractional.add(column, np.floor(written) != written)
            under.without_percent.add(column, ~text.percent & ~np.isin(written, [0.0, *self._numeric_codes]))
            under.infinite += column.count(np.isinf(values))
            under.coded += column.count(np.isin(values, self._numeric_codes))
            if under.grouped is None and (grouped := text.fits[mark] & text.holding(separators(mark))).any():
                at = int(np.argmax(grouped))
                under.grouped = column.text[at].as_py(), ungrouped(text.digits[at : at + 1], mark)[0].as_py()

    def _decide_text(self, file_marks: Collection[str]) -> None:
        log = self._log
        advice = f"if it stands for a missing value, add it to {log.setting('missing_values')}"
        if len(self._some_unreadable) > 1 or not self._has_numbers:
            advice += (
                "; if the column holds categories, list it in `categorical` under [models.NAME], for each "
                "model that uses it"
            )
        if not self._mixed:
            self._unreadable.refuse(
                f"{{}} is not a number; {advice}", self._name, log, ProblemKind.NOT_A_NUMBER
            )
        self._mark = self._decimal_mark(file_marks)
        under = self._under[self._mark]
        if under.grouped:
            written, read = under.grouped
            self._note(f"dropped thousands separators, so that {quoted(written)} reads {read}")
        if self._mark == "," and under.proving:
            log.note(_DECIMAL_COMMA)
        # A spreadsheet set to the other decimal mark turns 1.234 into 1234, and leaves 0.234 as text.
        if (
            self._stored_thousands
            and under.fractional
            and not (self._stored_fractions or self._has_thousands)
        ):
            self._ask(
                under.fractional,
                "is text among whole numbers: a spreadsheet has probably taken their decimal mark for a "
                "thousands separator. Export the column again from its source, or convert all its cells to "
                "numbers",
            )
        if self._has_percent:
            self._decide_percent(under)

    def _decimal_mark(self, file_marks: Collection[str]) -> str:
        log, under = self._log, self._under
        setting = log.setting("decimal")
        if mark := configured_decimal(self._form):
            key = setting if self._form.decimal else log.setting("thousands")
            complaint = f"{{}} is not a number with a decimal {_MARK_NAME[mark]}, which {key} asks for"
            under[OTHER_MARK[mark]].proving.refuse(complaint, self._name, log)
            return mark
        if shown := self.shows():
            mark = max(sorted(shown, reverse=True), key=lambda mark: under[mark].proving.count)
            row = under[mark].proving.rows[0]
            complaint = f"{{}} does not fit the decimal {_MARK_NAME[mark]} in row {row}; write both alike"
            under[OTHER_MARK[mark]].proving.refuse(complaint, self._name, log)
            return mark
        if len(file_marks) == 1:
            (mark,) = file_marks
            if mark == "," and self.has_commas:
                log.note(_DECIMAL_COMMA)
            return mark
        if self._ambiguous:
            self._ask(
                self._ambiguous,
                "may have a decimal mark or a thousands separator, and no other number tells which; "
                f'set {setting} to "." or ","',
            )
        return "."

    def _decide_percent(self, under: _UnderMark) -> None:
        setting = self._log.setting("percent")
        if self._form.percent is None:
            complaint = (
                "{} has no percent sign, though others in the column do; "
                f'set {setting} to "fraction" (5% is 0.05) or "points" (5% is 5)'
            )
            under.without_percent.refuse(complaint, self._name, self._log)
            if self._stored_any:
                self._log.problem(complaint.replace("{}", "a number"), column=self._name)
        if self._form.percent == "points":
            self._note("dropped percent signs, so that 5% is 5")
        else:
            self._note(f'read percentages as fractions, so that 5% is 0.05; {setting} = "points" makes it 5')


def _is_numeric(cells: RawCells) -> bool:
    stored = cells.values.type
    return pa.types.is_floating(stored) or pa.types.is_integer(stored) or pa.types.is_decimal(stored)
