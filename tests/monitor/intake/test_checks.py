import numpy as np
import pandas as pd
import pytest

import monitor
from monitor.intake.checks.holds import macro_hold_reasons
from tests.monitor.intake.feeds import EVENTS_FILE, SAME_PERIOD, as_tape, events_of, month, steady
from tests.project import Project, portfolio

PANEL = steady().assign(pd=lambda rows: (rows["dtd"] / 100).abs())
PAST, AUGUST = PANEL[PANEL["period"] < "2011-08"], month(PANEL, "2011-08")
PD_MODEL = {"own": {"kind": "external", "pd": "pd"}}
FIRST_HALF = np.arange(len(AUGUST)) < 30

SUSPECT = {
    "skipped_period": (AUGUST.assign(period="2011-09"), "but none for 2011-08"),
    "truncated": (AUGUST[:45], "15 of 60 obligors (25%) vanish"),
    "resent": (month(PANEL, "2011-07").assign(period="2011-08"), "sent again under a new date"),
    "unit": (AUGUST.assign(ni_ta=AUGUST["ni_ta"] * 100), "'ni_ta' is about"),
    "constant": (AUGUST.assign(dtd=0), "'dtd' is 0 for every obligor"),
    "missing": (AUGUST.assign(dtd=AUGUST["dtd"].mask(FIRST_HALF)), "'dtd' is missing in 50%"),
    "pd_range": (AUGUST.assign(pd=[1.2, *AUGUST["pd"][1:]]), "such as 1.2 in row 2"),
    "ids": (AUGUST.replace({"obligor": {"090": "90"}}), "'90' (1 in all) are written like '090'"),
}
HARMLESS = {
    "a few vanish": AUGUST[:57],
    "a crisis": AUGUST.assign(dtd=AUGUST["dtd"] / 3, ni_ta=AUGUST["ni_ta"] - 0.2),
    "a few values missing": AUGUST.assign(dtd=[None] * 4 + list(AUGUST["dtd"][4:])),
    "one covariate stands still": AUGUST.assign(dtd=month(PANEL, "2011-07")["dtd"].to_numpy()),
    "PDs of 0 and 1": AUGUST.assign(pd=[0, 1, *AUGUST["pd"][2:]]),
    "two obligors 90 and 090": pd.concat([AUGUST, AUGUST[:1].assign(obligor="90")]),
    "many exits": AUGUST.assign(event=FIRST_HALF * 1),
}


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    """Tests only check files against it."""
    project = Project(tmp_path_factory.mktemp("loaded"), models=PD_MODEL)
    project.ingest(PAST)
    return project


@pytest.mark.parametrize("check", SUSPECT)
def test_a_suspect_month_is_held_unless_its_check_is_skipped(loaded, check):
    frame, text = SUSPECT[check]
    loaded.configure(data={"checks": {"skip": [check]}})
    assert loaded.ingest(frame, "new.csv", check=True).state == "accepted"
    loaded.configure(data={"checks": None})
    (suspicion,) = loaded.ingest(frame, "new.csv", check=True).suspicions
    assert text in suspicion


@pytest.mark.parametrize("check", sorted(set(SUSPECT) - {"ids"}))
def test_a_fault_is_found_inside_a_first_delivery(project, check):
    project.configure(models=PD_MODEL)
    (suspicion,) = project.ingest(pd.concat([PAST, SUSPECT[check][0]]), check=True).suspicions
    assert SUSPECT[check][1].removesuffix(" 2") in suspicion


@pytest.mark.parametrize("case", HARMLESS)
def test_an_ordinary_month_is_accepted(loaded, case):
    assert loaded.ingest(HARMLESS[case], "new.csv", check=True).suspicions == ()


def test_a_whole_history_in_another_unit_or_cut_short_is_held(loaded):
    assert "100 times" in loaded.ingest(PANEL.assign(dtd=PANEL["dtd"] * 100), check=True).suspicions[0]
    shorter = PAST[PAST["obligor"] < "130"]
    assert "140 rows removed" in loaded.ingest(shorter, check=True, replace=True).suspicions[0]


@pytest.mark.parametrize(("value", "text"), [(None, "420 of them to missing"), (0, "all to one value")])
def test_a_whole_history_that_has_lost_a_column_is_held(loaded, value, text):
    (suspicion,) = loaded.ingest(PANEL.assign(dtd=value), check=True).suspicions
    assert text in suspicion


def test_a_history_without_its_defaults_is_held(project):
    panel, _ = portfolio()
    project.ingest(panel)
    (suspicion,) = project.ingest(panel.replace({"event": {1: 0}}), "again.csv").suspicions
    assert "defaults removed" in suspicion


@pytest.mark.parametrize("timing", ["next_period", "same_period", "events_file"])
def test_a_resent_file_is_held_although_its_exits_come_back(project, timing):
    panel, _ = portfolio(periods=8)
    rows = panel
    if timing == "events_file":
        project.configure(data=EVENTS_FILE)
        project.ingest(events_of(panel), "events.csv", kind="events")
    elif timing == "same_period":
        project.configure(data=SAME_PERIOD)
        rows = as_tape(panel)
    project.ingest(rows)
    receipt = project.ingest(month(rows, "2010-08").assign(period="2010-09"), "again.csv")
    assert "sent again" in receipt.suspicions[0]


