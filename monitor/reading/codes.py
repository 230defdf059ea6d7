"""One spelling for each event flag, rating and column name, however it was stored."""

import re
import string
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

PADDING = " \t\r\n\v\f\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"

# In lower case. SAS and Stata have the special missing values .a to .z.
MISSING_MARKERS = frozenset(
    {"", ".", "._", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nan", "-nan", "null", "(null)", "\\n"}
    | {f".{letter}" for letter in string.ascii_lowercase}
)
SPREADSHEET_ERRORS = frozenset(
    {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#wert!", "#zahl!", "#bezug!"}
)
# Marks for a missing value that are also names: North America, Namibia, a ticker, a surname.
ALSO_NAMES = frozenset({"NA", "NAN", "Na", "Nan", "Null"})

_SYNONYMS = {"true": "1", "false": "0"}
_EITHER_WAY = {*_SYNONYMS, *_SYNONYMS.values()}
_NUMBER = re.compile(r"[+-]?(\d{1,40}([.,]\d{0,40})?|[.,]\d{1,40})([eE][+-]\d{1,2})?", re.ASCII)


def trim(text: str) -> str:
    """The text without padding, with accents composed, and without Excel's guard ="007"."""
    text = unicodedata.normalize("NFC", text.strip(PADDING))
    return text[2:-1].strip(PADDING) if text.startswith('="') and text.endswith('"') else text


def normalise_code(value: object) -> str:
    """Spells 1, 1.0, "1,0" and "01" as "1", booleans as "true" and "false", and a missing value as ""."""
    text = "" if value is None else trim(str(value))
    lower = text.lower()
    if lower in MISSING_MARKERS or lower in SPREADSHEET_ERRORS:
        return ""
    if lower in ("true", "false"):
        return lower
    if not _NUMBER.fullmatch(signed := text.replace("\u2212", "-")):
        return text
    number = Decimal(signed.replace(",", "."))
    return str(int(number)) if number == int(number) else f"{number:f}".rstrip("0")


def full_code(value: object) -> str:
    """As `normalise_code`, but with what may tell two names apart: the zero of 1.10, or a mark like NA."""
    code, text = normalise_code(value), trim(value) if isinstance(value, str) else ""
    if not code:
        return text if text[:1].isalpha() else ""
    decimals = re.fullmatch(r"[^.,]?\d*[.,]\d*[1-9](0+)", text, re.ASCII) if text.endswith("0") else None
    return code + decimals[1] if decimals and code != text else code


def are_levels(texts: Iterable[str]) -> bool:
    """Whether these are grades such as 1.9 and 1.10, which only look like decimals."""
    values = set(texts) - MISSING_MARKERS - ALSO_NAMES
    return all(re.fullmatch(r"\d{1,2}(\.\d\d?)?", each) for each in values) and any(
        re.fullmatch(r"[1-9]\d?\.10", each) and {each[:-1], each[:-2] + "9"} & values for each in values
    )


def needs_spelling(scale: Sequence[str]) -> bool:
    """Whether normalising would take one of its grades for another, or for a missing value."""
    return len({"", *map(event_code, scale)}) <= len(scale)


def places_among(
    codes: Sequence[str], configured: Iterable[object], elsewhere: Iterable[str] = ()
) -> list[int]:
    """The place of each of a column's codes among the configured values, or -1.

    "1.10" also names the code 1.1, and "NA" an empty cell, unless the column has that very code here or
    `elsewhere`.
    """
    exact = {full_code(value).casefold(): at for at, value in enumerate(configured)}
    folded = [code.casefold() for code in codes]
    met = {*folded, *map(str.casefold, elsewhere)}
    loose = {event_code(code): at for code, at in exact.items() if code not in met or code in _EITHER_WAY}
    return [exact.get(code, loose.get(_SYNONYMS.get(code, code), -1)) for code in folded]


def event_code(value: object) -> str:
    """The form in which a code is compared with a configured one: case does not matter, and true is 1."""
    code = normalise_code(value).casefold()
    return _SYNONYMS.get(code, code)


def loose_code(value: object) -> str:
    """Codes with the same loose form are most likely one code, typed in two ways."""
    return "".join(unicodedata.normalize("NFKC", event_code(value)).casefold().split()).rstrip(".")


def name_key(name: str) -> str:
    """Column names with the same key are the same name."""
    return " ".join(trim(name).casefold().split())
