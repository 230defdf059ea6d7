"""Delimited text: encodings, delimiters, and what stands around the table."""

import gzip
import io
import zipfile

import pytest

from tests.monitor.reading.reader import CLEAN, HEADER, ROWS, noted, read, refusal, rows_of

BODY = CLEAN.removeprefix(HEADER)


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


ORDINARY = {
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "delimiter at the end of every line": CLEAN.replace("\n", ",\n"),
    "delimiter at the end of rows only": HEADER + BODY.replace("\n", ",\n"),
    "no last line end": CLEAN.rstrip(),
    "DOS end mark": CLEAN + "\x1a",
    "title that names a column": "Month:,2010-02\n\n" + CLEAN,
    "files joined with their headers": CLEAN.replace("B,", "\ufeff" + HEADER + "B,"),
    "row of delimiters": CLEAN.replace("B,", ",,,\nB,"),
    "totals and footnotes": CLEAN + "Total,,1,4.25\n\nSource: risk department\n(3 rows affected)\n",
    "Markdown's code fence": f"```csv\n{CLEAN}```\n",
    "totals with a period": CLEAN + "Total,2010-02,1,4.25\n",
    "subtotals by period": CLEAN + "Subtotal,2010-01,0,4.5\nSubtotal,2010-02,1,-0.25\n",
    "line break in another column": HEADER[:-1] + ",note\n" + BODY.replace("\n", ',"a\nb"\n'),
    "other script in another column": (HEADER[:-1] + ",city\n" + BODY.replace("\n", ",Москва\n")).encode(
        "cp1251"
    ),
    "gzip in zip": zipped({"a.csv.gz": gzip.compress(CLEAN.encode())}),
    "zip with clutter": zipped({"a.csv": CLEAN, "__MACOSX/._a.csv": "x", "README.txt": "x"}),
}


@pytest.mark.parametrize("case", ORDINARY)
def test_an_ordinary_file_reads_like_a_clean_one(saved, case):
    table = read(saved(ORDINARY[case]))
    assert rows_of(table) == ROWS
    assert list(table.frame["firm"].cat.categories) == ["A", "B"]
    assert len(table.rows) == 3


FAULTY = {
    "empty": ("", "is empty"),
    "header only": (HEADER, "has a header but no rows"),
    "cut off in a row": (CLEAN + "B,2010-0", "row 5: has 2 cells for 4 columns; the file may be cut off"),
    "unquoted decimal comma": (CLEAN + "B,2010-02,0,1,5\n", "row 5: has 5 cells for 4 columns"),
    "open quote": (CLEAN.replace("A,2010-02", '"A,2010-02'), "row 3: opens a quote that is not closed"),
    "no header": (BODY, "name its columns in [data] columns"),
    "data above the header": (BODY + CLEAN, "set [data] header_row = 4"),
    "unusual delimiter": (CLEAN.replace(",", "~"), "set [data] delimiter"),
    "misspelt column": (CLEAN.replace("event", "events"), "did you mean 'events'?"),
    "column twice": (CLEAN.replace("\n", ",0\n").replace("dtd,0", "dtd,DTD"), "have the same name"),
    "other script in the ids": (CLEAN.replace("B", "Газпром").encode("cp1251"), "set [data] encoding"),
    "other script in the header": (CLEAN.replace("firm", "фирма").encode("cp1251"), "set [data] encoding"),
    "web page": ("<html><body>Sign in</body></html>", "is HTML, XML or JSON"),
    "damaged old workbook": (b"\xd0\xcf\x11\xe0" + bytes(600), "save it as .xlsx"),
    "cut-off gzip": (gzip.compress(CLEAN.encode())[:-9], "cannot be unpacked"),
    "two files in a zip": (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "several files ('a.csv', 'b.csv')"),
}


