"""Ids and codes."""

import pytest

from monitor.reading.codes import name_key, normalise_code
from monitor.reading.table import Column
from tests.monitor.reading.reader import noted, read, refusal

ID = {"x": Column("x", "id")}


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["007", '="007"', " 007\u00a0"], ["007"] * 3),
        (["123", "123.0", "123,00"], ["123"] * 3),
        (["1.000", "1.001"], ["1.000", "1.001"]),
        (["12345678901234567890", "12345E10"], ["12345678901234567890", "12345E10"]),
        (["Mu\u0308ller", "Müller"], ["Müller"] * 2),
        (["IBM", "NA"], ["IBM", "NA"]),
    ],
)
def test_ids_as_people_save_them(column, written, expected):
    assert list(read(column(*written), ID).frame["x"]) == expected


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("", "is empty"),
        ("NA", "marks a missing value"),
        ("NULL", "marks a missing value"),
        ("nan", "marks a missing value"),
        ("#N/A", "marks a missing value"),
        ("1.23457E+11", "lost digits"),
    ],
)
def test_a_lost_id_is_refused(column, written, message):
    refused = refusal(column("1001", written), ID)
    assert refused.startswith("delivery, row 3, column 'x': ")
    assert message in refused


def test_ids_that_differ_in_leading_zeros_stay_apart_with_a_note(column):
    table = read(column("007", "7"), ID)
    assert list(table.frame["x"]) == ["007", "7"]
    assert noted(table, "'007' and '7' were kept apart")


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([1, 1.0, "1,0", "01", " +1 "], "1"),
        ([True, "TRUE"], "true"),
        ([None, float("nan"), "NA", "#REF!"], ""),
        (["BB+", " BB+"], "BB+"),
        ([2.5, "2,50"], "2.5"),
    ],
)
def test_a_code_has_one_spelling(values, code):
    assert {normalise_code(value) for value in values} == {code}


def test_only_missing_values_by_column_apply_to_codes(column):
    path, wanted = column("9", "1.0"), {"x": Column("x", "code")}
    assert list(read(path, wanted, missing_values=[9]).frame["x"]) == ["9", "1"]
    assert list(read(path, wanted, missing_values={"x": [9]}).frame["x"]) == ["", "1"]


def test_names_match_whatever_their_case_and_padding():
    assert name_key("\ufeff Total  ASSETS ") == name_key("total assets") != name_key("totalassets")
