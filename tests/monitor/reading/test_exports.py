"""Files as programs export them: instants in UTC, UUIDs, checksums, and formulas that nobody calculated."""

import io
import uuid
import zipfile
from datetime import datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from monitor.reading.columns.periods import NO_PERIOD
from monitor.reading.table import Column
from tests.monitor.reading.reader import ROWS, noted, read, refusal, rows_of

FIRSTS = ["2010-01-01", "2010-02-01", "2010-01-01"]
LASTS = ["2010-01-31 23:59:59.999", "2010-02-28 23:59:59.999", "2010-01-31 23:59:59.999"]
BARE, INT96 = {"store_schema": False}, {"use_deprecated_int96_timestamps": True}


def parquet(tmp_path, options, **columns):
    plain = {"firm": ["A", "A", "B"], "month": FIRSTS, "event": [0, 1, 0], "dtd": [1.5, -0.25, 3]}
    pq.write_table(pa.table(plain | columns), path := tmp_path / "file", **options)
    return path


def times(texts, zone):
    return pa.array(pd.to_datetime(texts).tz_localize(zone).as_unit("us"))


@pytest.mark.parametrize("options", [BARE, BARE | INT96], ids=["bare", "int96"])
@pytest.mark.parametrize(
    ("zone", "texts"), [("Europe/Berlin", FIRSTS), ("Asia/Kolkata", FIRSTS), ("America/New_York", LASTS)]
)
def test_the_edge_of_a_local_day_needs_its_time_zone(tmp_path, options, zone, texts):
    path = parquet(tmp_path, options, month=times(texts, zone))
    assert "row 1, column 'month'" in refusal(path) and "set [data] time_zone" in refusal(path)
    assert rows_of(read(path, time_zone=zone)) == ROWS


@pytest.mark.parametrize(
    ("options", "zone", "texts"),
    [
        ({}, "Europe/Berlin", FIRSTS),
        (INT96, "Europe/Berlin", FIRSTS),
        (INT96, None, ["2010-01-31 23:00", "2010-02-28 23:00", "2010-01-31 23:00"]),
        (BARE | INT96, "UTC", FIRSTS),
        (BARE, "UTC", LASTS),
        (BARE, "America/New_York", FIRSTS),
        (BARE, "UTC", ["2010-01-31 23:00:00", "2010-02-03 09:12:44", "2010-01-31 17:31:05"]),
    ],
)
def test_no_time_zone_is_asked_for_where_the_month_is_clear(tmp_path, options, zone, texts):
    assert rows_of(read(parquet(tmp_path, options, month=times(texts, zone)))) == ROWS


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%MZ", "%Y-%m-%d %H:%M:%S.000 UTC", "%Y-%m-%d %H:%M:%S+00"])
def test_instants_in_text_are_treated_alike(tmp_path, form):
    months = pd.to_datetime(FIRSTS).tz_localize("Europe/Berlin").tz_convert("UTC").strftime(form)
    pd.read_parquet(parquet(tmp_path, {}, month=list(months))).to_csv(path := tmp_path / "csv", index=False)
    assert "time_zone" in refusal(path)
    assert rows_of(read(path, time_zone="Europe/Berlin")) == ROWS


def test_other_offsets_are_converted_once_a_time_zone_is_set(tmp_path):
    months = ["2009-12-31T19:30:00-03:30", "2010-01-31 18:00-0500", "2010-02-01T04:00:00+05:30"]
    assert rows_of(read(parquet(tmp_path, {}, month=months), time_zone="Europe/Berlin")) == ROWS


def test_an_instant_that_does_not_exist_is_refused(tmp_path):
    path = parquet(tmp_path, {}, month=["2010-02-30T10:11:12Z"] * 3)
    assert "2010-02-30" in refusal(path, time_zone="Europe/Berlin")


