import io

import pandas as pd
import pytest

import monitor
from monitor.errors import InputError
from tests.monitor.intake.feeds import EVENTS_FILE, SAME_PERIOD, defaults, month, steady, stored
from tests.project import Project

ACTIONS = SAME_PERIOD | {"layout": "actions", "default_values": ["D"], "other_exit_values": ["NR"]}
DAYS = SAME_PERIOD | {"event": None, "default_values": None, "days_past_due": "dpd", "default_from_days": 91}


def rows(text):
    return pd.read_csv(io.StringIO("\n".join(text.split())), dtype=str, keep_default_na=False)


def exits(project, text, **options):
    return project.ingest(rows(f"obligor,date,kind {text}"), "events.csv", kind="events", **options)


@pytest.fixture
def with_events(project):
    """Obligor 090 has its last row in 2011-02, and 100 in 2011-03."""
    project.configure(data=EVENTS_FILE)
    panel = steady(12, 6).drop(columns="event")
    last = panel["obligor"].map({"090": "2011-02", "100": "2011-03"}).fillna("2012")
    project.ingest(panel[panel["period"] <= last])
    return project


def test_an_events_file_may_list_the_living(with_events):
    with_events.configure(data={"events": {"missing_values": {"date": ["9999-12-31"]}}})
    receipt = exits(with_events, "091,,alive 090,2011-03-20,1 092,9999-12-31,0 093,NA, 094,,")
    assert defaults(with_events) == ["2011-03"]
    assert any("4 rows without a date" in note for note in receipt.notes)


def test_an_exit_without_a_date_is_refused(with_events):
    with pytest.raises(InputError, match="row 3, column 'date': is empty, but the exit '1' needs a date"):
        exits(with_events, "090,2011-03-20,1 100,,1")


@pytest.mark.parametrize("text", ["", "091,, 092,,"])
def test_an_events_file_may_have_no_exits(with_events, text):
    assert exits(with_events, text).state == "accepted"
    assert defaults(with_events) == []
    exits(with_events, "090,2011-03-20,1")
    assert defaults(with_events) == ["2011-03"]


def test_other_files_need_rows_and_an_empty_one_its_columns(with_events):
    for kind in ("panel", "events"):
        with pytest.raises(InputError, match="has a header but no rows"):
            with_events.ingest(steady().iloc[:0], "empty.csv", kind=kind)


def test_a_default_after_a_silence_counts_once_the_panel_reaches_it(with_events):
    exits(with_events, "090,2011-05-02,1 100,2011-07-02,1")
    assert defaults(with_events) == ["2011-05"]
    july = month(steady(12, 7), "2011-07").drop(columns="event")
    with_events.ingest(july[~july["obligor"].isin(["090", "100"])], "july.csv")
    assert defaults(with_events) == ["2011-05", "2011-07"]


def test_a_corrected_exit_date_needs_replace(with_events):
    exits(with_events, "090,2011-03-20,1")
    with pytest.raises(InputError, match="--replace"):
        exits(with_events, "090,2011-04-20,1")
    exits(with_events, "090,2011-04-20,1", replace=True)
    assert defaults(with_events) == ["2011-04"]


def test_exits_that_match_no_obligor_are_never_dropped_silently(with_events):
    assert "leading zeros" in exits(with_events, "90,2011-03-20,1 100,2011-04-20,1").suspicions[0]
    assert "Left out 1 exit (1 default)" in exits(with_events, "X,2011-03-20,1 100,2011-04-20,1").notes[0]


def test_an_unknown_kind_of_exit_is_refused(with_events):
    with pytest.raises(InputError, match=r"'7' .* has no meaning yet"):
        exits(with_events, "090,2011-03-20,7")


