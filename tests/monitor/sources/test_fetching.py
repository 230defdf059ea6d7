"""`ingest --source`, `init --source` and `assess --source`, on SQLite and PostgreSQL."""

import json
import tomllib
from datetime import UTC, date, datetime
from decimal import Decimal

import pandas as pd
import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa

import monitor
from models.data.periods import Calendar
from monitor.access import reading
from monitor.config.file_format import FileFormat
from monitor.reading.table import Column, read_table
from monitor.sources import rows
from monitor.sources.database import Database
from monitor.sources.querying import Span, fetch
from monitor.store.schema import deliveries
from tests.monitor.sources.warehouse import QUERY, READY, Relay, scored_applications
from tests.monitor.store.samples import months, set_time
from tests.project import Project

MARCH = ("ingest", "--source", "dwh", "--period", "2012-03")


def stored(project, number, part="content"):
    with reading(project.config) as store:
        return pq.read_table(store.deliveries.path(getattr(store.get(deliveries, number), part)))


def fetched(project, source, first="2012-03", last="2012-03"):
    project.configure(sources={"dwh": source})
    config, path = project.config, project.folder / "rows.parquet"
    fetch(Database.of(config, "dwh"), Span(config.calendar, config.period(first), config.period(last)), path)
    return path


def test_a_query_gives_the_rows_that_its_file_gives(project, warehouse, tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "_COPY_BYTES", 20_000)
    monkeypatch.setattr(rows, "_GROUP_CELLS", 2**12)
    monkeypatch.setattr(rows, "_BATCH_CELLS", 2000)
    warehouse.load(months("2011-10", "2012-04"))
    set_time(monkeypatch, "2012-04-20T00:00")
    project.configure(sources={"dwh": warehouse.source()})
    outcome = project.cli("ingest", "--source", "dwh")
    assert "dwh/until_2012-03.parquet: accepted as delivery 1 (1,800 rows, 2011-10 to 2012-03)" in outcome.out
    twin = Project(tmp_path / "twin")
    twin.ingest(months("2011-10", "2012-03"))
    assert stored(project, 1).drop(["row", "day"]).equals(stored(twin, 1).drop(["row"]))
    about = json.loads(stored(project, 1, "original").schema.metadata[b"pdwatch"])
    assert (about["query"], about["parameters"]) == (QUERY, {"start": "1900-01-01", "end": "2012-03-31"})


def test_the_same_rows_in_any_order_make_one_delivery_and_a_return_to_them_another(project, warehouse):
    def load(frame):
        warehouse.sql("drop table if exists loans")
        warehouse.load(frame)
        (receipt,) = monitor.ingest(project.config, source="dwh", period="2012-03")
        return receipt.state, receipt.delivery

    project.configure(sources={"dwh": warehouse.source()})
    march = months("2012-03")
    swapped = march.assign(dtd=[*march["dtd"][1::-1], *march["dtd"][2:]])
    assert [load(each) for each in (march, march[::-1], swapped, march)] == [
        ("accepted", 1),
        ("unchanged", 1),
        ("accepted", 2),
        ("accepted", 3),
    ]


@pytest.mark.parametrize(
    ("frequency", "first", "last", "values"),
    [
        ("monthly", "2011-12", "2012-02", ("2011-12-01", "2012-02-29", "2012-03-01")),
        ("quarterly", "2011Q4", "2012Q4", ("2011-10-01", "2012-12-31", "2013-01-01")),
        ("yearly", "2011", "2012", ("2011-01-01", "2012-12-31", "2013-01-01")),
        ("monthly", "7", "9", (7, 9, 10)),
    ],
)
def test_the_parameters_are_bound_and_other_colons_stay_text(
    project, warehouse, frequency, first, last, values
):
    project.configure(data={"frequency": frequency}, monitor={"start": last})
    query = """select :start as a, :end as b, :after as c, :start_label as d, :end_label as e, -- it's :no
        ' :end; 5% %s 12:30' as "f :x" /* :nor */ ;"""
    (row,) = pq.read_table(fetched(project, warehouse.source(query=query), first, last)).to_pylist()
    assert row == dict(
        zip(["a", "b", "c", "d", "e", "f :x"], [*values, first, last, " :end; 5% %s 12:30"], strict=True)
    )


