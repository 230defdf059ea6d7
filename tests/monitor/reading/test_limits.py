"""Refusals past the limits. The largest limits are lowered, so that small files pass them."""

import gzip
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from monitor.config.file_format import FileFormat
from monitor.errors import InputError
from monitor.reading import limits
from monitor.reading.table import Column, read_batches, read_table
from tests.monitor.reading.reader import CLEAN, HEADER, MONTHLY, ROWS, WANTED, noted, read, refusal

PERIOD = {"x": Column("x", "period")}


def whole(path):
    return [read_table(path, WANTED, MONTHLY, FileFormat())]


def in_batches(path):
    return list(read_batches(path, WANTED, MONTHLY, FileFormat()))


def refusal_and_peak_bytes(path, reading=in_batches):
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as caught:
            reading(path)
        return str(caught.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("start", "reading", "limit", "message"),
    [
        (CLEAN, in_batches, "FILE_BYTES", "over the limit of 1,024 GiB"),
        (CLEAN, whole, "WHOLE_BYTES", "over the limit of 4 GiB"),
        ("<stata_dta>", in_batches, "WHOLE_BYTES", "a Stata or a SAS file; deliver it as CSV or Parquet"),
    ],
)
def test_a_huge_file_is_refused_unread(saved, start, reading, limit, message):
    path = saved(start)
    with path.open("r+b") as sparse:
        sparse.truncate(getattr(limits, limit) + 1)
    try:
        refused, peak = refusal_and_peak_bytes(path, reading)
    finally:
        path.unlink()
    assert message in refused
    assert peak < 2**23


def test_the_limits_hold_a_large_books_history_and_its_row_numbers_fit_32_bits():
    rows, columns, bytes_a_cell = 1_500_000_000, 16, 20
    assert rows < limits.FILE_ROWS < np.iinfo(np.int32).max
    assert rows * columns < limits.FILE_CELLS
    assert rows * columns * bytes_a_cell < limits.unpacked_bytes(rows * columns, whole=False)


@pytest.mark.slow
def test_gzip_that_unpacks_to_2_gib_is_refused_in_bounded_memory(saved):
    message, peak = refusal_and_peak_bytes(saved(gzip.compress(b"0" * 2**23) * 256))
    assert "the limit for a file of its size" in message
    assert peak < 2**29


def test_zip_is_refused_by_its_declared_size(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PACKING_RATIO_FROM_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"0" * 2**22)
    message, peak = refusal_and_peak_bytes(tmp_path / "a.zip")
    assert "unpacks to more than 1 MiB" in message
    assert peak < 2**20


@pytest.mark.parametrize(("limit", "message"), [("ROWS", "has 3 rows"), ("CELLS", "has 12 cells to read")])
@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet, pd.DataFrame.to_stata])
def test_too_many_rows_or_cells(tmp_path, monkeypatch, limit, message, write):
    write(pd.DataFrame(ROWS, columns=list(WANTED)), path := tmp_path / "a")
    monkeypatch.setattr(limits, limit, 2)
    assert f"{message}, over the limit of 2" in refusal_and_peak_bytes(path, whole)[0]
    if write is not pd.DataFrame.to_stata:
        assert len(in_batches(path)) == 1
        monkeypatch.setattr(limits, f"FILE_{limit}", 2)
    assert f"{message}, over the limit of 2" in refusal_and_peak_bytes(path)[0]


def test_a_small_parquet_file_of_very_many_equal_rows_is_refused(tmp_path, monkeypatch):
    pd.DataFrame(dict(zip(WANTED, ROWS[0], strict=True)), index=range(400_000)).to_parquet(tmp_path / "a")
    monkeypatch.setattr(limits, "CELLS", 1000)
    monkeypatch.setattr(limits, "PACKING_RATIO_FROM_BYTES", 2**20)
    assert "the limit for a file of its size" in refusal_and_peak_bytes(tmp_path / "a")[0]


TOO_LARGE = {
    "columns": ("," * limits.COLUMNS + CLEAN, "limit of 10,000 columns"),
    "line": (HEADER + "x," * limits.LINE_CHARACTERS, "row 2: is over the limit of 1,000,000 bytes"),
    "cell": (CLEAN.replace("B", "B" * 1001), "over the limit of 1,000 characters"),
    "layers": (gzip.compress(gzip.compress(gzip.compress(CLEAN.encode()))), "archive within archives"),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_past_a_limit(saved, case):
    content, message = TOO_LARGE[case]
    assert message in refusal(saved(content))


def test_a_fault_in_every_row_gives_a_short_message(saved):
    lines = refusal(saved(HEADER + "A,2010-01,0,high\n" * 5000)).splitlines()
    assert len(lines) == 4
    assert "the same in 4,997 more rows" in lines[-1]


def test_amounts_given_as_the_period_are_refused_but_time_stamps_are_not(column, monkeypatch):
    monkeypatch.setattr(limits, "DISTINCT_PERIODS", 5)
    assert "limit of 5 different periods" in refusal(column(*range(6)), PERIOD)
    stamps = [f"2010-0{month}-28 09:{minute}:00" for month in (1, 2) for minute in range(10, 16)]
    periods = read(column(*stamps), PERIOD).frame["x"]
    assert list(periods.map(MONTHLY.label)) == ["2010-01"] * 6 + ["2010-02"] * 6


def test_a_table_that_ends_in_excels_last_row_is_noted(saved):
    assert noted(read(saved("x\n" + "201001\n" * (2**20 - 1)), PERIOD), "where Excel cuts off a longer one")
