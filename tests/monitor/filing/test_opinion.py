"""The opinion that the yearly report proposes, for right and wrong models, and the step that is signed."""

import html
import json
import re
from dataclasses import replace
from math import nan
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from models.judging.verdict import Check, ModelVerdict
from models.remedies.cost import Cost
from models.remedies.replay import Remedy
from monitor.access import reading
from monitor.archive.year import year_up_to
from reports.sections.proposal import FoldRecord, Proposal, StoredCase
from reports.sections.view import ModelView
from reports.tables.grades import ScaleTest
from tests.monitor.filing.books import SIGN
from tests.monitor.lender import book, lender
from tests.project import BY

LEVEL, RANKING = (
    Check("level", "portfolio", colour="green"),
    Check("ranking", "accuracy_ratio", colour="green"),
)
SOUTH = Check("segment", "region=south", colour="red")


def proposed(project, *options):
    """Each model's step, or None, and the words of the pages that are signed."""
    report = Path(project.cli("validate", "--bootstrap", 0, *options).out.strip())
    steps = json.loads(report.with_name("manifest.json").read_text())["details"]["proposed"]
    front = report.read_text("utf-8").partition('<section id="summary">')[2].partition("</section>")[0]
    project.report = report
    return steps, " ".join(html.unescape(re.sub("<[^>]*>", "", front)).split())


@pytest.fixture(scope="module")
def year(done):
    with reading(done.config) as store:
        return year_up_to(store, done.config, done.config.period("2019Q4"))


@pytest.mark.parametrize(
    ("checks", "capital", "step"),
    [
        ([LEVEL, RANKING], 130, 1),
        ([LEVEL, RANKING, replace(SOUTH, colour="grey")], nan, 1),
        ([replace(LEVEL, colour="amber"), RANKING], 130, 2),
        ([LEVEL, RANKING, SOUTH], 104.9, 2),
        ([LEVEL, RANKING, SOUTH], 104.97, 3),
        ([LEVEL, RANKING, SOUTH], 95, 3),
        ([LEVEL, RANKING, SOUTH], 109.9, 3),
        ([LEVEL, RANKING, SOUTH], 110, 4),
        ([LEVEL, RANKING, SOUTH], 90, 4),
        ([LEVEL, RANKING, SOUTH], nan, 3),
        ([LEVEL, RANKING, replace(SOUTH, horizon=8)], 101, 3),
        ([LEVEL, RANKING, Check("stability", "slopes", colour="red")], 112, 4),
        ([LEVEL, RANKING, Check("ranking", "accuracy_fall", colour="red")], nan, 3),
        ([LEVEL, replace(RANKING, colour="red")], 101, 4),
        ([replace(LEVEL, colour="grey"), RANKING, SOUTH], 107, 3),
        ([replace(LEVEL, colour="grey"), RANKING, SOUTH], 101, None),
        ([replace(LEVEL, colour="amber"), replace(RANKING, colour="grey")], nan, None),
        ([LEVEL, RANKING, Check("stability", "pd_jump", colour="red")], 150, None),
        ([LEVEL, RANKING, Check("stability", "late_data", colour="grey")], nan, None),
    ],
)
def test_the_step_follows_the_findings_and_the_effect_on_capital(year, checks, capital, step):
    tables = {
        each.table_name: each.of(rows).frame.assign(model="bank")
        for each, rows in ((Check, checks), (ScaleTest, []))
    }
    content = replace(year.report, now={**year.report.now, **tables})
    remedy = Remedy("none" if np.isnan(capital) else "group", True, 0, nan, nan)
    cost = Cost("portfolio", 1, 1, 1, 1, 100, 100 if np.isnan(capital) else capital, False, 0, 0)
    case = StoredCase("2019Q4", ModelVerdict("action", 4, "", "", ""), [remedy], [], [cost])
    view, record = ModelView(content, "bank"), replace(year, report=content, alerts={})
    assert Proposal(view, record, FoldRecord(""), case).step == step
    assert Proposal(view, record, FoldRecord("", ranks_weakly=True), case).step == (2 if step == 1 else step)


def test_a_period_that_has_not_run_has_no_step_and_an_own_finding_counts(copy):
    steps, words = proposed(copy)
    assert steps == {"bank": None} and "judged it only up to 2019Q4" in words
    copy.cli("alerts", "add", "bank", "--severity", "red", "--by", "A", "--reason", "No manual")
    steps, words = proposed(copy, "--as-of", "2019Q4")
    assert steps == {"bank": 3} and "own red finding is open" in words and "A added it (No manual)" in words


def test_the_validator_decides_the_step(copy):
    def signed(*options):
        return Path(copy.cli("filing", "sign", "bank", *SIGN, "So it is", *options).out.strip())

    page = signed("--assessment", 3)
    assert "overrules what pdwatch proposed" in page.read_text("utf-8")
    assert json.loads(page.with_name("manifest.json").read_text())["details"]["assessment"] == 3
    assert (
        copy.table("sign_offs")["opinion"].item() == "Major deficiencies identified (step 3 of 4). So it is"
    )
    step = pd.read_csv(copy.report.parent / "tables/opinions.csv")["step"].item()
    agreeing = signed("--assessment", step).read_text("utf-8")
    assert "overrules" not in agreeing and agreeing.index("Adequate with") < agreeing.index(
        "It follows that of"
    )
    copy.cli("filing", "sign", "bank", *SIGN, "x", "--assessment", 5, status=2)
    copy.cli("verify")


