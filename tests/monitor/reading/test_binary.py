"""Parquet, Stata, SAS and SPSS."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from models.data.periods import Calendar
from monitor.reading.formats import statistical
from tests.monitor.reading.reader import ROWS, WANTED, noted, read, refusal, rows_of
from tests.monitor.reading.sas7bdat import data_set

FRAME = pd.DataFrame(ROWS, columns=list(WANTED)).astype({"event": int})
DATES = pd.to_datetime(FRAME["month"])
SAS_DAYS = (DATES - pd.Timestamp("1960-01-01")).dt.days


@pytest.fixture
def path(tmp_path):
    return tmp_path / "delivery"


PARQUET = {
    "categories": FRAME.astype("category"),
    "nullable types": FRAME.convert_dtypes(),
    "index": FRAME.set_index(["firm", "month"]),
    "pandas periods": FRAME.assign(month=DATES.dt.to_period("M")),
    "midnight east of Greenwich": FRAME.assign(month=DATES.dt.tz_localize("Asia/Tokyo")),
    "decimals": FRAME.assign(dtd=FRAME["dtd"].map(Decimal)),
    "numbers as text": FRAME.assign(dtd=["1,5", "-0,25", "3"]),
    "lists in another column": FRAME.assign(other=[[1], [], [2]]),
}


@pytest.mark.parametrize("case", PARQUET)
def test_parquet_types(saved, case):
    assert rows_of(read(saved(PARQUET[case].to_parquet()))) == ROWS


def test_a_parquet_column_without_values_is_missing(saved):
    frame = read(saved(FRAME.assign(dtd=None, event=None).to_parquet())).frame
    assert frame["dtd"].isna().all()
    assert list(frame["event"]) == [""] * 3


def test_a_parquet_column_of_lists_is_refused(saved):
    assert "column 'dtd': holds list" in refusal(saved(FRAME.assign(dtd=[[1], [], [2]]).to_parquet()))


def test_parquet_text_that_is_not_utf8_is_refused(saved):
    content = FRAME.to_parquet(compression=None).replace(b"2010-02", b"2010-\xe42")
    assert "not numbers, dates or UTF-8 text" in refusal(saved(content))


@pytest.mark.parametrize(("version", "unit"), [(114, "tm"), (117, "td"), (118, "tc"), (119, "tm")])
def test_stata_versions_and_dates(path, version, unit):
    FRAME.assign(month=DATES).to_stata(path, version=version, convert_dates={"month": unit})
    assert rows_of(read(path)) == ROWS


def test_stata_quarters_are_not_taken_for_months(path):
    FRAME.assign(month=DATES).to_stata(path, convert_dates={"month": "tq"})
    assert "is a quarter, but the frequency is monthly" in refusal(path)
    assert set(read(path, calendar=Calendar("quarterly")).frame["month"]) == {4 * 2010}


def test_stata_labels_name_ids_but_not_events(path):
    FRAME.astype({"firm": "category"}).to_stata(path, value_labels={"event": {0: "alive", 1: "default"}})
    table = read(path)
    assert rows_of(table) == ROWS
    assert noted(table, "Column 'event': read the numbers, not their value labels")


def test_single_precision_reads_as_it_displays(path):
    FRAME.assign(dtd=np.float32([0.1, np.nan, 9999.9])).to_stata(path)
    np.testing.assert_array_equal(read(path, missing_values=[9999.9]).frame["dtd"], [0.1, np.nan, np.nan])


def test_a_single_precision_id_that_lost_digits_is_refused(path):
    FRAME.assign(firm=np.float32([1, 2, 123456789])).to_stata(path)
    assert "row 3, column 'firm'" in refusal(path)


@pytest.mark.parametrize(("name", "per_day"), [("YYMMN", 1), ("DATETIME", 86_400)])
def test_a_sas_data_set_of_several_pages_read_in_chunks(saved, monkeypatch, name, per_day):
    monkeypatch.setattr(statistical, "_CELLS_AT_A_TIME", 400)
    frame = pd.concat([FRAME.assign(firm=["A", "A", "Bö€"], month=SAS_DAYS * per_day)] * 100)
    path = saved(data_set(frame, {"month": name}))
    assert rows_of(read(path)) == [*ROWS[:2], ["Bö€", *ROWS[2][1:]]] * 100
    # A second reader vouches for the tests' own writer.
    assert list(pd.read_sas(path, format="sas7bdat")["dtd"]) == list(frame["dtd"])


def test_sas_rows_deleted_in_place_are_left_out(saved):
    assert rows_of(read(saved(data_set(FRAME, {}, deleted=[1])))) == [ROWS[0], ROWS[2]]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_keeps_last_rows_with_blank_text(path, version):
    pyreadstat.write_xport(FRAME.assign(note=""), str(path), file_format_version=version)
    assert rows_of(read(path)) == ROWS


def test_two_data_sets_in_a_transport_file_are_refused(path):
    pyreadstat.write_xport(FRAME, str(path), file_format_version=5)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    assert "holds several SAS data sets" in refusal(path)


@pytest.mark.parametrize(("firm", "encoding"), [("Bö€", "utf-8"), ("Bö€", "cp1252"), ("Łódź", "cp1250")])
def test_the_text_of_a_transport_file_is_decoded_like_any_other(path, firm, encoding):
    pyreadstat.write_xport(FRAME.assign(firm="abcdefgh"), str(path), file_format_version=5)
    path.write_bytes(path.read_bytes().replace(b"abcdefgh", firm.encode(encoding).ljust(8)))
    assert set(read(path, encoding=encoding if encoding == "cp1250" else None).frame["firm"]) == {firm}


@pytest.mark.parametrize("packing", [{}, {"compress": True}, {"row_compress": True}])
@pytest.mark.parametrize("month", [FRAME["month"], DATES, DATES.dt.date])
def test_spss_files_and_their_dates(path, packing, month):
    pyreadstat.write_sav(FRAME.assign(month=month), str(path), **packing)
    assert rows_of(read(path)) == ROWS


def test_spss_quarters_labels_and_declared_missing_values(path):
    pyreadstat.write_sav(
        FRAME.assign(firm=[1, 1, 2], month=pd.to_datetime(["2010-01", "2010-04", "2010-10"]), dtd=[1, -9, 3]),
        str(path),
        variable_format={"month": "QYR8"},
        variable_value_labels={"firm": {1: "A", 2: "B"}},
        missing_ranges={"dtd": [-9]},
    )
    assert "is a quarter, but the frequency is monthly" in refusal(path)
    frame = read(path, calendar=Calendar("quarterly")).frame
    assert (list(frame["firm"]), list(frame["month"] - 4 * 2010)) == (["A", "A", "B"], [0, 1, 3])
    np.testing.assert_array_equal(frame["dtd"], [1, np.nan, 3])


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_delta_encoded_parquet(saved, encoding):
    encodings = {"firm": encoding, "month": encoding, "event": "DELTA_BINARY_PACKED"}
    assert rows_of(read(saved(FRAME.to_parquet(use_dictionary=False, column_encoding=encodings)))) == ROWS


WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path),
    "stata 114": lambda frame, path: frame.to_stata(path, version=114),
    "stata 118": lambda frame, path: frame.to_stata(path, version=118),
    "sas7bdat": lambda frame, path: path.write_bytes(data_set(frame, {})),
    "xport": lambda frame, path: pyreadstat.write_xport(frame, str(path), file_format_version=5),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("lost", [100, 4096])
def test_a_file_that_is_cut_off_is_refused(path, kind, lost):
    WRITERS[kind](pd.concat([FRAME] * 300).assign(dtd=np.arange(900.0)), path)
    path.write_bytes(path.read_bytes()[:-lost])
    assert "cut off or damaged" in refusal(path)


@pytest.mark.parametrize("kind", ["parquet", "stata 114", "stata 118", "xport", "sav"])
def test_a_file_without_rows_is_refused(path, kind):
    WRITERS[kind](FRAME[:0].astype({"firm": float, "month": float}), path)
    assert "has a header but no rows" in refusal(path)
