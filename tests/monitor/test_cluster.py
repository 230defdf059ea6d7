"""A real Dask cluster on loopback: a scheduler in this process, and two worker processes."""

import os
import socket
import subprocess
import sys
import threading
import time
from functools import partial

import pandas as pd
import pytest

import monitor
from monitor import cluster as module
from monitor.cluster import Cluster
from monitor.config.service import ClusterSettings
from monitor.errors import Failure
from monitor.intake.shards.files import ShardReader
from monitor.results import result_tables
from monitor.running.fitting import refits
from monitor.workers import BookWorkers, _Kept
from tests.project import ROOT, Project, portfolio

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("no_figures")
SETTINGS = {
    "monitor": {"start": "2011-10", "window": 18},
    "models": {"cox": {"kind": "cox", "covariates": ["dtd", "ni_ta"]}},
    "intervals": {"replicates": 50, "replay_replicates": 25},
    "validation": {"bootstrap": 40},
}


class Loopback:
    def __init__(self, folder):
        # Without a dashboard the scheduler still serves HTTP, so that too is kept to loopback.
        self.scheduler = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        )
        self.address, self.folder, self.workers = self.scheduler.scheduler_address, folder, {}

    def fill(self, count=2, options=()):
        """Up to so many workers. They have no nanny, so one that is killed stays dead."""
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address, "--host", "127.0.0.1"]
        command += ["--no-nanny", "--nthreads", "1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        for _ in range(count - len(self.workers)):
            worker = subprocess.Popen(
                [*command, *options, "--local-directory", self.folder], cwd=ROOT, stderr=subprocess.DEVNULL
            )
            self.workers[worker.pid] = worker
        self.scheduler.wait_for_workers(count, timeout=120)
        return self

    def kill(self, pid):
        worker = self.workers.pop(pid)
        worker.kill()
        worker.wait()

    def close(self):
        for pid in list(self.workers):
            self.kill(pid)
        self.scheduler.close()


@pytest.fixture(scope="module")
def loopback(tmp_path_factory):
    cluster = Loopback(tmp_path_factory.mktemp("dask"))
    yield cluster
    cluster.close()


@pytest.fixture
def idle(tmp_path):
    cluster = Loopback(tmp_path)
    yield cluster
    cluster.close()


def pair(folder, loopback):
    local = Project(folder / "local", **SETTINGS)
    spread = Project(folder / "spread", **SETTINGS, cluster={"scheduler": loopback.fill().address})
    for project in (local, spread):
        project.ingest(portfolio()[0])
    return local, spread


def not_here(*_, **__):
    raise AssertionError("this was to run on the cluster")


@pytest.mark.slow
def test_a_replay_that_loses_a_worker_gives_the_local_results(tmp_path, loopback, monkeypatch):
    monkeypatch.setattr(refits, "STRETCH", 2)
    local, spread = pair(tmp_path, loopback)
    local.run("2012-03")

    def progress(label, done, total):
        if done == 1:  # the references have been fitted
            monkeypatch.setattr("models.intensity.model.ForwardIntensity.fit", not_here)
            monkeypatch.setattr("models.challengers.model.Cox.fit", not_here)
        if done == 2:
            loopback.kill(next(iter(loopback.workers)))

    monkeypatch.setattr("models.intervals.bootstrap._Job.__call__", not_here)
    monkeypatch.setattr("models.ranking.bootstrap.map_on_cores", not_here)
    monitor.run(spread.config, "2012-03", progress=progress)

    assert len(loopback.workers) == 1
    assert local.table("bootstrap")["std_error"].notna().any()
    for table in (*result_tables(), "pds"):
        pd.testing.assert_frame_equal(spread.table(table), local.table(table), check_exact=True, obj=table)


@pytest.mark.slow
def test_a_large_book_that_loses_a_worker_gives_the_local_results(tmp_path, loopback, monkeypatch):
    settings = {"data": {"shard_size": 150}, "intervals": SETTINGS["intervals"]}
    local = Project(tmp_path / "local", **settings)
    spread = Project(tmp_path / "spread", **settings, cluster={"scheduler": loopback.fill().address})
    for project in (local, spread):
        project.ingest(portfolio()[0])
    local.run("2012-02")
    passes = []

    def progress(_, step, done, count):
        passes.append(step)
        if step == "fi, scoring" and done < count and len(loopback.workers) == 2:
            loopback.kill(next(iter(loopback.workers)))

    monkeypatch.setattr(BookWorkers, "_log", progress)
    monkeypatch.setattr(ShardReader, "origins", not_here)
    monkeypatch.setattr(_Kept, "__call__", not_here)
    spread.run("2012-02")

    assert len(loopback.workers) == 1 and "fi, judging" in passes
    assert local.table("approximations")["shards"].min() >= 2
    for table in (*result_tables(), "pds"):
        pd.testing.assert_frame_equal(spread.table(table), local.table(table), check_exact=True, obj=table)


@pytest.mark.slow
def test_validation_folds_give_the_local_results(tmp_path, loopback, monkeypatch):
    local, spread = pair(tmp_path, loopback)
    expected = monitor.validate(local.config, step=4, bootstrap=40).parent / "tables"
    monkeypatch.setattr("models.intensity.model.ForwardIntensity.fit", not_here)
    found = monitor.validate(spread.config, step=4, bootstrap=40).parent / "tables"
    assert len(pd.read_csv(expected / "folds.csv")["period"].unique()) == 3
    for table in expected.iterdir():
        assert (found / table.name).read_bytes() == table.read_bytes(), table.name


@pytest.mark.slow
def test_a_sequential_model_is_refitted_on_this_machine(tmp_path, loopback, monkeypatch):
    monkeypatch.setattr(refits, "STRETCH", 2)
    monkeypatch.setattr("models.intensity.model.ForwardIntensity.sequential", True)
    monkeypatch.setattr(refits.Refitter, "_stretch", not_here)
    project = Project(tmp_path, cluster={"scheduler": loopback.fill().address})
    project.ingest(portfolio()[0])
    assert project.run("2012-05")


@pytest.mark.slow
def test_the_task_of_a_killed_worker_is_done_by_the_other(tmp_path, loopback):
    note = tmp_path / "pid"
    # Sent as text, since workers cannot import this file. The first worker to get task 0 stalls in it.
    stall = (
        "import os, pathlib, time\n"
        f"note = pathlib.Path({str(note)!r})\n"
        "if not note.exists():\n"
        "    note.with_suffix('.new').write_text(str(os.getpid()))\n"
        "    note.with_suffix('.new').rename(note)\n"
        "    time.sleep(600)\n"
    )
    tasks = [f"exec({stall!r}) or __import__('os').getpid()", *(f"{k} ** 2" for k in range(1, 6))]
    with Cluster(loopback.fill().address, 30) as cluster:
        results = cluster.map(eval, tasks)
        for _ in range(1200):
            if note.exists():
                break
            time.sleep(0.05)
        loopback.kill(int(note.read_text()))
        assert list(results) == [*loopback.workers, 1, 4, 9, 16, 25]


def test_a_tasks_own_error_comes_through(loopback):
    with Cluster(loopback.fill().address, 30) as cluster:
        assert cluster.submit(os.getpid).result() in loopback.workers
        with pytest.raises(ValueError, match="invalid literal"):
            list(cluster.map(partial(int, base=2), ["1", "2"]))


def test_a_worker_with_other_code_is_refused(loopback, monkeypatch):
    monkeypatch.setattr(module, "source_digest", lambda *_: "another")
    with Cluster(loopback.fill().address, 30) as cluster, pytest.raises(Failure, match="another version"):
        list(cluster.map(abs, [1]))


def test_a_worker_with_another_python_is_named_before_it_gets_byte_code(loopback, monkeypatch):
    monkeypatch.setattr(module, "_PYTHON", "3.99")
    words = rf"it runs Python 3\.{sys.version_info.minor}, and this machine Python 3\.99"
    with Cluster(loopback.fill().address, 30) as cluster, pytest.raises(Failure, match=words):
        list(cluster.map(os._exit, [1]))


def fill_memory(megabytes, keep=""):
    """As text, since workers cannot import this file. It waits until Dask has paused the worker."""
    return (
        "import distributed, numpy, time\n"
        "worker = distributed.get_worker()\n"
        f"arrays = {keep}list(map(numpy.ones, [2**17] * {megabytes}))\n"
        "while worker.status.name != 'paused': time.sleep(0.05)\n"
        "del arrays"
    )


@pytest.mark.slow
def test_a_paused_worker_resumes_when_its_task_has_freed_the_memory(idle):
    with Cluster(idle.fill(1, ["--memory-limit", "800MB"]).address, 30, 120) as cluster:
        assert list(cluster.map(exec, [fill_memory(650), "", ""])) == [None] * 3


@pytest.mark.slow
def test_a_worker_that_stays_paused_is_named(idle):
    with Cluster(idle.fill(1, ["--memory-limit", "800MB"]).address, 2, 120) as cluster:
        results = cluster.map(exec, [fill_memory(650, "worker.kept = "), "", ""])
        with pytest.raises(Failure, match=r"a worker, tcp://\S+, that has paused for lack of memory"):
            list(results)


@pytest.mark.slow
def test_a_task_that_never_ends_is_given_up(idle):
    settings = ClusterSettings(scheduler=idle.fill(1).address, timeout_seconds=2, task_timeout_seconds=0.5)
    with module.cluster_of(settings) as cluster, pytest.raises(Failure, match=r"a task within 0\.5 seconds"):
        list(cluster.map(time.sleep, [600]))


@pytest.mark.slow
def test_a_scheduler_that_hangs_is_named(idle):
    released = threading.Event()
    try:
        with pytest.raises(Failure, match="does not answer"), Cluster(idle.address, 1) as cluster:
            results = cluster.map(abs, [1])
            idle.scheduler.loop.add_callback(released.wait)
            list(results)
    finally:
        released.set()


def test_a_cluster_without_workers_is_named(idle):
    with Cluster(idle.address, 1) as cluster, pytest.raises(Failure, match="has no worker"):
        list(cluster.map(abs, [1]))


def test_a_scheduler_that_stops_is_named(idle):
    with Cluster(idle.address, 1) as cluster:
        results = cluster.map(abs, [1])
        idle.scheduler.close()
        with pytest.raises(Failure, match="was lost during the run"):
            list(results)


def test_an_unreachable_scheduler_fails_the_run_and_raises_an_alert(project):
    with socket.socket() as reserved:  # bound and not listening, so it refuses
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        project.configure(cluster={"scheduler": address, "timeout_seconds": 0.3})
        project.ingest(portfolio()[0])
        message = project.cli("run", status=1).err
    assert f"The Dask scheduler at {address} cannot be reached" in message
    assert "Traceback" not in message
    assert project.table("alerts")["rule"].tolist() == ["run_failed"]


def test_a_missing_extra_is_named(project, idle, monkeypatch):
    project.configure(cluster={"scheduler": idle.address})
    project.ingest(portfolio()[0])
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install 'pdwatch[cluster]'" in project.cli("run", status=2).err


@pytest.mark.parametrize(
    "address", ["scheduler", "http://scheduler:8786", "tcp://scheduler", "tcp://a:70000"]
)
def test_a_malformed_address_is_refused(project, address):
    project.configure(cluster={"scheduler": address})
    assert "[cluster] scheduler: give a Dask scheduler's address" in project.cli("status", status=2).err