def test_postgresqls_values_arrive_intact(project, postgresql):
    postgresql.sql(
        f"alter database {postgresql.engine.url.database} set datestyle = 'German'",
        f"alter database {postgresql.engine.url.database} set extra_float_digits = -5",
        "create table t (id text, long numeric, pd numeric, single real, double float8, big bigint, "
        "day date, instant timestamptz, flag boolean, note text)",
        "insert into t values "
        "('007', 12345678901234567890123, 1.234, 0.004, 0.30000000000000004, 9007199254740993, '2012-03-31', "
        "'2012-02-29 23:00:00+00', true, e'a,\"b\"\\n\\\\.\\nNA'), "
        "('7', 12345678901234567890124, 0.1234567890123456789, null, 'NaN', null, '2012-03-01', "
        "'2012-03-31 21:59:59+00', false, ''), "
        "('\ufeffü', 1, 5, 1, 1, 1, '2012-03-02', '2012-03-31 22:00:00+00', null, null)",
    )
    project.configure(data={"time_zone": "Europe/Berlin"})
    query = "select * from t where instant >= :start and instant < :after::date"
    path = fetched(project, postgresql.source(query=query))
    assert pq.read_table(path).drop("double").to_pydict() == {
        "id": ["007", "7"],
        "long": ["12345678901234567890123", "12345678901234567890124"],
        "pd": ["1.234", "0.1234567890123456789"],
        "single": [0.004, None],
        "big": [9007199254740993, None],
        "day": ["2012-03-31", "2012-03-01"],
        "instant": ["2012-03-01 00:00:00+01", "2012-03-31 23:59:59+02"],
        "flag": [True, False],
        "note": ['a,"b"\n\\.\nNA', ""],
    }
    kinds = {
        "id": "id",
        "long": "id",
        "pd": "number",
        "double": "number",
        "day": "period",
        "instant": "period",
    }
    form = FileFormat(decimal=",", time_zone="Europe/Berlin")  # which is how this bank's files are written
    read = read_table(
        path, {name: Column(name, kind) for name, kind in kinds.items()}, Calendar(), form
    ).frame
    assert read["id"].tolist() == ["007", "7"] and read["long"].nunique() == 2
    assert read["pd"].tolist() == [1.234, 0.1234567890123456789] and read["double"][0] == 0.1 + 0.2
    assert {*read["day"], *read["instant"]} == {Calendar().parse("2012-03")}
    lone = pq.read_table(fetched(project, postgresql.source(query="select id from t where pd = 5")))
    assert lone["id"].to_pylist() == ["\ufeffü"]
    empty = pq.read_table(fetched(project, postgresql.source(query="select big from t")))
    assert empty["big"].to_pylist() == [9007199254740993, None, 1]


def test_a_column_whose_type_changes_between_batches_loses_nothing(project, sqlite, monkeypatch):
    monkeypatch.setattr(rows, "_BATCH_CELLS", 1)
    sqlite.sql(
        "create table t (late, amount, big, id, blob)",
        "insert into t values (null, 1, 9007199254740993, 7, x'00ff'), (2, 0.1, 0.5, '007', null)",
    )
    assert pq.read_table(fetched(project, sqlite.source(query="select * from t"))).to_pydict() == {
        "late": [None, 2],
        "amount": [1, 0.1],
        "big": ["9007199254740993", "0.5"],
        "id": ["7", "007"],
        "blob": ["00ff", None],
    }


@pytest.mark.parametrize(
    ("values", "text", "is_number"),
    [
        ((Decimal("1E-8"), Decimal("1.50"), None), ["0.00000001", "1.50", None], True),
        ((2**70, 1), [str(2**70), "1"], True),
        (
            (date(2012, 3, 31), datetime(2012, 3, 31, 22, tzinfo=UTC)),
            ["2012-03-31", "2012-03-31 22:00:00+00:00"],
            False,
        ),
    ],
)
def test_what_other_drivers_give_becomes_standard_text(values, text, is_number):
    seen = set()
    assert rows._column(values, seen).to_pylist() == text
    assert bool(rows._common_field("it", seen).metadata) == is_number


@pytest.mark.parametrize("key", ["query", "ready_query"])
def test_a_query_changes_nothing(project, warehouse, key):
    warehouse.load(months("2012-03"))
    query = "delete from loans returning 1"
    if warehouse.url.startswith("postgresql"):
        warehouse.sql(f"create function wipe() returns int language sql as '{query}'")
        query = "select wipe()"
    project.configure(sources={"dwh": warehouse.source(**{key: query})})
    assert "readonly" in project.cli(*MARCH, status=1).err.replace("-", "")
    assert warehouse.sql("select count(*) from loans") == [(300,)]