def test_actions_are_carried_forward_to_their_exit(project):
    project.configure(data=ACTIONS)
    project.ingest(
        rows("""obligor,period,event,dtd,ni_ta
            a,2011-01-10,BB,1,0 a,2011-03-20,B,3,0 a,2011-03-05,CCC,2,0 a,2011-05-01,D,,
            b,2011-02-10,A,7,0 b,2011-03-10,NR,, c,2011-04-30,A,8,0""")
    )
    found = stored(project)
    assert list(found["obligor"]) == list("aaaabcc")
    assert list(found["dtd"]) == [1, 1, 3, 3, 7, 8, 8]
    assert list(found["exit"]) == ["default"] * 4 + ["other", "none", "none"]


@pytest.mark.parametrize(("same_day", "kept"), [("first", 1), ("last", 2)])
def test_no_other_action_overwrites_a_default(project, same_day, kept):
    actions = rows("""obligor,period,event,dtd,ni_ta
        a,2011-01-10,BB,1,0 a,2011-01-10,B,2,0 a,2011-02-20,D,, a,2011-02-20,NR,,
        b,2011-01-10,A,7,0 b,2011-03-10,CCC,6,0 b,2011-03-10,D,,
        c,2011-01-10,A,7,0 c,2011-04-10,D,, c,2011-04-25,NR,,""")
    project.configure(data=ACTIONS)
    with pytest.raises(InputError, match="same_day"):
        project.ingest(actions)
    project.configure(data={"same_day": same_day})
    project.ingest(actions)
    assert defaults(project) == ["2011-02", "2011-03", "2011-04"]
    assert stored(project)["dtd"][0] == kept


def test_actions_end_with_an_exit_from_an_events_file(project):
    project.configure(data=EVENTS_FILE | {"layout": "actions"})
    project.ingest(rows("obligor,period,dtd,ni_ta a,2011-01-10,1,0 b,2011-01-10,2,0 b,2011-06-10,3,0"))
    exits(project, "a,2011-03-20,1")
    assert list(stored(project).query("obligor == 'a'")["lifetime"]) == [2, 1]


def test_a_mistyped_year_among_actions_is_held_or_refused(project, monkeypatch):
    project.configure(data=ACTIONS)
    actions = rows("obligor,period,event,dtd,ni_ta a,2011-01-10,A,1,0 b,2101-01-10,A,2,0")
    assert "none for 2011-02 to 2100-12" in project.ingest(actions, check=True).suspicions[0]
    monkeypatch.setattr("monitor.reading.limits.ROWS", 1000)
    with pytest.raises(InputError, match=r"row 3: .* the limit is 1,000"):
        project.ingest(actions)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"after_exit": "ignore"}, ["2011-03"]),
        ({"after_exit": "new_spell"}, ["2011-03", "2011-06", "2011-10"]),
        ({"after_exit": "new_spell", "cure_periods": 3}, ["2011-03", "2011-10"]),
    ],
)
def test_days_past_due_under_a_cure_rule(project, rule, expected):
    tape = steady(1, 10).assign(dpd=[0, 90, 91, 120, 0, 95, 0, 30, 0, 100])
    project.configure(data=DAYS)
    with pytest.raises(InputError, match=r"row 5, column 'dpd': .* after its exit in 2011-03"):
        project.ingest(tape)
    project.configure(data=rule)
    notes = project.ingest(tape).notes
    assert defaults(project) == expected
    assert any(f"Set aside {3 - len(expected)} default" in note for note in notes) == (len(expected) < 3)


def test_empty_days_past_due_need_a_stated_meaning(project):
    project.configure(data=DAYS)
    tape = steady(1, 3).assign(dpd=[0, None, 91])
    with pytest.raises(InputError, match="no_event_values"):
        project.ingest(tape)
    project.configure(data={"no_event_values": [""]})
    project.ingest(tape)
    assert defaults(project) == ["2011-03"]


@pytest.mark.parametrize(
    ("events", "complaint"), [([0, 0, 3], "'3'"), (["N", "N", "Y"], "'Y'"), ([0, None, 0], "an empty value")]
)
def test_no_event_value_is_taken_as_harmless_by_accident(project, events, complaint):
    with pytest.raises(InputError, match=f"{complaint} .* has no meaning yet"):
        project.ingest(steady(1, 3).assign(event=events))


