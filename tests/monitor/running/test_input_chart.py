"""An external model's inputs on its `slopes` chart, from the file to the alert."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from benchmarks.input_chart import CASES, EFFECTS, HALVED, NAMES, book, label
from tests.project import BY, Project, portfolio

pytestmark = [pytest.mark.usefixtures("no_figures"), pytest.mark.slow]
OWN = {"kind": "external", "pd": "pd", "pd_horizon": 1}
INPUTS = {"inputs": [*NAMES, "region", "absent"], "categorical": ["region"]}
LAST = label(20)


def loans():
    """The effect of ltv on the defaults from 2011-04 on is halved."""
    frame = book(CASES["halved"], 0, size=10_000, window=12, months=8, lead=2, rate=0.02)
    frame["pd"] = special.expit(np.log(0.02) + frame[list(NAMES)] @ EFFECTS)
    frame["region"] = np.array(["North", "South", "West", None])[frame["obligor"] % 4]
    return frame.assign(income=frame["income"].mask(frame["obligor"] % 10 == 0))


def installed(folder, frame, own=INPUTS, as_of=None, **changes):
    monitor = {"start": label(12), "window": 12, "horizons": [1]} | changes.pop("monitor", {})
    project = Project(folder, monitor=monitor, models={"fi": None, "own": OWN | own}, **changes)
    project.ingest(frame)
    project.run(as_of)
    return project


def first_shift(project, as_of=LAST):
    return project.table("shifts", as_of, chart="slopes").iloc[0]


def answer(project):
    return project.table("checks", LAST, subject="slopes").iloc[0]


def test_the_alert_names_the_input_and_nothing_else_changes(tmp_path):
    shown = {"show": ["slopes", "level", "window"]}
    project, alone = (
        installed(tmp_path / name, loans(), own, charts=shown) for name, own in (("a", INPUTS), ("b", {}))
    )
    assert first_shift(project)["term"] == "ltv" and answer(project)["colour"] == "red"
    assert "2011-04" in project.table("diagnoses", LAST, chart="slopes")["plausible_periods"].item()
    assert "the effect of ltv on defaults has weakened" in project.table("alerts", rule="slopes").to_csv()
    for table in ("usual_range", "coefficients", "fits", "outliers", "charts"):
        ours, theirs = (each.table(table) for each in (project, alone))
        others = ours["chart"] != "slopes" if table == "charts" else slice(None)
        pd.testing.assert_frame_equal(ours[others], theirs[others], check_exact=True)
    assert alone.table("chart_inputs").empty
    terms = project.table("chart_inputs", LAST)
    assert terms["term"].tolist()[5:] == ["region=North", "region=South", "region=West", ""]
    assert terms["in_pds"][:5].to_numpy() == pytest.approx(EFFECTS, abs=0.1)
    page = (project.var / f"archive/{LAST}/r1/report.html").read_text("utf-8")
    assert "The slopes chart leaves out some inputs" in page
    assert "Left out" not in project.cli("reproduce").out
    assert (
        "region=West"
        in project.cli("design", "own", "--term", "region=West", "--replicates", 2, "--periods", 2).out
    )


def test_the_signal_is_amber_once_the_pds_allow_for_the_change(tmp_path):
    frame = loans()
    mended = special.expit(np.log(0.02) + frame[list(NAMES)].fillna(0) @ (EFFECTS * HALVED))
    project = installed(tmp_path, frame.assign(pd=mended.where(frame["period"] >= label(19), frame["pd"])))
    assert first_shift(project)["after"] == pytest.approx(0.4, abs=0.1)
    assert answer(project)["colour"] == "amber" and "already allow" in answer(project)["reason"]


def test_inputs_take_effect_on_a_running_installation_and_after_an_approval(tmp_path):
    frame = loans()
    project = installed(tmp_path / "a", frame, {}, label(16))
    project.configure(models={"own": INPUTS})
    project.run(label(18))
    assert set(project.table("models")["version"]) == {1}
    throughout = installed(tmp_path / "b", frame, INPUTS, label(18))
    pd.testing.assert_frame_equal(*(each.table("charts", label(18)) for each in (project, throughout)))
    project.configure(models={"own": {"inputs": ["income"], "categorical": None}})
    project.run(label(19))
    assert set(project.table("shifts", label(19), chart="slopes")["term"]) == {"pd", "income"}
    before = throughout.table("chart_inputs", label(18))["effect"][0]
    throughout.cli("approve", "own", *BY)
    throughout.run()
    assert throughout.table("chart_inputs", LAST)["effect"][0] < before - 0.08


def test_a_restated_input_reaches_the_cached_chart(tmp_path):
    frame = loans()
    project = installed(tmp_path, frame, INPUTS, label(18))
    project.ingest(frame.assign(ltv=frame["ltv"] * 10), "again.csv")
    project.cli("deliveries", "accept", 2, *BY)
    project.run(label(19))
    assert first_shift(project, label(19))["before"] == pytest.approx(0.08, abs=0.01)


@pytest.mark.parametrize(
    ("own", "changes"),
    [({}, {"data": {"shard_size": 4000}}), ({"live_from": label(1)}, {"monitor": {"start": label(13)}})],
)
def test_shards_and_a_development_sample(tmp_path, own, changes):
    project = installed(tmp_path, loans(), INPUTS | own, **changes)
    shift = first_shift(project)
    assert shift["term"] == "ltv" and (shift["before"], shift["after"]) == pytest.approx((0.8, 0.4), abs=0.1)
    assert "Left out" not in project.cli("reproduce").out


def test_a_score_on_which_higher_is_safer(tmp_path):
    frame = loans().assign(points=lambda rows: (500 - 30 * special.logit(rows["pd"])).round())
    own = {"pd": None, "pd_horizon": None, "score": "points", "higher_is": "safer"}
    shift = first_shift(installed(tmp_path, frame, INPUTS | own))
    assert shift["term"] == "ltv" and (shift["before"], shift["after"]) == pytest.approx((0.8, 0.4), abs=0.1)


def test_a_scored_table(tmp_path):
    frame = book(CASES["halved"], 0, size=10_000, window=12, months=8, lead=2, rate=0.02)
    data = dict.fromkeys(("event", "event_timing", "default_values", "other_exit_values"))
    data |= {"layout": "outcomes", "outcome": "event", "outcome_window": 1}
    project = installed(tmp_path, frame, {"inputs": NAMES}, data=data)
    assert first_shift(project)["term"] == "ltv"
    assert project.table("chart_inputs", LAST)["in_pds"].notna().all()


def test_a_fitted_model_with_a_macro_covariate_keeps_its_plain_chart(tmp_path):
    panel, macro = portfolio()
    project = Project(tmp_path, models={"fi": {"covariates": ["dtd", macro.columns[1]], "inputs": ["ni_ta"]}})
    project.ingest(macro, "macro.csv", kind="macro")
    project.ingest(panel)
    project.run("2012-02")
    assert (
        project.table("failures").empty and project.table("charts", chart="slopes")["statistic"].notna().all()
    )
    assert "beside a macro covariate" in project.table("chart_inputs")["reason"].item()
