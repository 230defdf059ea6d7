"""Finds the table in rows of text, between titles and footnotes, and the wanted columns in its header."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from models.words import counted
from monitor.config.file_format import FileFormat, MissingCodes
from monitor.reading import limits
from monitor.reading.codes import PADDING, name_key, normalise_code, trim
from monitor.reading.problems import ProblemKind, ReadingLog, listed, quoted

FOOTER_ROWS = 50

_NUMERIC = re.compile(r"[+-]?[\d.,/:%\s-]*\d[\d.,/:%\s-]*")
_PROSE = re.compile(r"[^\W\d].*\s|\s.*[^\W\d]|^#")
TOTALS = re.compile(
    r"(grand |overall |sub-?)?"
    r"(totals?|sum|summe|gesamt(summe|ergebnis)?|insgesamt|totaal|totale|somme|suma)\b",
    re.I,
)
_SUMMARY = re.compile(
    rf"({TOTALS.pattern}|all|overall|portfolio|(weighted )?(average|avg|mean)|mittelwert|durchschnitt)"
    r"( ?/ ?\w+| portfolio| book)?[:.]?",
    re.I,
)
_FOOTNOTE = re.compile(
    r"[#*]+ |(sources?|notes?|quelle) ?:|(generated|exported|created|printed)( on| at| by|:)"
    r"|\(?\d+ (rows?|records?|row\(s\))\b|end of (file|report|data)|```$",
    re.I,
)


class Row(NamedTuple):
    number: int
    cells: Sequence[str]

    def filled(self) -> list[str]:
        return [text for cell in self.cells if (text := cell.strip(PADDING))]

    def is_blank(self) -> bool:
        return not "".join(self.cells).strip(PADDING)

    def excerpt(self) -> str:
        return quoted(", ".join(self.filled()))


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    # The index of the first row below the header, in the rows that were searched.
    body: int


def names_found(row: Row, wanted: Collection[str]) -> int:
    return len(_keys(tuple(wanted)).intersection(name_key(cell) for cell in row.cells))


def looks_like_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.strip(PADDING)]
    return 0 < len(filled) <= 2 * sum(map(_is_numeric, filled))


def find_header(rows: Sequence[Row], wanted: Collection[str], form: FileFormat, log: ReadingLog) -> Header:
    """`rows` are the first of the file. The header is the one with the most wanted names."""
    if all(row.is_blank() for row in rows):
        raise log.refusal("is empty")
    if max(len(row.cells) for row in rows) > limits.COLUMNS:
        raise log.refusal(f"has more than the limit of {limits.COLUMNS:,} columns")
    if form.header_row is not None:
        at = next((i for i, row in enumerate(rows) if row.number == form.header_row), None)
        if at is None or rows[at].is_blank():
            raise log.refusal(f"has no header in row {form.header_row} ({log.setting('header_row')})")
    elif form.columns is not None:
        at = next((i for i, row in enumerate(rows) if not _is_title(row)), 0)
    else:
        at = _likeliest_header(rows, wanted, log)
    if titles := [row for row in rows[:at] if not row.is_blank()]:
        log.note(f"Skipped {counted(len(titles), 'row')} above the table, from {titles[0].excerpt()}.")
    names = tuple(trim(cell) for cell in rows[at].cells)
    if form.columns is None:
        return Header(names, at + 1)
    if len(names) < len(form.columns) or any(names[len(form.columns) :]):
        raise log.refusal(
            f"has {counted(len(names), 'cell')}, but {log.setting('columns')} names {len(form.columns)}",
            rows[at].number,
        )
    if form.header_row is None and not is_header(names, form.columns):
        return Header(form.columns, at)
    log.note(f"Row {rows[at].number} is a header; the names are those in {log.setting('columns')}.")
    return Header(form.columns, at + 1)


def is_header(cells: Sequence[str], names: Sequence[str]) -> bool:
    return bool(cells) and all(name_key(a) == name_key(b) for a, b in zip(cells, names, strict=False))


def count_footer(last_rows: Sequence[Row], periods: Collection[int], log: ReadingLog) -> int:
    """How many of the last rows are blank, totals or footnotes.

    `periods` are the positions of the period columns. A row with a period is data, whatever its
    obligor is called: there are firms named Total.
    """
    count = 0
    for at in reversed(range(len(last_rows))):
        row = last_rows[at]
        if filled := row.filled():
            dated = any(_could_be_period(row.cells[i]) for i in periods if i < len(row.cells))
            totals = any(TOTALS.match(cell) for cell in filled[:2])
            is_sparse = len(filled) < len(row.cells) or len(filled) == 1
            if not dated and ((totals and (periods or is_sparse)) or _sums_up(row, last_rows[:at])):
                log.note(f"Skipped the totals in row {row.number}.")
            elif not dated and (_FOOTNOTE.match(filled[0]) or _is_set_apart(last_rows[: at + 1])):
                log.note(f"Skipped row {row.number} below the table: {row.excerpt()}.")
            else:
                break
        count += 1
    return count


def holds_rows(cells: Sequence[str], like: Sequence[str], delimiter: str) -> bool:
    """Whether a cell of several lines is really rows of the table, between two stray quotes.

    That is so if its first line completes a row, and a later one has numbers where the row `like` has.
    """
    if (at := next((at for at, cell in enumerate(cells) if "\n" in cell), None)) is None:
        return False
    first, *later = (line.split(delimiter) for line in delimiter.join(cells).split("\n"))
    others = [place if place < at else place - len(like) for place in range(len(like)) if place != at]

    def is_row(line: Sequence[str]) -> bool:
        pairs = [(line[place], like[place]) for place in others] if len(line) >= len(like) else []
        alike = [
            _is_numeric(a) == _is_numeric(b) for a, b in pairs if normalise_code(a) and normalise_code(b)
        ]
        return 4 * sum(alike) > 3 * len(alike) and any(_is_numeric(a) and _is_numeric(b) for a, b in pairs)

    return len(first) >= len(like) and any(map(is_row, later))


def _is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell[:40]))


def note_skipped(blank: int, headers: int, log: ReadingLog) -> None:
    if blank:
        log.note(f"Skipped {counted(blank, 'blank row')}.")
    if headers:
        log.note(f"Skipped {counted(headers, 'repeated header row')}.")


@lru_cache(maxsize=4)
def _keys(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(name_key, names))


def _likeliest_header(rows: Sequence[Row], wanted: Collection[str], log: ReadingLog) -> int:
    found = [names_found(row, wanted) for row in rows]
    sizes = [len(row.filled()) for row in rows]
    if not any(found):
        common = Counter(size for size in sizes if size > 1).most_common(1) or [(1, 0)]
        return next(
            i for i, size in enumerate(sizes) if size >= min(common[0][0], max(2, 0.7 * common[0][0]))
        )
    at = found.index(max(found))
    for row, size in zip(rows[:at], sizes, strict=False):
        if size >= sizes[at] and looks_like_data(row.cells) and not row.cells[0].rstrip().endswith(":"):
            raise log.refusal(
                f"looks like data, but the header is below it in row {rows[at].number}; move the header up, "
                f"or set {log.setting('header_row')} = {rows[at].number} to skip what is above it",
                row.number,
            )
    return at


def _is_title(row: Row) -> bool:
    filled = row.filled()
    return not filled or (len(filled) == 1 and bool(_PROSE.search(filled[0][:200])))


def _sums_up(row: Row, above: Sequence[Row]) -> bool:
    """Whether a row that is called Total or the like, or nothing, is unlike the rows of data above it."""
    cells = [trim(cell) for cell in row.cells]
    label = next((at for at, cell in enumerate(cells[:2]) if _SUMMARY.fullmatch(cell)), None)
    if label is None and cells[0]:
        return False
    data = [
        [trim(cell) for cell in each.cells]
        for each in above
        if len(each.cells) == len(cells) and not any(map(_SUMMARY.fullmatch, each.filled()[:2]))
        if not each.is_blank()
    ]
    columns = list(zip(*data, strict=True))
    if len(data) < 2 or not all(columns[label or 0]):
        return False
    if label is not None and all(re.search(r"\d", cell) for cell in columns[label]):
        return True
    for cell, column in zip(cells, columns, strict=True):
        codes = [normalise_code(each) or "0" for each in (cell, *column)]
        total, *counts = map(int, codes) if all(map(str.isdecimal, codes)) else (0, 0)
        # The rows at hand may be only the last ones, but no flag is above 1.
        are_flags = max(counts) <= 1 and len(counts) >= FOOTER_ROWS / 2
        if total > max(1, *counts) and (are_flags or total == sum(counts)):
            return True
    return False


def _is_set_apart(rows: Sequence[Row]) -> bool:
    """Whether the last row is prose, in a block of prose below a blank row."""
    for row in reversed(rows):
        if row.is_blank() or not _is_title(row):
            return row.is_blank()
    return False


def _could_be_period(cell: str) -> bool:
    text = cell.strip(PADDING)
    wordy = len(re.findall(r"[^\W\d]{3,}", text)) > 1
    return bool(re.search(r"\d", text)) and not (wordy or TOTALS.match(text) or _FOOTNOTE.match(text))


def locate(header: Sequence[str], names: Mapping[str, bool], log: ReadingLog) -> dict[str, int]:
    """The position of each name that is in the header once. `names` says whether each is required."""
    keys = [name_key(name) for name in header]
    positions, absent = {}, []
    for name, required in names.items():
        found = [at for at, key in enumerate(keys) if key == name_key(name)]
        if not found:
            found = [at for at, key in enumerate(keys) if _joined(key) == _joined(name_key(name))]
            found = [at for at in found if keys[at] not in map(name_key, names)]
            if len(found) == 1:
                log.note(f"Took column {header[found[0]]!r} for {name!r}.")
        if len(found) == 1:
            positions[name] = found[0]
        elif found:
            places = " and ".join(f"{at + 1} ({header[at]!r})" for at in found[:5])
            log.problem(f"columns {places} have the same name; rename or remove one", column=name)
        elif required:
            absent.append(name)
    for name in absent:
        columns = f" The file has {listed([name for name in header if name])}" if name == absent[-1] else ""
        message = f"is not in the file{_suggestion(name, header) or '.'}{columns}"
        log.problem(message, column=name, kind=ProblemKind.ABSENT_COLUMN)
    if absent and any("\ufffd" in name for name in header):
        log.problem(f"has a header that could not be decoded; set {log.setting('encoding')}")
    elif absent and not positions:
        _explain_no_match(header, log)
    return positions


def check_missing_values(known: Collection[str], form: FileFormat, log: ReadingLog) -> None:
    """A misspelt column there would leave its codes to be read as numbers."""
    if isinstance(form.missing_values, dict):
        for name in form.missing_values:
            if name_key(name) not in map(name_key, known):
                log.problem(
                    f"{log.setting('missing_values')} names {name!r}, which is not in the file"
                    + _suggestion(name, known)
                )


def missing_codes(names: Collection[str], is_number: bool, form: FileFormat) -> MissingCodes:
    """The configured codes for the column that goes by these names."""
    if not isinstance(form.missing_values, dict):
        return form.missing_values if is_number else ()
    keys = set(map(name_key, names))
    return tuple(
        code for name, codes in form.missing_values.items() if name_key(name) in keys for code in codes
    )


def _joined(key: str) -> str:
    return re.sub(r"[ _]+", "_", key)


def _suggestion(name: str, header: Collection[str]) -> str:
    spelt = {name_key(other): other for other in header}
    nearest = difflib.get_close_matches(name_key(name), spelt, n=1)
    return f"; did you mean {spelt[nearest[0]]!r}?" if nearest else ""


def _explain_no_match(header: Sequence[str], log: ReadingLog) -> None:
    if len(header) == 1:
        log.problem(f"seems to have one column only; set {log.setting('delimiter')}")
    elif looks_like_data(header):
        log.problem(f"seems to have no header; name its columns in {log.setting('columns')}")
    else:
        log.problem(f"has none of the columns; if its header is elsewhere, set {log.setting('header_row')}")
