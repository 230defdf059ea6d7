"""Kills pdwatch, or fills its disk, at random moments, and checks that the next run makes up for it.

Run with `python -m benchmarks.crashes [KILLS [SHARD_SIZE]]`, where a size of 150 gives a book of several
shards. The full disk is a small tmpfs, which needs the right to mount; without it, a limit on the size of
files stands in.

The work is four phases: ingest (a panel, and a short file that is held), fetch (two months from SQLite, which
are held while half loaded and then replaced), run (a replay with its report, then one more period) and send
(to a mail server and a webhook on loopback). A process imports and compiles first, and then says that its
phase begins; the moment of the kill is uniform over the phase. The e-mail's charts are not drawn, since that
writes nothing and would attract most kills.
"""

import logging
import multiprocessing
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np

import monitor
from monitor.access import reading, writing
from monitor.mail.sending import send_waiting
from monitor.results import result_tables
from monitor.running.catch_up import catch_up
from monitor.running.reproducing import reproduce_run
from monitor.service.sources import fetch_due
from tests.monitor.mail.server import TEAM, MailServer, text_of
from tests.monitor.sources.warehouse import QUERY, Channel, Warehouse
from tests.project import Project, stressed_portfolio

PHASES = ("ingest", "fetch", "run", "send")
REPORTED = ("2012-03", "2012-04")
_SETTINGS = {
    "sources": {"dwh": {"url": "sqlite:///warehouse.db", "query": QUERY}},
    "webhooks": {"team": {"url_env": "CRASH_WEBHOOK", "format": "json"}},
    "schedule": {"settle_seconds": 0},
}
_TMPFS_BYTES = 32 * 2**20
_ALERT_COLUMNS = ["opened", "model", "rule", "severity", "state", "summary"]


def without_figures():
    return patch("monitor.mail.outbox.chart_picture", return_value=None)


def perform(phase, path):
    """Unlike the commands, the first three phases leave their mail in the outbox."""
    config = monitor.load_config(path)
    if phase == "ingest":
        with patch("monitor.operations.send_waiting"):
            for name in ("panel.csv", "short.csv"):
                monitor.ingest(config, [path.with_name(name)])
        return
    with writing(config) as store:
        if phase == "send":
            send_waiting(store, config)
            return
        if phase == "fetch":
            half = config.sources["dwh"].model_copy(update={"query": QUERY.replace("loans", "half")})
            for each in (config.model_copy(update={"sources": {"dwh": half}}), config):
                fetch_due(store, each, True, bool)
            return
        for label in REPORTED:
            catch_up(store, config, config.period(label))


def _victim(phase, path, finished, webhook, pipe):
    os.environ["CRASH_WEBHOOK"] = webhook
    with without_figures():
        if phase != "send":
            config = monitor.load_config(finished)
            with reading(config) as store:
                reproduce_run(store, config, None, None, 0)
        perform(phase, finished)
        pipe.send("begun")
        perform(phase, path)
        pipe.send("ended")
        pipe.recv()


class Bench:
    """An undisturbed history, with a copy of the project before each phase."""

    def __init__(self, folder, server, channel, shard_size=None):
        self.folder, self.server, self.data = folder, server, {"shard_size": shard_size}
        self.channel, os.environ["CRASH_WEBHOOK"] = channel, channel.url
        self.finished = Project(folder / "finished", mail=server.settings(), data=self.data, **_SETTINGS)
        panel, _ = stressed_portfolio()
        self.finished.write(panel[panel["period"] < REPORTED[0]])
        warehouse = Warehouse(f"sqlite:///{self.finished.folder / 'warehouse.db'}")
        warehouse.load(due := panel[panel["period"].isin(REPORTED)])
        warehouse.load(due.sort_values("period").head(400), "half")
        self.finished.write(panel[panel["period"] == "2012-05"].head(40), "short.csv")
        for phase in PHASES:
            shutil.copytree(self.finished.folder, folder / phase)
            perform(phase, self.finished.path)
        self.expected = self._results(self.finished)
        assert self.expected["deliveries"]["state"].tolist() == ["accepted", "held", "replaced", "accepted"]
        self.seconds = {}
        self._processes = multiprocessing.get_context("forkserver")
        self._processes.set_forkserver_preload(["monitor.running.catch_up", "tests.project"])

    def before(self, phase, **changes):
        shutil.rmtree(self.folder / "trial", ignore_errors=True)
        shutil.copytree(self.folder / phase, self.folder / "trial")
        self.server.received.clear()
        self.channel.posts.clear()
        settings = _SETTINGS | changes
        return Project(self.folder / "trial", mail=self.server.settings(), data=self.data, **settings)

    def kill(self, phase, share):
        """Kill a process after that share of the phase. Returns its project; None if it was done by then."""
        project, (ours, theirs) = self.before(phase), self._processes.Pipe()
        process = self._processes.Process(
            target=_victim, args=(phase, project.path, self.finished.path, self.channel.url, theirs)
        )
        process.start()
        theirs.close()
        try:
            ours.recv()
            begun = time.perf_counter()
            ended = ours.poll(share * self.seconds[phase] if phase in self.seconds else None)
            if ended:
                ours.recv()
                self.seconds[phase] = time.perf_counter() - begun
        finally:
            process.kill()
            process.join()
        assert process.exitcode == -signal.SIGKILL
        return None if ended else project

    def faults_after_recovery(self, project):
        """What differs from the undisturbed history, once the same commands have been given again."""
        faults = list(monitor.verify(project.config).findings)
        for name in ("panel.csv", "short.csv"):
            monitor.ingest(project.config, [project.folder / name])
        perform("fetch", project.path)
        for label in REPORTED:
            project.run(label)
        faults += monitor.verify(project.config).findings
        results = self._results(project)
        faults += [
            f"{name} differs" for name, table in results.items() if not table.equals(self.expected[name])
        ]
        mailed = "".join(map(text_of, self.server.messages))
        told = {int(number) for number in re.findall(r"\(alert (\d+), opened", mailed)}
        red = project.table("alerts", severity="red")["id"]
        faults += [f"alert {number} was never mailed" for number in red if number not in told]
        received = {each["Message-ID"].strip("<>") for each in self.server.messages}
        if len(received) != len(project.table("mail", recipient=TEAM)):
            faults.append("the messages received are not those of the outbox")
        if {each["id"] for each in self.channel.posts} != received:
            faults.append("the channel has other messages than the mail server")
        return faults

    @staticmethod
    def _results(project):
        tables = {name: project.table(name) for name in (*result_tables(), "pds")}
        return tables | {
            "alerts": project.table("alerts")[_ALERT_COLUMNS],
            "runs": project.table("runs").drop(columns="finished"),
            "deliveries": project.table("deliveries").drop(columns="received"),
        }


