"""Sets the yearly report as a Word document. It follows the page's own markup, so the two cannot disagree."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from html.parser import HTMLParser

import docx
from docx.document import Document
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Emu, Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph

from reports.picture import png
from reports.yearly import YearlyPage

_PARAGRAPHS = {"h1": "Title", "h2": "Heading 1", "h3": "Heading 2", "summary": "Heading 3"}
_PARAGRAPHS |= {"p": "Normal", "li": "List Bullet", "b": "Normal"}
_COLOURS = {"red": "B3261E", "amber": "8A5A00", "green": "22693F", "grey": "56616C", "soft": "56616C"}
_COLOURS |= {"holds": _COLOURS["green"], "not_evaluable": _COLOURS["grey"]}
_VOID = ("br", "meta", "link", "wbr", "hr", "img", "input", "col")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_MARGIN, _TEXT_WIDTH = Mm(18), Mm(174)
_CELL, _SMALL_CELL = "Table Text", "Small Table Text"
_LETTERS = 108  # of a table, that fit across the page


@dataclass
class _Element:
    tag: str
    classes: list[str] = field(default_factory=list)
    children: list["_Element | str"] = field(default_factory=list)

    def all(self, *tags: str) -> Iterator["_Element"]:
        """The outermost of those within it."""
        for each in self.children:
            if isinstance(each, _Element) and "page-only" not in each.classes:
                yield from [each] if each.tag in tags else each.all(*tags)


class _Tree(HTMLParser):
    def __init__(self, html: str) -> None:
        super().__init__()
        self.open = [_Element("")]
        self.feed(_NOT_XML.sub("\ufffd", html))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        element = _Element(tag, (dict(attrs).get("class") or "").split())
        self.open[-1].children.append(element)
        self.open += [] if tag in _VOID else [element]

    def handle_endtag(self, tag: str) -> None:
        if tag not in _VOID:
            self.open.pop()

    def handle_data(self, data: str) -> None:
        self.open[-1].children.append(data)


@dataclass(frozen=True)
class _Run:
    """`is_said` marks a user's text, which keeps its line breaks."""

    text: str = ""
    is_bold: bool = False
    is_code: bool = False
    is_said: bool = False
    colour: str = ""


def _runs(element: _Element, outer: _Run) -> Iterator[_Run]:
    is_tag = "tag" in element.classes
    look = _Run(
        is_bold=outer.is_bold or is_tag or element.tag in ("b", "th"),
        is_code=outer.is_code or element.tag == "code",
        is_said=outer.is_said or "said" in element.classes,
        colour=next((_COLOURS[each] for each in element.classes if each in _COLOURS), outer.colour),
    )
    if element.tag == "br" or (is_tag and not element.children):  # the page's style draws a tag's mark
        yield replace(look, text="?" if is_tag else "\n")
    for each in element.children:
        if isinstance(each, _Element):
            yield from _runs(each, look)
        else:
            yield replace(look, text=re.sub(r"[ \t\r]+" if look.is_said else r"[ \t\r\n]+", " ", each))


def _write(paragraph: Paragraph, element: _Element) -> None:
    before = "\n"
    for each in _runs(element, _Run()):
        if text := each.text.lstrip(" ") if before[-1] in " \n" else each.text:
            run, before = paragraph.add_run(text), text
            run.bold = each.is_bold or None
            run.font.name = "Consolas" if each.is_code else None
            if each.colour:
                run.font.color.rgb = RGBColor.from_string(each.colour)