@pytest.mark.parametrize("obligors", [3, 12, 300])
def test_a_stable_feed_is_never_held(project, obligors):
    panel, _ = portfolio(obligors=obligors, periods=14)
    for label, rows in panel.groupby("period"):
        assert project.ingest(rows, f"{label}.csv").suspicions == ()


def test_quarterly_accounts_in_a_monthly_feed_are_not_taken_as_resent(project):
    panel = steady(30, 12)
    quarter = (panel["period"].str[-2:].astype(int) - 1) // 3
    panel[["dtd", "ni_ta"]] = panel.groupby(["obligor", quarter])[["dtd", "ni_ta"]].transform("first")
    assert project.ingest(panel[panel["period"] <= "2011-04"]).suspicions == ()
    for label, rows in panel[panel["period"] > "2011-04"].groupby("period"):
        assert project.ingest(rows, f"{label}.csv").suspicions == ()


def test_a_panel_is_not_held_because_its_events_are_yet_to_come(project):
    project.configure(data=EVENTS_FILE)
    panel = steady(100, 6)
    # Ten obligors default each month.
    last = "2011-" + ((panel["obligor"].astype(int) - 80) // 10).map("{:02d}".format)
    panel = panel.assign(event=(panel["period"] == last) * 1)[panel["period"] <= last]
    project.ingest(panel[panel["period"] <= "2011-05"])
    project.ingest(events_of(panel[panel["period"] <= "2011-04"]), "events.csv", kind="events")
    june = month(panel, "2011-06")
    assert project.ingest(june[:15], "june.csv", check=True).state == "held"
    assert project.ingest(june, "june.csv").state == "accepted"


def test_an_event_does_not_hide_a_skipped_period(project):
    project.configure(data=EVENTS_FILE)
    project.ingest(PAST)
    project.ingest(pd.DataFrame({"obligor": ["090"], "date": "2011-08", "kind": 1}), "e.csv", kind="events")
    assert "none for 2011-08" in project.ingest(AUGUST[1:].assign(period="2011-09"), "new.csv").suspicions[0]


def test_later_files_wait_behind_a_held_one(project):
    files = [PAST[PAST["period"] < "2011-07"], month(PANEL, "2011-07").assign(dtd=1), AUGUST]
    receipts = monitor.ingest(
        project.config, [project.write(each, f"{at}.csv") for at, each in enumerate(files)]
    )
    assert [each.state for each in receipts] == ["accepted", "held", "held"]


@pytest.mark.parametrize(
    ("period", "value", "text"),
    [("2011-09", 2.1, "none for 2011-08"), ("2011-08", 210, "unit"), ("2011-08", 0.021, "unit")],
)
def test_a_suspect_macro_row_is_held(project, period, value, text):
    project.configure(models={"fi": {"covariates": ["dtd", "tbill"]}})
    macro = pd.DataFrame({"period": PAST["period"].unique(), "tbill": np.linspace(1.8, 2.1, 7)})
    project.ingest(macro, "macro.csv", kind="macro")
    new = pd.DataFrame({"period": [period], "tbill": [value]})
    assert text in project.ingest(new, "new.csv", kind="macro").suspicions[0]


@pytest.mark.slow
def test_us_firms_year_by_year_is_never_held(project, shared):
    covariates = ["ni_ta", "tl_ta", "wc_ta", "log_mv", "log_mv_ta", "altman_z", "ni_ta_raw"]
    project.configure(
        data={"frequency": "yearly", "obligor": "firm", "period": "year", "event": "bankrupt"},
        monitor={"start": "2006"},
        models={"fi": {"covariates": [*covariates, "tbill", "sp500_return"]}},
    )
    folder = shared / "data/us-firms"
    assert monitor.ingest(project.config, [folder / "macro.csv"], kind="macro")[0].suspicions == ()
    assert monitor.ingest(project.config, [folder / "panel.csv.gz"], check=True)[0].suspicions == ()
    for year, rows in pd.read_csv(folder / "panel.csv.gz").groupby("year"):
        assert project.ingest(rows, f"{year}.csv").suspicions == ()


@pytest.mark.parametrize(("frequency", "step"), [("monthly", 1), ("quarterly", 3), ("yearly", 12)])
def test_the_us_macro_history_is_never_held_wherever_it_starts(project, shared, frequency, step):
    start = {1: "2012-01", 3: "2012Q1", 12: "2012"}[step]
    project.configure(data={"frequency": frequency}, monitor={"start": start})
    config, macro = project.config, pd.read_csv(shared / "data/us-macro-monthly.csv")
    macro = macro[["tbill", "sp500_return"]][step - 1 :: step].reset_index(drop=True)
    for first in range(0, len(macro), 12 // step):
        assert macro_hold_reasons(config, macro[first:]) == []


def test_a_return_that_passes_close_to_zero_is_no_change_of_unit(project):
    project.configure(models={"fi": {"covariates": ["dtd", "index_return"]}})
    returns = [-0.2, -0.05, 0.07, 0.08, 0.09, 0.08, 0.07, 0.083, 0.001]
    macro = pd.DataFrame({"period": [f"2010-0{month}" for month in range(1, 10)], "index_return": returns})
    assert project.ingest(macro, "macro.csv", kind="macro").state == "accepted"
