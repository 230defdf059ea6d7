"""A commit is durable, and is made only under the lock."""

import time

import pytest
from sqlalchemy import NullPool, create_engine, make_url, text

from monitor.access import reading, writing
from monitor.archive import publishing
from monitor.archive.publishing import Signature, record_decision
from monitor.errors import Failure
from monitor.mail import sending
from monitor.mail.outbox import queue_test
from monitor.store.schema import configurations
from monitor.store.store import Stopped
from tests.monitor.mail.server import MailServer
from tests.project import Project


@pytest.fixture
def administer(postgres):
    url = make_url(postgres["url"]).set(drivername="postgresql+psycopg")
    with create_engine(url, isolation_level="AUTOCOMMIT", poolclass=NullPool).connect() as connection:
        yield lambda statement: connection.execute(text(statement.format(database=url.database)))


@pytest.fixture
def drop_lock(administer):
    """Ends the session that holds the lock, and no other."""

    def drop():
        ended = administer(
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_locks JOIN pg_database ON database = oid "
            "WHERE locktype = 'advisory' AND datname = '{database}'"
        )
        assert ended.all() == [(True,)]

    return drop


@pytest.fixture
def machines(tmp_path, postgres):
    """Two that share a database, and whose file locks do not see each other."""
    return [Project(tmp_path / name, store=postgres) for name in "ab"]


def note(store, words):
    store.insert(configurations, created=words, content={})


def notes(project):
    with reading(project.config) as store:
        return [row.created for row in store.all(configurations)]


def test_sqlite_flushes_the_removal_of_its_journal(tmp_path):
    with writing(Project(tmp_path).config) as store:
        pragmas = [store.rows(text(f"PRAGMA {name}"))[0][0] for name in ("journal_mode", "synchronous")]
    assert pragmas == ["delete", 3]  # 3 is EXTRA


def test_a_writer_gives_up_on_a_lock_that_is_never_freed(project, monkeypatch):
    monkeypatch.setattr("monitor.store.store._LONGEST_WAIT", 0.4)
    with writing(project.config):
        assert "has held the store's lock for" in project.cli("mail", "send", status=1).err
    project.cli("mail", "send")


def test_a_writer_does_not_wait_for_ever_for_a_locked_table(machines, administer):
    def limit():
        with writing(machines[0].config) as store:
            return store.rows(text("SHOW lock_timeout"))[0][0]

    assert limit() == "1h"
    administer("ALTER DATABASE {database} SET lock_timeout = '5s'")
    assert limit() == "5s"


def test_a_writer_that_has_lost_the_lock_never_writes_again(machines, drop_lock):
    one, other = machines
    with writing(one.config) as first:
        note(first, "before")
        drop_lock()
        with writing(other.config) as second:
            note(second, "second")
            with pytest.raises(Failure, match="lock"):
                note(first, "beside the second")
        with pytest.raises(Failure, match="lock"):
            note(first, "after the second")
    with writing(one.config) as again:
        note(again, "again")
    assert notes(one) == ["before", "second", "again"]


def test_a_transaction_that_loses_the_lock_is_not_committed(machines, drop_lock):
    with writing(machines[0].config) as store, pytest.raises(Failure, match="lock"), store.transaction():
        note(store, "lost")
        drop_lock()
    assert notes(machines[0]) == []


def test_it_leaves_its_successors_staged_entry_alone(machines, drop_lock, monkeypatch):
    config = machines[0].config
    with writing(config) as store:
        theirs = publishing.staging_folder(store, 1) / "entry" / publishing.MANIFEST

        def overtaken(*_):
            drop_lock()
            theirs.parent.mkdir(parents=True)
            theirs.write_text("theirs")
            return b""

        monkeypatch.setattr(publishing, "index_page", overtaken)
        with pytest.raises(Failure, match="lock"), publishing.archiving(store):
            record_decision(store, config, "close", "alert 1", Signature("A", "checked"), {})
    assert theirs.read_text() == "theirs"


def test_it_sends_no_mail(machines, drop_lock, monkeypatch):
    with MailServer() as server:
        machines[0].configure(mail=server.settings())
        config = machines[0].config
        with writing(config) as store:
            queue_test(store, config)
            monkeypatch.setattr(
                store.results, "get", lambda key, get=store.results.get: drop_lock() or get(key)
            )
            with pytest.raises(Failure, match="lock"):
                sending.send_waiting(store, config)
    assert server.received == []


def test_a_backup_that_has_lost_the_lock_fails(machines, drop_lock):
    with writing(machines[0].config):
        pass
    with reading(machines[0].config) as store, pytest.raises(Failure, match="lock"), store.at_rest():
        drop_lock()


def test_the_servers_idle_timeouts_and_lazy_commits_do_not_apply_to_a_writer(machines, administer):
    one, other = machines
    for setting in (
        "idle_session_timeout = 500",
        "idle_in_transaction_session_timeout = 500",
        "synchronous_commit = off",
    ):
        administer(f"ALTER DATABASE {{database}} SET {setting}")
    with writing(one.config) as store:
        time.sleep(0.7)
        with pytest.raises(Stopped), writing(other.config, lambda: True):
            pass
        with store.transaction():
            note(store, "kept")
            time.sleep(0.7)
        assert store.rows(text("SHOW synchronous_commit")) == [("on",)]
    assert notes(one) == ["kept"]
