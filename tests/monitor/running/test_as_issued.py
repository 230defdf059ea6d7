"""What was issued stays issued: through restatements, new models and changes of the configuration."""

import shutil

import numpy as np
import pandas as pd
import pytest

from monitor.workers import BookWorkers
from tests.models.test_shards import Elsewhere
from tests.monitor.lender import book, figure, label, lender, verdict
from tests.project import BY, Project

pytestmark = pytest.mark.usefixtures("no_figures")
NOW, NEXT = "2024Q2", "2024Q3"


def with_pds(column, until=NOW):
    return (rows := book(until)).assign(pd=rows[column])


def mean_pd(column, first, last):
    rows = book()
    return rows.loc[rows["period"].between(first, last), column].mean()


def reopened(project, folder):
    shutil.copytree(project.folder, folder, dirs_exist_ok=True)
    copy = Project(folder)
    copy.settings = project.settings
    copy.configure()
    return copy


@pytest.fixture(scope="module")
def _red(tmp_path_factory):
    project = lender(tmp_path_factory.mktemp("red"), start="2024Q1")
    project.ingest(with_pds("low"))
    project.run()
    assert verdict(project)["verdict"] == "action"
    return project


@pytest.fixture
def red(_red, tmp_path):
    """Run to 2024Q2 on PDs that are a quarter of the truth."""
    return reopened(_red, tmp_path)


def next_quarter(project, column="low", **options):
    rows = with_pds(column, NEXT)
    project.ingest(rows[rows["period"] == NEXT], "next.csv", **options)
    project.run()


def jeffreys(project, model="bank", as_of=NOW):
    out = project.folder / f"{len(list(project.folder.glob('*.xlsx')))}.xlsx"
    said = project.cli("filing", "ecb", model, "--as-of", as_of, "--out", out)
    return project.table("ecb_calibration", as_of), said.out + said.err


def opinion(project):
    project.cli("validate", "--as-of", NOW, "--bootstrap", "0")
    return max((project.var / "archive" / "decisions").glob("*-validate")).joinpath("report.html").read_text()


def page(project, period):
    return max((project.var / "archive" / period).glob("r*/report.html")).read_text()


def test_a_return_for_a_past_period_is_that_of_the_model_of_that_time(red):
    before, _ = jeffreys(red)
    assert before["p_value"].min() < 1e-4
    red.configure(models={"bank": {"pd": "right"}})
    pd.testing.assert_frame_equal(jeffreys(red)[0], before)
    next_quarter(red)
    after, said = jeffreys(red)
    pd.testing.assert_frame_equal(after, before)
    assert 'models.bank.pd went from "pd" to "right"' in said
    assert "Severe deficiencies identified" in opinion(red)
    red.cli("reproduce", "--as-of", NOW)


@pytest.mark.slow
def test_a_new_model_is_a_back_test_and_its_first_return_has_the_pds_that_were_issued(red):
    assert verdict(red)["note"] == ""
    red.configure(models={"bank": {"pd": "right"}})
    next_quarter(red)
    assert "back-test" in verdict(red)["reason"] and "back-test" in page(red, NEXT)
    rows, said = jeffreys(red, as_of=NEXT)
    assert rows["pd"].iloc[-1] == pytest.approx(mean_pd("low", "2023Q3", "2023Q3"))
    assert "The model was replaced during the year" in said
    red.cli("reproduce", "--as-of", NEXT)


@pytest.mark.slow
def test_a_model_that_the_history_lacks_does_not_stop_a_past_return(red):
    before, _ = jeffreys(red)
    red.configure(models={"bank": {"pd": "new"}})
    rows = book(NEXT)
    receipt = red.ingest(rows[rows["period"] == NEXT].assign(new=rows["right"]), "next.csv")
    if receipt.state == "held":
        red.cli("deliveries", "accept", receipt.delivery, *BY)
    red.run()
    pd.testing.assert_frame_equal(jeffreys(red)[0], before)


