"""The ways in which one number is written. What needs the whole column is in `numbers`."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from monitor.config.file_format import FileFormat, MissingCodes
from monitor.reading.cells import among, matches
from monitor.reading.codes import MISSING_MARKERS, PADDING, SPREADSHEET_ERRORS

OTHER_MARK = {".": ",", ",": "."}
# Taken as missing with a note, since a dash can also be an accountant's zero.
_DOUBTFUL_MARKERS = SPREADSHEET_ERRORS | {"-", "--", "\u2013", "\u2014", "?", "none", "missing"}
_INFINITY = "^[+-]?(inf|infinity|\u221e|1[.,]#inf0*)$"
_CURRENCY = "[$\u20ac\u00a3\u00a5]"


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
