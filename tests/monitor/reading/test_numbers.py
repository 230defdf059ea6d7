import numpy as np
import pytest
from numpy import nan

from monitor.reading.table import Column
from tests.monitor.reading.reader import noted, read, refusal

X = {"x": Column("x", "number")}
XY = {**X, "y": Column("y", "number")}


@pytest.mark.parametrize(
    ("written", "settings", "expected"),
    [
        (["1,5", "1.234", "1.234.567,25"], {}, [1.5, 1234, 1234567.25]),
        (["1.5", "1,234", "12,34,567"], {}, [1.5, 1234, 1234567]),
        (["1\u00a0234,5", "1'000"], {}, [1234.5, 1000]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {"thousands": "."}, [1234]),
        (["1.1%", "0", "-7 %"], {}, [0.011, 0, -0.07]),
        (["1.1%", "2"], {"percent": "points"}, [1.1, 2]),
        (["1.1%", "0.02"], {"percent": "fraction"}, [0.011, 0.02]),
        (["1.1%", "9999"], {"missing_values": [9999]}, [0.011, nan]),
        (["(1.5)", "2.5-", "\u22123", "+4", "$5", "1E-3"], {}, [-1.5, -2.5, -3, 4, 5, 0.001]),
        (["", "NA", ".", ".a", "#N/A", "#DIV/0!", "Inf", "-inf", "1e999", "-"], {}, [nan] * 10),
        (["9999.0", "-1", "n.v.", "2"], {"missing_values": ["9999", -1, "N.V."]}, [nan, nan, nan, 2]),
        (["9999", "1"], {"missing_values": {"X": [1], "n": [9999]}}, [9999, nan]),
    ],
)
def test_numbers_as_people_write_them(column, written, settings, expected):
    np.testing.assert_array_equal(read(column(*written), X, **settings).frame["x"], expected)


@pytest.mark.parametrize(
    ("written", "settings", "row", "message"),
    [
        (["5", "1,234"], {}, 3, 'set [data] decimal to "." or ","'),
        (["1.234"], {}, 2, 'set [data] decimal to "." or ","'),
        (["0.5", "0.6", "0,7"], {}, 4, "does not fit the decimal point in row 2"),
        (["0.5"], {"decimal": ","}, 2, "which [data] decimal asks for"),
        (["5%", "5"], {}, 3, "set [data] percent"),
        (["1", "<0.01"], {}, 3, "add it to [data] missing_values"),
        (["1,23,4"], {}, 2, "is not a number"),
    ],
)
def test_a_doubtful_number_is_refused_with_its_place(column, written, settings, row, message):
    refused = refusal(column(*written), X, **settings)
    assert refused.startswith(f"delivery, row {row}, column 'x': ")
    assert message in refused


def test_mixed_currencies_are_refused(column):
    assert "mixes the currencies" in refusal(column("$5", "€5"), X)


def test_a_misspelt_column_in_missing_values_is_refused(column):
    assert "names 'z', which is not in the file" in refusal(column("1"), X, missing_values={"z": [1]})


@pytest.mark.parametrize(("witness", "expected"), [("0,5", 1234), ("0.5", 1.234)])
def test_another_column_shows_the_decimal_mark(saved, witness, expected):
    assert read(saved(f"x;y\n1.234;{witness}\n"), XY).frame["x"][0] == expected


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [
        ("1.234;1", "1.234,5;1", [1234, 1234.5]),
        ("7;0,5", "1.234;0,5", [7, 1234]),
        ("7;0.5", "1,234;0.5", [7, 1234]),
        ("0.5;1", "1,234.5;1", [0.5, 1234.5]),
        ("NA;0,5", "1,25;0,5", [nan, 1.25]),
    ],
)
def test_a_late_row_counts_like_an_early_one(saved, first, last, expected):
    table = read(saved("x;y\n" + f"{first}\n" * 500 + f"{last}\n"), XY)
    np.testing.assert_array_equal(table.frame["x"].iloc[[0, -1]], expected)


def test_a_late_contradiction_reopens_the_decimal_mark(saved):
    wanted = {**XY, "z": Column("z", "number")}
    assert "set [data] decimal" in refusal(saved("x;y;z\n" + "1.234;0.5;1\n" * 500 + "1;1;0,5\n"), wanted)


def test_values_taken_as_missing_are_counted(column):
    table = read(column("inf", "9999", "9999", "0.5"), X, missing_values=[9999])
    assert noted(table, "took 1 infinite value as missing")
    assert noted(table, "took 2 values as missing by [data] missing_values")
