"""`export --to` and `export --parquet`."""

import pandas as pd
import pyarrow.parquet as pq
import pytest

import monitor
from monitor import export
from monitor.errors import Failure
from tests.monitor.store.samples import advance

HOSTILE = "'); drop table pdwatch_alerts; -- 5% :end %s =1+1"


def values(frame):
    return [tuple(None if pd.isna(each) else each for each in row) for row in frame.itertuples(index=False)]


@pytest.mark.slow
def test_the_dashboards_tables_are_those_of_export_however_often_they_are_written(running, warehouse):
    running.configure(sources={"dwh": {"url": warehouse.url}})
    running.cli("export", "--to", "dwh")
    warehouse.sql("create view reds as select id from pdwatch_alerts where severity = 'red' and not overdue")
    advance(running, "2012-03")
    number = monitor.add_alert(running.config, "fi", severity="red", by="Audit", reason=HOSTILE)
    for arguments in (["--as-of", "2012-03"], ["--as-of", " 2012-03"], []):
        said = running.cli("export", "--to", "dwh", *arguments).out
        for name in ("key_figures", "verdicts", "alerts"):
            assert warehouse.sql(f"select * from pdwatch_{name}") == values(running.table(name)) != []
    assert "pdwatch_verdicts: 3 rows written" in said and (number,) in warehouse.sql("select * from reds")


def test_a_failure_leaves_every_table_as_it_was(running, warehouse):
    running.configure(sources={"dwh": {"url": warehouse.url, "table_prefix": 'My "PD" '}})
    running.cli("export", "verdicts", "--to", "dwh")
    warehouse.sql('delete from "My ""PD"" verdicts" where as_of = \'2012-02\'')
    warehouse.sql('create table "My ""PD"" alerts" (id int, pager text)')
    assert (
        "has the column 'pager', so it is not pdwatch's" in running.cli("export", "--to", "dwh", status=2).err
    )
    assert warehouse.sql('select as_of from "My ""PD"" verdicts"') == [("2012-01",)]


def test_a_table_of_an_earlier_release_gets_the_new_columns(running, postgresql):
    postgresql.sql("create schema bi", "create table bi.key_figures (as_of text, figure text)")
    running.configure(sources={"dwh": {"url": postgresql.url, "table_prefix": "bi."}})
    running.cli("export", "key_figures", "--to", "dwh")
    expected = running.table("key_figures")[["figure", "value", "limit"]]
    assert postgresql.sql('select figure, value, "limit" from bi.key_figures') == values(expected)


def test_a_store_without_a_run_empties_nothing(project, sqlite):
    project.configure(sources={"dwh": {"url": sqlite.url}})
    assert "No period has been run yet" in project.cli("export", "--to", "dwh", status=2).err


@pytest.mark.slow
def test_every_table_is_the_same_as_parquet_and_has_its_types_without_rows(running, tmp_path):
    monitor.add_alert(running.config, "fi", severity="red", by="Audit", reason=HOSTILE)
    for name in export.TABLES:
        if (
            outcome := running.cli(
                "export", name, "--parquet", path := tmp_path / f"{name}.parquet", status=None
            )
        ).status:
            assert outcome.err == running.cli("export", name, status=2).err
            continue
        table, written = running.table(name), pq.read_table(path)
        assert written.column_names == list(table) and values(written.to_pandas()) == values(table), name
        assert export._typed(name, iter([table.iloc[:0].astype(object)]))[0] == written.schema


def test_no_file_is_overwritten_or_left_half_written(running, tmp_path, monkeypatch):
    def failing(*_):
        yield running_pds
        raise Failure("A stored file is missing.")

    assert "is not overwritten" in running.cli("export", "pds", "--parquet", running.path, status=2).err
    assert "Name a table" in running.cli("export", "--parquet", "a", status=2).err
    assert "only one of" in running.cli("export", "--parquet", "a", "--to", "b", status=2).err
    running_pds = running.table("pds")
    monkeypatch.setattr(export, "table_chunks", failing)
    (tmp_path / "out").mkdir()
    running.cli("export", "pds", "--parquet", tmp_path / "out/pds.parquet", status=1)
    assert not list((tmp_path / "out").iterdir())
