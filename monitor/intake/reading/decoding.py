"""Turns text in any encoding into UTF-8.

Bytes that do not decode become U+FFFD, which is refused only in a column that is read.
"""

import codecs
import re
from collections.abc import Callable

import pyarrow as pa

from monitor.intake.reading.findings import Findings

# UTF-32's little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# No Western word has four accented letters in a row. Windows-1252 cannot decode 0x81, which replaces them.
_OTHER_SCRIPT = re.compile(rb"[\x80-\x9f\xa1-\xff]{4,}")


def file_as_utf8(data: bytes, encoding: str | None, findings: Findings) -> bytes:
    """A byte-order mark outranks the setting, and so does text that is valid UTF-8."""
    marked = next((mark for mark in _MARKS if data.startswith(mark)), None)
    if marked:
        data, encoding = data[len(marked) :], _MARKS[marked]
    elif b"\0" in data[:4096]:
        encoding = encoding or _unmarked_utf16(data[:4096], findings)
    wide = codecs.lookup(encoding or "utf-8").name.startswith(("utf-16", "utf-32"))
    if encoding and wide and (marked or b"\0" in data[:4096]):
        data = data.decode(encoding, "replace").encode()
    elif not _is_utf8(data):
        data = decoder(data, encoding, findings)(data).encode()
    if b"\0" in data[:4096]:
        raise findings.refusal(
            "is not a table in a known format (delimited text, Parquet, xlsx, Stata or SAS); "
            f"if it is text, set {findings.setting('encoding')}"
        )
    return data


def decoder(data: bytes, encoding: str | None, findings: Findings) -> Callable[[bytes], str]:
    """Decodes `data`, or any part of it."""
    if _is_utf8(data):
        return lambda text: text.decode("utf-8", "replace")
    if encoding:
        return lambda text: text.decode(encoding, "replace")
    # A code page forms valid UTF-8 sequences only by rare accident.
    valid = data.decode("utf-8", "ignore")
    invalid_bytes = len(data) - len(valid.encode())
    if 4 * (len(valid) - len(valid.encode("ascii", "ignore"))) >= invalid_bytes:
        findings.note("The text is partly UTF-8 and partly not; it was read as UTF-8.")
        return lambda text: text.decode("utf-8", "replace")
    findings.note(
        "The text is not UTF-8 and was read as Windows-1252 (Western European); "
        f"for another code page, set {findings.setting('encoding')}."
    )
    return lambda text: _OTHER_SCRIPT.sub(b"\x81", text).decode("cp1252", "replace")


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    try:
        pa.array([data], pa.large_binary()).cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _unmarked_utf16(start: bytes, findings: Findings) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) // 4 or min(even, odd) > len(start) // 50:
        return None
    findings.note("The text was read as UTF-16, though it has no byte-order mark.")
    return "utf-16-be" if even > odd else "utf-16-le"