RENAMED = {"bank": None, "retail": {"kind": "external", "pd": "pd", "pd_estimator": "incidence"}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"monitor": {"window": 14}}, "bank"),
        ({"monitor": {"window": 4}}, "bank"),
        ({"monitor": {"horizons": [1, 2]}}, "bank"),
        ({"models": RENAMED}, "retail"),
    ],
    ids=["longer", "shorter", "horizons", "name"],
)
def test_a_change_of_the_configuration_erases_no_evidence(red, change, name):
    red.ingest(with_pds("right"), "again.csv", replace=True)
    red.configure(**change)
    next_quarter(red)
    assert verdict(red, name)["verdict"] == "action" and "back-test" not in verdict(red, name)["reason"]
    first = red.table("key_figures", NEXT, sample="window", figure="mean_pd").iloc[0]
    assert first["first"] <= "2021Q3"
    assert first["value"] == pytest.approx(mean_pd("low", first["first"], first["last"]))
    assert red.table("models", NEXT)[["version", "reference"]].to_numpy().tolist() == [[1, "2024Q1"]]
    assert "Severe deficiencies identified" in opinion(red)
    red.cli("filing", "sign", name, "--as-of", NOW, "--by", "A", "--opinion", "no")
    assert jeffreys(red, name)[0]["p_value"].min() < 1e-4
    red.cli("reproduce", "--as-of", NEXT)


@pytest.mark.slow
def test_a_recalibration_outlasts_a_new_name(red):
    red.cli("recalibrated", "bank", *BY)
    red.configure(models=RENAMED)
    next_quarter(red, "right")
    assert verdict(red, "retail")["judged_from"] == NEXT


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"window": 13}, {"horizons": [1, 4]}, None])
def test_a_fitted_model_keeps_its_forecasts_too(tmp_path, change):
    logit = {"kind": "forward_intensity", "covariates": ["low"]}
    project = lender(tmp_path, start="2022Q1", monitor={"horizons": [1]}, models={"bank": None, "fi": logit})
    project.ingest(book(NEXT))
    project.run(NOW)
    before, name = figure(project, "obligors", model="fi"), "fi" if change else "logit"
    project.configure(**{"monitor": change} if change else {"models": {"fi": None, "logit": logit}})
    project.run()
    assert figure(project, "obligors", model=name) == before + 1500
    assert verdict(project, name)["horizon"] == 1 and project.table("failures").empty
    project.cli("reproduce")


@pytest.mark.slow
def test_a_twin_inherits_nothing(tmp_path):
    logit = {"kind": "forward_intensity", "covariates": ["low"]}
    project = lender(tmp_path, start="2024Q1", monitor={"horizons": [1]}, models={"bank": None, "fi": logit})
    project.ingest(book(NEXT))
    project.run(NOW)
    project.configure(models={"fi": None, "frozen": logit | {"refit": "never"}})
    project.run()
    assert np.isnan(figure(project, "obligors", model="frozen"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "run_first"),
    [("rows", False), ("full_history", True), ("outcomes", False), ("outcomes", True)],
)
def test_history_that_is_scored_again_is_held_and_the_first_pds_are_judged(
    tmp_path, monkeypatch, layout, run_first
):
    monkeypatch.setattr(BookWorkers, "map", Elsewhere.map)
    project = lender(tmp_path, layout, start="2024Q1", data={"shard_size": 1000 if run_first else 64_000})
    project.ingest(with_pds("low"))
    if run_first:
        project.run()
    receipt = project.ingest(with_pds("right", NEXT), "again.csv")
    assert receipt.state == "held" and "has the history been scored again?" in receipt.suspicions[0]
    project.cli("deliveries", "accept", receipt.delivery, *BY)
    project.run()
    both = project.table("restated_results", NEXT).set_index("pds")
    span = both.loc["latest", ["first", "last"]]
    assert both["judged"].to_dict() == {"first_delivered": True, "latest": False}
    assert both["level"].to_dict() == {"first_delivered": "red", "latest": "green"}
    assert both["mean_pd"].tolist() == pytest.approx([mean_pd("low", *span), mean_pd("right", *span)])
    assert verdict(project)["verdict"] == "action"
    assert figure(project, "mean_pd") == both.loc["first_delivered", "mean_pd"]
    assert jeffreys(project, as_of=NEXT)[0]["p_value"].min() < 1e-4
    project.cli("verify")


