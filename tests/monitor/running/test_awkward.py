"""Input that is legitimate but awkward: a run says what is not evaluable, and goes on."""

import numpy as np
import pandas as pd
import pytest

import monitor
from tests.project import Project, portfolio

pytestmark = pytest.mark.usefixtures("no_figures")


def small_project(folder, models, **settings):
    panel = portfolio(obligors=150, periods=14)[0]
    grade = pd.cut(panel["dtd"], [-np.inf, 4, 6, np.inf], labels=["default", "all", "A"]).astype(str)
    project = Project(
        folder,
        models=models,
        monitor={"start": "2010-11", "window": 8, "horizons": [1], **settings},
        charts={"arl0": 20, "paths": 200},
    )
    project.ingest(panel.assign(grade=grade, pd=(1 / (1 + np.exp(panel["dtd"] - 3))).round(1)))
    return project


@pytest.mark.slow
def test_grades_are_told_apart_from_totals_and_exits(tmp_path):
    rating = {"kind": "external", "rating": "grade", "scale": ["A", "all", "default"]}
    keys = {"scale_pds": [0, 0.2, 0.9], "pd_horizon": 1, "default_grades": []}
    project = small_project(tmp_path, {"fi": None, "r": rating | keys})
    project.run("2010-11")
    moves = project.table("migration")
    assert list(moves["from_grade"].unique()) == ["A", "all (grade)", "default (grade)"]
    assert not moves.duplicated(["from_grade", "to_grade"]).any()
    assert not project.table("supervisory_tests").duplicated(["cohort", "test", "grade"]).any()


@pytest.mark.slow
def test_intervals_are_scored_after_their_horizon_has_left_the_configuration(tmp_path):
    project = small_project(tmp_path, {"fi": {"refit": "never"}})
    project.run("2010-11")
    project.configure(monitor={"horizons": [2]})
    project.run("2011-01")
    assert project.table("intervals", "2010-11")["observed"].notna().tolist() == [True]
    reasons = project.table("discrimination", "2011-01", cohorts="pooled")["reason"]
    assert set(reasons) == {"the forecasts that are old enough do not reach 2 months"}


def test_a_factor_model_runs_on_a_window_of_one_period(tmp_path):
    dfm = {"kind": "spot_dfm", "covariates": ["dtd"], "paths": 64, "em_iterations": 5}
    project = small_project(tmp_path, {"fi": None, "dfm": dfm}, window=1)
    assert project.run("2010-12")


def test_validate_judges_an_external_pd_at_its_own_horizon(tmp_path):
    project = small_project(tmp_path, {"fi": None, "own": {"kind": "external", "pd": "pd", "pd_horizon": 2}})
    tables = monitor.validate(project.config, "recursive", bootstrap=0).parent / "tables"
    assert set(pd.read_csv(tables / "calibration.csv")["horizon"]) == {2}
    assert set(pd.read_csv(tables / "accuracy.csv")["horizon"]) == {1}
