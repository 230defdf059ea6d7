"""What Windows does differently, imitated elsewhere."""

import errno
import io
import os
import stat
import sys
from pathlib import Path

import pytest
import typer.core

from monitor.access import reading, writing
from monitor.archive import publishing
from monitor.archive.publishing import Signature, record_decision
from monitor.cli import console
from monitor.service.inbox import look_into
from monitor.store import files
from monitor.store.store import Stopped
from tests.monitor.store.samples import monitored, months, overwrite
from tests.project import Project

pytestmark = pytest.mark.skipif(os.name == "nt", reason="there, all other tests meet the real thing")


@pytest.fixture(autouse=True)
def open_elsewhere(monkeypatch):
    """Windows's rules for files. The set holds the paths that another program has open."""
    held, real = set(), {name: getattr(os, name) for name in ("open", "unlink", "replace")}

    def refuse_if(condition, winerror=5):
        if condition:
            error = PermissionError(errno.EACCES, "Access is denied")
            error.winerror = winerror
            raise error

    def is_read_only(path, dir_fd=None):
        exists = os.access(path, os.F_OK, dir_fd=dir_fd)
        return exists and not os.stat(path, dir_fd=dir_fd).st_mode & stat.S_IWUSR

    def open_(path, flags, *more, dir_fd=None, **options):
        refuse_if(flags & os.O_RDWR and is_read_only(path, dir_fd))
        return real["open"](path, flags, *more, dir_fd=dir_fd, **options)

    def unlink(path, *, dir_fd=None):
        refuse_if(Path(path) in held or is_read_only(path, dir_fd))
        real["unlink"](path, dir_fd=dir_fd)

    def replace(source, target):
        refuse_if(Path(source) in held, winerror=32)
        refuse_if(Path(target) in held or Path(target).is_dir() or is_read_only(target))
        real["replace"](source, target)

    for name, function in {"open": open_, "unlink": unlink, "replace": replace, "rename": replace}.items():
        monkeypatch.setattr(os, name, function)
    monkeypatch.setattr(files, "WINDOWS", True)
    monkeypatch.setattr(files, "_PAUSES", (0, 0.001))
    monkeypatch.setattr(console, "WINDOWS", True)
    return held


def decide(project, *, then=lambda: None):
    with writing(project.config) as store, publishing.archiving(store):
        record_decision(store, project.config, "close", "alert 1", Signature("A", "checked"), {})
        then()


def test_a_read_only_file_is_mended(tmp_path):
    blobs = files.Blobs(tmp_path / "blobs", tmp_path)
    path = blobs.path(blobs.put(b"right"))
    overwrite(path, b"wrong")
    path.chmod(files.READ_ONLY)
    assert blobs.get(blobs.put(b"right")) == b"right"


def test_a_virus_scanner_is_waited_for(tmp_path, open_elsewhere, monkeypatch):
    open_elsewhere.add(tmp_path / "file")
    with pytest.raises(PermissionError):
        files.write_whole(tmp_path / "file", b"new", read_only=True)
    assert list(tmp_path.iterdir()) == []
    monkeypatch.setattr("time.sleep", lambda seconds: seconds and open_elsewhere.clear())
    files.write_whole(tmp_path / "file", b"new")
    assert (tmp_path / "file").read_bytes() == b"new"


def test_an_entry_that_was_not_committed_does_not_block_the_store(project):
    with pytest.raises(ZeroDivisionError):
        decide(project, then=lambda: 1 / 0)
    assert list((project.var / "staging").iterdir()) == []
    decide(project)
    project.cli("verify")


def test_an_index_page_that_is_open_is_replaced_later(project, open_elsewhere):
    decide(project)
    index = project.var / "archive/index.html"
    first = index.read_bytes()
    open_elsewhere.add(index)
    for _ in range(2):
        decide(project)
        project.cli("verify")
    assert index.read_bytes() == first
    open_elsewhere.clear()
    project.cli("mail", "send")
    assert index.read_bytes() != first and list((project.var / "staging").iterdir()) == []
    project.cli("verify")


@pytest.mark.slow
def test_read_only_files_are_backed_up_into_an_empty_folder_and_restored(tmp_path):
    project, backup = monitored(tmp_path / "project"), tmp_path / "backup"
    backup.mkdir()
    project.cli("backup", backup)
    assert "Restored and verified" in Project(tmp_path / "new").cli("restore", backup).out


def test_a_reader_keeps_writers_out_though_the_locks_file_went_with_the_lock(project):
    decide(project)
    (project.var / "lock").unlink(missing_ok=True)
    with (
        reading(project.config) as store,
        store.at_rest(),
        pytest.raises(Stopped),
        writing(project.config, lambda: True),
    ):
        pass


def test_a_delivery_waits_while_a_program_has_it_open(project, open_elsewhere):
    project.configure(schedule={"settle_seconds": 0})
    path = project.write(months("2010-01"), "inbox/panel.csv")
    open_elsewhere.add(path)
    assert look_into(project.config).unfinished == [path]
    open_elsewhere.clear()
    assert [each.path for each in look_into(project.config).ready] == [path]


def test_wildcards_are_expanded_in_file_names_only(project, monkeypatch):
    for month in ("2010-01", "2010-02"):
        project.write(months(month), f"{month}.csv")
    seen, main = [], typer.core._main
    monkeypatch.setattr(
        typer.core, "_main", lambda *given, **named: seen.append(named) or main(*given, **named)
    )
    project.cli("ingest", project.folder / "2010-*.csv")
    assert project.table("deliveries")["name"].tolist() == ["2010-01.csv", "2010-02.csv"]
    assert seen[0]["windows_expand_args"] is False
    assert "does not exist" in project.cli("ingest", project.folder / "1999-*.csv", status=2).err


@pytest.mark.parametrize(("on_windows", "written"), [(True, "模型".encode()), (False, rb"\u6a21\u578b")])
def test_any_name_can_be_printed_into_a_file(monkeypatch, on_windows, written):
    file = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr(console, "WINDOWS", on_windows)
    monkeypatch.setattr(sys, "stdout", file)
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    console.prepare_streams()
    print("模型", end="")
    assert file.buffer.getvalue() == written


def test_a_folder_that_cannot_be_flushed_is_no_error_but_a_file_is(tmp_path, monkeypatch):
    def unsupported(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(files, "WINDOWS", False)
    monkeypatch.setattr("os.fsync", unsupported)
    files.sync(tmp_path)
    with pytest.raises(OSError, match="Invalid"):
        files.write_whole(tmp_path / "file", b"new")
