"""A run that goes on from kept sums has the results of one that reads everything, as `reproduce` does."""

import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from models import simulate
from models.sample.counting import Totals
from models.sample.kept import Stored
from monitor.access import writing
from monitor.store.codec import packed, unpacked
from monitor.store.files import sha256
from monitor.store.forecasts import ForecastFile
from tests.project import BY, Project

START, SLOT = "2011-09", "sums bank"
BANK = {"kind": "external", "pd": "pd", "pd_horizon": 3}
SETTINGS = {
    "segments": {"monitor": {"segments": []}},
    "horizons": {"monitor": {"horizons": [1, 3, 6]}},
    "window": {"monitor": {"window": 15}},
    "other exits": {"monitor": {"other_exits": "drop"}},
    "exposure": {"data": {"exposure": None}},
    "shards": {"data": {"shard_size": 10_000}},
}
CHANGES = (
    "late default",
    "restated pd",
    "corrected pd",
    "restated segment",
    "new loans",
    "damage",
    *SETTINGS,
)


def loans():
    """The south's PDs are far too low, so that groups and causes have their sums too."""
    rows = simulate(obligors=400, periods=28, default_rate=0.3, seed=2).panel[
        ["obligor", "period", "event", "dtd"]
    ]
    number = pd.factorize(rows["obligor"])[0]
    pds = (np.where(number % 2, 0.2, 1) / (1 + np.exp(1.5 + 0.3 * rows.pop("dtd")))).round(4)
    return rows.assign(pd=pds, region=np.array(["north", "south"])[number % 2], ead=100.0 + number % 50)


ROWS = loans()
MONTHS = [each for each in ROWS["period"].drop_duplicates().sort_values() if each > "2011-12"]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    data, monitor = (
        {"exposure": "ead", "shard_size": 300},
        {"start": START, "window": 12, "segments": ["region"]},
    )
    project = Project(
        tmp_path_factory.mktemp("kept"), data=data, monitor=monitor, models={"fi": None, "bank": BANK}
    )
    project.ingest(ROWS[ROWS["period"] < MONTHS[0]])
    project.run()
    return project


def copy_of(project, folder):
    copy = Project(shutil.copytree(project.folder, folder / "copy"))
    copy.settings = project.settings
    copy.configure()
    return copy


@pytest.fixture
def project(running, tmp_path):
    return copy_of(running, tmp_path)


def deliver(project, rows, name, **options):
    receipt = project.ingest(rows, f"{name}.csv", **options)
    if project.table("deliveries")["state"].iloc[-1] == "held":
        project.cli("deliveries", "accept", len(project.table("deliveries")), *BY)
    return receipt


def changed(project, rows, change, month):
    """The book after that change to a cohort that has matured."""
    old = (rows["period"] == "2011-05") & (rows["obligor"].map(sha256_of_text) < "4")
    if change in SETTINGS:
        project.configure(**SETTINGS[change])
        return rows
    if change == "damage":
        (path := project.var / "cache" / sha256(SLOT.encode())[:32]).write_bytes(path.read_bytes()[:-9])
        return rows
    if change == "late default":  # what was taken for a repayment
        rows = rows.assign(event=rows["event"].mask((rows["event"] == 2) & (rows["period"] < "2011-08"), 1))
    elif change == "restated segment":
        rows = rows.assign(region=rows["region"].mask(old, "west"))
    elif change == "new loans":  # whose ids come before all others
        first = rows[rows["obligor"].isin(rows.loc[old, "obligor"][:9])]
        rows = pd.concat([rows, first.assign(obligor=f"0{month}-" + first["obligor"])], ignore_index=True)
    else:
        rows = rows.assign(pd=rows["pd"].mask(old | (rows["period"] == START), rows["pd"] * 0.9))
    deliver(project, rows[rows["period"] < month], f"{change} {month}", replace=True)
    if change == "corrected pd":
        project.cli("deliveries", "correct", len(project.table("deliveries")), *BY)
    return rows


def sha256_of_text(text):
    return sha256(text.encode())


def run_month(project, rows=ROWS, month=MONTHS[0]):
    deliver(project, rows[rows["period"] == month], month)
    project.run()


@pytest.mark.slow
@settings(max_examples=2, phases=[Phase.explicit, Phase.generate])
@given(st.lists(st.sampled_from(CHANGES), min_size=3, max_size=3, unique=True))
@example(["late default", "restated pd", "new loans", "corrected pd"])
@example(["restated segment", "segments", "damage", "horizons"])
@example(["window", "other exits", "exposure", "shards"])
def test_results_are_the_same_through_the_life_of_a_store(running, tmp_path_factory, changes):
    project, rows = copy_of(running, tmp_path_factory.mktemp("life")), ROWS
    for change, month in zip(changes, MONTHS, strict=False):
        rows = changed(project, rows, change, month)
        run_month(project, rows, month)
        assert project.table("failures").empty
        project.cli("reproduce", "--as-of", month, "--tolerance", 1e-9)


def cohorts_summed(project, monkeypatch, rows=ROWS):
    summed, of = set(), Totals.of
    monkeypatch.setattr(Totals, "of", lambda own, *rest: summed.update(own.period.tolist()) or of(own, *rest))
    run_month(project, rows)
    return sorted(map(project.config.calendar.label, summed))


def test_a_month_sums_only_the_cohorts_that_it_can_change(project, monkeypatch):
    asked, shard = [], ForecastFile.shard

    def spied(file, number, count, wanted=bool):
        asked.append(None if wanted is bool else wanted("obligor"))
        return shard(file, number, count, wanted)

    monkeypatch.setattr(ForecastFile, "shard", spied)
    assert cohorts_summed(project, monkeypatch) == ["2011-10", "2011-11", "2011-12"]
    # In each of two shards, only the newest of four stored forecasts has its ids compared.
    assert (asked.count(True), asked.count(False)) == (2, 6)


def test_a_restatement_rebuilds_the_cohort_that_it_touches(project, monkeypatch):
    rows = changed(project, ROWS, "restated segment", MONTHS[0])
    assert cohorts_summed(project, monkeypatch, rows) == ["2011-05", "2011-10", "2011-11", "2011-12"]


def test_a_damaged_file_is_rebuilt(project, monkeypatch):
    changed(project, ROWS, "damage", MONTHS[0])
    assert cohorts_summed(project, monkeypatch)[0] == "2010-11"


def test_reproduce_does_not_trust_them(project):
    with writing(project.config) as store:
        kept = unpacked(store.cache.get(SLOT, ""), Stored)
        for totals in (each for each in kept.values() if isinstance(each, dict) and "expected" in each):
            totals["expected"] *= 2
        store.cache.put(SLOT, "", packed(kept))
    run_month(project)
    assert "outcomes" in project.cli("reproduce", status=1).out