@pytest.mark.parametrize("zone", [None, "America/New_York", "Asia/Tokyo"])
def test_the_last_date_as_int96_does_not_wrap_around(tmp_path, zone):
    dates = pa.array([datetime(2010, 1, 15), datetime(9999, 12, 31), None], pa.timestamp("us"))
    path, wanted = (
        parquet(tmp_path, BARE | INT96, month=dates),
        {"month": Column("month", "period", True, True)},
    )
    table = read(path, wanted, missing_values={"month": ["9999-12-31"]}, time_zone=zone)
    assert table.frame["month"].tolist() == [2010 * 12, NO_PERIOD, NO_PERIOD]


UUID = pa.uuid() if hasattr(pa, "uuid") else pa.binary(16)  # pyarrow 17 has no such type


@pytest.mark.parametrize(("kind", "options"), [(UUID, {}), (UUID, BARE), (pa.binary(16), BARE)])
def test_uuids_read_as_they_are_written_in_text(tmp_path, kind, options):
    ids = [uuid.uuid5(uuid.NAMESPACE_OID, name) for name in "AAB"]
    path = parquet(tmp_path, options, firm=pa.array([each.bytes for each in ids], kind))
    assert read(path).frame["firm"].tolist() == list(map(str, ids))


def test_a_flipped_byte_under_a_checksum_is_refused(tmp_path):
    path = parquet(tmp_path, {"write_page_checksum": True, "compression": "none", "write_statistics": False})
    assert rows_of(read(path)) == ROWS
    path.write_bytes(path.read_bytes().replace(b"\0\0\xf8\x3f", b"\0\0\xf9\x3f"))  # 1.5
    assert "damaged" in refusal(path) and "checksum" in refusal(path)


def workbook(tmp_path, fill, mode="auto"):
    with xlsxwriter.Workbook(path := tmp_path / "file.xlsx") as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        for at, row in enumerate([["firm", "month", "event", "dtd"], *ROWS]):
            sheet.write_row(at, 0, row)
        fill(sheet, book)
    return path


def flags(results):
    def fill(sheet, _):
        for at, result in enumerate(results, 1):
            sheet.write_formula(at, 2, f"=IF(D{at + 1}<0,1,0)", None, result)

    return fill


def rewritten(path, part, old, new):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as source, zipfile.ZipFile(path, "w") as target:
        assert old in source.read(part)
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new) if name == part else source.read(name))
    return path


@pytest.mark.parametrize("mode", ["auto", "manual"])
@pytest.mark.parametrize("result", [0, ""])
def test_formulas_that_were_never_calculated_are_refused(tmp_path, mode, result):
    message = refusal(workbook(tmp_path, flags([result] * 3), mode))
    assert "row 2, column 'event'" in message and "never calculated" in message


def test_so_is_every_column_of_an_array_formula(tmp_path):
    message = refusal(workbook(tmp_path, lambda sheet, _: sheet.write_array_formula("C2:D4", "{=F2:G4}")))
    assert "column 'event': is a formula" in message and "column 'dtd': is a formula" in message


def test_results_are_read_if_they_were_supplied_or_calculated(tmp_path):
    table = read(workbook(tmp_path, flags([0, 1, 0])))
    assert rows_of(table) == ROWS and noted(table, "yet to be calculated")
    table = read(
        rewritten(workbook(tmp_path, flags([0] * 3)), "xl/workbook.xml", b' fullCalcOnLoad="1"', b"")
    )
    assert table.frame["event"].tolist() == ["0"] * 3 and not table.notes


def test_formulas_in_other_columns_and_in_a_total_do_no_harm(tmp_path):
    def fill(sheet, _):
        sheet.write_column("E1", ["twice", "=2*D2", "=2*D3", "=2*D4"])
        sheet.write_row("A5", ["Total", "", "", "=SUM(D2:D4)"])

    assert rows_of(read(workbook(tmp_path, fill))) == ROWS


def test_a_panic_in_the_library_is_a_refusal(tmp_path):
    path = workbook(
        tmp_path, lambda sheet, book: sheet.write("E2", -1e20, book.add_format({"num_format": 14}))
    )
    assert "is a workbook that cannot be read" in refusal(path)
