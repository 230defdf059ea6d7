"""Turns text in any encoding into UTF-8.

Bytes that do not decode become U+FFFD, which is refused only in a column that is read.
"""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import pyarrow as pa

from monitor.reading import limits
from monitor.reading.formats.content import Content
from monitor.reading.problems import Findings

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
_NOT_ASCII = bytes(range(128, 256))


def file_as_utf8(content: Content, encoding: str | None, findings: Findings) -> Callable[[], Iterator[bytes]]:
    """Gives the text in chunks. A byte-order mark outranks the setting, and so does valid UTF-8."""
    start = content.start(4096)
    mark = next((mark for mark in _MARKS if start.startswith(mark)), b"")
    if mark:
        encoding = _MARKS[mark]
    elif b"\0" in start:
        encoding = encoding or _unmarked_utf16(start, findings)

    def chunks() -> Iterator[bytes]:
        rest = content.chunks()
        return chain([next(rest, b"")[len(mark) :]], rest)

    wide = codecs.lookup(encoding or "utf-8").name.startswith(("utf-16", "utf-32"))
    if not (wide and (mark or b"\0" in start)) and all(map(_is_utf8, _between_characters(chunks()))):
        return chunks
    if encoding:
        return lambda: _decoded(chunks(), encoding)
    decode = _guessed(_between_characters(chunks()), findings)
    return lambda: (decode(chunk).encode() for chunk in _between_characters(chunks()))


def decoder(data: bytes, encoding: str | None, findings: Findings) -> Callable[[bytes], str]:
    """Decodes `data`, or any part of it."""
    if _is_utf8(data):
        return lambda text: text.decode("utf-8", "replace")
    if encoding:
        return lambda text: text.decode(encoding, "replace")
    return _guessed([data], findings)


def _guessed(chunks: Iterable[bytes], findings: Findings) -> Callable[[bytes], str]:
    # A code page forms valid UTF-8 sequences only by rare accident.
    invalid_bytes = sequences = 0
    for data in chunks:
        valid = data.decode("utf-8", "ignore")
        invalid_bytes += len(data) - len(valid.encode())
        sequences += len(valid) - len(valid.encode("ascii", "ignore"))
    if 4 * sequences >= invalid_bytes:
        findings.note("The text is partly UTF-8 and partly not; it was read as UTF-8.")
        return lambda text: text.decode("utf-8", "replace")
    findings.note(
        "The text is not UTF-8 and was read as Windows-1252 (Western European); "
        f"for another code page, set {findings.setting('encoding')}."
    )
    return lambda text: _OTHER_SCRIPT.sub(b"\x81", text).decode("cp1252", "replace")


def _decoded(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    # Unlike the decoder of a whole text, that of a stream insists on a byte-order mark for these two.
    if (name := codecs.lookup(encoding).name) in ("utf-16", "utf-32"):
        name += "-le"
    stream = codecs.getincrementaldecoder(name)("replace")
    for chunk in chunks:
        yield stream.decode(chunk).encode()
    yield stream.decode(b"", final=True).encode()


def _between_characters(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Cut after an ASCII byte, and so neither in a character nor in a word of another script."""
    rest = b""
    for chunk in chunks:
        data = rest + chunk
        complete = data.rstrip(_NOT_ASCII)
        if len(data) - len(complete) > limits.LINE_CHARACTERS:  # refused later, as a line over the limit
            complete = data
        rest = data[len(complete) :]
        yield complete
    yield rest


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
