import numpy as np
import pandas as pd
import pytest

import monitor
from monitor.running.charting.state import ChartState
from tests.project import portfolio

pytestmark = pytest.mark.usefixtures("no_figures")


def archived(project, replayed=False):
    return sorted(
        path.parent.relative_to(project.var / "archive").as_posix()
        for path in project.var.glob("archive/*/*/report.html")
        if ("This page was made later" in path.read_text("utf-8")) == replayed
    )


@pytest.mark.slow
def test_the_first_run_reports_on_its_last_period_and_later_runs_on_each(project):
    project.ingest(portfolio()[0])
    assert len(project.run("2012-03")) == 1
    assert len(project.run("2012-05")) == 2
    assert project.run("2012-05") == project.run("2012-02") == []
    assert archived(project) == ["2012-03/r1", "2012-04/r1", "2012-05/r1"]
    assert archived(project, replayed=True) == ["2012-01/r1", "2012-02/r1"]
    assert list(project.table("runs")["as_of"]) == [f"2012-0{month}" for month in range(1, 6)]
    assert list(project.table("charts", chart="level")["as_of"]) == [
        f"2012-0{month}" for month in range(2, 6)
    ]


@pytest.mark.slow
def test_a_new_period_costs_the_charts_one_step(project, monkeypatch):
    project.ingest(portfolio()[0])
    project.run("2012-03")
    monkeypatch.setattr(ChartState, "replay", lambda *_: pytest.fail("the stored state was not used"))
    assert len(project.run("2012-04")) == 1


@pytest.mark.parametrize(
    ("as_of", "words"),
    [
        ("2013-01", "the panel ends in 2012-08"),
        ("2011-01", "before \\[monitor\\] start"),
        ("2012", "write it like 2010-01"),
    ],
)
def test_a_period_that_cannot_be_run_is_refused_before_any_is(project, as_of, words):
    project.ingest(portfolio()[0])
    with pytest.raises(monitor.UsageError, match=words):
        project.run(as_of)
    assert project.table("runs").empty


@pytest.mark.slow
def test_periods_are_run_as_far_as_the_macro_file_reaches(project):
    panel, macro = portfolio()
    project.configure(models={"fi": {"covariates": ["dtd", "tbill"]}})
    project.ingest(panel)
    with pytest.raises(monitor.UsageError, match="No delivery has the column 'tbill'"):
        project.run()
    project.ingest(macro[macro["period"] <= "2012-02"], "macro.csv", kind="macro")
    with pytest.raises(monitor.UsageError, match=r"2012-03 cannot be run.*'tbill'"):
        project.run()
    assert archived(project) == ["2012-02/r1"]


@pytest.mark.slow
def test_accuracy_and_outcomes_are_those_of_the_exported_pds(project):
    panel = portfolio()[0].copy()
    panel.loc[panel.index % 17 == 0, "dtd"] = np.nan
    project.ingest(panel)
    project.run()
    defaults = panel[panel["event"] == 1].set_index("obligor")["period"].map(pd.Period) + 1
    issued = project.table("pds", horizon=3).query("as_of <= '2012-05'")
    wait = [
        (defaults[row.obligor] - pd.Period(row.as_of)).n if row.obligor in defaults else 99
        for row in issued.itertuples()
    ]
    issued = issued.assign(defaulted=np.array(wait) <= 3)

    outcomes = project.table("outcomes", "2012-08", horizon=3).set_index("cohort")
    by_cohort = issued.groupby("as_of")
    assert list(outcomes["observed"]) == list(by_cohort["defaulted"].sum())
    np.testing.assert_allclose(outcomes["expected"], by_cohort["pd"].sum())
    assert outcomes["unscored_defaults"].sum() == (issued["defaulted"] & issued["pd"].isna()).sum() > 0

    scored = issued.dropna(subset="pd")
    pairs = np.sign(
        np.subtract.outer(
            *(scored.loc[scored["defaulted"] == each, "pd"].to_numpy() for each in (True, False))
        )
    )
    pooled = project.table("discrimination", "2012-08", horizon=3, cohorts="pooled", measure="accuracy_ratio")
    assert pooled["estimate"].item() == pytest.approx(pairs.mean(), abs=1e-12)


def test_an_external_pd_is_scored_at_its_own_horizon_also_before_start(project):
    panel = portfolio()[0].assign(own_pd=lambda rows: 1 / (1 + np.exp(rows["dtd"] / 2)))
    project.configure(
        models={
            "fi": None,
            "own": {"kind": "external", "pd": "own_pd", "pd_horizon": 6, "pd_estimator": "incidence"},
        }
    )
    project.ingest(panel)
    project.run("2012-01")
    outcomes = project.table("outcomes", horizon=6)
    assert (outcomes["cohort"].iat[0], outcomes["cohort"].iat[-1]) == ("2010-01", "2011-07")
    np.testing.assert_allclose(outcomes["expected"], panel.groupby("period")["own_pd"].sum()[:19])
    assert set(project.table("discrimination")["horizon"]) == {1, 3}
    assert set(project.table("pds")["horizon"]) == {6}


@pytest.mark.slow
def test_a_rerun_is_a_new_revision_that_keeps_the_issued_pds(project):
    panel = portfolio()[0]
    project.ingest(panel)
    first = project.run("2012-03")[0]
    page, issued, fitted = first.read_bytes(), project.table("pds"), project.table("coefficients", "2012-03")
    project.ingest(panel[panel["period"] == "2012-02"].assign(dtd=lambda rows: rows["dtd"] + 0.5), "fix.csv")
    project.cli("run", "--rerun", status=2)
    second = project.cli("run", "--rerun", "--reason", "dtd was corrected").out.strip()

    assert second.endswith("2012-03/r2/report.html")
    assert first.read_bytes() == page
    pd.testing.assert_frame_equal(project.table("pds"), issued)
    assert not np.allclose(project.table("coefficients", "2012-03")["estimate"], fitted["estimate"])
    pd.testing.assert_frame_equal(
        monitor.table(project.config, "coefficients", "2012-03", revision=1), fitted
    )
    assert list(project.table("runs", "2012-03")["reason"]) == ["", "dtd was corrected"]


@pytest.mark.slow
def test_an_earlier_period_is_rerun_without_touching_alerts_or_later_periods(project):
    project.ingest(portfolio()[0])
    project.run("2012-04")
    charts, alerts = project.table("charts"), project.table("alerts")
    monitor.rerun(project.config, "2012-02", reason="the auditor wants this month")
    assert archived(project) == ["2012-02/r2", "2012-04/r1"]
    pd.testing.assert_frame_equal(project.table("charts"), charts)
    pd.testing.assert_frame_equal(project.table("alerts"), alerts)


@pytest.mark.slow
def test_a_crash_in_a_period_leaves_the_earlier_ones_and_an_alert(project, monkeypatch):
    project.ingest(portfolio()[0])
    project.run("2012-01")
    with monkeypatch.context() as patched:
        patched.setattr("monitor.archive.reporting.report_page", lambda _: 1 / 0)
        assert "ZeroDivisionError" in project.cli("run", status=1).err
    assert list(project.table("runs")["as_of"]) == ["2012-01"]
    assert project.table("alerts", rule="run_failed")["state"].item() == "open"
    project.run("2012-02")
    assert project.table("alerts", rule="run_failed")["state"].item() == "closed"
