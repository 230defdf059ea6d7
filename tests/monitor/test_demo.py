import shutil
from email import message_from_bytes
from email.policy import default
from pathlib import Path

import pandas as pd
import pytest

import monitor
from tests.project import BY, Project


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


@pytest.mark.slow
def test_the_demos_red_mail_is_short_and_only_its_remedy_ends_the_red(tmp_path):
    demo = Project(tmp_path / "elsewhere")
    demo.cli("demo", tmp_path / "demo")
    message = message_from_bytes(
        next((tmp_path / "demo/var/mail").rglob("*.eml")).read_bytes(), policy=default
    )
    blocks = message.get_body(["plain"]).get_content().replace("\r", "").split("\n\n")
    for model, cause in (("legacy", "region=south"), ("intensity", "dtd")):
        text = "\n".join(each for each in blocks if each.startswith(f"RED: {model}:"))
        lines = dict(
            each.split(": ", 1) for each in text.splitlines() if each.startswith(("Why", "Cost", "What"))
        )
        assert len(text.split()) <= 150 and list(lines) == ["Why", "Cost", "What to do"]
        assert cause in lines["Why"] and ", since 20" in lines["Why"] and "million" in lines["Cost"]

    panel, macro = (pd.read_csv(tmp_path / "demo" / each) for each in ("panel.csv", "macro.csv"))
    rows = panel.query("period == '2025-06' and event == 0").assign(period="2025-07")
    demo.path = tmp_path / "demo/config.toml"
    proposed = monitor.remedy(demo.config, "legacy").set_index("obligor")["proposed_pd"]
    for name, pds in (
        ("unchanged", rows["legacy_pd"]),
        ("mended", rows["obligor"].astype(str).map(proposed)),
    ):
        demo.path = shutil.copytree(tmp_path / "demo", tmp_path / name) / "config.toml"
        demo.cli("recalibrated", "legacy", *BY)
        demo.ingest(macro.tail(1).assign(period="2025-07"), "macro.csv", kind="macro")
        demo.ingest(rows.assign(legacy_pd=pds, dtd=rows["dtd"] + 0.01, size=rows["size"] + 0.01))
        demo.run()
        is_red = demo.table("verdicts", "2025-07", model="legacy")["verdict"].item() == "action"
        assert (
            is_red
            == (name == "unchanged")
            == bool(len(demo.table("alerts", model="legacy", state="open", severity="red")))
        )