def test_a_static_status_without_any_default_is_no_label(project):
    project.configure(data={"default_values": ["default"], "no_event_values": ["current", "watch"]})
    panel = steady(5, 3)
    panel["event"] = ["watch" if each == "090" else "current" for each in panel["obligor"]]
    assert project.ingest(panel).state == "accepted"


@pytest.mark.parametrize(
    "data",
    [
        {"default_values": ["failed"]},
        {"default_values": [1]},
        {"default_values": ["failed"], "after_exit": "ignore"},
    ],
)
def test_the_status_of_us_firms_is_refused_as_a_label(tmp_path, shared, data):
    columns = {"frequency": "yearly", "obligor": "firm", "period": "year", "event": "status"}
    models = {"fi": {"covariates": ["ni_ta"]}}
    project = Project(tmp_path, data=columns | data, monitor={"start": "2006"}, models=models)
    outcome = project.cli("ingest", shared / "data/us-firms/panel.csv.gz", status=2)
    assert "column 'status': is a label, not an event" in outcome.err
    assert "no meaning" not in outcome.err


@pytest.mark.parametrize(
    ("frequency", "written", "labels"),
    [
        ("quarterly", ["2010-12-31", "2011-03-31", "2011-06-30"], ["2010Q4", "2011Q1", "2011Q2"]),
        ("yearly", ["2010", "2011", "2012"], ["2010", "2011", "2012"]),
        ("monthly", ["0", "1", "2"], ["0", "1", "2"]),
    ],
)
@pytest.mark.parametrize(("timing", "default"), [("next_period", 2), ("same_period", 1)])
def test_each_calendar_under_each_timing(project, frequency, written, labels, timing, default):
    project.configure(data={"frequency": frequency, "event_timing": timing}, monitor={"start": labels[1]})
    panel = {"obligor": list("aaabb"), "period": written + written[:2], "event": [0, 0, 0, 0, 1]}
    project.ingest(pd.DataFrame(panel).assign(dtd=range(5), ni_ta=0))
    assert defaults(project) == [labels[default]]


def test_a_full_history_drops_the_rows_that_it_lacks_only_if_it_is_declared(project):
    first, second = steady(20, 3), steady(20, 4).iloc[1:]
    project.ingest(first, "first.csv")
    project.ingest(second, "second.csv")
    assert len(stored(project)) == 80
    project.configure(data={"layout": "full_history"})
    project.ingest(second, "second.csv")
    assert len(stored(project)) == 79


def test_full_histories_in_one_command_apply_by_their_end_and_segments_add_up(project):
    project.configure(data={"layout": "full_history"})
    new = steady(20, 4)
    old = new[new["period"] < "2011-04"].assign(dtd=lambda rows: rows["dtd"] + 1)
    files = {"a.csv": new[new["obligor"] < "100"], "b.csv": new[new["obligor"] >= "100"], "old.csv": old}
    monitor.ingest(project.config, [project.write(frame, name) for name, frame in files.items()])
    assert sorted(stored(project)["dtd"]) == sorted(new["dtd"])


@pytest.mark.parametrize(
    ("missing", "expected"),
    [
        ({"rule": "leave_out"}, [1, -1, -1]),
        ({"rule": "carry_forward", "limit": 1}, [1, 1, -1]),
        ({"rule": "median"}, [1, 20, 30]),
    ],
)
def test_a_missing_covariate_follows_its_rule_and_removes_no_default(project, missing, expected):
    project.configure(data={"missing": missing})
    project.ingest(
        rows("""obligor,period,event,dtd,ni_ta a,2011-01,0,1,0 a,2011-02,0,,0 a,2011-03,1,,0
            b,2011-01,0,10,0 b,2011-02,0,20,0 b,2011-03,0,30,0 b,2011-04,0,40,0""")
    )
    assert list(stored(project)["dtd"].fillna(-1)[:3]) == expected
    assert defaults(project) == ["2011-04"]
