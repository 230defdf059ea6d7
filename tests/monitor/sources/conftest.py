import pytest

from tests.monitor.sources.warehouse import Channel, Warehouse
from tests.monitor.store.conftest import postgres  # noqa: F401 (a fixture)
from tests.monitor.store.samples import monitored, set_time


@pytest.fixture
def sqlite(tmp_path):
    return Warehouse(f"sqlite:///{tmp_path / 'warehouse.db'}")


@pytest.fixture
def postgresql(postgres):  # noqa: F811
    return Warehouse(postgres["url"])


@pytest.fixture(params=["sqlite", "postgresql"])
def warehouse(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def running(tmp_path, no_figures, monkeypatch):
    """2012-02 is reported, from a file, and 2012-03 has just become due. It may be ten days late."""
    set_time(monkeypatch, "2012-04-05T06:00")
    return monitored(
        tmp_path, schedule={"settle_seconds": 0}, alerts={"rules": {"late_data": {"grace_days": 10}}}
    )


@pytest.fixture
def channel(monkeypatch):
    with Channel() as channel:
        monkeypatch.setenv("TEAM_WEBHOOK", channel.url)
        yield channel
