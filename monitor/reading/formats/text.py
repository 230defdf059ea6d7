"""Text in any encoding as UTF-8, in blocks of whole lines and in records.

Bytes that do not decode become U+FFFD, which is refused only in a column that is read.
"""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from monitor.reading import limits
from monitor.reading.formats.unpacking import FileBytes
from monitor.reading.header import Row
from monitor.reading.problems import ReadingLog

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
# How much of the text's start and end is at hand, for its header and its footer.
_MARGIN_BYTES = 2**21


def file_as_utf8(content: FileBytes, encoding: str | None, log: ReadingLog) -> Callable[[], Iterator[bytes]]:
    """Gives the text in chunks. A byte-order mark outranks the setting, and so does valid UTF-8."""
    start = content.start(4096)
    mark = next((mark for mark in _MARKS if start.startswith(mark)), b"")
    if mark:
        encoding = _MARKS[mark]
    elif b"\0" in start:
        encoding = encoding or _unmarked_utf16(start, log)

    def chunks() -> Iterator[bytes]:
        rest = content.chunks()
        return chain([next(rest, b"")[len(mark) :]], rest)

    wide = codecs.lookup(encoding or "utf-8").name.startswith(("utf-16", "utf-32"))
    if not (wide and (mark or b"\0" in start)) and all(map(_is_utf8, _between_characters(chunks()))):
        return chunks
    if encoding:
        return lambda: _decoded(chunks(), encoding)
    decode = _guessed(_between_characters(chunks()), log)
    return lambda: (decode(chunk).encode() for chunk in _between_characters(chunks()))


def decoder(data: bytes, encoding: str | None, log: ReadingLog) -> Callable[[bytes], str]:
    """Decodes `data`, or any part of it."""
    if _is_utf8(data):
        return lambda text: text.decode("utf-8", "replace")
    if encoding:
        return lambda text: text.decode(encoding, "replace")
    return _guessed([data], log)


def _guessed(chunks: Iterable[bytes], log: ReadingLog) -> Callable[[bytes], str]:
    # A code page forms valid UTF-8 sequences only by rare accident.
    invalid_bytes = sequences = 0
    for data in chunks:
        valid = data.decode("utf-8", "ignore")
        invalid_bytes += len(data) - len(valid.encode())
        sequences += len(valid) - len(valid.encode("ascii", "ignore"))
    if 4 * sequences >= invalid_bytes:
        log.note("The text is partly UTF-8 and partly not; it was read as UTF-8.")
        return lambda text: text.decode("utf-8", "replace")
    log.note(
        "The text is not UTF-8 and was read as Windows-1252 (Western European); "
        f"for another code page, set {log.setting('encoding')}."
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


def _unmarked_utf16(start: bytes, log: ReadingLog) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) // 4 or min(even, odd) > len(start) // 50:
        return None
    log.note("The text was read as UTF-16, though it has no byte-order mark.")
    return "utf-16-be" if even > odd else "utf-16-le"


class Block(NamedTuple):
    first_line: int
    lines: int
    data: bytes


