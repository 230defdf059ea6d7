"""The picture and the case of a finding, on a lender's book that is wrong in a known way."""

import numpy as np
import pytest

from monitor.access import reading
from monitor.archive.reporting import report_content
from monitor.store.ledger import latest_runs
from reports.sections.findings import open_findings
from reports.sections.view import ModelView
from tests.monitor.lender import book, lender

pytestmark = pytest.mark.slow


def found(project, rows):
    project.ingest(rows)
    for held in project.table("deliveries", state="held")["id"]:
        project.cli("deliveries", "accept", held, "--by", "A", "--reason", "as sent")
    project.run()
    with reading(project.config) as store:
        content = report_content(store, project.config, latest_runs(store)[-1])
    return open_findings(content, [ModelView(content, "bank")])


@pytest.mark.parametrize("layout", ["rows", "outcomes"])
def test_a_vintage_has_its_trend_and_its_cumulative_curve(tmp_path, layout):
    rows = book(size=8000, repaying=0.1)
    vintage = rows.groupby("loan")["quarter"].transform("first") // 4 + 2019
    project = lender(tmp_path, layout, start="2024Q4", monitor={"loan_ages": True})
    first = found(project, rows.assign(pd=rows["right"] / np.where(vintage == 2022, 4, 1)))[0]
    trend, curve = first.pictures
    assert (trend.title, curve.title) == ("Trend of vintage 2022", "Cumulative defaults of vintage 2022")
    assert np.nanmedian(trend.traces[0].y) > 3 > 1.25 > np.nanmedian(trend.traces[1].y)
    assert 3 < curve.traces[0].y[-1] / curve.traces[1].y[-1] < 5 and first.case


def test_another_horizons_finding_has_its_own_picture_and_not_the_remedy_of_a_region(tmp_path):
    rows = book(size=8000)
    rows = rows.assign(region=rows["loan"] % 4, long=rows["right"] / 1.2)
    rows = rows.assign(short=rows["right"] / np.where(rows["region"] == 2, 6, 1))
    model = {"pd": None, "pds": {"4": "short", "8": "long"}}
    project = lender(tmp_path, start="2024Q4", monitor={"segments": ["region"]}, models={"bank": model})
    findings = {each.check.subject: each for each in found(project, rows) if each.check}
    [told] = (each for each in findings.values() if each.case)
    assert told.check.horizon == 4 and "region=2" in told.action
    level = findings["portfolio, over 8 quarters"]
    assert level.colour == "red" and not level.like and "region" not in level.action
    for horizon in (4, 8):
        assert f"over {horizon} quarters" in findings[f"portfolio, over {horizon} quarters"].pictures[0].title


@pytest.mark.parametrize("is_frozen", [True, False])
def test_one_pd_for_everyone_is_not_fit_for_use_before_any_cohort_shows_it(tmp_path, is_frozen):
    rows = book(size=4000)
    pds = rows["right"].mask((rows["period"] >= "2024Q3") & is_frozen, 0.035)
    headlines = [each.headline for each in found(lender(tmp_path, start="2024Q4"), rows.assign(pd=pds))]
    assert headlines == ["every obligor has the same forecast"] * is_frozen
