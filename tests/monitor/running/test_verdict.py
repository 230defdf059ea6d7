"""The five questions through the whole service, on simulated loans whose true PDs are known."""

import email
import email.policy
import re
from functools import cache
from html import unescape

import numpy as np
import pandas as pd
import pytest

import monitor
from tests.project import BY, Project

pytestmark = pytest.mark.usefixtures("no_figures")
SETTINGS = {
    "data": {"frequency": "yearly", "other_exit_values": None, "checks": {"skip": ["unit", "constant"]}},
    "monitor": {"start": "2017", "window": 5, "horizons": [1], "segments": ["region"]},
    "models": {"fi": None, "bank": {"kind": "external", "pd": "pd"}},
    "charts": {"arl0": 200},
}


@cache
def loans(size=3000, crisis=(), factor=1.0):
    """From 2010 to 2021, with a mean PD of 5%. In a `crisis` the PDs are `factor` times too low."""
    random, years = np.random.default_rng(0), []
    obligor, risk = np.arange(size), random.normal(size=size)
    for year in range(2010, 2022):
        pds = 0.033 * np.exp(0.9 * risk.clip(-2.2, 2.2))
        default = random.random(size) < pds * (factor if year in crisis else 1)
        region = np.array(list("ABCDE"))[obligor % 5]
        columns = {
            "obligor": obligor,
            "period": year,
            "event": default * 1,
            "pd": pds,
            "risk": risk,
            "region": region,
        }
        years.append(pd.DataFrame(columns))
        obligor = np.where(default, obligor + size, obligor)
        risk = np.where(default, random.normal(size=size), 0.8 * risk + 0.6 * random.normal(size=size))
    return pd.concat(years, ignore_index=True)


def monitored(folder, panel, as_of="2018", **changes):
    project = Project(folder, **SETTINGS)
    project.configure(**changes)
    assert project.ingest(panel).state == "accepted"
    project.run(as_of)
    return project


def colours(project, as_of, model="bank"):
    checks = project.table("checks", as_of, model=model)
    order = ["red", "amber", "grey", "green"]
    return {question: min(rows, key=order.index) for question, rows in checks.groupby("question")["colour"]}


def verdict(project, as_of, model="bank"):
    return project.table("verdicts", as_of, model=model)["verdict"].item()


def first_screen(project, as_of):
    page = (project.var / "archive" / as_of / "r1" / "report.html").read_text()
    return unescape(re.sub(r"<[^>]+>", "", page[page.index('id="summary"') : page.index('id="appendix"')]))


@pytest.fixture(scope="module")
def wrong(tmp_path_factory):
    panel, random = loans(), np.random.default_rng(1)
    columns = {
        "quarter": panel["pd"] / 4,
        "steep": (panel["pd"] ** 2 * 10).clip(upper=1),
        "regional": panel["pd"] / np.where(panel["region"] == "C", 3, 1),
        "random": random.permutation(panel["pd"]),
        "flat": 0.05,
    }
    models = {name: {"kind": "external", "pd": name} for name in columns}
    models["score"] = {"kind": "external", "score": "risk", "higher_is": "riskier"}
    models["cautious"] = {"kind": "external", "pd": "triple", "policy": {"conservative": True}}
    models["triple"] = {"kind": "external", "pd": "triple"}
    panel = panel.assign(**columns, triple=panel["pd"] * 3)
    return monitored(tmp_path_factory.mktemp("wrong"), panel, "2017", models=models)


@pytest.mark.parametrize(
    ("model", "question", "rule"),
    [
        ("quarter", "level", "pd_level"),
        ("triple", "level", "pd_level"),
        ("steep", "shape", "pd_shape"),
        ("regional", "segment", "pd_segment"),
        ("random", "ranking", "ranking"),
        ("flat", "ranking", "ranking"),
    ],
)
def test_pds_that_were_wrong_from_the_start_are_red_at_once(wrong, model, question, rule):
    assert (colours(wrong, "2017", model)[question], verdict(wrong, "2017", model)) == ("red", "action")
    (alert,) = wrong.table("alerts", model=model, rule=rule).itertuples()
    assert alert.severity == "red" and alert.summary in first_screen(wrong, "2017")


def test_right_pds_hold_and_a_score_answers_what_it_can(wrong):
    assert verdict(wrong, "2017") == verdict(wrong, "2017", "score") == "holds"
    assert colours(wrong, "2017", "score") == {"ranking": "green", "stability": "grey"}
    assert wrong.table("alerts", model="bank").empty
    checks = wrong.table("checks", colour="green")
    assert (checks["detectable"] <= 2).all()