@pytest.mark.slow
def test_only_a_recorded_decision_makes_the_later_pds_count(red):
    receipt = red.ingest(with_pds("right"), "again.csv", replace=True)
    assert receipt.state == "accepted"
    before, _ = jeffreys(red)
    red.cli("deliveries", "correct", receipt.delivery, *BY)
    pd.testing.assert_frame_equal(jeffreys(red)[0], before)
    next_quarter(red, "right")
    both = red.table("restated_results", NEXT).set_index("pds")
    assert both["level"].to_dict() == {"corrected": "green", "first_delivered": "red"}
    assert figure(red, "mean_pd", "latest_cohort") == pytest.approx(mean_pd("right", "2023Q3", "2023Q3"))
    assert red.table("checks", NEXT, question="level")["colour"].tolist() == ["green"]
    assert all(words in page(red, NEXT) for words in ("As corrected, judged", "As first delivered"))
    for period in (NOW, NEXT):
        red.cli("reproduce", "--as-of", period)
    red.cli("deliveries", "withdraw", receipt.delivery, *BY)
    red.cli("run", "--rerun", "--reason", "withdrawn")
    assert verdict(red)["verdict"] == "action" and red.table("restated_results", NEXT).empty


@pytest.mark.slow
def test_history_under_new_ids_ends_no_red_until_it_is_recorded_as_a_correction(red):
    rows = with_pds("right", NEXT)
    receipt = red.ingest(rows.assign(obligor="new " + rows["obligor"]), "again.csv", replace=True)
    red.cli("deliveries", "accept", receipt.delivery, *BY)
    red.run()
    assert verdict(red)["verdict"] == "action" and "can no longer be judged" in page(red, NEXT)
    red.cli("deliveries", "correct", receipt.delivery, *BY)
    red.cli("run", "--rerun", "--reason", "corrected")
    assert verdict(red)["verdict"] == "holds"


def test_calling_the_past_a_development_sample_is_no_evidence_against_a_red(red):
    red.configure(models={"bank": {"live_from": NEXT}})
    next_quarter(red)
    assert verdict(red)["verdict"] == "action"


def test_a_correction_needs_an_accepted_delivery_with_pds(red):
    receipt = red.ingest(with_pds("right"), "again.csv")
    assert "is held" in red.cli("deliveries", "correct", receipt.delivery, *BY, status=2).err
    assert "no delivery 9" in red.cli("deliveries", "correct", 9, *BY, status=2).err


@pytest.mark.slow
def test_withdrawing_a_file_that_was_judged_does_not_unsay_its_pds(red):
    red.cli("deliveries", "withdraw", 1, *BY)
    red.ingest(with_pds("right", NEXT), "again.csv")
    red.run()
    assert figure(red, "mean_pd", "latest_cohort") == pytest.approx(mean_pd("low", "2023Q3", "2023Q3"))


@pytest.mark.slow
def test_what_has_not_been_issued_can_be_put_right(tmp_path):
    project = lender(tmp_path, start=NOW)
    project.ingest(with_pds("noise"), "wrong.csv")
    project.cli("deliveries", "withdraw", 1, *BY)
    rows = with_pds("right")
    project.ingest(rows.assign(pd=rows["pd"].mask(rows["period"] == NOW, rows["noise"] / 2)))
    assert project.ingest(rows[rows["period"] == NOW], "newest.csv").state == "accepted"
    assert project.ingest(rows.round({"pd": 4}), "rounded.csv").state == "accepted"
    project.run()
    assert verdict(project)["verdict"] == "holds"
    assert project.table("models")["mean_pd"].item() == pytest.approx(mean_pd("right", NOW, NOW), rel=1e-3)


