"""A month reads its window alone, and gets what the whole history would give."""

import shutil
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from models.simulation import simulate
from monitor.results import result_tables
from monitor.running.fitting import refits
from tests.project import Project, portfolio

pytestmark = pytest.mark.usefixtures("no_figures")


def deliver(project, panel, period):
    assert project.ingest(panel[panel["period"] == period], f"{period}.csv").state == "accepted"


@pytest.fixture
def panel():
    """With ids that put each newcomer among the others, so that the obligors' codes change every month."""
    rows = portfolio()[0]
    return rows.assign(
        obligor=rows["obligor"].str[::-1] + "x", sector=np.where(rows["size"] > 6, "big", "small")
    )


@pytest.fixture
def running(tmp_path, panel):
    project = Project(tmp_path / "a", monitor={"start": "2011-10", "window": 8, "segments": ["sector"]})
    project.ingest(panel[panel["period"] <= "2012-03"])
    project.run()
    return project


@pytest.mark.slow
def test_a_month_needs_no_history_and_gives_the_same_results(running, panel, tmp_path, monkeypatch):
    deliver(running, panel, "2012-04")
    whole = Project(shutil.copytree(running.folder, tmp_path / "b"), **running.settings)
    shutil.rmtree(whole.var / "cache")
    whole.run()
    monkeypatch.setattr(
        "monitor.intake.layouts.book.DataVersion.shard", lambda *_: pytest.fail("the history was read")
    )
    running.run()
    assert running.table("accuracy_fall", "2012-04")["std_error"].notna().any()
    for table in (*result_tables(), "pds"):
        pd.testing.assert_frame_equal(running.table(table), whole.table(table), check_exact=True, obj=table)


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"monitor": {"window": 12}}, {"data": {"vanished": "censored"}}])
def test_a_configuration_that_needs_more_gets_the_history(running, panel, change):
    deliver(running, panel, "2012-04")
    running.configure(**change)
    running.run()
    running.cli("reproduce", "--as-of", "2012-04", "--tolerance", "0")


@pytest.mark.slow
def test_a_restatement_before_the_window_reaches_the_baseline(running, panel):
    before = running.table("accuracy_fall", "2012-03")["reference"]
    old = panel[panel["period"] == "2011-03"]
    assert running.ingest(old.assign(dtd=old["dtd"].to_numpy()[::-1]), "restated.csv").state == "accepted"
    deliver(running, panel, "2012-04")
    running.run()
    assert (running.table("accuracy_fall", "2012-04")["reference"] < before).all()
    running.cli("reproduce", "--as-of", "2012-04", "--tolerance", "0")


@pytest.mark.slow
def test_refits_that_start_from_the_reference_do_not_depend_on_batching(tmp_path, panel, monkeypatch):
    monkeypatch.setattr(refits, "STRETCH", 2)
    at_once, stepwise = Project(tmp_path / "a"), Project(tmp_path / "b")
    for project, stops in ((at_once, ["2012-05"]), (stepwise, ["2012-03", "2012-04", "2012-05"])):
        project.ingest(panel)
        for stop in stops:
            project.run(stop)
    pd.testing.assert_frame_equal(
        at_once.table("coefficients"), stepwise.table("coefficients"), check_exact=True
    )


def test_a_part_of_the_origins_gives_the_same_panels():
    simulation = simulate(obligors=60, periods=30, default_rate=0.5)
    gaps = np.random.default_rng(0).random(len(simulation.panel)) < 0.3
    simulation.panel.drop(simulation.panel.index[gaps], inplace=True)
    whole = simulation.history().origins
    since = whole.first_period + 15
    part = whole.between(since, since + 10)
    assert len(part.period) < len(whole.period) * 0.6
    for as_of, first in ((since, since), (since + 4, since), (since + 10, since + 3)):
        expected, found = whole.panel(as_of, first), part.panel(as_of, first)
        for field in fields(expected):
            if field.name != "ids":
                np.testing.assert_equal(getattr(found, field.name), getattr(expected, field.name), field.name)
    with pytest.raises(ValueError, match="left out"):
        part.panel(since + 4, since - 1)