def delivered(until):
    rows = book(until, size=3000)
    region = np.where(rows["loan"] % 5, "north", "south")
    return rows.assign(
        region=region,
        south=(rows["right"] / np.where(region == "south", 3.5, 1)).round(5),
        worse=(rows["right"] / np.where(region == "south", 9, 1)).round(5),
        grade=pd.cut(rows["right"], [0, 0.01, 0.02, 0.04, 0.08, 1], labels=list("ABCDE")),
    )


def external(column):
    return {"kind": "external", "pd": column, "pd_estimator": "incidence"}


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_right_and_wrong_models_side_by_side_and_alone(tmp_path):
    models = {"bank": None} | {each: external(each) for each in ("right", "low", "south", "worse", "noise")}
    models["rating"] = {"kind": "external", "rating": "grade", "scale": list("ABCDE")}
    project = lender(tmp_path, start="2024Q1", models=models, monitor={"segments": ["region"]})
    project.ingest(delivered("2024Q3"))
    project.run()
    steps, words = proposed(project)
    assert (steps["right"], steps["rating"], steps["low"], steps["noise"]) == (1, 1, 4, 4)
    cost = project.table("costs", "2024Q3", model="south", subject="portfolio").iloc[0]
    effect = cost["remedied_capital"] / cost["capital"] - 1
    assert effect < 0.05 and (steps["south"], steps["worse"]) == (2, 3)
    assert f"capital by {effect:+.1%}, which is below 5%, with all obligors counted equally" in words
    assert "has no PDs, so only its ranking" in words
    assert words.index("low: Severe") < words.index("worse: Major") < words.index("right: Adequate")
    everyone, rates = project.report, project.table("long_run_rates")

    steps, words = proposed(project, "--model", "low")
    assert steps == {"low": 4} and not re.search("noise|south|rating:", words)
    by_model = [
        each.sort_values("model", kind="stable", ignore_index=True)
        for each in (project.table("long_run_rates"), rates)
    ]
    pd.testing.assert_frame_equal(*by_model)
    right, low = (
        Path(project.cli("filing", "sign", name, *SIGN, "x").out.strip()) for name in ("right", "low")
    )
    assert "Not signed" in right.read_text("utf-8") and "Not signed" not in low.read_text("utf-8")
    assert [Path(each).name for each in project.table("sign_offs")["report"]] == [
        everyone.parent.name,
        project.report.parent.name,
    ]
    assert "no model 'lwo'" in project.cli("validate", "--model", "lwo", status=2).err
    assert project.cli("reproduce").out.count("long_run_rates of") == 2

    # A replayed period may have stored no remedies.
    steps, words = proposed(project, "--model", "low", "--as-of", "2024Q2")
    assert steps == {"low": 4} and "which is 10% or more" in words
    refusal = project.cli("filing", "sign", "right", *SIGN, "x", "--as-of", "2024Q2", status=2).err
    assert "no validation of right as of 2024Q2, only as of 2024Q3" in refusal


def too_low(folder):
    project = lender(folder, start="2022Q2")
    project.ingest((rows := book("2022Q2", size=3000)).assign(pd=rows["low"]))
    project.run()
    assert proposed(project)[0] == {"bank": 4}
    return project


def deliver(project, first, last, column):
    rows = book(last, size=3000)
    receipt = project.ingest(rows.assign(pd=rows[column]).query("period >= @first"), f"{first}.csv")
    if receipt.state == "held":
        project.cli("deliveries", "accept", receipt.delivery, *BY)
    project.run()


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_mended_model_is_adequate_only_once_the_defaults_confirm_it(tmp_path):
    project = too_low(tmp_path)
    project.cli("recalibrated", "bank", "--by", "Ann", "--reason", "odds times four")
    deliver(project, "2022Q3", "2022Q3", "right")
    steps, words = proposed(project)
    assert steps == {"bank": None} and "defaults have yet to confirm it" in words
    assert "Ann closed it" in words and "odds times four" in words and "Multiply the odds" not in words
    deliver(project, "2022Q4", "2024Q4", "right")
    steps, words = proposed(project)
    assert steps == {"bank": 2} and "reference of 2022Q2 is out of date" in words and "long-run" not in words
    assert proposed(project, "--as-of", "2022Q2")[0] == {"bank": 4}


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_replaced_model_is_judged_on_its_own_pds_and_its_register_keeps_the_old_red(tmp_path):
    project = too_low(tmp_path)
    project.configure(models={"bank": {"pd": "right"}})
    deliver(project, "2022Q3", "2022Q3", "low")
    steps, words = proposed(project)
    assert steps == {"bank": 2} and "back-test" in words and "The PDs are too low" in words
    assert "Multiply the odds" not in words
    assert proposed(project, "--as-of", "2022Q2")[0] == {"bank": 4}


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_stopped_feed_makes_no_model_adequate_and_eases_no_error(tmp_path):
    models = {"bank": external("low"), "right": external("right")}
    project = lender(tmp_path, "outcomes", start="2022Q2", models=models, monitor={"window": 8})
    project.ingest(book("2022Q2", size=3000))
    project.run()
    assert proposed(project)[0] == {"bank": 4, "right": 1}
    project.ingest(book("2024Q4", size=3000).query("period > '2022Q2'").assign(flag=nan), "later.csv")
    project.run()
    for as_of in ("2023Q2", "2024Q4"):
        steps, words = proposed(project, "--as-of", as_of)
        assert steps == {"bank": 4, "right": None} and "the flags have stopped coming" in words
    assert "the last quarter that had the evidence" in words
