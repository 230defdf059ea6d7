"""Turns text in any encoding into UTF-8.

Bytes that do not decode become U+FFFD, which is refused only in a column that is read.
"""

import codecs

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


def file_as_utf8(data: bytes, encoding: str | None, findings: Findings) -> bytes:
    """A byte-order mark outranks the setting, since it is the file's own word."""
    for mark, marked in _MARKS.items():
        if data.startswith(mark):
            data, encoding = data[len(mark) :], marked
            break
    encoding = encoding or _unmarked_utf16(data[:4096], findings) or detect_encoding(data, findings)
    if codecs.lookup(encoding).name != "utf-8" or not _is_utf8(data):
        data = data.decode(encoding, "replace").encode("utf-8", "replace")
    if b"\0" in data[:4096]:
        raise findings.refusal(
            "is not a table in a known format (delimited text, Parquet, xlsx, Stata or SAS); "
            f"if it is text, set {findings.setting('encoding')}"
        )
    return data


def detect_encoding(data: bytes, findings: Findings) -> str:
    if _is_utf8(data):
        return "utf-8"
    # A code page forms valid UTF-8 sequences only by rare accident.
    valid = data.decode("utf-8", "ignore")
    invalid_bytes = len(data) - len(valid.encode())
    if 4 * (len(valid) - len(valid.encode("ascii", "ignore"))) >= invalid_bytes:
        findings.note("The text is partly UTF-8 and partly not; it was read as UTF-8.")
        return "utf-8"
    findings.note(
        "The text is not UTF-8 and was read as Windows-1252 (Western European); "
        f"for another code page, set {findings.setting('encoding')}."
    )
    return "cp1252"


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