def test_the_wrong_region_is_named_and_nothing_else(wrong):
    found = wrong.table("checks", model="regional").query("colour in ('red', 'amber')")
    assert found["subject"].tolist() == ["region=C"]


def test_a_models_own_policy_holds_and_is_printed(wrong):
    assert verdict(wrong, "2017", "cautious") == "watch"
    assert wrong.table("alerts", model="cautious")["severity"].tolist() == ["amber"]
    assert first_screen(wrong, "2017").count("a cycle of 0.3, conservative PDs") == 1


def test_the_mail_has_the_case_and_a_picture(wrong):
    mail = (wrong.var / "mail" / "000001.eml").read_text().replace("=\n", "")
    assert "the PDs are too" in mail.split("\n")[0]
    assert all(f"\n{name}: " in mail for name in ("Why", "Cost", "What to do"))
    assert "image/png" in mail


@pytest.mark.slow
def test_a_changed_policy_is_recorded_and_restarts_nothing(tmp_path):
    project = monitored(tmp_path, loans().assign(pd=lambda rows: rows["pd"] * 3), "2017")
    project.configure(policy={"cycle": 0.2}, models={"bank": {"policy": {"conservative": True}}})
    project.run("2018")
    assert (verdict(project, "2017"), colours(project, "2018")["level"]) == ("action", "amber")
    assert project.table("models")[["version", "reference"]].drop_duplicates().to_numpy().tolist() == [
        [1, "2017"]
    ]
    assert (
        "policy.cycle went from 0.3 to 0.2" in project.table("decisions", action="configure")["reason"].item()
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"policy": {"tolerance": 0.25}}, "[policy] tolerance: it should be greater than or equal to 1"),
        ({"policy": {"accuracy_ratio": {"red": 0.5}}}, "cannot be above that for amber"),
        (
            {"models": {"fi": {"policy": {"accuracy_ratio": {"amber": 0.05}}}}},
            "[models.fi.policy] accuracy_ratio",
        ),
        ({"models": {"fi": {"policy": {"ks": {"amber": 0.2}}}}}, "[models.fi.policy] ks.red"),
        ({"models": {"fi": {"policy": {"cycel": 0.2}}}}, "did you mean 'cycle'"),
    ],
)
def test_a_policy_that_makes_no_sense_is_refused(project, changes, words):
    project.configure(**changes)
    assert words in project.cli("status", status=2).err


@pytest.mark.parametrize("decision", [(), ("approve", "bank"), ("recalibrated", "bank")], ids=" ".join)
@pytest.mark.slow
def test_a_mended_model_is_not_accused_of_its_past(tmp_path, decision):
    panel = loans()
    project = monitored(tmp_path, panel.assign(pd=panel["pd"] / np.where(panel["period"] < 2019, 4, 1)))
    assert verdict(project, "2018") == "action"
    if decision:
        assert "Closed alert 1" in project.cli(*decision, *BY).out
    project.run("2021")
    assert colours(project, "2019")["level"] == ("grey" if decision else "red")
    assert colours(project, "2021")["level"] == ("green" if decision else "amber")
    assert "action" not in (verdict(project, "2020"), verdict(project, "2021"))
    assert project.table("verdicts", "2021")["judged_from"].item() == ("2019" if decision else "")
    assert project.table("flows", "2021")["period"].iat[0] == "2017"  # the past stays visible
    for as_of in ("2018", "2019", "2021"):
        project.cli("reproduce", "--as-of", as_of)
    project.cli("verify")


@pytest.mark.slow
def test_a_recalibration_can_be_dated_back_but_not_ahead(tmp_path):
    project = monitored(tmp_path, loans())
    assert "after the next period" in project.cli("recalibrated", "bank", "--from", 2020, *BY, status=2).err
    monitor.recalibrated(project.config, "bank", "2016", by="Validator A", reason="new scale")
    project.cli("reproduce")  # the run did not know of it
    project.run("2019")
    assert "(cohorts 2016 to 2018)" in project.table("checks", "2019", question="level")["reason"].item()
    assert "Validator A recorded a recalibration of the PDs of bank from 2016" in first_screen(
        project, "2019"
    )


