"""The service as real processes."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from monitor.access import writing
from tests.monitor.mail.server import text_of
from tests.monitor.sources.warehouse import Channel
from tests.monitor.store.samples import months
from tests.project import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and file leases")
NEVER_LATE = {"rules": {"late_data": {"grace_days": 100_000}}}


@contextmanager
def started(project, command):
    with project.spawn(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


@pytest.mark.slow
def test_serve_waits_for_a_copy_outlives_a_broken_configuration_and_stops_on_sigterm(project, server):
    project.configure(schedule={"poll_minutes": 0.003}, alerts=NEVER_LATE)
    content, inbox = months("2012-03").to_csv(index=False), project.folder / "inbox"
    with (inbox / "march.csv").open("w") as copy, started(project, "serve") as process:
        copy.write(content[:5000])
        copy.flush()
        project.write(months("2012-02"), "inbox/again.csv")
        wait_for((inbox / "done/again.csv").exists)
        assert (inbox / "march.csv").exists()
        copy.write(content[5000:])
        copy.close()
        wait_for(lambda: server.received)
        with project.path.open("a") as file:
            file.write("[broken\n")
        wait_for(lambda: len(server.received) == 2)
        process.terminate()
        assert process.communicate(timeout=600)[1].endswith("Stopped.\n") and process.returncode == 0
    assert "2012-03] RED fi" in server.subjects[0] and "not valid TOML" in text_of(server.messages[1])
    project.configure()
    assert project.table("deliveries")["rows"].iat[-1] == len(months("2012-03"))


@pytest.mark.slow
def test_serve_stops_while_it_waits_for_the_store(project):
    with writing(project.config), started(project, "serve") as process:
        assert any("Waiting for another" in line for line in process.stderr)
        process.terminate()
        assert process.wait(600) == 0


@pytest.mark.slow
def test_two_processes_run_a_period_and_send_its_mail_once(project, server):
    project.configure(alerts=NEVER_LATE)
    project.write(months("2012-03"), "inbox/march.csv")
    with started(project, "cycle") as one, started(project, "cycle") as other:
        with writing(project.config):  # lines them up
            for process in (one, other):
                assert any("Waiting for another" in line for line in process.stderr)
        assert [process.wait(600) for process in (one, other)] == [0, 0]
    assert project.table("runs")["as_of"].tolist() == ["2012-01", "2012-02", "2012-03"]
    assert len(server.received) == 1


@pytest.mark.slow
def test_a_run_that_keeps_killing_the_process_is_mailed(project, server):
    project.configure(alerts=NEVER_LATE)
    project.ingest(months("2012-03"), "march.csv")
    script = (
        "import os, monitor.cli, monitor.service.cycle as cycle;"
        "cycle.catch_up = lambda *_: os.kill(os.getpid(), 9); monitor.cli.main()"
    )
    counts = []
    for _ in range(3):
        ended = subprocess.run([sys.executable, "-c", script, "--config", project.path, "cycle"], cwd=ROOT)
        assert ended.returncode == -signal.SIGKILL
        counts.append(len(server.received))
    assert counts == [0, 0, 1] and "lack of memory" in text_of(server.messages[0])
    project.cli("cycle")
    assert project.table("alerts", rule="run_failed")["state"].tolist() == ["closed"]


@pytest.mark.slow
@pytest.mark.parametrize("shard_size", [None, 150])
def test_the_next_run_makes_up_for_a_kill_or_a_full_disk(tmp_path, server, shard_size):
    from benchmarks import crashes  # it cannot be imported on Windows

    with crashes.without_figures(), Channel() as channel:
        bench = crashes.Bench(tmp_path, server, channel, shard_size)
        assert [faults for _, faults, _ in crashes.kills(bench, 4, np.random.default_rng(1))] == [[]] * 4
        for phase, size in zip(crashes.PHASES, (200_000, 30_000, 30_000, 4000), strict=True):
            assert crashes.fill(bench, phase, crashes.file_size_limit(size)) == []
