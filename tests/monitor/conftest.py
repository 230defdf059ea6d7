import pytest

from tests.project import Project


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing is most of a small run's time, and most tests do not look at the pictures."""
    monkeypatch.setattr("reports.drawing.Canvas.svg", lambda self, plot: "")