@pytest.mark.slow
def test_after_a_crisis_the_pds_in_use_are_too_high_and_the_old_reference_is_a_lesser_finding(tmp_path):
    project = monitored(
        tmp_path,
        loans(crisis=(2016, 2017, 2018), factor=4.0),
        "2020",
        monitor={"start": "2015", "window": 4},
        models={"bank": None, "fi": {"kind": "forward_intensity", "covariates": ["risk"]}},
    )
    assert "Defaults ran above" not in (screen := first_screen(project, "2020"))
    level = project.table("checks", "2020", question="level").iloc[0]
    assert level["value"] < 0.5 and level["headline"] == "the PDs are too high"
    chart = project.table("checks", "2020", subject="level").iloc[0]
    assert (chart["colour"], chart["headline"]) == ("amber", "the reference of 2015 is out of date")
    assert "more defaults than expected" not in screen.split("What changed")[0].lower()
    assert project.table("checks", "2017", subject="level")["colour"].item() == "red"
    mail = email.message_from_bytes(
        (project.var / "mail/000001.eml").read_bytes(), policy=email.policy.default
    )
    assert "the PDs are too high" in mail["Subject"]
    text = mail.get_body(["plain"]).get_content()
    assert "an earlier alert is still open" in text and "fi: more defaults" not in text


@pytest.mark.parametrize(("tolerance", "colour"), [(1.25, "amber"), (1.05, "red")])
@pytest.mark.slow
def test_a_signal_whose_effect_is_within_the_tolerance_is_amber(tmp_path, tolerance, colour):
    panel = loans(40_000, crisis=(2017, 2018), factor=1.17)
    project = monitored(
        tmp_path,
        panel[panel["period"].between(2012, 2019)],
        "2019",
        policy={"tolerance": tolerance},
        charts={"arl0": 17},
    )
    assert project.table("charts", "2019", chart="level")["signal"].item()
    assert project.table("checks", "2019", subject="level")["colour"].item() == colour


@pytest.mark.slow
def test_no_order_of_rows_or_columns_and_no_storage_type_changes_a_check(tmp_path):
    panel = loans().assign(
        pd=lambda rows: np.array([0.01, 0.03, 0.07, 0.15])[pd.qcut(rows["pd"], 4, labels=False)]
    )
    plain, other = monitored(tmp_path / "plain", panel), Project(tmp_path / "other", **SETTINGS)
    shuffled = panel.sample(frac=1, random_state=0).astype({"pd": np.float32})[panel.columns[::-1]]
    shuffled.to_parquet(other.folder / "panel.parquet")
    monitor.ingest(other.config, [other.folder / "panel.parquet"])
    other.run("2018")
    for table in ("checks", "groups", "flows", "verdicts"):
        pd.testing.assert_frame_equal(other.table(table), plain.table(table), rtol=1e-6)


@pytest.mark.slow
def test_the_us_firms(tmp_path, shared):
    project = Project(tmp_path / "fitted")
    project.path.write_text(
        (shared / "cases/us_firms.toml").read_text()
        + "[intervals]\nreplicates = 10\n[validation]\nbootstrap = 0\n"
    )
    monitor.ingest(project.config, [shared / "data/us-firms/macro.csv"], kind="macro")
    monitor.ingest(project.config, [shared / "data/us-firms/panel.csv.gz"])
    project.run()
    level = project.table("checks", question="level").set_index("as_of")
    assert set(level["model"]) == {"intensity"}
    assert level.loc[["2007", "2009", "2018"], "colour"].tolist() == ["red", "red", "green"]
    assert "196 defaults against 194 expected" in first_screen(project, "2018")
    ratios = project.table("checks", "2018", subject="accuracy_ratio")["value"]
    assert ratios.round(2).tolist() == [0.78, 0.60]
    assert verdict(project, "2018", "altman") == "watch"

    pds = project.table("pds", horizon=1).assign(year=lambda rows: rows["as_of"].astype(int))
    panel = pd.read_csv(shared / "data/us-firms/panel.csv.gz", dtype={"firm": str})
    panel = panel.merge(pds[["obligor", "year", "pd"]].rename(columns={"obligor": "firm"}))
    data = {"obligor": "firm", "period": "year", "event": "bankrupt"}
    halved = monitored(
        tmp_path / "halved",
        panel.assign(pd=panel["pd"] / 2),
        data=data,
        monitor={"start": "2018", "window": 7, "segments": None},
    )
    assert colours(halved, "2018")["level"] == "red"
