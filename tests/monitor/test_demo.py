import shutil
from email import message_from_bytes
from email.policy import default
from pathlib import Path

import pandas as pd
import pytest

import monitor
from tests.project import BY, Project


def read(mail):
    return message_from_bytes(mail.read_bytes(), policy=default)


@pytest.mark.slow
def test_the_demo_tells_its_stories(demo, reproduce_elsewhere):
    said = demo.said.err
    assert "factor: Holds" in said and "intensity: Action needed" in said
    assert "legacy: Action needed. The PDs for region=south are too low" in said
    assert "the effect of dtd on defaults has weakened" in Path(demo.said.out.strip()).read_text()
    assert demo.table("models").query("model in ('intensity', 'factor')")["refitted"].all()
    tried = demo.table("remedies", "2025-06", model="intensity")["remedy"]
    assert [each for each in tried if each.startswith("challenger")] == [
        "challenger:factor"
    ]  # the others were red
    demo.cli("verify")
    assert "Left out" not in reproduce_elsewhere(demo)
    assert demo.cli("demo", demo.path.parent).out == demo.said.out  # nothing is left to do


@pytest.mark.slow
def test_the_scorecards_case_goes_from_the_red_mail_to_its_closing(demo):
    alerts = demo.table("alerts", model="scorecard")
    assert set(alerts["state"]) == {"closed"}  # and its new PDs are no shifted population
    red = alerts.query("severity == 'red'").iloc[0]
    assert demo.table("decisions", alert=red.id)["action"].tolist() == ["assign", "close"]
    first, *_, last = (
        read(path).get_body(["plain"]).get_content() for path in sorted(demo.var.glob("mail/*.eml"))
    )
    assert f"RED: scorecard: {red.headline}" in first and "scorecard have moved enough" in last
    psi = demo.table("key_figures", "2025-06", model="scorecard", figure="psi").iloc[0]
    assert (psi["first"], psi["value"]) == ("2025-06", 0)


def test_the_demo_overwrites_nothing(project):
    before = project.path.read_text()
    assert "something other than a demo" in project.cli("demo", project.folder, status=2).err
    assert project.path.read_text() == before


@pytest.mark.slow
def test_the_demos_red_mail_is_short_and_only_its_remedy_ends_the_red(demo, tmp_path):
    shutil.copytree(demo.path.parent, tmp_path / "demo")
    demo = Project(tmp_path / "elsewhere")
    message = read(min((tmp_path / "demo/var/mail").glob("*.eml")))
    blocks = message.get_body(["plain"]).get_content().replace("\r", "").split("\n\n")
    for model, cause in (("legacy", "region=south"), ("intensity", "dtd")):
        text = "\n".join(each for each in blocks if each.startswith(f"RED: {model}:"))
        lines = dict(
            each.split(": ", 1) for each in text.splitlines() if each.startswith(("Why", "Cost", "What"))
        )
        assert len(text.split()) <= 150 and list(lines) == ["Why", "Cost", "What to do"]
        assert cause in lines["Why"] and ", since 20" in lines["Why"] and "million" in lines["Cost"]

    panel, macro = (pd.read_csv(tmp_path / "demo" / each) for each in ("2025-06.csv", "macro.csv"))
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
        demo.ingest(
            rows.assign(
                scorecard_pd=rows["scorecard_pd"] ** 0.6,
                legacy_pd=pds,
                dtd=rows["dtd"] + 0.01,
                size=rows["size"] + 0.01,
            )
        )
        demo.run()
        is_red = demo.table("verdicts", "2025-07", model="legacy")["verdict"].item() == "action"
        assert (
            is_red
            == (name == "unchanged")
            == bool(len(demo.table("alerts", model="legacy", state="open", severity="red")))
        )
        assert demo.table("alerts", model="scorecard", rule="population_drift")["opened"].tolist() == [
            "2025-07"
        ]
