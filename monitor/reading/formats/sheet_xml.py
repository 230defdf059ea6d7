"""Looks at a sheet's XML for what calamine does not tell: its size, and why a cell is empty.

Calamine allocates the whole rectangle around the filled cells and copies a shared string into each
cell that uses it, so a small file could otherwise exhaust memory.
"""

import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from monitor.reading import limits
from monitor.reading.problems import Findings

UNSAVED_FORMULA = "=unsaved formula"

_CHUNK_BYTES = 2**22
_TAG = rb"<(?:\w+:)?"
_CELL = re.compile(_TAG + rb"c[\s>]")
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_ROW = re.compile(_TAG + rb"row[\s>]")
_ROW_NUMBER = re.compile(rb"""\sr\s*=\s*["'](\d+)["'][^<>]*(?<!/)>""")
_SHARED = re.compile(rb"""t=["']s["'][^<>]*>\s*""" + _TAG + rb"v>(\d+)<")
_ERROR = re.compile(rb' r="([A-Z]+)(\d+)"[^<>]* t="e"[^<>]*>(?:<f[^<>]*>(?:[^<]*</f>)?)?<v>([^<]*)')
_UNSAVED = re.compile(
    rb' r="([A-Z]+)(\d+)"(?![^<>]*t="str")[^<>]*><f[^<>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_FORMULA = re.compile(
    rb' r="([A-Z]+)(\d+)"[^<>]*>\s*'
    + _TAG
    + rb"f\b([^<>]*)>(?:[^<]*</(?:\w+:)?f>)?\s*(?:"
    + _TAG
    + rb"v>([^<]*))?"
)
_RANGE = re.compile(rb' ref="[A-Z]+\d+:([A-Z]+)\d+"')
_PLACEHOLDERS = (b"", b"0", b"0.0")


@dataclass
class SheetFacts:
    # What the cells that calamine reads as empty really hold, by row and column from 0.
    hidden_text: dict[tuple[int, int], str] = field(default_factory=dict)
    has_hidden_rows: bool = False
    # In a workbook that awaits calculation, the columns in which its writer gave the formulas results.
    unconfirmed: set[int] = field(default_factory=set)


def inspect_sheet(archive: zipfile.ZipFile, sheet: str, findings: Findings) -> SheetFacts:
    """Refuses a sheet that is over the limits."""
    lengths = _shared_string_lengths(archive, findings)
    facts, uncalculated = SheetFacts(), _awaits_calculation(archive)
    zeros: list[tuple[int, int]] = []
    height = width = rows = text_bytes = 0
    for xml in _pieces(archive, _part_of(archive, sheet), b"row>", findings):
        references = _REFERENCE.findall(xml)
        rows += len(_ROW.findall(xml))
        height = max([height, *map(int, {row for _, row in references})])
        width = max([width, *map(_column_number, {column for column, _ in references})])
        if len(references) < len(_CELL.findall(xml)):  # Cells without an address follow one another.
            height = max([height, rows, *map(int, _ROW_NUMBER.findall(xml))])
            width = max([width, *(len(_CELL.findall(row)) for row in _ROW.split(xml))])
        uses = Counter(map(int, _SHARED.findall(xml)))
        text_bytes += sum(lengths[at] * count for at, count in uses.items() if at < len(lengths))
        if (
            width > limits.COLUMNS
            or height * width > limits.SHEET_CELLS
            or text_bytes > limits.SHEET_TEXT_BYTES
        ):
            raise findings.refusal(
                f"sheet {sheet!r} reaches row {height:,} and column {width:,}, and is over the limit of "
                f"{limits.COLUMNS:,} columns, {limits.SHEET_CELLS:,} cells or "
                f"{limits.SHEET_TEXT_BYTES // 2**30} GiB of text; delete stray cells, or save it as CSV"
            )
        for column, row, error in _ERROR.findall(xml) if b't="e"' in xml else ():
            facts.hidden_text[int(row) - 1, _column_number(column) - 1] = error.decode(errors="replace")
        for column, row in _UNSAVED.findall(xml) if b"<f" in xml else ():
            facts.hidden_text[int(row) - 1, _column_number(column) - 1] = UNSAVED_FORMULA
        for row, column, result in _formula_results(xml, width) if uncalculated else ():
            if result in _PLACEHOLDERS:
                zeros.append((row, column))
            else:
                facts.unconfirmed.add(column)
        facts.has_hidden_rows |= b" hidden=" in xml and bool(re.search(rb'<row [^<>]*hidden="(1|true)"', xml))
    # A library that cannot calculate stores 0 for every formula, unless its user supplies the results.
    facts.hidden_text |= {cell: UNSAVED_FORMULA for cell in zeros if cell[1] not in facts.unconfirmed}
    return facts


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """A spreadsheet removes these marks when it calculates the workbook and saves it."""
    return any(
        entry.get("fullCalcOnLoad") in ("1", "true") or entry.get("calcOnSave") in ("0", "false")
        for entry in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}calcPr")
    )


def _formula_results(xml: bytes, width: int) -> Iterator[tuple[int, int, bytes]]:
    """By row and column from 0. An array formula stands in its first cell only, and fills further columns."""
    for letters, row, attributes, result in _FORMULA.findall(xml):
        spread = _RANGE.search(attributes) if b't="array"' in attributes else None
        last = min(_column_number(spread[1] if spread else letters), width)
        for column in range(_column_number(letters) - 1, last):
            yield int(row) - 1, column, result


def check_other_parts(archive: zipfile.ZipFile, findings: Findings) -> None:
    """Refuses a workbook that calamine could not even open within the limits."""
    for member in archive.infolist():
        size = 0
        with archive.open(member) as stream:  # Unlike calamine, zipfile notices a false declared size.
            while chunk := stream.read(_CHUNK_BYTES):
                size += len(chunk)
        if size > limits.SHEET_TEXT_BYTES and "worksheets/" not in member.filename:
            raise findings.refusal(f"has over {limits.SHEET_TEXT_BYTES // 2**30} GiB of text; save it as CSV")


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = {entry.get("name"): entry for entry in sheets}[sheet]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    link = {key.rpartition("}")[2]: value for key, value in entry.items()}["id"]
    target = {entry.get("Id"): entry.get("Target", "") for entry in links}[link].lstrip("/")
    return target if target.startswith("xl/") else f"xl/{target}"


def _shared_string_lengths(archive: zipfile.ZipFile, findings: Findings) -> list[int]:
    return [
        len(item)
        for name in archive.namelist()
        if name.lower() == "xl/sharedstrings.xml"
        for xml in _pieces(archive, name, b"si>", findings)
        for item in re.split(_TAG + rb"si[\s/>]", xml)[1:]
    ]


def _pieces(archive: zipfile.ZipFile, part: str, element: bytes, findings: Findings) -> Iterator[bytes]:
    """The part in pieces that end where an element does."""
    last_end = re.compile(rb"(?s).*</(?:\w+:)?" + element)
    rest = b""
    with archive.open(part) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            xml = rest + chunk
            end = match.end() if (match := last_end.match(xml)) else 0
            yield xml[:end]
            rest = xml[end:]
            if len(rest) > 8 * _CHUNK_BYTES:
                raise findings.refusal("has a row or a text that is over the limit of 32 MiB; save it as CSV")
    yield rest


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:8]:
        number = 26 * number + letter - ord("A") + 1
    return number
