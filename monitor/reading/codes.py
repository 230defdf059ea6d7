"""One spelling for each event flag, rating and column name, however it was stored."""

import re
import string
import unicodedata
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

_SYNONYMS = {"true": "1", "false": "0"}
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
