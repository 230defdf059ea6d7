"""The layout `outcomes`, from the file to the verdict."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import monitor
from tests.project import Project

pytestmark = pytest.mark.usefixtures("no_figures")
EVENTS = dict.fromkeys(("event", "default_values", "other_exit_values", "event_timing"))
SETTINGS = {
    "data": EVENTS | {"frequency": "quarterly", "layout": "outcomes", "outcome": "flag"},
    "monitor": {"start": "2021Q1", "window": 16, "horizons": None},
    "models": {"fi": None, "bank": {"kind": "external", "pd": "pd"}},
}
SNAPSHOTS = pd.DataFrame(
    [("A", f"2020Q{q}", pd_, 1) for q, pd_ in ((1, 0.2), (2, 0.25), (3, 0.3))]
    + [("B", period, 0.02, 0) for period in ("2020Q1", "2020Q2", "2020Q3", "2020Q4", "2021Q1", "2021Q2")]
    + [("C", "2020Q1", 0.05, 0), ("C", "2020Q2", 0.08, 1), ("C", "2020Q3", 0.1, 1), ("C", "2020Q4", 0.15, 1)],
    columns=["obligor", "period", "pd", "flag"],
)


@cache
def snapshots(size=3000):
    """Each quarter from 2016Q1 to 2022Q4, with true PDs and with flags that are final."""
    random = np.random.default_rng(0)
    loans = np.arange(4 * size)
    pds = 0.035 * np.exp(0.9 * random.normal(size=len(loans)).clip(-2.2, 2.2))
    start = np.where(loans < size, 0, random.integers(1, 150, len(loans)))
    end = start + random.geometric(1 - (1 - pds) ** 0.25)
    loan, quarter = np.nonzero((np.arange(28) >= start[:, None]) & (np.arange(28) < end[:, None]))
    return pd.DataFrame(
        {
            "obligor": loan,
            "period": [f"{2016 + each // 4}Q{each % 4 + 1}" for each in quarter],
            "pd": pds[loan],
            "flag": (end[loan] - quarter <= 4) * 1,
            "event": (end[loan] - quarter == 1) * 1,
            "ead": 1000 * (1 + loan % 7),
            "region": np.array(list("ABCDE"))[loan % 5],
        }
    )


def scored(folder, table, as_of=None, **changes):
    project = Project(folder, **SETTINGS)
    project.configure(**changes)
    project.receipt = project.ingest(table)
    assert project.receipt.state == "accepted", project.receipt
    project.run(as_of)
    return project


@pytest.mark.slow
def test_a_flag_counts_for_its_own_row(tmp_path):
    project = scored(tmp_path, SNAPSHOTS, data={"outcomes_until": "2022-06"})
    assert project.table("runs")["as_of"].iat[-1] == "2022Q2"
    outcomes = project.table("outcomes", "2022Q2").set_index("cohort")[["obligors", "observed", "expected"]]
    assert outcomes.loc["2020Q2"].tolist() == pytest.approx([3, 2, 0.35])
    assert outcomes.index[-1] == "2021Q2"
    assert project.table("alerts", rule="missing_forecasts").empty
    assert set(project.table("verdicts")["verdict"]) == {"not_evaluable"}
    project.cli("reproduce")


def test_an_application_counts_for_its_whole_window(tmp_path):
    table = pd.DataFrame({"obligor": range(6), "period": ["2020-01-07"] * 4 + ["2020-04-04", "2021-01-11"]})
    project = scored(tmp_path, table.assign(pd=[0.1, 0.4, 0.2, 0.3, 0.1, 0.1], flag=[0, 1, 0, 0, 0, 0]))
    assert project.table("outcomes")[["obligors", "observed", "expected"]].to_numpy().tolist() == [
        [4, 1, 1.0]
    ]
    assert "up to 2021Q1 (the last date in the data" in (notes := " ".join(project.receipt.notes))
    assert "outcomes of 2 rows" in notes


@pytest.mark.slow
def test_zeros_for_open_windows_are_no_survivals_and_the_counts_are_a_panels(tmp_path):
    table = snapshots()
    table = table.assign(flag=table["flag"].where(table["period"] < "2022Q1", 0))
    common = {
        "monitor": {"start": "2022Q3", "horizons": [4], "segments": ["region"]},
        "data": {"exposure": "ead"},
    }
    project = scored(tmp_path / "flags", table, **common)
    panel = Project(tmp_path / "events", **SETTINGS | {"data": {"frequency": "quarterly"}})
    panel.configure(**common)
    panel.ingest(table)
    panel.run()
    pd.testing.assert_frame_equal(project.table("outcomes"), panel.table("outcomes"))
    cohort, row = table[table["period"] == "2021Q4"], project.table("outcomes", "2022Q4").iloc[-1]
    assert row["expected_exposure"] == pytest.approx(cohort["pd"] @ cohort["ead"])
    assert row["defaulted_exposure"] == cohort["flag"] @ cohort["ead"]
    for each in (project, panel):
        checks = each.table("checks", "2022Q4").set_index("question")
        assert checks.loc[["level", "ranking"], "colour"].tolist() == ["green"] * 2
        assert "In money: " in checks.loc["level", "reason"]
        groups = each.table("groups", "2022Q4", grouping="region")
        assert groups["expected_exposure"].sum() == pytest.approx(
            each.table("flows", "2022Q4")["expected_exposure"].sum()
        )
    widths = [
        np.ptp(each.table("checks", "2022Q4", question="level")[["lower", "upper"]].to_numpy())
        for each in (project, panel)
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.2)  # four rows a default are not four defaults
    assert project.table("charts", "2022Q4")["statistic"].notna().all()
    yearly = project.table("usual_range", "2022Q4", metric="mean_pd")["value"].item()
    assert yearly == pytest.approx(cohort["pd"].mean(), rel=0.2)


@pytest.mark.slow
def test_wrong_pds_are_red_and_a_change_is_charted(tmp_path):
    table = snapshots()
    columns = {
        "low": table["pd"] / 4,
        "regional": table["pd"] / np.where(table["region"] == "C", 3, 1),
        "cut": table["pd"] / np.where(table["period"] >= "2021Q1", 3, 1),
    }
    models = {name: {"kind": "external", "pd": name} for name in columns} | {"bank": None}
    project = scored(
        tmp_path, table.assign(**columns), monitor={"start": "2021Q4", "segments": ["region"]}, models=models
    )
    red = project.table("checks", "2022Q4", colour="red")
    found = set(zip(red["model"], red["subject"], strict=True))
    assert {("low", "portfolio"), ("regional", "region=C"), ("cut", "level")} <= found


@pytest.mark.slow
@pytest.mark.parametrize("separate", [False, True], ids=["rows sent again", "flags alone"])
def test_a_flag_that_comes_a_year_later_is_no_restatement_and_no_run_sees_it_early(tmp_path, separate):
    table, start = snapshots(600).drop(columns=["event", "ead", "region"]), {"monitor": {"start": "2021Q4"}}
    whole = scored(tmp_path / "whole", table, "2022Q2", **start)
    history = table[table["period"] <= "2021Q4"]
    project = scored(
        tmp_path / "monthly",
        history.assign(flag=history["flag"].where(history["period"] < "2021Q1", 0)),
        **start,
    )
    for now, then in (("2022Q1", "2021Q1"), ("2022Q2", "2021Q2")):
        scores, flags = table[table["period"] == now], table[table["period"] == then]
        files = (
            [flags.drop(columns="pd"), scores.drop(columns="flag")]
            if separate
            else [pd.concat([scores.assign(flag=None), flags])]
        )
        for receipt in (project.ingest(each, f"{now}-{at}.csv") for at, each in enumerate(files)):
            assert receipt.state == "accepted" and "corrected" not in " ".join(receipt.notes)
        project.run()
    assert project.table("restatements").empty
    for name in ("outcomes", "checks", "charts", "discrimination"):
        pd.testing.assert_frame_equal(project.table(name), whole.table(name))
    project.cli("reproduce", "--as-of", "2022Q1")


@pytest.mark.slow
def test_zeros_that_were_never_replaced_and_empty_flags_are_not_survivals(tmp_path):
    table = snapshots(600).astype({"flag": "Int64"})
    history = table[table["period"] <= "2021Q4"].copy()
    last = history.groupby("obligor")["event"].transform("max") * history.groupby("obligor")[
        "period"
    ].transform("max").lt("2021Q4")
    history.loc[(history["period"] >= "2021Q1") & (last == 0), "flag"] = 0  # only the defaults so far
    history.loc[(history["period"] == "2020Q4") & (history["obligor"] % 2 == 0), "flag"] = None
    project = scored(tmp_path, history, monitor={"start": "2021Q4"})
    receipt = project.ingest(table[table["period"] == "2022Q1"].assign(flag=0), "next.csv")
    assert "whose window has ended without a flag" in " ".join(receipt.notes)
    project.run()
    last, known = (
        project.table("outcomes", "2022Q1").iloc[-1],
        history.query("period == '2020Q4' and obligor % 2 == 1"),
    )
    assert (last["cohort"], last["expected"]) == ("2020Q4", pytest.approx(known["pd"].sum()))


@pytest.mark.slow
def test_a_weighted_sample_gives_the_books_figures(tmp_path):
    table = snapshots()
    sample = table[(table["flag"] == 1) | (table["obligor"] // 5 % 5 == 0)].assign(
        weight=lambda rows: 5 - 4 * rows["flag"]
    )
    start = {"monitor": {"start": "2022Q3"}}
    book, part = (
        scored(tmp_path / "book", table, **start),
        scored(tmp_path / "part", sample, data={"weight": "weight"}, **start),
    )
    full, thinned = (each.table("checks", "2022Q4").set_index("question") for each in (book, part))
    for question in ("level", "ranking"):
        assert thinned.loc[question, "lower"] < full.loc[question, "value"] < thinned.loc[question, "upper"]
    assert part.table("models")["mean_pd"].iat[-1] == pytest.approx(
        book.table("models")["mean_pd"].iat[-1], rel=0.1
    )
    assert len(part.table("calibration")) == len(book.table("calibration")) > 0
    page = (part.var / "archive/2022Q4/r1/report.html").read_text()
    assert "are flagged as defaults" in page and "left otherwise" not in page
    with pytest.raises(monitor.InputError, match="is a weight, and must be a number above 0"):
        part.ingest(sample.tail(30).assign(weight=0), "zero.csv")


@pytest.mark.parametrize(
    ("table", "data", "words"),
    [
        (lambda: snapshots(600), {"event": "flag"}, "stands on several rows running"),
        (lambda: snapshots(600), {"event": "flag", "after_exit": "ignore"}, "stands on several rows running"),
        (
            lambda: snapshots(600),
            {"event": "flag", "after_exit": "new_spell", "event_timing": "same_period"},
            "several rows",
        ),
        (lambda: snapshots(600).drop_duplicates("obligor"), {"event": "flag"}, "no obligor has a second row"),
        (
            lambda: SNAPSHOTS.rename(columns={"flag": "Bad12M"}),
            {"event": "Bad12M", "after_exit": "ignore"},
            "speaks of 12 months",
        ),
        (lambda: snapshots(600), SETTINGS["data"] | {"outcome": "event"}, "looks like an event"),
    ],
)
def test_a_flag_is_never_taken_for_an_event_nor_an_event_for_a_flag(tmp_path, table, data, words):
    project = Project(tmp_path, **SETTINGS | {"data": {"frequency": "quarterly"} | data})
    project.configure(monitor={"horizons": [4]})
    outcome = project.cli("ingest", project.write(table()), status=None)
    assert words in outcome.out + outcome.err
    assert "accepted as" not in outcome.out + outcome.err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data": {"outcome": None}}, "name the flag for default"),
        ({"data": {"event": "flag"}}, "has no events"),
        ({"data": {"outcome_window": 4}}, "outcome_window is in months"),
        ({"data": {"outcomes_until": "soon"}}, "[data] outcomes_until: 'soon' is not a period"),
        ({"data": {"layout": "rows"}}, 'outcome only applies with layout = "outcomes"'),
        ({"models": {"bank": {"pd_horizon": 8}}}, "the flags cover 4 quarters"),
        ({"models": {"fi": {"kind": "cox", "covariates": ["pd"]}}}, "is fitted on dated defaults"),
    ],
)
def test_settings_that_do_not_fit_a_scored_table_are_refused(tmp_path, changes, words):
    project = Project(tmp_path, **SETTINGS)
    project.configure(**changes)
    assert words in project.cli("status", status=2).err


@pytest.mark.slow
def test_a_window_of_two_years_is_the_horizon_of_everything(tmp_path):
    project = scored(
        tmp_path,
        SNAPSHOTS,
        data={"outcome_window": 24, "outcomes_until": 2030},
        monitor={"start": "2022Q2", "horizons": [1]},
    )
    assert set(project.table("outcomes")["horizon"]) == set(project.table("verdicts")["horizon"]) == {8}
    assert project.table("runs")["as_of"].iat[-1] == "2023Q2"
    assert project.table("capital").empty
    assert "over 8 quarters" in Path(project.cli("validate").out.strip()).read_text("utf-8")
