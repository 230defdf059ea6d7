import threading

import pytest
from alembic import command, op
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect, make_url, text
from sqlalchemy.exc import IntegrityError

from monitor.access import reading, writing
from monitor.store import database, schema
from monitor.store.store import Stopped
from tests.monitor.store.samples import months
from tests.project import BY, Project


@pytest.fixture
def engine(project):
    project.var.mkdir()
    engine = database.connect(database.database_url(project.config.store, project.folder))
    yield engine
    engine.dispose()


def test_the_migrations_make_the_schema(engine):
    database.migrate(engine)
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
    assert database.revision(engine) == schema.HEAD


def test_a_failed_migration_leaves_nothing_behind(engine, monkeypatch):
    create = op.create_table

    def fail_late(name, *columns):
        create(name, *columns)
        if name == "alerts":
            raise RuntimeError("half way")

    with monkeypatch.context() as patched, pytest.raises(RuntimeError, match="half way"):
        patched.setattr(op, "create_table", fail_late)
        database.migrate(engine)
    assert inspect(engine).get_table_names() == []


def test_an_earlier_store_is_read_as_it_is_and_migrated_by_a_writer(project, engine, monkeypatch):
    upgrade = command.upgrade
    with monkeypatch.context() as patched:
        patched.setattr(command, "upgrade", lambda settings, _: upgrade(settings, "0001"))
        database.migrate(engine)
    words = dict.fromkeys(("key", "opened_at", "headline", "summary", "action"), "old")
    alert = {"id": 1, "model": "fi", "rule": "pd_level", "severity": "red", "state": "open", **words}
    with engine.begin() as connection:
        connection.execute(schema.alerts.insert().values(**alert, opened=24144, last_seen=24144))
    assert "1 red, open: fi: old" in project.cli("status", status=1).out
    assert project.table("alerts")["owner"].item() == "" and project.table("decisions").empty
    project.cli("verify")
    assert database.revision(engine) == "0001"
    project.cli("alerts", "assign", 1, "--to", "B", "--due", "2999-01-01", *BY)
    assert project.table("alerts")["owner"].item() == "B" and database.revision(engine) == schema.HEAD
    project.cli("verify")


@pytest.mark.parametrize("name", ["status", "run"])
def test_a_newer_store_is_refused(project, engine, name):
    database.migrate(engine)
    with engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    assert "newer release of pdwatch" in project.cli(name, status=2).err


def test_a_transaction_is_all_or_nothing_and_keys_are_enforced(project):
    with writing(project.config) as store:
        with pytest.raises(IntegrityError), store.transaction():
            store.insert(schema.configurations, created="now", content={})
            store.insert(schema.chain, created="now", folder="", manifest="", run=7)
        assert store.all(schema.configurations) == []
        assert store.insert(schema.configurations, created="now", content={}).id == 1


def test_any_text_and_number_comes_back(project):
    content = {"ü\0'": [0.1 + 0.2, 2**60, None, float("inf")]}
    with writing(project.config) as store:
        row = store.insert(schema.configurations, created="'; -- ü\0\udcff", content=content)
    assert (row.created, row.content) == ("'; -- ü\ufffd?", content)


def test_reading_creates_nothing(project):
    with reading(project.config) as store:
        assert store.all(schema.runs) == []
    assert not project.var.exists()


def test_a_second_writer_waits_and_can_be_stopped(project):
    seen = []

    def second():
        with writing(project.config) as store:
            seen.extend(row.created for row in store.all(schema.configurations))

    with writing(project.config) as store:
        (thread := threading.Thread(target=second)).start()
        with pytest.raises(Stopped), writing(project.config, lambda: True):
            pass
        store.insert(schema.configurations, created="first", content={})
    thread.join()
    assert seen == ["first"]


def test_postgres_keeps_out_a_writer_that_the_file_lock_misses(tmp_path, postgres):
    one, other = (Project(tmp_path / name, store=postgres).config for name in "ab")
    with writing(one), pytest.raises(Stopped), writing(other, lambda: True):
        pass


def test_an_archive_without_its_database_is_not_started_afresh(project):
    (project.var / "archive/2012-01").mkdir(parents=True)
    assert "its database is empty or missing" in project.cli("run", status=1).err


def test_the_password_comes_from_the_environment(tmp_path, postgres, monkeypatch):
    url = make_url(postgres["url"])
    if not url.password:
        pytest.skip("the test server asks for no password")
    project = Project(tmp_path, store={"url": url._replace(password=None).render_as_string()})
    monkeypatch.setenv("PDWATCH_STORE_PASSWORD", "not-the-password")
    error = project.cli("status", status=1).err
    assert "database cannot be used" in error and "not-the-password" not in error
    monkeypatch.setenv("PDWATCH_STORE_PASSWORD", url.password)
    assert project.ingest(months("2010-01")).state == "accepted"
