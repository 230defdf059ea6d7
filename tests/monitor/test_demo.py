import re
from pathlib import Path

from monitor.starting.demo import write_demo
from tests.project import Project


def test_the_demo_finds_its_planted_change(tmp_path):
    project = Project(tmp_path / "elsewhere")
    # The factor model is most of the demo's time. `.ci/wheel` runs it in full.
    path = write_demo(tmp_path / "demo")[0]
    path.write_text(
        re.sub(r"\[models.factors].*?\n\n", "", path.read_text(), flags=re.DOTALL).replace(
            "2021-12", "2023-12"
        )
    )
    outcome = project.cli("demo", tmp_path / "demo")
    assert "Running 2025-12 (25 of 25)" in outcome.err
    assert "intensity: Action needed" in outcome.err
    assert "scorecard: Holds" in outcome.err
    report = Path(outcome.out.strip())
    assert "the effect of dtd on defaults has weakened" in report.read_text()
    project.path = tmp_path / "demo/config.toml"
    assert project.table("alerts", model="intensity", rule="slopes")["opened"].item() >= "2024-07"
    assert project.table("alerts", model="intensity", rule="level").empty
    project.cli("verify")


def test_the_demo_overwrites_nothing(project):
    before = project.path.read_text()
    assert "something other than a demo" in project.cli("demo", project.folder, status=2).err
    assert project.path.read_text() == before
