"""Working files on a disk of their own."""

import errno
import os
import stat
from pathlib import Path

import pytest

from monitor.access import writing
from monitor.store.files import PARTIAL, move
from tests.project import Project, stressed_portfolio

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs modes and links")


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "project")


@pytest.fixture
def disk(tmp_path, monkeypatch):
    """A folder that no rename enters or leaves, and that holds a file of someone else's."""
    folder, replace = tmp_path.resolve() / "disk", os.replace
    folder.mkdir()
    folder.chmod(0o775)
    (folder / "theirs").touch()

    def rename(source, target):
        if len({Path(each).resolve().is_relative_to(folder) for each in (source, target)}) > 1:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        replace(source, target)

    monkeypatch.setattr(os, "replace", rename)
    monkeypatch.setattr(os, "rename", rename)
    return folder


def link(project, disk):
    project.var.mkdir()
    (project.var / "scratch").symlink_to(disk)


def name(project, disk):
    project.configure(store={"scratch": os.path.relpath(disk, project.folder)})


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.slow
def test_all_work_is_done_with_scratch_on_another_file_system(project, disk, tmp_path, no_figures):
    link(project, disk)
    project.configure(data={"shard_size": 150})
    project.ingest(stressed_portfolio()[0])
    project.cli("run", "--as-of", "2012-04")
    project.cli("reproduce")
    project.cli("backup", tmp_path / "backup")
    assert list(project.var.glob("mail/*.eml")) and list(project.var.glob("cache/shards/*"))
    restored = Project(tmp_path / "restored")
    link(restored, disk)
    restored.cli("restore", tmp_path / "backup")
    for each in (project, restored):
        each.cli("verify")
        assert not mode(each.var / "archive/2012-04/r1/report.html") & stat.S_IWUSR
    assert [path.name for path in disk.rglob("*") if path.is_file()] == ["theirs"]


@pytest.mark.parametrize("place", [name, link])
def test_a_store_clears_only_its_own_files_from_a_shared_folder(project, disk, tmp_path, place):
    other = Project(tmp_path / "other")
    place(project, disk), place(other, disk)
    with writing(project.config) as store:
        (left := store.scratch / "left").write_bytes(b"rows")
        assert store.scratch.resolve().parent == disk and mode(store.scratch) == 0o775
        assert store.results.get(store.results.put(b"a table")) == b"a table"
    with writing(other.config):
        assert left.exists()
    with writing(project.config):
        assert not left.exists() and (disk / "theirs").exists()


def test_the_default_folder_is_emptied_and_keeps_its_mode(project):
    left = [project.var / "scratch/old/rows", project.var / f"staging/.cut-short{PARTIAL}"]
    for path in left:
        path.parent.mkdir(parents=True)
        path.touch()
    (project.var / "scratch").chmod(0o777)
    with writing(project.config) as store:
        assert mode(store.scratch) == 0o777 and not any(path.exists() for path in left)


@pytest.mark.parametrize("place", [name, link])
def test_a_disk_that_is_gone_is_named(project, tmp_path, place):
    place(project, tmp_path / "gone")
    error = project.cli("mail", "send", status=1).err
    assert "No such file or directory" in error and "[store] scratch" in error


def test_a_copy_that_fails_leaves_the_source_and_no_part(disk, tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        move(disk / "theirs", tmp_path / "store/file")
    assert (disk / "theirs").exists() and not list((tmp_path / "store").iterdir())
