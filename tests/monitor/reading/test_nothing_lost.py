"""Stray quotes, merged cells, names that look like something else, and rows of totals."""

import io
from datetime import date

import pandas as pd
import pytest
import xlwt

from monitor.config.data import RowFilter
from monitor.config.file_format import FileFormat
from monitor.reading.formats import unpacking
from monitor.reading.table import Column, preview, read_batches
from tests.monitor.reading.reader import MONTHLY, ROWS, WANTED, noted, read, refusal, rows_of
from tests.monitor.reading.test_workbook import TABLE, workbook

SCORED = {"id": Column("id", "id"), "pd": Column("pd", "number"), "bad": Column("bad", "code")}
NAME = {"x": Column("x", "name")}


def scored(texts=(), rows=60, at=3, delimiter=",", ids="{}"):
    """`texts` has the cells of a further column by their rows, of which the header is the first."""
    lines = [["id", "pd", "bad"], *([ids.format(n), f"0.0{n}", str(int(n % 5 == 0))] for n in range(rows))]
    for row, cells in enumerate(lines, 1):
        cells.insert(at, dict(texts).get(row, "van"))
    return "".join(delimiter.join(cells) + "\n" for cells in lines)


@pytest.mark.parametrize("at", [0, 2, 3])
@pytest.mark.parametrize(
    "texts",
    [
        {11: '"Classic van', 41: 'screen 55"'},
        {11: '"Classic van', 12: 'screen 55"'},
        {11: '"', 12: '"'},
        {1: '"asset', 41: 'screen 55"'},
        {11: '"Classic van', 61: 'screen 55"'},
        {11: '"Classic van'},
        {11: '"Classic van', 41: '55" screen'},
    ],
)
def test_a_stray_quote_is_named_and_a_setting_reads_every_row(saved, texts, at):
    path = saved(scored(texts, at=at))
    assert f"row {min(texts)}: opens a quote" in refusal(path, SCORED)
    assert len(read(path, SCORED, quotes=False).rows) == 60


def test_a_stray_quote_is_found_across_blocks_and_beside_another_delimiter(saved, monkeypatch):
    monkeypatch.setattr(unpacking, "CHUNK_BYTES", 256)
    text = scored({250: '"van', 290: '55"'}, rows=300, delimiter=";").replace(".", ",")
    assert "row 250: opens a quote that is closed only in row 290" in refusal(saved(text), SCORED)
    assert "row 5: opens a quote" in refusal(saved(scored({5: '"van, red'}, delimiter=";")), SCORED)


@pytest.mark.parametrize("at", [0, 3])
@pytest.mark.parametrize(
    "text", ['55" screen', '"55"" screen"', '"1 Main St\nSpringfield, IL, 62701, USA"', '"a\nb\nc"']
)
def test_inch_marks_and_real_line_breaks_are_read(saved, text, at):
    assert len(read(saved(scored({11: text, 41: text}, at=at)), SCORED).rows) == 60


def old_workbook(rows, merged=()):
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("Data", cell_overwrite_ok=True), xlwt.easyxf(num_format_str="mmm-yy")
    for row, cells in enumerate(rows):
        for column, value in enumerate(cells):
            sheet.write(row, column, value, *[dated] * isinstance(value, date))
    for top, left, bottom, right in merged:
        sheet.merge(top, bottom, left, right)
    book.save(content)
    return content.getvalue()


def new_workbook(rows, merged=()):
    def merge(sheet):
        for top, left, bottom, right in merged:
            sheet.merge_range(top, left, bottom, right, "")
            sheet.write(top, left, rows[top][left])

    return workbook({"Data": rows}, merge)


def test_an_old_workbook(saved):
    assert rows_of(read(saved(old_workbook(TABLE)))) == ROWS


@pytest.mark.parametrize("write", [old_workbook, new_workbook])
def test_a_merged_cell_holds_for_all_that_it_covers(saved, write):
    rows = [
        ["Extract of the book", "", "", ""],
        ["firm", "month", "Figures", ""],
        ["", "", "event", "dtd"],
        ["B", date(2010, 1, 31), 0, 3],
        ["A", "", 0, 1.5],
        ["", "2010-02", 1, ""],
        ["Source: risk department", "", "", ""],
    ]
    headings = [(0, 0, 0, 3), (1, 0, 2, 0), (1, 1, 2, 1), (1, 2, 1, 3), (6, 0, 6, 3)]
    table = read(saved(write(rows, [*headings, (3, 1, 4, 1), (4, 0, 5, 0), (5, 2, 5, 3)])))
    assert rows_of(table) == [ROWS[2], ROWS[0], ["A", "2010-02", "1", 1.0]]
    assert noted(table, "Column 'firm': repeated the values of merged cells in 1 row.")