def word_document(page: YearlyPage, made: datetime) -> bytes:
    (main,), document, plots = _Tree(page.html).open[0].all("main"), _blank(), iter(page.plots)
    for block in main.all(*_PARAGRAPHS, "table", "figure", "nav"):
        if block.tag == "table":
            _add_table(document, block)
        elif block.tag == "figure":
            plot, caption = next(plots), document.add_paragraph(style="Caption")
            _write(caption, next(block.all("figcaption")))
            picture = document.add_picture(io.BytesIO(png(plot)), width=Mm(105))
            picture._inline.docPr.set("descr", caption.text)
            document.paragraphs[-1].paragraph_format.keep_with_next = True
            document.add_paragraph(_NOT_XML.sub("\ufffd", plot.reading), style=_CELL)
        elif block.tag == "nav":
            heading = document.add_paragraph(style="Heading 1")
            heading.paragraph_format.page_break_before = True
            _write(heading, next(block.all("h2")))
        else:
            _write(document.add_paragraph(style=_PARAGRAPHS[block.tag]), block)
    properties, output = document.core_properties, io.BytesIO()
    properties.title, properties.author, properties.comments = (
        document.paragraphs[0].text[:255],
        "pdwatch",
        "",
    )
    properties.created = properties.modified = made
    document.save(output)
    return output.getvalue()


def _blank() -> Document:
    """A4, with page numbers."""
    document = docx.Document()
    section, styles = document.sections[0], document.styles
    section.page_width, section.page_height = Mm(210), Mm(297)
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = _MARGIN
    for name in (_CELL, _SMALL_CELL):
        styles.add_style(name, styles["Normal"].type).base_style = styles["Normal"]
    for margin in styles["Table Grid"].element.xpath(".//w:tblCellMar/w:left | .//w:tblCellMar/w:right"):
        margin.set(qn("w:w"), "50")
    for name, size, before, after in (
        *(("Normal", 9.5, 3, 3), ("List Bullet", 9.5, 0, 2), ("Caption", 9, 8, 2)),
        *((_CELL, 8, 1, 1), (_SMALL_CELL, 7, 1, 1)),
        *(("Title", 18, 0, 6), ("Heading 1", 13, 12, 3), ("Heading 2", 11, 8, 2), ("Heading 3", 9.5, 8, 2)),
    ):
        styles[name].font.size, spacing = Pt(size), styles[name].paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1
    styles["Normal"].font.name, styles["Caption"].paragraph_format.keep_with_next = "Calibri", True
    footer = section.footer.paragraphs[0]
    footer.alignment, section.footer_distance = WD_ALIGN_PARAGRAPH.RIGHT, Mm(9)
    footer._p.append(OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"}))
    return document


def _add_table(document: Document, element: _Element) -> None:
    rows = [list(row.all("th", "td")) for row in element.all("tr")]
    letters = _column_letters(rows)
    document.paragraphs[-1].paragraph_format.keep_with_next = True
    table = document.add_table(0, len(letters), style="Table Grid")
    table.autofit = False
    for column, own in zip(table.columns, letters, strict=True):
        column.width = Emu(int(_TEXT_WIDTH * own / sum(letters)))
    style = document.styles[_CELL if round(sum(letters)) <= _LETTERS else _SMALL_CELL]
    for number, cells in enumerate(rows):
        row = table.add_row()
        for flag in ("w:cantSplit", "w:tblHeader")[: 1 if number else 2]:
            row._tr.get_or_add_trPr().append(OxmlElement(flag))
        for cell, content in zip(row.cells, cells, strict=False):
            paragraph = cell.paragraphs[0]
            paragraph.style, paragraph.paragraph_format.keep_with_next = style, not number or None
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if "n" in content.classes else None
            _write(paragraph, content)
    document.add_paragraph(style=_CELL)  # or Word would join two tables


def _column_letters(rows: list[list[_Element]]) -> list[float]:
    """Each column has room for what cannot be broken. What is left goes to those with long texts."""
    least, most = ([0] * max(map(len, rows)) for _ in range(2))
    for at, cell in (each for row in rows for each in enumerate(row)):
        text = "".join(run.text for run in _runs(cell, _Run()))
        is_whole = cell.tag == "td" and {"n", "whole"} & {*cell.classes}
        longest = max(map(len, text.splitlines() if is_whole else text.split()), default=0)
        least[at], most[at] = max(least[at], min(longest, 22) + 3), max(most[at], min(len(text), 90))
    wanting = [max(whole - own, 1) for own, whole in zip(least, most, strict=True)]
    spare = max(_LETTERS - sum(least), 0) / sum(wanting)
    return [own + spare * more for own, more in zip(least, wanting, strict=True)]