@pytest.mark.parametrize("case", FAULTY)
def test_a_faulty_file_is_refused_with_the_cause(saved, case):
    content, message = FAULTY[case]
    assert message in refusal(saved(content))


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (BODY, {"columns": ["firm", "month", "event", "dtd"]}),
        (CLEAN, {"columns": ["firm", "month", "event", "dtd"]}),
        ("a,b,c,d\n" + BODY, {"columns": ["firm", "month", "event", "dtd"], "header_row": 1}),
        (BODY + CLEAN, {"header_row": 4}),
        (CLEAN.replace(",", "~"), {"delimiter": "~"}),
        (CLEAN.replace(",", "   "), {"delimiter": " "}),
        (CLEAN.encode("cp037"), {"encoding": "cp037"}),
    ],
)
def test_a_setting_resolves_the_layout(saved, content, settings):
    assert rows_of(read(saved(content), **settings)) == ROWS


@pytest.mark.parametrize("written", ["cp1251", "utf-8", "utf-16"])
def test_the_encoding_setting_yields_to_a_file_in_unicode(saved, written):
    table = read(saved(CLEAN.replace("B", "Газпром").encode(written)), encoding="cp1251")
    assert table.frame["firm"][2] == "Газпром"


def test_a_guessed_code_page_is_noted(saved):
    table = read(saved(CLEAN.replace("B", "Größe São João").encode("cp1252")))
    assert table.frame["firm"][2] == "Größe São João"
    assert noted(table, "read as Windows-1252")


def test_a_firm_named_total_is_kept(saved):
    table = read(saved(CLEAN + "Total,2010-01,0,2.5\n"))
    assert rows_of(table)[-1] == ["Total", "2010-01", "0", 2.5]
    assert noted(table, "Kept the obligor named 'Total', from row 5")


@pytest.mark.parametrize("others, kept", [(2, True), (10, False)])
def test_among_many_numbered_ids_total_is_no_firm(saved, others, kept):
    rows = [f"{firm},2010-01,0,2.5\n" for firm in ("Total", *range(others))]
    table = read(saved("firm,month,event,dtd\n" + "".join(rows).replace("2.5", "1.5", 1)))
    assert len(table.frame) == others + kept
    assert noted(table, "Kept the obligor named 'Total'" if kept else "Skipped the totals in 1 row")


def test_rows_are_numbered_as_in_an_editor(saved):
    content = 'Title\n\nfirm,month,event,dtd\n"A\nplc",2010-01,0,1\n\nB,2010-01,0,2\n'
    assert list(read(saved(content)).rows) == [4, 7]


def test_all_problems_are_reported_together(saved):
    lines = refusal(saved(CLEAN + ",2010-01,0,1\nC,soon,0,1\nD,2010-01,0,high\n")).splitlines()
    assert sorted(line.partition(":")[0] for line in lines) == [
        "delivery, row 5, column 'firm'",
        "delivery, row 6, column 'month'",
        "delivery, row 7, column 'dtd'",
    ]


def test_a_path_that_is_no_file_is_refused(tmp_path):
    assert "does not exist" in refusal(tmp_path / "absent.csv")
    assert "is a folder with no file in it" in refusal(tmp_path)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_empty_lines_are_counted_and_keep_their_numbers(saved, line_end):
    table = read(saved(CLEAN.replace("\n", 2 * line_end)))
    assert list(table.rows) == [3, 5, 7]
    assert noted(table, "Skipped 3 blank rows")


@pytest.mark.parametrize(
    ("body", "is_named"),
    [
        ("id,YYYY-MM,flag,sd\n" + BODY, True),
        ("id,2010-01,0,sd\n" + BODY, False),
        ("id,YYYY-MM,flag,sd\n" + BODY + "C,2010-01,0,high\n", False),
    ],
)
def test_a_row_of_units_is_named_as_the_cause(tmp_path, body, is_named):
    (path := tmp_path / "units.csv").write_text(HEADER + body)
    assert ("row 2: is the only row that cannot be read; if it holds units" in refusal(path)) == is_named