def test_the_lower_half_of_a_merged_header_is_no_row(saved):
    content = new_workbook(
        [[*WANTED, "Other"], ["", "", "", "", "text"], *TABLE[1:]], [(0, n, 1, n) for n in range(4)]
    )
    assert rows_of(read(saved(content))) == ROWS


@pytest.mark.parametrize(
    ("written", "expected", "note"),
    [
        (["EU", "NA", ""], ["EU", "NA", ""], "took 'NA' as a name in 1 row"),
        (["NA"], ["NA"], "as a name"),
        (["Nan", "Null", "None", "Tak"], ["Nan", "Null", "None", "Tak"], "took 'Null' as a name"),
        (["EU", "NULL", "N/A"], ["EU", "", ""], "took 'NULL' as missing in 1 row"),
        (["1", "NA", "2.0"], ["1", "", "2"], "took 'NA' as missing"),
        (["1.1", "1.10", "1.20"], ["1.1", "1.10", "1.20"], "kept the last zero of '1.10', '1.20'"),
        (["2,9", "2,10"], ["2.9", "2.10"], "kept the last zero"),
        (["1.10", "1.25", "2.00"], ["1.1", "1.25", "2"], ""),
    ],
)
def test_names(column, written, expected, note):
    table = read(column(*written), NAME)
    assert list(table.frame["x"]) == expected
    assert noted(table, note) if note else not table.notes


def test_na_is_missing_in_a_flag_and_where_the_settings_say_so(column):
    path = column("Y", "NA")
    assert list(read(path, {"x": Column("x", "code")}).frame["x"]) == ["Y", ""]
    assert list(read(path, NAME, missing_values={"x": ["NA"]}).frame["x"]) == ["Y", ""]


def test_a_scale_says_which_spellings_are_grades(column, saved):
    on = {"x": Column("x", "name", known=("1.1", "1.2", "1.10", "NA"))}
    assert list(read(column("1.10", "NA"), on).frame["x"]) == ["1.10", "NA"]
    assert list(read(column("A", "NA"), {"x": Column("x", "name", known=("A", "B"))}).frame["x"]) == ["A", ""]
    lost = "cannot tell the grade '1.10' from '1.1'"
    assert lost in refusal(column("1.10", "1.20"), on)
    assert lost in refusal(saved(pd.DataFrame({"x": [1.1, 1.2]}).to_parquet()), on)
    assert lost in refusal(saved(workbook({"Data": [["x"], [1.1], [1.2]]})), on)
    assert list(read(saved(workbook({"Data": [["x"], [1.1], ["1.10"]]})), on).frame["x"]) == ["1.1", "1.10"]


@pytest.mark.parametrize(("value", "row"), [("1.1", 2), (1.1, 2), ("1.10", 3), ("NA", 4)])
def test_a_filter_tells_such_names_apart_in_any_batch(column, value, row):
    path, rows = column("1.1", "1.10", "NA", ""), RowFilter(keep_rows={"x": [value]})
    tables = read_batches(
        path, {"n": Column("n", "id")}, MONTHLY, FileFormat(), row_filter=rows, batch_rows=1
    )
    assert [each for table in tables for each in table.rows] == [row]


@pytest.mark.parametrize(
    ("ids", "footer"),
    [
        ("{}", "Total,0.03,12,x"),
        ("C{}", "Total / average,0.03,1,x"),
        ("{}", "Sum,1.8,12,x\nAverage,0.03,0.2,x"),
        ("{}", ",0.03,12,"),
        ("{}", "All,0.03,12,x"),
    ],
)
def test_totals_below_a_table_without_dates(saved, ids, footer):
    path = saved(scored(ids=ids) + footer + "\n")
    table = read(path, SCORED)
    assert len(table.rows) == len(preview(path, FileFormat())) == 60
    assert noted(table, "Skipped the totals in row 62")


def test_totals_above_and_within_a_table_without_dates(saved):
    path = saved(scored().replace("\n0,", "\nTotal,0.03,12,\n0,").replace("\n30,", "\nSubtotal,0.02,6,\n30,"))
    table = read(path, SCORED)
    assert (len(table.rows), set(table.frame["bad"])) == (60, {"0", "1"})
    assert set(preview(path, FileFormat())["bad"]) == {"0", "1"}


def test_among_names_only_a_sum_tells_a_total_from_a_firm(saved):
    firms = "id,pd,bad\nShell,0.01,1\nEni,0.02,1\nBP,0.04,0\n"
    assert len(read(saved(firms + "Total,0.03,1\n"), SCORED).rows) == 4
    assert len(read(saved(firms + "Total,0.03,2\n"), SCORED).rows) == 3
