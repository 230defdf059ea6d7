"""Random small files in which a few odd cells and rows, anywhere, change how the others are read."""

import csv
import gzip
import io
import random

import pyarrow as pa
import pyarrow.parquet as pq

from monitor.config.data import RowFilter
from monitor.config.file_format import FileFormat
from monitor.reading.columns.periods import Dating
from monitor.reading.table import Column

# Each is the usual values of a column, and then its odd ones.
IDS = [
    (["1001", "1002", "77", "9"], ["1001.0", "1002.00", "1.001", "077", "0009", " 77 ", '="007"', "Total"]),
    (["A1", "B2", "C3"], ["NA", "IBM", "NAN", "Müller 1", "Газпром", "Total", "two\nlines 2", "Sum"]),
    (["IBM", "NA", "X Y", "a|b"], ["NULL", "", "1.2E+11", "x" * 1001, "Total"]),
    (["007", "008", "010"], ["7", "1000", "8.0", "NA", "10.00", "3.5"]),
]
PERIODS = [
    (["2010-01", "2010-02", "2010-03"], ["2010-01-31", "soon", "", "1850-01", "2010Q1", "NA"]),
    (["2010-01-31", "2010-02-28"], ["2010-03", "9999-12-31", "2010-02-30", "31JAN2010"]),
    (["01/02/2010", "01/03/2010", "04/04/2010"], ["13/02/2010", "31/03/2010", "02/14/2010", "2010-01-05"]),
    (["201001", "201002"], ["20100131", "40209", "185412", "2010"]),
    (["2010-01-15T09:12:44Z", "2010-01-31T23:00Z"], ["2010-02-03T17:31:05Z", "2010-02-28T23:00:00Z"]),
]
NUMBERS = [
    (
        ["0.5", "-1.25", "3", ""],
        ["NA", "inf", "9999", "#DIV/0!", "-", "1,234.5", "0,5", "n.v.", "high", "low"],
    ),
    (["0,5", "-1,25", "3"], ["1.234,5", "0.5", "(2,5)", "9999", "?", " 7,5 ", "1.234"]),
    (["1,234", "12,500", "7"], ["1,5", "1,234.5", "1,234,567", "$5", "€6"]),
    (["1.234", "12.500", "7"], ["1.5", "1.234,5", "1.234.567", "true"]),
    (["1", "2", "40"], ["1,234", "1.234", "2,5", "2.5", "1e999"]),
    (["5%", "2.5%", "0"], ["7", "9999", "1,5%"]),
]
CODES = [(["0", "1"], ["1.0", "TRUE", "#REF!", "", "XX", "01"])]
BOOKS = [(["retail", "firms"], ["Retail.", "RETAIL", "cards", "re tail"]), (["firms"], ["retail"])]
FILTERS = [
    {"keep_rows": {"book": ["retail", "cards"]}},
    {"skip_rows": {"book": ["firms"]}},
    {"keep_rows": {"y": {"above": 2}}},
]


def messy_file(seed, path):
    """Writes the file, and returns the wanted columns, the format and the filter to read it with."""
    rng = random.Random(seed)
    length = rng.randint(4, 14)
    kinds = {"firm": IDS, "month": PERIODS, "event": CODES, "x": NUMBERS, "y": NUMBERS, "book": BOOKS}
    columns = {}
    for name, choices in kinds.items():
        usual, odd = rng.choice(choices)
        columns[name] = rng.choices(usual, k=length)
        for _ in range(rng.choice([0, 1, 1, 2, 5])):
            columns[name][rng.randrange(length)] = rng.choice(odd)
    if rng.random() < 0.15:
        amounts = [rng.randint(2, 9) for _ in range(length)]
        columns["x"] = list(map(str, amounts))
        columns["firm"][at := rng.randrange(length)] = "Total"
        columns["x"][at] = str(sum(amounts) - amounts[at])

    wanted = {
        "firm": Column(rng.choice(["firm", "firm", "firm", ("book", "firm")]), "id"),
        "month": Column(
            "month",
            "period",
            may_be_empty=rng.random() < 0.3,
            dating=Dating(months=rng.random() < 0.3, skip_outside_years=rng.random() < 0.3),
        ),
        "event": Column("event", "code"),
        "x": Column("x", "number", mixed=rng.random() < 0.2),
        "y": Column("y", "number"),
    }
    # With fewer columns, fewer files are refused.
    wanted = {key: column for key, column in wanted.items() if rng.random() < 0.6} or wanted
    settings = {
        "missing_values": rng.choice([[9999, "n.v."], {"event": ["XX"], "month": ["9999-12-31"]}]),
        "decimal": rng.choice(".,"),
        "percent": rng.choice(["points", "fraction"]),
        "time_zone": "Europe/Berlin",
    }
    form = FileFormat(**{key: value for key, value in settings.items() if rng.random() < 0.2})
    if rng.random() < 0.2:
        pq.write_table(pa.table(columns), path, row_group_size=rng.choice([3, 100]))
    else:
        path.write_bytes(_as_text(columns, rng))
    return wanted, form, RowFilter(**rng.choice(FILTERS)) if rng.random() < 0.25 else None


def _as_text(columns, rng):
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    for odd in ([], [""] * len(columns), list(columns), ["A1", "2010-01"]):
        if rng.random() < (0.03 if len(odd) == 2 else 0.1):
            rows.insert(rng.randrange(len(rows)), odd)
    title = [["Loan book"], []] * (rng.random() < 0.2)
    footer = [["Total", "", "", "9", "", ""], [], ["Source: risk"]] * (rng.random() < 0.2)
    text = io.StringIO()
    quoting, end = rng.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL]), rng.choice(["\n", "\r\n"])
    writer = csv.writer(text, delimiter=rng.choice(",;"), lineterminator=end, quoting=quoting)
    writer.writerows([*title, list(columns), *rows, *footer])
    written = text.getvalue().rstrip() if rng.random() < 0.1 else text.getvalue()
    data = written.encode(rng.choice(["utf-8"] * 3 + ["utf-8-sig", "utf-16", "cp1252", "cp1251"]), "replace")
    return gzip.compress(data) if rng.random() < 0.2 else data
