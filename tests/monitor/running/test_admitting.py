"""What the run does not claim: a level that the chart cannot see, and the loan age of a firm."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import charts
import models
from charts.points import Band, Point
from models.remedies.correction import RemedyTerm
from monitor.running.proposing import RunRemedies
from tests.project import Project, portfolio


@pytest.mark.parametrize(
    ("lower", "upper", "value", "status"),
    [
        (0.7, 1.4, 1.3, "in control"),
        (0.7, 2.5, 1.0, "cannot tell"),
        (0.0, 1.4, 1.0, "cannot tell"),
        (0.3, 2.5, 2.6, "signal"),
    ],
)
def test_wide_limits_are_not_in_control(lower, upper, value, status):
    assert Point("level", value - 1, upper - 1, band=Band("", value, lower, upper)).status == status


def test_the_library_says_so():
    history = models.simulate(obligors=200, periods=25, default_rate=0.1).history()
    panel, settings = history.as_of("2011-12"), charts.ChartSettings(paths=1000, show=("slopes", "level"))
    fit = models.ForwardIntensity(["dtd"]).fit(panel, window=23, horizon=1)
    control = charts.ControlCharts.start(fit.hazard("default", 0), panel, 23, settings)
    assert control.observe(history.as_of("2012-01"))[1].band.upper > 2
    assert control.summary()["status"].tolist() == [
        "in control",
        "cannot tell",
    ]
    assert "cannot_tell='level'" in repr(control)


@pytest.mark.slow
@pytest.mark.parametrize("loan_ages", [None, True])
def test_the_report_says_so_and_has_loan_ages_on_request(loan_ages, tmp_path):
    project = Project(tmp_path, monitor={"loan_ages": loan_ages})
    project.ingest(portfolio()[0])
    page = Path(project.run("2012-02")[-1]).read_text("utf-8")
    (point,) = project.table("charts", "2012-02", chart="level").itertuples()
    assert point.upper > 2 and point.status == "cannot tell" and "Cannot tell:" in page
    (check,) = project.table("checks", "2012-02", subject="charts").itertuples()
    assert check.colour == "grey" and "the level chart cannot tell" in check.headline
    assert ("loan age" in project.table("groups").to_csv()) == bool(loan_ages)


@pytest.mark.parametrize(
    ("changes", "searched"),
    [
        ({}, False),
        ({"models": {"z": {"kind": "external", "score": "z", "higher_is": "safer"}}}, False),
        ({"models": {"bank": {"kind": "external", "pd": "pd"}}}, True),
        ({"data": {"exposure": "balance"}}, True),
        (
            {"data": {"layout": "loans", "event_timing": None, "loans": {"end": "end", "default_lag": 0}}},
            True,
        ),
        ({"data": {"exposure": "balance"}, "monitor": {"loan_ages": False}}, False),
    ],
)
def test_loan_ages_take_a_sign_of_a_lenders_book(changes, searched, tmp_path):
    assert Project(tmp_path, **changes).config.has_loan_ages == searched


@pytest.mark.slow
def test_a_stored_remedy_still_reads_loan_ages_that_are_no_longer_searched(tmp_path, monkeypatch):
    project, panel = Project(tmp_path), portfolio()[0]
    project.ingest(panel)
    project.run("2012-02")
    young = RemedyTerm("none", "indicator", "loan age under 1 year", 1.0, "(loan age)", 0, 0)
    monkeypatch.setattr(RunRemedies, "terms", lambda *_: [young])
    project.cli("remedy", "fi", "--method", "none", "--out", tmp_path / "pds.csv")
    found = pd.read_csv(tmp_path / "pds.csv")
    is_young = found["obligor"].map(panel.groupby("obligor")["period"].min()) > "2011-02"
    assert 0 < is_young.sum() < len(found)
    np.testing.assert_allclose(
        special.logit(found["proposed_pd"]) - special.logit(found["pd"]), is_young, atol=1e-4
    )
