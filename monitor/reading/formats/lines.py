"""Text as blocks of whole lines, and as records."""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from monitor.reading import limits
from monitor.reading.margins import Row
from monitor.reading.problems import Findings

# How much of the text's start and end is at hand, for its header and its footer.
_MARGIN_BYTES = 2**21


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


def records(
    blocks: Iterable[Block], delimiter: str, findings: Findings, one_block: bool = False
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
                    raise findings.refusal(
                        f"is over the limit of {limits.LINE_CHARACTERS:,} bytes in a line", line
                    )
                text = raw.decode().rstrip("\r\n")
                pending.append((text.strip(" ") if delimiter == " " else text) + "\n")
                yield pending[-1]
            if one_block and not pending:
                return

    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            # A stray quote swallows the rows up to the next one, which only a strict reading shows.
            if len(pending) > 1 or (cells and cells[-1].endswith("\n")):
                list(csv.reader(pending, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield Row(line, cells)
            line += len(pending)
            pending.clear()
    except csv.Error:
        if "\r" in pending[-1]:
            complaint = "has a carriage return inside it; save the file with one kind of line end"
        elif len(pending) == 1 and len(pending[0]) > csv.field_size_limit():
            complaint = f"has a cell over the limit of {csv.field_size_limit():,} characters"
        else:
            complaint = "opens a quote that is not closed; close it, or get a new copy if the file is cut off"
        raise findings.refusal(complaint, line) from None


def _line_ends(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
