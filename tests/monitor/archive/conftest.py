import pytest

from tests.monitor.store.samples import monitored


@pytest.fixture
def project(tmp_path, no_figures):
    return monitored(tmp_path / "project")
