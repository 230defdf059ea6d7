"""The full validation in the monthly run and in `validate`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from models.simulation import Change
from monitor.access import reading
from monitor.archive.reporting import report_content
from monitor.export import TABLES
from monitor.store.ledger import run_of
from reports.sections.accuracy import accuracy_figures
from reports.sections.view import ModelView
from tests.project import Project, portfolio

pytestmark = pytest.mark.slow

KINDS = ("cox", "log_logistic", "stepwise_logit")
RATING = {"kind": "external", "rating": "grade", "scale": ["A", "B", "C"], "scale_pds": [0.02, 0.1, 0.35]}


def rated_panel():
    panel = portfolio(periods=40)[0]
    grade = pd.cut(panel["dtd"], [-np.inf, 4, 6, np.inf], labels=["C", "B", "A"]).astype(str)
    return panel.assign(
        grade=grade,
        sector=np.where(panel["obligor"].str[-1] < "5", "=north", "south"),
        obligor="=" + panel["obligor"],
    )


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    models = {kind: {"kind": kind, "covariates": ["dtd"]} for kind in KINDS} | {"rating": RATING}
    project = Project(
        tmp_path_factory.mktemp("validation"),
        models=models,
        monitor={"horizons": [1, 12], "segments": ["sector"]},
        validation={"bootstrap": 39},
    )
    project.ingest(rated_panel())
    return project, project.run("2013-02")[0].read_text()


def test_the_league_has_all_models_on_the_same_rows(done):
    project, page = done
    league = project.table("league", horizon=12, measure="harrell_c", cohorts="pooled").set_index("model")
    assert set(league.index) == {"fi", *KINDS, "rating"}
    assert set(league["rows"]) == {2 * 300}
    own = project.table(
        "discrimination", "2013-02", model="cox", horizon=12, measure="harrell_c", cohorts="pooled"
    )
    assert league.at["cox", "estimate"] == pytest.approx(own["estimate"].item())
    pair = project.table(
        "paired_tests",
        segment="portfolio",
        horizon=12,
        measure="harrell_c",
        cohorts="pooled",
        model="fi",
        against="rating",
    )
    assert pair["estimate"].item() == pytest.approx(
        league.at["fi", "estimate"] - league.at["rating", "estimate"]
    )
    for words in (
        "Model comparison",
        "Marginal effects",
        "Baseline survival",
        "Weibull model",
        "Pluto-Tasche",
        "Empirical Bayes",
        "cluster bootstrap",
    ):
        assert words in page


def test_the_weighted_index_is_the_average_of_the_cohorts(done):
    rows = (
        done[0]
        .table("discrimination", "2013-02", model="rating", horizon=12, measure="accuracy_ratio")
        .set_index("cohorts")
    )
    cohorts = rows.drop(["pooled", "weighted"])
    assert rows.at["weighted", "estimate"] == pytest.approx(
        np.average(cohorts["estimate"], weights=cohorts["rows"])
    )
    segments = (
        done[0]
        .table("accuracy", model="rating", horizon=12, measure="harrell_c", cohorts="pooled")
        .set_index("segment")["rows"]
    )
    assert segments["portfolio"] == segments["sector==north"] + segments["sector=south"]


def test_grade_tests_and_migration_count_the_delivered_ratings(done):
    project, panel = done[0], rated_panel()
    before, after = (
        panel[panel["period"] == period].set_index("obligor")["grade"] for period in ("2012-02", "2013-02")
    )
    defaulted = panel.loc[(panel["event"] == 1) & panel["period"].between("2012-02", "2013-01"), "obligor"]
    worst = before.index[before == "C"]
    count = worst.isin(defaulted).sum()
    test = project.table(
        "supervisory_tests", model="rating", cohort="2012-02", grade="C", test="jeffreys"
    ).iloc[0]
    assert test["p_value"] == pytest.approx(stats.beta.cdf(0.35, count + 0.5, len(worst) - count + 0.5))
    assert all(test[["null_hypothesis", "sample", "threshold", "colour"]])
    moves = project.table("migration", model="rating", from_grade="C").set_index("to_grade")["obligors"]
    assert (moves["B"], moves["default"]) == ((after.reindex(worst) == "B").sum(), count)


def test_each_model_is_calibrated_against_its_own_kind_of_rate_and_nothing_is_applied(done):
    project = done[0]
    estimators = project.table("calibration").groupby("model")["estimator"].first()
    assert (estimators["fi"], estimators["cox"], estimators["rating"]) == (
        "incidence",
        "life_table",
        "life_table",
    )
    proposed = project.table("proposed_pds", model="fi", horizon=1)
    assert list(proposed["pd"]) == list(project.table("pds", "2013-02", model="fi", horizon=1)["pd"])
    assert not np.allclose(proposed["pd"], proposed["parametric"])
    assert proposed.sort_values("pd")["by_bucket"].is_monotonic_increasing


def test_all_tables_go_into_one_workbook_as_text_and_numbers(done, tmp_path):
    done[0].cli("export", "--xlsx", tmp_path / "all.xlsx")
    book = openpyxl.load_workbook(tmp_path / "all.xlsx", read_only=True)
    assert book.sheetnames == list(TABLES)
    cells = next(book["pds"].iter_rows(min_row=2, max_row=2))
    first = done[0].table("pds", "2013-02").iloc[0]
    assert (cells[2].value, cells[2].data_type) == (first["obligor"], "s")
    assert cells[4].value == pytest.approx(first["pd"], rel=1e-15)
    assert "not overwritten" in done[0].cli("export", "--xlsx", tmp_path / "all.xlsx", status=2).err


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("scheme", ["recursive", "rolling", "circular"])
def test_validate_archives_a_report_for_each_scheme(done, scheme):
    project = done[0]
    report = Path(
        project.cli(
            "validate", "--scheme", scheme, "--as-of", "2013-02", "--step", 6, "--bootstrap", 39
        ).out.strip()
    )
    assert f"under the {scheme} scheme" in report.read_text()
    assert (
        report.relative_to(project.var / "archive").as_posix()
        in (project.var / "archive/index.html").read_text()
    )
    project.cli("verify")
    league = pd.read_csv(report.parent / "tables/league.csv").query(
        "horizon == 12 and measure == 'accuracy_ratio' and cohorts == 'pooled'"
    )
    assert len(league) == 5 and (league["estimate"] > 0.3).all()
    if scheme == "rolling":  # its one matured fold is the forecast that the monitor issued at start
        issued = project.table(
            "discrimination", "2013-02", model="fi", horizon=12, measure="accuracy_ratio", cohorts="2012-01"
        )
        assert league.set_index("model").at["fi", "estimate"] == pytest.approx(issued["estimate"].item())


@pytest.mark.usefixtures("no_figures")
def test_a_score_that_loses_its_power_raises_an_alert(project):
    project.configure(models={"fi": None, "z": {"kind": "external", "score": "dtd", "higher_is": "safer"}})
    project.ingest(portfolio(Change("dtd", "2012-02", -0.5))[0])
    project.run()
    assert "has fallen by" in project.table("alerts", rule="accuracy_fall", severity="red")["summary"].item()


@pytest.mark.usefixtures("no_figures")
def test_an_expanding_window_keeps_its_first_origin(project):
    project.configure(monitor={"expanding": True}, charts={"show": None})
    project.ingest(portfolio()[0])
    project.run("2012-03")
    assert list(project.table("fits", exit="default", forward=0)["rows"]) == [24 * 300, 25 * 300, 26 * 300]
    assert set(project.table("charts")["chart"]) == {"slopes", "level"}


def test_a_rating_that_is_not_on_the_scale_is_refused(project):
    project.configure(models={"fi": None, "rating": RATING})
    panel = rated_panel()
    panel.loc[7, "grade"] = "B+"
    assert (
        "row 9, column 'grade': 'B+' is not on the model's scale"
        in project.cli("ingest", project.write(panel), status=2).err
    )


def test_real_rating_actions_get_a_report_without_any_covariate(project, shared):
    scale = ["AAA", "AA+", "A+", "BBB+", "BB+", "B+", "CCC+"]
    project.configure(
        data={
            "frequency": "yearly",
            "obligor": "CustomerId",
            "period": "Date",
            "event": "Rating",
            "default_values": ["D"],
            "other_exit_values": ["NR"],
            "event_timing": "same_period",
            "layout": "actions",
            "same_day": "last",
            "after_exit": "new_spell",
        },
        monitor={"start": "2003", "window": 4, "horizons": [1, 3]},
        models={"fi": None, "agency": {"kind": "external", "rating": "Rating", "scale": scale}},
    )
    project.cli("ingest", shared / "data/ratings/rating_actions.csv")
    assert "Grades and supervisors" in project.run()[0].read_text()
    pds = project.table("grade_pds", horizon=3).set_index("grade")["pd"]
    assert list(pds.index) == scale
    assert pds["CCC+"] > pds["BB+"] > pds["AAA"]
    assert (project.table("grade_bounds")["pd"] > 0).all()


def test_a_fold_in_every_period_is_said_without_a_number(done):
    options = ("--first", "2012-12", "--as-of", "2013-02", "--step", 1, "--bootstrap", 0)
    report = Path(done[0].cli("validate", *options).out.strip())
    assert "one every month" in report.read_text()


def test_a_crowded_grade_a_reversed_score_and_few_defaults_show_in_tables_and_report(tmp_path):
    """200 obligors, of which the two with the highest score default, and 60% share a grade."""
    first = pd.DataFrame({"obligor": range(200), "period": "2010-01", "score": range(200)})
    first = first.assign(event=(first["score"] >= 198) * 1, grade=["A"] * 120 + ["B"] * 50 + ["C"] * 30)
    later = [first[:198].assign(period=period) for period in ("2010-02", "2010-03")]
    score = {"kind": "external", "score": "score"}
    project = Project(
        tmp_path,
        models={
            "fi": None,
            "right": score | {"higher_is": "riskier"},
            "reversed": score | {"higher_is": "safer"},
            "rating": RATING | {"pd_horizon": 1},
        },
        monitor={"start": "2010-03", "window": 2, "horizons": [1]},
        validation={"largest_grade_limits": [0.4, 0.7]},
    )
    project.ingest(pd.concat([first, *later]))
    page = project.run()[0].read_text("utf-8")

    (largest,) = project.table("supervisory_tests", test="largest_grade").itertuples()
    assert (largest.statistic, largest.colour, largest.note) == (pytest.approx(120 / 198), "amber", "")
    assert "Share of the largest grade" in page and "amber above 0.4, red above 0.7" in page

    roc = project.table("roc").groupby("model").first()
    assert roc.at["reversed", "ks"] == roc.at["right", "ks"] == 1
    assert roc.at["right", "note"] == "" and "looks reversed" in roc.at["reversed", "note"]
    assert page.count("Over 1 month, the score&#39;s direction looks reversed") == 1

    (ratio,) = project.table(
        "accuracy", model="right", cohorts="pooled", measure="accuracy_ratio"
    ).itertuples()
    assert (ratio.estimate, ratio.std_error, ratio.upper) == (1, 0, 1) and ratio.lower < 0.5
    assert f"{ratio.lower:.3f} to 1.000".replace("-", "\N{MINUS SIGN}") in page
    content = ModelView(report_of(project), "right")
    band = next(plot for plot in accuracy_figures(content) if "Ranking over" in plot.title).traces[0]
    assert band.y[0] < 0.5


def report_of(project):
    with reading(project.config) as store:
        content = report_content(store, project.config, run_of(store, project.config, None, None))
        return replace(content, history=lambda table, *_, **__: content.now[table])
