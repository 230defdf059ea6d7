import io
from datetime import date

import openpyxl
import pytest
import xlsxwriter

from tests.monitor.reading.reader import ROWS, WANTED, noted, read, refusal, rows_of

HEADER = list(WANTED)
TABLE = [HEADER, ["A", date(2010, 1, 31), 0, 1.5], ["A", date(2010, 2, 28), 1, -0.25], ["B", 201001, 0, "3"]]


def workbook(sheets, change=lambda sheet: None, **options):
    content = io.BytesIO()
    with xlsxwriter.Workbook(
        content, {"in_memory": True, "default_date_format": "mmm-yy", **options}
    ) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
        change(sheet)
    return content.getvalue()


def with_dtd(*values):
    return workbook({"Data": [HEADER, *(["A", "2010-01", 0, value] for value in values)]})


@pytest.mark.parametrize("date_1904", [False, True])
def test_cells_of_mixed_types(saved, date_1904):
    assert rows_of(read(saved(workbook({"Data": TABLE}, date_1904=date_1904)))) == ROWS


def test_a_table_away_from_the_corner_keeps_its_row_numbers(saved):
    table = read(saved(workbook({"Data": [[], [], *(["", *row] for row in TABLE)]})))
    assert rows_of(table) == ROWS
    assert list(table.rows) == [4, 5, 6]


def test_the_sheet_with_the_columns_is_chosen(saved):
    table = read(saved(workbook({"Cover": [["Extract"]], "Key": [["a", "b"], [1, 2]], "Data": TABLE})))
    assert rows_of(table) == ROWS
    assert noted(table, "Read sheet 'Data', and not 'Cover', 'Key'")


def test_two_sheets_of_data_need_the_setting(saved):
    path = saved(workbook({"2009": TABLE[:2], "2010": TABLE}))
    assert "('2009', '2010'); set [data] sheet" in refusal(path)
    assert "has no sheet '2011'" in refusal(path, sheet=2011)
    assert rows_of(read(path, sheet=2010)) == ROWS


def test_hidden_rows_are_read_with_a_note(saved):
    table = read(saved(workbook({"Data": TABLE}, lambda sheet: sheet.set_row(2, options={"hidden": True}))))
    assert rows_of(table) == ROWS
    assert noted(table, "hidden or filtered rows")


def test_an_error_cell_is_missing_with_a_note(saved):
    content = workbook({"Data": TABLE}, lambda sheet: sheet.write_formula("D4", "=1/0", None, "#DIV/0!"))
    table = read(saved(content))
    assert list(table.frame["dtd"].isna()) == [False, False, True]
    assert noted(table, "'#DIV/0!' as missing")


def test_an_empty_last_column_without_a_header(saved):
    table = read(saved(workbook({"Data": [row[:3] for row in TABLE[1:]]})), columns=HEADER)
    assert list(table.frame["dtd"].isna()) == [True] * 3


def test_a_formula_that_was_never_calculated_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in (HEADER, ["A", "2010-01", 0, "=1+1"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert "row 2, column 'dtd': is a formula without a result" in refusal(tmp_path / "a.xlsx")


def test_numbers_that_a_spreadsheet_half_converted_are_refused(saved):
    assert "row 3, column 'dtd': '0.234' is text among whole numbers" in refusal(
        saved(with_dtd(1234, "0.234"))
    )
    assert list(read(saved(with_dtd(1234.5, "0.234"))).frame["dtd"]) == [1234.5, 0.234]


def test_a_number_that_became_a_date_is_refused(saved):
    assert "'2010-05-01' is not a number" in refusal(saved(with_dtd(date(2010, 5, 1))))


def test_an_id_of_over_15_digits_is_refused(saved):
    assert "lost digits" in refusal(saved(workbook({"Data": [HEADER, [1234567890123456789, 201001, 0, 1]]})))


def test_a_stray_far_cell_is_refused_before_the_sheet_is_loaded(saved):
    content = workbook({"Data": TABLE}, lambda sheet: sheet.write(20_000, 9_000, "x"))
    assert "reaches row 20,001 and column 9,001" in refusal(saved(content))