def kills(bench, count, random):
    """Yields each kill's phase, its faults, and how many messages came twice."""
    for number in range(count):
        phase, project = ("run", "ingest", "send", "fetch", "run")[number % 5], None
        while project is None:
            project = bench.kill(phase, random.random())
        faults = bench.faults_after_recovery(project)
        yield phase, faults, _repeats(bench)


def _repeats(bench):
    ids = [each["Message-ID"] for each in bench.server.messages], [each["id"] for each in bench.channel.posts]
    return sum(len(each) - len(set(each)) for each in ids)


@contextmanager
def file_size_limit(size):
    """Python ignores SIGXFSZ, so a write past the limit fails as it does on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def free_space(folder, size):
    status, ballast = os.statvfs(folder), folder / "ballast"
    ballast.write_bytes(bytes(max(status.f_bavail * status.f_frsize - size, 0)))
    try:
        yield
    finally:
        ballast.unlink()


def fill(bench, phase, shortage):
    """The faults after a phase has met the shortage; None if it got through."""
    project = bench.before(phase)
    with shortage:
        try:
            perform(phase, project.path)
        except Exception as error:
            if not re.search("No space left|File too large|disk is full|disk I/O", str(error)):
                raise
        else:
            return None
    return bench.faults_after_recovery(project)


def full_disks(bench, tmpfs):
    """Each phase with ever more room, until it gets through. A run of several shards needs much more."""
    for phase, step in zip(PHASES, (2**15, 2**14, 2**14, 2**12), strict=True):
        for size in range(0, _TMPFS_BYTES, step * (8 if phase == "run" and bench.data["shard_size"] else 1)):
            faults = fill(bench, phase, free_space(bench.folder, size) if tmpfs else file_size_limit(size))
            if faults is None:
                break
            yield phase, faults, _repeats(bench)


def report(title, trials):
    counts, failed, repeats = Counter(), 0, 0
    for phase, faults, repeated in trials:
        counts[phase] += 1
        failed += bool(faults)
        repeats += repeated
        if faults:
            print(f"  {phase}: {'; '.join(faults)}")
    phases = ", ".join(f"{counts[phase]} in {phase}" for phase in PHASES)
    print(
        f"{title}: {counts.total()} trials ({phases}), {failed} failed, {repeats} messages came twice",
        flush=True,
    )
    return failed


def main(count=50, shard_size=None):
    logging.disable(logging.WARNING)
    with (
        tempfile.TemporaryDirectory() as name,
        MailServer() as server,
        Channel() as channel,
        without_figures(),
    ):
        bench = Bench(Path(name, "kills"), server, channel, shard_size)
        failed = report("SIGKILL", kills(bench, count, np.random.default_rng(1)))
        (disk := Path(name, "disk")).mkdir()
        mount = ["mount", "-t", "tmpfs", "-o", f"size={_TMPFS_BYTES}", "tmpfs", disk]
        tmpfs = subprocess.run(mount, capture_output=True).returncode == 0
        try:
            title = "Full tmpfs" if tmpfs else "File-size limit (mounting was refused)"
            failed += report(title, full_disks(Bench(disk, server, channel, shard_size), tmpfs))
        finally:
            if tmpfs:
                subprocess.run(["umount", "--lazy", disk], check=True)
    sys.exit(bool(failed))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
