"""A file in batches is the file read whole. `reader.read` checks the same of every other test's file."""

import gzip
import os
import random
import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from monitor.config.data import RowFilter
from monitor.config.file_format import FileFormat
from monitor.errors import InputError
from monitor.reading.columns.distinct import categorical
from monitor.reading.formats import parquet, unpacking
from monitor.reading.table import Column, PartlyRead, read_batches, read_table
from tests.monitor.reading.messy import messy_file
from tests.monitor.reading.reader import CLEAN, HEADER, MONTHLY, WANTED, noted, outcome, read, refusal
from tests.monitor.reading.test_text import zipped


def batches(path, size, wanted=WANTED, **options):
    return read_batches(path, wanted, MONTHLY, FileFormat(), batch_rows=size, **options)


def in_small_pieces(monkeypatch, size):
    monkeypatch.setattr(unpacking, "CHUNK_BYTES", size)
    monkeypatch.setattr(unpacking, "_KEEP_BYTES", size)
    monkeypatch.setattr(parquet, "_PIECE_ROWS", max(1, size // 32))


def assert_same_in_batches(seeds, path, monkeypatch):
    refused = 0
    for seed in seeds:
        wanted, form, rows = messy_file(seed, path)
        arguments = path, wanted, MONTHLY, form
        whole = outcome(lambda: [read_table(*arguments, row_filter=rows)])  # noqa: B023
        with monkeypatch.context() as patch:
            in_small_pieces(patch, (17, 64, 150)[seed % 3])
            tables = read_batches(*arguments, row_filter=rows, batch_rows=1 + seed % 4)
            assert outcome(partial(list, tables)) == whole, seed
        refused += isinstance(whole, tuple)
    assert 0.2 < refused / len(seeds) < 0.8


@pytest.mark.slow
def test_messy_files_read_alike_in_batches(tmp_path, monkeypatch):
    assert_same_in_batches(range(60), tmp_path / "file", monkeypatch)


@pytest.mark.slow
def test_many_messy_files_read_alike_in_batches(tmp_path, monkeypatch):
    assert_same_in_batches(range(60, 1000), tmp_path / "file", monkeypatch)


def test_batches_have_their_own_ids_and_the_files_row_numbers(saved):
    first, last = batches(saved(CLEAN.replace("B,", "\nB,")), 2)
    assert (list(first.rows), list(last.rows)) == ([2, 3], [5])
    assert [list(each.frame["firm"].cat.categories) for each in (first, last)] == [["A"], ["B"]]
    assert last.notes == ("Skipped 1 blank row.",)
    assert len(list(batches(saved(CLEAN), 3))) == 1


@pytest.mark.parametrize(
    ("kind", "early", "last", "expected"),
    [
        ("period", "01/02/2010", "13/02/2010", 2010 * 12 + 1),
        ("period", "01/02/2010", "01/13/2010", 2010 * 12),
        ("number", "1,234", "0,5", 1.234),
        ("number", "1,234", "0.5", 1234),
        ("id", "1.000", "2", "1"),
        ("id", "1.000", "1.001", "1.000"),
        ("id", "NA", "IBM", "NA"),
    ],
)
def test_the_last_row_decides_how_the_first_is_read(column, kind, early, last, expected):
    first = next(batches(column(*[early] * 5, last), 2, {"x": Column("x", kind)}))
    assert first.frame["x"][0] == expected


def test_text_far_below_plain_numbers_changes_how_another_column_is_read(saved, monkeypatch):
    in_small_pieces(monkeypatch, 512)
    path = saved("a,b\n" + "1.234,1\n" * 300 + '1.234,"0,5"\n')
    frame = read(path, {name: Column(name, "number") for name in "ab"}).frame
    assert set(frame["a"]) == {1234}
    assert list(frame["b"]) == [1] * 300 + [0.5]


def test_a_fault_in_the_last_row_is_raised_before_any_batch(saved):
    with pytest.raises(PartlyRead, match="row 5, column 'dtd'") as caught:
        next(batches(saved(CLEAN + "B,2010-02,0,high\n"), 2))
    assert not caught.value.complete


def test_a_filter_may_leave_nothing_of_most_batches(saved):
    (table,) = batches(saved(CLEAN), 1, row_filter=RowFilter(keep_rows={"firm": ["B"]}))
    assert list(table.rows) == [4]
    assert noted(table, "Skipped 2 rows outside [data] keep_rows, such as row 2")


def test_a_quote_that_is_open_in_the_last_cell_is_refused(saved):
    assert "row 5: opens a quote" in refusal(saved(CLEAN + 'B,2010-02,0,"1\n'))


def test_a_file_that_changes_between_passes_is_refused(saved):
    tables = batches(path := saved(CLEAN), 1)
    next(tables)
    os.utime(path, ns=(0, 0))
    with pytest.raises(InputError, match="changed while it was read"):
        list(tables)


def as_parquet(text):
    table = pa.table(pd.DataFrame([row.split(",") for row in text.split()[1:]], columns=list(WANTED)))
    pq.write_table(table, sink := pa.BufferOutputStream(), compression="none", data_page_size=2**14)
    return sink.getvalue().to_pybytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    "pack",
    [
        str.encode,
        lambda text: gzip.compress(text.encode("utf-16"), 1),
        lambda text: zipped({"a.csv": text.replace("L", "é").encode("cp1252")}),
        lambda text: gzip.compress(as_parquet(text), 1),
    ],
    ids=["plain", "UTF-16 in gzip", "code page in zip", "Parquet in gzip"],
)
def test_memory_follows_the_batch_and_not_the_file(saved, monkeypatch, pack):
    in_small_pieces(monkeypatch, 2**16)
    monkeypatch.setattr("monitor.reading.formats.text._MARGIN_BYTES", 2**16)

    def peak(months):
        rows = (f"L{n},{201001 + month},0,0.{n}\n" for month in range(months) for n in range(3000))
        path = saved(pack(HEADER + "".join(rows)))
        before, most, count = pa.total_allocated_bytes(), 0, 0
        tracemalloc.start()
        try:
            for table in batches(path, 3000):
                most, count = max(most, pa.total_allocated_bytes() - before), count + len(table.rows)
            assert count == 3000 * months
            return most + tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(12) < 1.3 * peak(4)


@pytest.mark.parametrize("alphabet", ["01", "0123456789", "\0a", "az09-é€"])
@pytest.mark.parametrize("lengths", [(8, 8), (0, 6), (15, 21), (38, 42)])
@pytest.mark.parametrize("arrange", [list, sorted])
def test_categories_are_sorted_as_pandas_sorts_them(alphabet, lengths, arrange):
    rng = random.Random(0)
    values = ["".join(rng.choices(alphabet, k=rng.randint(*lengths))) for _ in range(200)]
    values = arrange(rng.choices(values, k=300))
    found = categorical(pa.array(["sliced off", *values])[1:], np.arange(300))
    assert list(found.categories) == sorted(set(values))
    assert list(found) == values


def test_other_formats_libraries_are_not_loaded_for_text():
    check = "import sys, monitor.reading.table; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True, check=True).stdout
    assert not {"python_calamine", "pyarrow.parquet", "pandas.io.sas.sas7bdat"} & set(loaded.split())
