"""A folder of Parquet parts."""

import os
import shutil

import pandas as pd
import pytest

from monitor.config.file_format import FileFormat
from monitor.reading.formats.folder import files_in, pack
from monitor.reading.table import Column, preview
from tests.monitor.reading.reader import ROWS, WANTED, noted, read, refusal, rows_of

FRAME = pd.DataFrame(ROWS, columns=list(WANTED)).astype({"event": int})


def as_spark_writes(frame, folder, by):
    """Two parts in each partition, with their checksums."""
    for value, rows in frame.groupby(by):
        (place := folder / f"{by}={value}").mkdir(parents=True)
        for number in (0, 1):
            name = f"part-0000{number}-5f2c.c000.snappy.parquet"
            rows.drop(columns=by)[number::2].to_parquet(place / name, index=False)
            (place / f".{name}.crc").write_bytes(b"crc\0")
    (folder / "_SUCCESS").touch()
    (folder / "._SUCCESS.crc").write_bytes(b"crc\0")
    return folder


@pytest.fixture
def folder(tmp_path):
    return as_spark_writes(FRAME, tmp_path / "scores.parquet", "month")


def test_the_parts_are_one_table_also_in_an_archive(folder, tmp_path):
    pack(files_in(folder), tmp_path / "stored")
    zipped = shutil.make_archive(tmp_path / "sent", "zip", tmp_path, folder.name)
    for path in (folder, tmp_path / "stored", tmp_path / zipped):
        table = read(path)
        assert (sorted(rows_of(table)), list(table.rows)) == (ROWS, [1, 2, 3])
        assert table.notes == ("Read 4 parts as one table, in the order of their names.",)


def test_one_partition_keeps_its_period(folder):
    (folder / "month=2010-02/part-00001-5f2c.c000.snappy.parquet").unlink()
    assert rows_of(read(folder / "month=2010-02")) == [ROWS[1]]


def test_the_preview_shows_every_partition(folder):
    assert set(preview(folder, FileFormat(), rows=2)["month"]) == {"2010-01", "2010-02"}


def test_nested_escaped_and_empty_partitions(tmp_path):
    frame = FRAME.assign(region=["a/b c", None, "NA"])
    frame.to_parquet(tmp_path / "scores", partition_cols=["region", "month"])
    table = read(tmp_path / "scores", WANTED | {"region": Column("region", "name")})
    assert sorted(rows_of(table)) == frame.fillna("").astype({"event": str}).to_numpy().tolist()


def test_parts_may_differ_in_the_order_and_types_of_their_columns(tmp_path):
    FRAME[:1].astype({"firm": "category", "dtd": "float32"}).to_parquet(tmp_path / "a.parquet", index=False)
    FRAME[1:2].iloc[:, ::-1].astype({"event": float}).to_parquet(tmp_path / "b.parquet", index=False)
    FRAME[2:].assign(dtd=3, month=pd.Timestamp("2010-01-31")).to_parquet(tmp_path / "c.parquet", index=False)
    assert rows_of(read(tmp_path)) == ROWS
    FRAME[2:].drop(columns="dtd").to_parquet(tmp_path / "c.parquet", index=False)
    assert noted(table := read(tmp_path), "Column 'dtd': some parts lack it")
    assert list(table.frame["dtd"].isna()) == [False, False, True]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("_temporary/0/part-00002.parquet", b"", "is still being written"),
        ("_started_71", b"", "is still being written"),
        ("_delta_log/00000.json", b"{}", "keeps deleted rows"),
        ("more.csv", b"a,b\n", "'more.csv' is not Parquet"),
        (
            "month=2010-03/part-00000.parquet",
            b"PAR1\x15",
            "month=2010-03/part-00000.parquet: is a Parquet file that",
        ),
    ],
)
def test_a_folder_that_is_not_one_whole_table_is_refused(folder, name, content, message):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content)
    assert message in refusal(folder)


def test_a_missing_mark_of_success_is_noted(folder):
    (folder / "_SUCCESS").unlink()
    assert noted(read(folder), "no file _SUCCESS")


def test_the_stored_copy_depends_on_the_content_alone(folder, tmp_path):
    digest, again = pack(files_in(folder), tmp_path / "stored"), shutil.copytree(folder, tmp_path / "again")
    os.utime(again / "_SUCCESS", (1e9, 1e9))
    assert pack(files_in(again), None) == digest
    (again / "month=2010-02").rename(again / "month=2010-03")
    assert pack(files_in(again), None) != digest