@pytest.mark.slow
def test_a_rating_stays_as_issued_on_a_longer_scale(tmp_path):
    rating = {"pd": None, "pd_estimator": None, "rating": "grade", "scale": list("ABC")}
    project, rows = lender(tmp_path, start=NOW, models={"bank": rating}), book(NOW)
    project.ingest(rows.assign(grade=pd.qcut(rows["noise"], 3, list("ABC"))))
    project.ingest(rows.assign(grade=pd.qcut(rows["right"], 3, list("ABC"))), "again.csv", replace=True)
    project.configure(models={"bank": {"scale": list("ZABC")}})
    project.run()
    ratios = project.table("restated_results")["accuracy_ratio"]
    assert abs(ratios[0]) < 0.1 and ratios[1] > 0.35


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["rows", "outcomes"])
def test_training_rows_are_no_forecasts(tmp_path, layout):
    rows, whole = book(), book().assign(flag=lambda rows: rows["flag"].fillna(0))
    memorised = np.where(whole["flag"] == 1, 0.9, 0.004)
    keys = {"live_from": "2021Q1", "inputs": ["age"]}
    project = lender(tmp_path, layout, start="2020Q4", models={"bank": keys})
    rows = rows.assign(age=rows["loan"] % 50 + 20 * (rows["period"] >= "2021Q1"))
    project.configure(data={"checks": {"skip": ["unit"]}})
    project.ingest(rows.assign(pd=rows["right"].mask(rows["period"] < "2021Q1", memorised)))
    project.run("2021Q1")
    assert verdict(project)["verdict"] in ("not_evaluable", "watch")
    assert project.table("key_figures", figure="accuracy_ratio")["value"].isna().all()
    project.run("2022Q4")
    lines = project.table("reconciliation", "2022Q4", sample="window").set_index("item")["rows"]
    assert lines["development"] == 1500 * 5
    assert lines["judged"] == 1500 * 4
    assert "development sample" in verdict(project)["note"]
    project.run()
    assert (
        project.table("failures").empty
        and project.table("key_figures", figure="accuracy_ratio")["value"].max() < 0.7
    )
    assert "action" not in set(project.table("verdicts")["verdict"])
    psi = project.table("drift", "2024Q4").set_index("variable")["psi"]
    assert psi["pd"] < 0.1 and psi["age"] > 1
    assert not project.table("accuracy_fall", "2024Q4")["reason"].item()
    refusal = project.cli(
        "filing", "ecb", "bank", "--as-of", "2021Q4", "--out", tmp_path / "r.xlsx", status=2
    )
    assert "before the live_from" in refusal.err
    project.cli("validate", "--bootstrap", "0")
    project.cli("reproduce", "--as-of", "2022Q1")


@pytest.mark.slow
@pytest.mark.parametrize("as_blanks", [True, False])
def test_pds_that_are_filled_in_later_are_a_back_test_and_end_no_red(tmp_path, as_blanks):
    project, rows = lender(tmp_path, start=NOW), with_pds("low", NEXT)
    is_early = rows["period"] < "2023Q3"
    rows = rows.assign(pd=rows["pd"] / 2)
    first = rows.assign(pd=rows["pd"].mask(is_early)) if as_blanks else rows[~is_early]
    project.ingest(first)
    project.run()
    later = with_pds("low", "2024Q4")
    later = later.assign(pd=later["right"].where(later["period"] < "2023Q3", later["pd"] / 2))
    receipt = project.ingest(later, "filled.csv")
    assert receipt.state == ("held" if as_blanks else "accepted")
    if as_blanks:
        project.cli("deliveries", "accept", receipt.delivery, *BY)
    before = project.table("checks", NEXT, question="level")["colour"].item()
    project.run()
    assert "partly a back-test" in verdict(project)["note"]
    assert before == "red" and verdict(project)["verdict"] == "action"
    project.cli("deliveries", "correct", receipt.delivery, *BY)
    project.cli("run", "--rerun", "--reason", "they were in use")
    assert "back-test" not in verdict(project)["note"]


@pytest.mark.parametrize(
    ("every", "share", "colours"),
    [(3, 1 / 3, {"portfolio": "green", "vanished": "amber"}), (1, 1, {"portfolio": "green"})],
)
def test_low_pds_do_not_hold_because_undated_defaults_are_left_out(tmp_path, every, share, colours):
    """Only one in `every` defaults has its date, and the PDs are that share of the truth."""
    first, last = (book(NOW, size=4000).groupby("loan").agg(end) for end in ("first", "last"))
    closed = (last["event"] > 0) & (last["period"] < NOW)
    is_dated = closed & ((last["event"] == 2) | (last.index // 7 % every == 0))
    loans = first[["obligor", "period"]].assign(
        pd=first["right"] * share,
        event=last["event"].where(closed, 0),
        end=(last["quarter"] + 1).map(label).where(is_dated),
    )
    data = {"event_timing": None, "loans": {"end": "end", "default_lag": 0, "undated": "leave_out"}}
    project = lender(tmp_path, "loans", start=NOW, data=data)
    project.ingest(loans)
    project.run()
    assert project.table("checks", question="level").set_index("subject")["colour"].to_dict() == colours


def test_low_pds_do_not_hold_because_defaulters_vanish_without_a_flag(tmp_path):
    project, rows = lender(tmp_path, start=NOW), book(NOW, size=4000)
    project.ingest(rows.assign(pd=rows["right"] / 3, event=rows["event"].mask(rows["loan"] // 7 % 3 > 0, 0)))
    project.run()
    level = project.table("checks", question="level").set_index("subject")["colour"]
    assert level.to_dict() == {"portfolio": "green", "vanished": "amber"}
    assert verdict(project)["verdict"] == "watch"
