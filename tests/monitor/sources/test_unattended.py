"""`serve` between a database, a mail server and a channel, with no file and no command."""

import os
import subprocess
import sys

import pytest

import monitor
from tests.monitor.mail.server import MailServer
from tests.monitor.service.test_processes import wait_for
from tests.monitor.sources.warehouse import READY, Relay
from tests.monitor.store.samples import months
from tests.project import ROOT, Project

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs signals")]
# The service as it is, but with the time of day from a file.
SERVE = """
import sys, datetime, pathlib, monitor.cli, monitor.clock
time = pathlib.Path(sys.argv.pop())
monitor.clock.now = lambda: datetime.datetime.fromisoformat(time.read_text())
monitor.cli.main()
"""


def test_three_months_reach_reports_and_messages_through_an_outage(tmp_path, postgresql, channel):
    def turn_to(day):
        (tmp_path / "next").write_text(f"{day}T06:00+00:00")
        (tmp_path / "next").replace(tmp_path / "time")

    def hear(words):
        wait_for(lambda: process.poll() is not None or any(words in each for each in posted()))
        assert process.poll() is None, (tmp_path / "log").read_text()

    def posted():
        return [each["text"] for each in channel.posts]

    postgresql.load(months("2010-01", "2012-02"), done=True)
    with Relay(postgresql.url) as network, MailServer() as server, (tmp_path / "log").open("w") as log:
        login, _, place = network.url.rpartition("@")
        user, _, password = login.rpartition(":")
        project = Project(
            tmp_path / "project",
            sources={"dwh": postgresql.source(url=f"{user}@{place}", ready_query=READY, lookback=1)},
            webhooks={"team": {"url_env": "TEAM_WEBHOOK", "format": "slack"}},
            mail=server.settings(all_clear=True),
            schedule={"poll_minutes": 0.003},
            alerts={"reminder_days": 1000, "rules": {"late_data": {"grace_days": 3}}},
        )
        turn_to("2012-03-05")
        command = [sys.executable, "-c", SERVE, "--config", project.path, "serve", tmp_path / "time"]
        environment = os.environ | {"PDWATCH_SOURCE_PASSWORD": password}
        with subprocess.Popen(command, cwd=ROOT, env=environment, stderr=log) as process:
            try:
                hear("[pdwatch 2012-02]")

                network.stop()
                postgresql.load(months("2012-03"), done=True)
                turn_to("2012-04-05")
                hear("the source dwh cannot be read")
                assert len(project.table("deliveries")) == 1
                channel.answers = [(503, {}, "")]
                network.start()
                hear("[pdwatch 2012-03] RED")

                postgresql.load(months("2012-04")[:100])
                turn_to("2012-05-05")
                wait_for(lambda: "gives 0 for 2012-04" in (tmp_path / "log").read_text())
                postgresql.load(months("2012-04")[100:], done=True)
                hear("[pdwatch 2012-04]")
                process.terminate()
                assert process.wait(600) == 0
            finally:
                process.kill()

    assert project.table("runs", reported=True)["as_of"].tolist() == ["2012-02", "2012-03", "2012-04"]
    attached = [part.get_payload(decode=True) for each in server.messages for part in each.iter_attachments()]
    assert attached == [(project.var / f"archive/2012-0{at}/r1/report.html").read_bytes() for at in (2, 3, 4)]
    assert posted() == server.subjects and len(posted()) == 4
    assert set(project.table("mail")["state"]) == {"sent"}
    assert project.table("alerts", model="")[["rule", "state"]].values.tolist() == [
        ["source_failed", "closed"]
    ]
    assert project.table("deliveries")["rows"].tolist() == [len(months("2010-01", "2012-02")), 600, 600]
    assert password not in (tmp_path / "log").read_text() and not monitor.verify(project.config).findings
    project.cli("reproduce")  # the database is out of reach by now
