from pathlib import Path

import pytest

from tests.project import Project


@pytest.mark.slow
def test_the_demo_tells_its_three_stories(tmp_path, reproduce_elsewhere):
    project = Project(tmp_path / "elsewhere")
    outcome = project.cli("demo", tmp_path / "demo")
    assert "Running 2025-06 (16 of 16)" in outcome.err
    assert "scorecard: Holds" in outcome.err
    assert "legacy: Action needed. The PDs for region=south are too low" in outcome.err
    assert "intensity: Action needed" in outcome.err
    assert "the effect of dtd on defaults has weakened" in Path(outcome.out.strip()).read_text()

    project.path = tmp_path / "demo/config.toml"
    assert project.table("checks", "2025-06", model="scorecard", question="ranking")["value"].item() > 0.6
    project.cli("verify")
    assert "Left out" not in reproduce_elsewhere(project)


def test_the_demo_overwrites_nothing(project):
    before = project.path.read_text()
    assert "something other than a demo" in project.cli("demo", project.folder, status=2).err
    assert project.path.read_text() == before