@pytest.mark.slow
def test_a_query_is_ended_at_its_time_limit(project, warehouse):
    endless = "with recursive n(i) as (select 1 union all select i from n) select count(*) as n from n"
    endless = "select pg_sleep(600)" if warehouse.url.startswith("postgresql") else endless
    project.configure(sources={"dwh": warehouse.source(query=endless, timeout_seconds=0.3)})
    assert "within its timeout_seconds, 0.3" in project.cli(*MARCH, status=1).err
    if warehouse.url.startswith("postgresql"):
        assert warehouse.sql("select pid from pg_stat_activity where wait_event = 'PgSleep'") == []


@pytest.mark.slow
@pytest.mark.parametrize(("fail", "words"), [("cut", "failed"), ("silence", "timeout_seconds")])
def test_a_lost_connection_stores_nothing_and_raises_an_alert(project, postgresql, fail, words, monkeypatch):
    monkeypatch.setattr("monitor.sources.database._GRACE", 0.1)
    monkeypatch.setattr(rows, "_COPY_BYTES", 1000)
    postgresql.load(months("2012-03"))
    with Relay(postgresql.url) as relay:
        relay.most, relay.fail = 12_000, fail
        limit = 1 if fail == "silence" else 600
        project.configure(sources={"dwh": postgresql.source(url=relay.url, timeout_seconds=limit)})
        assert words in project.cli(*MARCH, status=1).err
        assert project.table("deliveries").empty and not list(project.var.glob("deliveries/*"))
        assert "the source dwh cannot be read" in project.table("mail")["subject"][0]
        relay.most = None
        project.configure(sources={"dwh": {"timeout_seconds": 600}})
        project.cli(*MARCH)
    assert project.table("alerts")[["rule", "state"]].values.tolist() == [["source_failed", "closed"]]


@pytest.mark.parametrize("place", ["url", "environment"])
def test_no_password_is_shown_or_stored(running, postgresql, place, monkeypatch):
    url, wrong = sa.make_url(postgresql.url), "wr0ng-Secret"
    source = {"url": url.set(password=wrong).render_as_string(hide_password=False)}
    if place == "environment":
        source = {"url": postgresql.url.replace(f":{url.password}", ""), "password_env": "DWH_PASSWORD"}
        running.configure(sources={"dwh": postgresql.source(**source)})
        assert "DWH_PASSWORD is not set" in running.cli(*MARCH, status=1).err
        monkeypatch.setenv("DWH_PASSWORD", wrong)
    running.configure(sources={"dwh": postgresql.source(**source)})
    said = running.cli("cycle", status=1).err
    assert "authentication failed" in said and wrong not in said
    # A server repeats what it cannot use.
    running.configure(sources={"dwh": {"url": postgresql.url, "query": "select pw::int from secrets"}})
    monkeypatch.delenv("DWH_PASSWORD", raising=False)
    postgresql.sql(f"create table secrets as select '{url.password}'::text as pw")
    assert 'integer: "***"' in running.cli("cycle", status=1).err
    kept = b"".join(each.read_bytes() for each in running.var.rglob("*") if each.is_file())
    assert wrong.encode() not in kept and url.password.encode() not in kept


def test_secrets_among_an_addresses_options_are_not_recorded(project):
    url = "mssql+pyodbc://me:first@/?odbc_connect=UID%3Dme%3BPWD%3Dsecond&token=third&driver=ODBC"
    project.configure(sources={"dwh": {"url": url}})
    assert project.config.public()["sources"]["dwh"]["url"] == (
        "mssql+pyodbc://me:***@/?odbc_connect=***&token=***&driver=ODBC"
    )
    assert {"second", "third"} <= set(project.config.sources["dwh"].secret_options)


