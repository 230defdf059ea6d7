"""From a red to a closed case, through the commands."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import monitor
import pdwatch
from models import basel_capital
from monitor.workers import BookWorkers
from tests.models.test_shards import Elsewhere
from tests.monitor.lender import book, lender, verdict
from tests.project import BY

SIZE = 3000


def delivered(until="2024Q4", fault="low"):
    """`wrong` is the PD in use. `driver` went into it, and `whim` did not."""
    rows = book(until, size=SIZE)
    region, whim = np.array(["north", "south", "west"])[rows["loan"] % 3], np.sin(rows["loan"] * 1.3)
    wrong = {
        "low": rows["low"],
        "south": rows["right"] / np.where(region == "south", 3.5, 1),
        "steep": (rows["right"] ** 2 / 0.075).clip(upper=0.9),
        "whim": (rows["right"] * np.exp(whim) / 1.27).clip(upper=0.9),
    }[fault]
    columns = {"region": region, "whim": whim.round(4), "driver": np.log(rows["right"]).round(4)}
    columns |= {"ead": 100.0 + rows["loan"] % 50, "loss": np.where(rows["loan"] % 10, 0.2, np.nan)}
    return rows.assign(pd=wrong.round(6), **columns)


def red(folder, fault="low", layout="rows", **changes):
    models = {"bank": {"inputs": ["driver", "whim"]}}
    project = lender(folder, layout, start="2024Q2", monitor={"segments": ["region"]}, models=models)
    project.configure(**changes)
    project.ingest(delivered("2024Q2", fault))
    project.run()
    assert verdict(project)["verdict"] == "action"
    return project


def deliver_next(project, fault, change, until="2024Q3"):
    """With the `change` made to the PDs from 2024Q3 on."""
    rows = delivered(until, fault)
    new = rows["period"] >= "2024Q3"
    rows.loc[new, "pd"] = change(rows[new])
    is_scored = project.settings["data"]["layout"] == "outcomes"
    project.ingest(rows if is_scored else rows[rows["period"] == until], f"{until}.csv")
    project.run()


def by_the_formula(project):
    """As a bank would, from the exported table alone."""
    chosen = project.table("remedies", chosen=True)["remedy"].item()
    terms = project.table("remedy_terms", remedy=chosen)

    def change(rows):
        values = {
            "1": 1,
            "logit(PD)": np.log(rows["pd"] / (1 - rows["pd"])),
            "region=south": rows["region"] == "south",
        }
        total = sum(
            each.coefficient
            * (values[each.term] if each.term in values else rows[each.term].clip(each.lower, each.upper))
            for each in terms.itertuples()
        )
        return 1 / (1 + np.exp(-total))

    return change


def open_reds(project):
    return project.table("alerts", severity="red").query("state != 'closed' and rule.str.startswith('pd_')")


@pytest.fixture(scope="module")
def too_low(tmp_path_factory):
    return red(
        tmp_path_factory.mktemp("low"),
        data={"exposure": "ead", "lgd": "loss"},
        validation={"exposure_class": "mortgage"},
    )


@pytest.fixture
def project(too_low, tmp_path):
    copy = lender(tmp_path)
    shutil.copytree(too_low.folder, tmp_path, dirs_exist_ok=True)
    copy.settings = too_low.settings
    return copy


def test_the_alert_the_report_the_export_and_the_command_give_one_answer(too_low, tmp_path):
    said = too_low.cli("remedy", "bank", "--out", tmp_path / "new.csv").out
    written, exported = pd.read_csv(tmp_path / "new.csv"), too_low.table("proposed_pds")
    assert list(written) == ["obligor", "pd", "proposed_pd"] and len(written) == SIZE
    assert np.allclose(written["proposed_pd"], exported["proposed_pd"])
    today = delivered("2024Q2").query("period == '2024Q2'").set_index("obligor").loc[written["obligor"]]
    assert np.allclose(written["proposed_pd"], by_the_formula(too_low)(today))
    assert written["proposed_pd"].mean() == pytest.approx(today["right"].mean(), rel=0.2)
    own, factor = verdict(too_low), np.exp(too_low.table("remedy_terms", remedy="level")["coefficient"][0])
    assert own["action"].startswith(f"Multiply the odds of every PD by {factor:.3g}")
    assert set(open_reds(too_low)["action"]) == {own["action"]}
    page = (too_low.var / "archive/2024Q2/r1/report.html").read_text()
    assert all(own[each] in page and own[each] in said for each in ("why", "cost"))
    assert own["action"][:40] in page and "By the logit model" not in page


def test_the_cost_can_be_recounted_and_says_what_was_assumed(too_low):
    today = delivered("2024Q2").query("period == '2024Q2'")
    pds, lgd = today["pd"].clip(lower=0.0005), today["loss"].fillna(0.45)
    none = too_low.table("remedies", remedy="none").iloc[0]
    assert none["expected_loss"] == pytest.approx((today["ead"] * lgd * pds).sum())
    capital = basel_capital(pds, lgd=lgd.to_numpy(), exposure_class="mortgage")
    assert none["capital"] == pytest.approx(today["ead"] @ capital)
    assert f"For {today['loss'].isna().sum()} obligors" in verdict(too_low)["cost"]
    assert "an estimate for one year" in verdict(too_low)["cost"]


def test_a_wrong_request_names_what_there_is(too_low):
    assert (
        "--method is none, level, slope or refit"
        in too_low.cli("remedy", "bank", "--method", "x", status=2).err
    )
    assert "only bank" in too_low.cli("remedy", "other", status=2).err
    assert "has not been run" in too_low.cli("remedy", "bank", "--as-of", "2020Q1", status=2).err
    same = monitor.remedy(too_low.config, "bank", method="none")
    assert same["pd"].equals(same["proposed_pd"])


@pytest.mark.parametrize("command", ["recalibrated", "approve"])
def test_a_record_without_a_change_leaves_the_red_and_mails_it(project, command):
    (alert,), mails = open_reds(project)["id"], len(project.table("mail"))
    project.cli("alerts", "assign", alert, "--to", "Model Owner", "--due", "2999-01-01", *BY)
    project.cli(command, "bank", *BY)
    deliver_next(project, "low", lambda rows: rows["pd"] * 1.3)
    assert verdict(project)["verdict"] == "action" and "does not end this" in verdict(project)["reason"]
    assert open_reds(project)[["id", "owner", "state"]].values.tolist() == [[alert, "Model Owner", "open"]]
    assert project.table("mail")["subject"][mails].startswith(
        "[pdwatch 2024Q3] RED bank: the PDs are too low"
    )
    (moved,) = project.table("mendings")["moved"]
    assert moved == pytest.approx(1.3, abs=0.001)
    deliver_next(project, "low", lambda rows: rows["pd"] * 1.3, "2024Q4")
    assert verdict(project)["verdict"] == "action"
    project.cli("reproduce")


def test_the_remedy_ends_the_red_at_once_and_the_defaults_confirm_it(project):
    change = by_the_formula(project)
    project.cli("recalibrated", "bank", *BY)
    deliver_next(project, "low", change)
    assert verdict(project)["verdict"] != "action" and open_reds(project).empty
    assert verdict(project)["note"].startswith(
        "The recorded change is large enough: the mean PD moved by a factor"
    )
    assert project.table("mail")["subject"].iloc[-1] == "[pdwatch 2024Q3] The PDs of bank have moved enough"
    assert project.table("remedies", "2024Q3", chosen=True)["remedy"].item() == "none"
    deliver_next(project, "low", change, "2024Q4")
    assert verdict(project)["verdict"] != "action" and len(project.table("mail")) == 2


def test_a_change_that_comes_late_ends_the_red_when_it_is_recorded_again(project):
    project.cli("recalibrated", "bank", *BY)
    deliver_next(project, "low", lambda rows: rows["pd"])
    project.cli("recalibrated", "bank", *BY)
    deliver_next(
        project, "low", lambda rows: rows["right"].where(rows["period"] == "2024Q4", rows["pd"]), "2024Q4"
    )
    assert project.table("mendings")["enough"].tolist() == [False, True] and open_reds(project).empty


def right_from(period):
    return lambda rows: rows["right"].where(rows["period"] >= period, rows["pd"])


@pytest.mark.slow
def test_a_change_that_is_recorded_late_ends_the_red_too(project):
    deliver_next(project, "low", right_from("2024Q3"))
    project.cli("recalibrated", "bank", *BY)
    deliver_next(project, "low", right_from("2024Q3"), "2024Q4")
    assert project.table("mendings")[["old", "new", "enough"]].values.tolist() == [["2024Q2", "2024Q4", True]]
    assert open_reds(project).empty


@pytest.mark.slow
def test_the_red_comes_back_with_the_old_pds(project):
    project.cli("recalibrated", "bank", *BY)
    deliver_next(project, "low", right_from("2024Q3"))
    deliver_next(project, "low", right_from("2025Q1"), "2024Q4")
    assert project.table("mendings")["enough"].tolist() == [True, False]
    assert open_reds(project)[["id", "rule"]].values.tolist()[0] == [1, "pd_level"]
    assert project.table("mail")["subject"].iloc[-1].startswith("[pdwatch 2024Q4] RED bank")
    project.cli("reproduce")


@pytest.mark.slow
def test_the_same_pds_as_a_new_version_do_not_end_the_red(project):
    project.configure(models={"bank": {"pd": "low"}})
    project.cli("recalibrated", "bank", *BY)
    deliver_next(project, "low", lambda rows: rows["pd"])
    assert verdict(project)["verdict"] == "action" and project.table("mendings")["enough"].tolist() == [False]


@pytest.mark.slow
@pytest.mark.parametrize(("step", "remedy"), [(0.55, "level"), (3.0, "none")])
def test_a_jump_voids_the_earlier_defaults_only_if_it_could_be_a_mending(project, step, remedy):
    deliver_next(project, "low", lambda rows: (rows["pd"] * step).clip(upper=0.9))
    assert project.table("remedies", "2024Q3", chosen=True)["remedy"].item() == remedy


@pytest.mark.slow
def test_the_advice_gives_an_input_its_bounds(tmp_path):
    project = red(tmp_path, "whim")
    (term,) = project.table("remedy_terms", remedy="inputs", term="whim").itertuples()
    assert f"keeping whim between {term.lower:g} and {term.upper:g}" in verdict(project)["action"]


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["rows", "outcomes"])
@pytest.mark.parametrize(
    ("fault", "cause"), [("low", "level"), ("south", "group"), ("steep", "slope"), ("whim", "input")]
)
def test_only_the_right_change_ends_each_kind_of_red(tmp_path, layout, fault, cause):
    mended, not_mended = (red(tmp_path / name, fault, layout) for name in ("mended", "not"))
    assert mended.table("causes")["cause"][0] == cause
    change = by_the_formula(mended)
    for project in (mended, not_mended):
        project.cli("recalibrated", "bank", *BY)
    deliver_next(mended, fault, change)
    deliver_next(
        not_mended, fault, lambda rows: (rows["pd"] * (0.8 if fault == "low" else 1.4)).clip(upper=0.9)
    )
    assert verdict(mended)["verdict"] != "action" and open_reds(mended).empty
    assert verdict(not_mended)["verdict"] == "action" and len(open_reds(not_mended))


@pytest.mark.slow
def test_a_replayed_period_has_the_remedy_that_its_own_run_would_have_given(tmp_path):
    at_the_time = red(tmp_path / "then", "whim")
    later = lender(tmp_path / "later")
    later.configure(**at_the_time.settings)
    later.ingest(delivered("2024Q4", "whim"))
    later.run()
    assert later.table("remedies", "2024Q2").empty
    pd.testing.assert_frame_equal(
        *(pdwatch.remedy(each.config, "bank", "2024Q2") for each in (at_the_time, later))
    )
    assert later.table("verdicts", "2024Q2")["action"].item() == verdict(at_the_time)["action"]


@pytest.mark.slow
def test_shards_on_other_machines_give_the_same_case_with_a_challenger(tmp_path, monkeypatch):
    models = {
        "bank": {"inputs": ["whim"]},
        "new": {"kind": "external", "pd": "right", "pd_estimator": "incidence"},
    }
    whole = red(tmp_path / "whole", "whim", models=models)
    monkeypatch.setattr(BookWorkers, "map", Elsewhere.map)
    parts = red(tmp_path / "parts", "whim", models=models, data={"shard_size": 1000})
    for name in ("causes", "remedies", "remedy_terms", "input_ratios", "costs"):
        pd.testing.assert_frame_equal(whole.table(name), parts.table(name), rtol=1e-6)
    for method in ("new", "inputs"):
        one, other = (
            monitor.remedy(each.config, "bank", method=method).set_index("obligor") for each in (whole, parts)
        )
        pd.testing.assert_frame_equal(one.sort_index(), other.sort_index())
    right = delivered("2024Q2").query("period == '2024Q2'").set_index("obligor")["right"]
    assert np.allclose(
        monitor.remedy(parts.config, "bank", method="new").set_index("obligor")["proposed_pd"][right.index],
        right,
    )
    parts.cli("recalibrated", "bank", *BY)
    deliver_next(parts, "whim", lambda rows: rows["pd"])
    assert verdict(parts)["verdict"] == "action"


@pytest.mark.slow
def test_a_fitted_model_is_told_of_the_input_that_it_leaves_out(tmp_path):
    own = {"kind": "cox", "covariates": ["whim"], "inputs": ["driver"]}
    project = lender(tmp_path, start="2021Q4", models={"bank": None, "own": own})
    project.ingest(delivered())
    project.run()
    assert project.table("causes", "2024Q4").iloc[0][["cause", "subject", "fault"]].tolist() == [
        "input",
        "driver",
        "omitted",
    ]
    assert "pdwatch approve" in verdict(project, "own")["action"]


@pytest.mark.slow
def test_the_benchmark_comes_from_a_macro_file_and_its_absence_is_told(tmp_path):
    rows = book(size=6000, repaying=0.0)
    random = np.random.default_rng(0)
    market = pd.Series(
        np.exp(0.2 * random.standard_normal(120)),
        [f"{1995 + each // 4}Q{each % 4 + 1}" for each in range(120)],
    )
    market["2022Q1":] *= 0.3
    # A calm economy spares some of those that would have defaulted in the next quarter.
    spared = random.random(len(rows)) > rows["period"].map(market.shift(-1).fillna(0.3) / 1.6)
    rows = rows.assign(event=rows["event"].mask(spared & (rows["event"] == 1), 2), pd=rows["right"] / 1.6)
    project = lender(tmp_path, start="2024Q4", policy={"benchmark": "market"}, monitor={"window": 20})
    project.ingest(rows)
    project.run()
    assert (
        "The benchmark market is not used, as no delivery has it"
        in project.table("checks", question="level")["reason"][0]
    )
    project.ingest(market.rename("market").rename_axis("period").reset_index(), "market.csv", kind="macro")
    monitor.rerun(project.config, reason="the benchmark has come")
    assert project.table("checks", question="level")["colour"].item() == "amber"
    assert project.table("causes")[["cause", "subject"]].values.tolist() == [["economy", "market"]]


def test_assess_gives_the_causes_and_the_remedy_of_a_table(too_low, tmp_path):
    rows = delivered(fault="whim")[
        ["obligor", "period", "pd", "flag", "whim", "driver", "region", "ead", "loss", "right"]
    ]
    flags = [
        "--pd",
        "pd",
        "--outcome",
        "flag",
        "--input",
        "whim",
        "--input",
        "region",
        "--lgd",
        "loss",
        "--challenger",
        "right",
    ]
    rows.to_csv(file := tmp_path / "scores.csv", index=False)
    found = json.loads(too_low.cli("assess", file, *flags, "--json", "--out", tmp_path / "page.html").out)
    assert (found["causes"][0]["cause"], found["causes"][0]["subject"]) == ("input", "whim")
    assert {each["remedy"] for each in found["remedies"]} >= {"none", "inputs", "challenger:right"}
    assert "Causes and remedies" in (tmp_path / "page.html").read_text()
    result = pdwatch.assess(
        rows, pd="pd", outcome="flag", input=["whim", "region"], lgd=0.3, exposure_class="revolving"
    )
    today = rows.query("period == '2024Q4'")
    assert result.remedies["expected_loss"][0] == pytest.approx(
        0.3 * today["ead"] @ today["pd"].clip(lower=0.0005)
    )
    assert (
        "whim" in result.formula
        and "Why: The input whim" in str(result)
        and "recalibrated" not in str(result)
    )
    brackets = rows["whim"].map(lambda value: f"({-value})" if value < 0 else str(value))
    same = pdwatch.assess(rows.assign(whim=brackets), pd="pd", outcome="flag", input=["whim", "region"])
    assert same.formula == result.formula
    with pytest.raises(pdwatch.InputError, match="must lie between 0 and 1"):
        pdwatch.assess(rows, pd="pd", outcome="flag", challenger="ead")
