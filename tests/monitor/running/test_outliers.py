"""A wrong value goes from the delivery to the `diagnoses` table as a named obligor, and never as a slope."""

import pandas as pd
import pytest

from tests.charts.loans import START, loans, plant
from tests.project import Project, portfolio

pytestmark = pytest.mark.usefixtures("no_figures")


def loan_project(folder, frame):
    project = Project(
        folder,
        data={
            "obligor": "loan",
            "period": "quarter",
            "event": "default",
            "other_exit_values": None,
            "frequency": "quarterly",
        },
        monitor={"start": "2018Q1", "window": 12, "horizons": [1]},
        models={"fi": {"covariates": ["ltv"]}},
        charts={"show": ["slopes", "level", "window"]},
    )
    project.ingest(frame)
    return project


def assert_names(project, chart, obligor, phrase):
    rows = project.table("diagnoses", chart=chart)
    assert set(rows["obligors"]) == {obligor}
    assert rows["sentence"].str.contains(f"obligor {obligor} has {phrase}").all()
    assert rows[["factor", "rate_after"]].isna().all(axis=None)
    assert project.table("shifts", chart=chart).empty


@pytest.mark.slow
def test_a_far_ltv_is_named_whether_the_periods_run_together_or_apart(tmp_path):
    frame = loans(quarters=START + 4)
    plant(frame, 2000)
    together, apart = (loan_project(tmp_path / name, frame) for name in ("together", "apart"))
    together.run("2018Q4")
    for period in ("2018Q2", "2018Q3", "2018Q4"):
        apart.run(period)
    assert_names(together, "slopes", "safe0", "ltv = 2000")
    (alert,) = together.table("alerts", rule="slopes").itertuples()
    assert alert.severity == "amber" and "safe0" in alert.headline
    pd.testing.assert_frame_equal(together.table("diagnoses"), apart.table("diagnoses"))


@pytest.mark.slow
def test_a_real_change_has_a_factor_and_no_obligors(tmp_path):
    project = loan_project(tmp_path, loans(quarters=START + 3, level=3))
    project.run("2018Q3")
    row = project.table("diagnoses", "2018Q3", chart="level").iloc[0]
    assert row["obligors"] == ""
    assert 2 < row["factor"] < 4


@pytest.mark.slow
def test_the_case_of_one_far_ltv(tmp_path, shared):
    path = shared / "cases" / "one_far_ltv.csv.gz"
    if not path.exists():
        pytest.skip("../shared/cases is not there")
    project = loan_project(tmp_path, pd.read_csv(path))
    project.run("2019Q2")
    assert_names(project, "slopes", "0", "ltv = 800")
    assert project.table("alerts", severity="red").empty


@pytest.mark.slow
def test_a_wrong_value_explains_a_signal_of_the_innovations_chart(tmp_path):
    panel = portfolio(obligors=150, periods=42)[0].copy()
    late = panel["period"] >= "2012-12"
    obligor = panel.loc[late, "obligor"].value_counts().sort_index().idxmax()
    rows = panel.index[late & (panel["obligor"] == obligor)]
    panel.loc[rows[::2], "dtd"] = 9999
    dfm = {"kind": "spot_dfm", "covariates": ["dtd"], "paths": 64, "em_iterations": 5, "refit": "never"}
    project = Project(
        tmp_path, models={"fi": None, "dfm": dfm}, monitor={"start": "2012-11", "window": 30, "horizons": [1]}
    )
    project.ingest(panel)
    project.run("2013-03")
    assert_names(project, "innovations", obligor, "dtd = 9999")