class Lines:
    """`chunks` gives the text as UTF-8, cut anywhere. It is gone through once here, to be measured."""

    def __init__(self, chunks: Callable[[], Iterator[bytes]]) -> None:
        self._chunks = chunks
        start = bytearray()
        for chunk in chunks():
            start += chunk[:_MARGIN_BYTES]
            if len(start) >= _MARGIN_BYTES:
                break
        self.start = bytes(start[:_MARGIN_BYTES])
        self._line_end = b"\n" if b"\n" in self.start else b"\r"
        self.start = self.start.replace(self._line_end, b"\n")
        self.size = self.count = held = 0
        last: deque[bytes] = deque()
        for chunk in self._text():
            self.size, self.count = self.size + len(chunk), self.count + _line_ends(chunk)
            last.append(chunk)
            held += len(chunk)
            while held - len(last[0]) >= _MARGIN_BYTES:
                held -= len(last.popleft())
        self._end = b"".join(last)[-_MARGIN_BYTES:]
        if self._end.endswith(b"\x1a"):  # DOS's mark for the end of a file
            self._end, self.size = self._end[:-1], self.size - 1
        self.is_cut_off = not self._end.endswith(b"\n")
        self.count += self.is_cut_off

    def backwards(self) -> Iterator[tuple[int, bytes]]:
        """The last lines with their offsets, from the end."""
        end, before = len(self._end), self.size - len(self._end)
        while end and ((start := self._end.rfind(b"\n", 0, end - 1) + 1) or not before):
            yield before + start, self._end[start:end]
            end = start

    def blocks(self, first_line: int = 1, end: int | None = None) -> Iterator[Block]:
        """From this line to that offset. Only a line that is over the limit may be cut in two."""
        line, left, rest = 1, self.size if end is None else end, b""
        for chunk in self._text():
            chunk, left = chunk[:left], max(0, left - len(chunk))
            start = 0
            while line < first_line and (start := chunk.find(b"\n", start) + 1):
                line += 1
            if line < first_line:
                continue
            cut = max(start, chunk.rfind(b"\n") + 1)
            if cut == start and len(rest) + len(chunk) - start <= limits.LINE_CHARACTERS:
                rest += chunk[start:]
                continue
            cut = len(chunk) if cut == start else cut
            data, rest = b"".join((rest, memoryview(chunk)[start:cut])), chunk[cut:]
            yield Block(line, count := _line_ends(data), data)
            line += count
        if rest:
            yield Block(line, 1, rest)

    def _text(self) -> Iterator[bytes]:
        if self._line_end == b"\n":
            return self._chunks()
        return (chunk.replace(b"\r", b"\n") for chunk in self._chunks())


class Dialect(NamedTuple):
    delimiter: str
    quotes: bool

    def split(self, lines: Iterable[str], strict: bool = False) -> Iterator[list[str]]:
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quoting=csv.QUOTE_MINIMAL if self.quotes else csv.QUOTE_NONE,
            skipinitialspace=True,
            strict=strict,
        )


def records(
    blocks: Iterable[Block], dialect: Dialect, log: ReadingLog, one_block: bool = False
) -> Iterator[Row]:
    """Numbered by their first line. With `one_block`, up to the first block that ends with a record."""
    pending: list[str] = []
    line = 0

    def lines() -> Iterator[str]:
        nonlocal line
        for block in blocks:
            line = line or block.first_line
            for raw in io.BytesIO(block.data):
                if len(raw) > limits.LINE_CHARACTERS:
                    raise log.refusal(
                        f"is over the limit of {limits.LINE_CHARACTERS:,} bytes in a line", line
                    )
                text = raw.decode().rstrip("\r\n")
                pending.append((text.strip(" ") if dialect.delimiter == " " else text) + "\n")
                yield pending[-1]
            if one_block and not pending:
                return

    try:
        for cells in dialect.split(lines()):
            # A stray quote swallows the rows up to the next one, which only a strict reading shows.
            if len(pending) > 1 or (cells and cells[-1].endswith("\n")):
                list(dialect.split(pending, strict=True))
            yield Row(line, cells)
            line += len(pending)
            pending.clear()
    except csv.Error:
        if "\r" in pending[-1]:
            complaint = "has a carriage return inside it; save the file with one kind of line end"
        elif len(pending) == 1 and len(pending[0]) > csv.field_size_limit():
            complaint = f"has a cell over the limit of {csv.field_size_limit():,} characters"
        else:
            complaint = (
                "opens a quote that is not closed; close it, get a new copy if the file is cut off, or set "
                f"{log.setting('quotes')} = false if quotes are ordinary text in this file"
            )
        raise log.refusal(complaint, line) from None


def _line_ends(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
