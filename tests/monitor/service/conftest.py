import pytest

from tests.monitor.mail.server import MailServer
from tests.monitor.store.samples import monitored, set_time


@pytest.fixture
def server():
    with MailServer() as server:
        yield server


@pytest.fixture
def project(tmp_path, server, no_figures, monkeypatch):
    """2012-02 is reported, and 2012-03 is due in four days."""
    project = monitored(tmp_path, mail=server.settings(), schedule={"settle_seconds": 0})
    (tmp_path / "inbox").mkdir()
    project.run()
    set_time(monkeypatch, "2012-04-01T06:00")
    return project