@pytest.mark.parametrize(
    ("source", "arguments", "status", "words"),
    [
        ({"query": "select * from lones"}, MARCH, 2, "rejects the statement: no such table: lones"),
        ({"query": "select dtd, dtd from loans"}, MARCH, 2, "two columns the name 'dtd'"),
        ({"query": "select :period"}, MARCH, 2, ":period is no parameter; there are :start, :end"),
        ({"query": "select 1; drop table loans"}, MARCH, 2, "one statement only"),
        ({"query": None}, MARCH, 2, "[sources.dwh] has no query"),
        ({"query": QUERY.replace("*", "obligor, period")}, MARCH, 2, "set lookback = 1"),
        ({"ready_query": "select 'yes'"}, MARCH, 2, "must give one number"),
        ({"ready_query": READY}, MARCH, 1, "gives 0 for 2012-03"),
        ({"kind": "events"}, MARCH, 2, "needs [data] event_timing"),
        ({"url": "sqlite:///typo.db"}, MARCH, 1, "typo.db is not a file"),
        ({"url": "teradatasql://dwh"}, MARCH, 2, "needs a driver that is not installed"),
        ({"url": "postgresql://me:hun@ter22@dwh/risk"}, MARCH, 2, "write an @ in the password as %40"),
        ({"url": "postgresql://me:ter22/risk"}, MARCH, 2, "url cannot be read"),
        ({}, (*MARCH[:-1], "2012-04"), 1, "no rows for 2012-04 (:start = 2012-04-01, :end = 2012-04-30)"),
        ({}, (*MARCH, "--first", "2012-04"), 2, "after the last period"),
        ({}, (*MARCH, "--macro"), 2, "without files or a kind"),
        ({}, ("ingest", "--source", "x://me:ter22@h"), 2, "no source 'x'; the configuration has dwh"),
        ({}, ("ingest", "a.csv", "--period", "2012-03"), 2, "go with --source"),
        ({}, ("ingest",), 2, "Give at least one FILE"),
        ({}, ("assess", "--source", "x://me:ter22@h"), 2, "needs a --query"),
        (
            {},
            ("assess", "--source", "ter22", "--query", "select 1"),
            2,
            "--source: give a SQLAlchemy address",
        ),
    ],
)
def test_a_fault_is_named_and_nothing_is_stored(project, sqlite, source, arguments, status, words):
    sqlite.load(months("2012-03"))
    project.configure(sources={"dwh": sqlite.source(**source)})
    said = project.cli(*arguments, status=status).err
    assert words in said and "ter22" not in said and "Traceback" not in said
    assert not list(project.var.glob("deliveries/*")) and not (project.folder / "typo.db").exists()


def test_lookback_first_and_check(project, sqlite):
    sqlite.load(months("2011-12", "2012-04"))
    project.configure(sources={"dwh": sqlite.source(lookback=1)})
    assert "would be accepted (600 rows, 2012-02 to 2012-03)" in project.cli(*MARCH, "--check").out
    assert not project.var.exists()
    assert "(900 rows, 2012-01 to 2012-03)" in project.cli(*MARCH, "--first", "2012-01").out


def test_times_of_day_before_an_end_that_is_a_date_get_a_warning(project, warehouse):
    months("2012-03").assign(period=pd.Timestamp("2012-03-15 09:30")).to_sql("loans", warehouse.engine)
    project.configure(sources={"dwh": warehouse.source()})
    assert "Compare with `< :after`" in project.cli(*MARCH, "--check").err
    project.configure(
        sources={"dwh": {"query": "select * from loans where period >= :start and period < :after"}}
    )
    assert "times of day" not in project.cli(*MARCH, "--check").err


@pytest.mark.slow
def test_assess_and_init_take_a_query(project, warehouse, monkeypatch):
    monkeypatch.chdir(project.folder)
    scores = scored_applications()
    warehouse.load(scores, "scores")
    project.write(scores, "scores.csv")
    flags = ("--source", warehouse.url, "--query", "select * from scores")
    of_file = json.loads(project.cli("assess", "scores.csv", "--json").out)
    of_query = json.loads(project.cli("assess", *flags, "--json").out)
    assert of_query == of_file | {"report": "warehouse-assessment.html"}

    project.path.unlink()
    undated = project.cli("init", *flags[:-1], "select pd, default_12m from scores", status=2).err
    assert undated.startswith("the query's result has") and "assess --source URL --query SQL" in undated
    assert "pdwatch ingest --source warehouse" in project.cli("init", *flags).err
    source = tomllib.loads(project.path.read_text())["sources"]["warehouse"]
    assert source["lookback"] == 12 and source["query"] == flags[-1]
    if password := sa.make_url(warehouse.url).password:
        assert password not in project.path.read_text()
        monkeypatch.setenv(source["password_env"], password)
    assert f"({len(scores):,} rows" in project.cli("ingest", "--source", "warehouse").out
    assert json.loads(project.cli("assess", "--source", "warehouse", "--json").out) == of_query
