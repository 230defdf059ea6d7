"""Default rules, static files, ids of several columns, row filters, and cures within a period."""

from types import SimpleNamespace

import pandas as pd
import pytest

from monitor.access import writing
from monitor.errors import UsageError
from monitor.store.schema import deliveries
from reports.sections.skipped import skipped_rows
from tests.monitor.intake.feeds import dataset, defaults
from tests.monitor.intake.tables import configure, load, notes, refusal, spells, typed, values

TAPE = """loan,month,late,closed,owed
    A,202001,0,,90 A,202002,2,,90 A,202003,3,,90 A,202004,RA,09,0
    B,202001,0,,80 B,202002,XX,,79 B,202003,0,01,0
    C,202002,2,,70 C,202003,RA,,70 C,202004,RA,,70 """
RULES = {
    "obligor": "loan",
    "period": "month",
    "event_timing": "same_period",
    "after_exit": "new_spell",
    "default_when": [{"late": {"at_least": 3}}, {"late": ["RA"]}, {"closed": [9]}],
    "other_exit_when": {"closed": "01"},
    "unknown_when": {"late": ["XX"]},
}
SPELLS = ["A 2020-01 2020-03 default", "B 2020-01 2020-03 other", "C 2020-02 2020-03 default"]


def tape(project, score="owed", **keys):
    configure(project, score, **RULES | keys)
    return project


def history(statuses):
    rows = (f"A,2020-{month:02d},{status},,{month}" for month, status in enumerate(statuses.split(), 1))
    return "loan,month,late,closed,owed " + " ".join(rows)


def test_a_default_is_three_months_late_or_a_code(project):
    assert "unknown in 1 row, such as row 7" in notes(load(tape(project), TAPE))
    assert spells(project) == SPELLS


@pytest.mark.parametrize(
    ("row", "text"),
    [
        ("1,03", "'closed': '3' (in 1 row) has no meaning"),
        ("FC,", "'late': 'FC'"),
        (",", "'late': an empty value"),
    ],
)
def test_no_code_is_taken_as_no_event(project, row, text):
    assert f"row 12, column {text}" in refusal(tape(project), TAPE + f"D,202001,{row},5")


def test_all_tests_of_a_table_must_hold(project):
    material = {"late": {"at_least": 2}, "owed": {"above": 75}}
    load(tape(project, default_when=material, no_event_when=[{"late": "RA"}, {"closed": 9}]), TAPE)
    assert defaults(project) == ["2020-02"]


@pytest.mark.parametrize(
    ("statuses", "keys", "expected"),
    [
        ("0 3 0 3 4", {}, ["2020-02", "2020-04"]),
        ("0 3 XX 3 0", {}, ["2020-02"]),
        ("0 XX 3 0 XX 3", {}, ["2020-03", "2020-06"]),
        ("0 3 0 XX 0 3", {"cure_periods": 2}, ["2020-02"]),
        ("0 3 0 0 XX 3", {"cure_periods": 2}, ["2020-02", "2020-06"]),
        ("0 3 2 3 0 2 3", {"cure_when": {"late": 0}}, ["2020-02", "2020-07"]),
    ],
)
def test_cures_and_repeated_defaults(project, statuses, keys, expected):
    load(tape(project, **keys), history(statuses))
    assert defaults(project) == expected


def test_stored_files_follow_a_new_rule(project):
    load(tape(project), TAPE)
    before = project.config.definition("bank")
    tape(project, default_when=[{"owed": {"below": 80, "above": 0}}], other_exit_when=None)
    assert spells(project)[1] == "B 2020-01 2020-02 default" and project.config.definition("bank") != before


def test_a_status_column_may_be_a_score_whose_codes_are_missing(project):
    load(tape(project, "late", missing_values={"late": ["RA", "XX"]}), TAPE)
    assert spells(project) == SPELLS


def test_codes_among_days_past_due_point_to_the_rule(project):
    keys = dict.fromkeys(["default_when", "other_exit_when", "unknown_when"])
    assert "default_when" in refusal(tape(project, **keys, days_past_due="late", default_from_days=3), TAPE)


@pytest.mark.parametrize(
    ("rule", "text"),
    [
        ("late >= 3 or late == 'RA'", "is not evaluated"),
        ({"late": {"at_least": 3, "one_of": ["RA"]}}, "one_of stands alone"),
        ({"late": {"atleast": 3}}, "did you mean 'at_least'"),
        ({"late": []}, "list at least one value"),
    ],
)
def test_a_faulty_rule_is_explained(project, rule, text):
    with pytest.raises(UsageError, match=text):
        tape(project, default_when=rule).config.definition("bank")


def test_keys_that_are_not_set_start_no_new_version(project):
    project.configure(data={"macro": {"period": "month"}, "static": {"obligor": "id"}})
    expected = {"default_values": [1], "other_exit_values": [2], "event_timing": "next_period"}
    assert project.config.definition("fi")["data"] == expected


STATIC = "loan,fico A,610 B,720 C,640 Z,700"


@pytest.mark.parametrize("static_first", [True, False])
def test_a_static_file_is_joined_in_either_order(project, static_first):
    tape(project, "fico", static={"covariates": ["fico"]})
    for text, kind in [(STATIC, "static"), (TAPE, "panel")][:: 1 if static_first else -1]:
        receipt = load(project, text, f"{kind}.csv", kind=kind)
    assert values(project, "fico", "B") == [720] * 3 and "1 obligor that the panel lacks" in notes(receipt)
    load(project, "loan,fico B,700", "corrected.csv", kind="static")
    assert (values(project, "fico", "A")[0], values(project, "fico", "B")[0]) == (610, 700)


def test_files_without_headers_and_a_static_segment(project):
    static = {"columns": ["fico", "number", "state"], "obligor": "number"}
    tape(project, "fico", columns=TAPE.split()[0].split(","), static=static)
    project.configure(monitor={"segments": ["state"]})
    printed = project.cli("ingest", "--static", typed(project, "610|A|TX 720|B|NY", "static.txt")).out
    assert "accepted as delivery 1 (2 rows)" in printed
    receipt = load(project, " ".join(TAPE.split()[1:]).replace(",", "|"))
    assert "missing for 1 obligor that no static file lists, such as 'C'" in notes(receipt)
    assert spells(project) == SPELLS
    assert dataset(project).rows["value:state"].tolist() == ["TX"] * 4 + ["NY"] * 3 + [""] * 3


def test_a_static_filter_chooses_the_obligors(project):
    tape(project, "fico", static={"keep_rows": {"fico": {"below": 700}}, "unmatched": "leave_out"})
    load(project, STATIC, "static.csv", kind="static")
    assert "Left out 3 rows of 1 obligor" in notes(load(project, TAPE))
    assert spells(project) == SPELLS[::2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("loan,fico A,610 A,620", "conflicts with row 2, also for obligor 'A':"),
        ("loan,fica A,610", "has none of the columns in [data.static] covariates"),
        ("loan,fico 001,610", "none of its obligors, such as '001', is in the panel"),
    ],
)
def test_a_faulty_static_file_is_refused(project, text, message):
    load(tape(project, "fico", static={"covariates": ["fico"]}), TAPE)
    assert message in refusal(project, text, "static.csv", kind="static")


def test_a_column_has_one_source(project):
    load(tape(project), TAPE)
    assert "[data.static] covariates" in refusal(project, "loan,owed A,1", "static.csv", kind="static")
    load(tape(project, static={"covariates": ["owed"]}), "loan,owed A,1", "static.csv", kind="static")
    assert values(project, "owed", "A") == [1] * 4


def test_a_static_file_given_as_a_panel_is_explained(project):
    assert "ingest --static" in refusal(tape(project, "fico"), STATIC)


AGENCIES = """date,issuer,rating,notch,agency
    2020-01-12,north,BBB,4,one 2020-02-20,north,BB,5,two 2020-03-01,north,SD,9,one
    2020-05-09,north,CCC,7,two 2020-08-15,north,SD,9,one 2020-01-20,south,A,3,one """
ACTIONS = {"obligor": "issuer", "period": "date", "layout": "actions", "event": "rating"}
ACTIONS |= {"default_values": ["SD"], "event_timing": "same_period", "after_exit": "new_spell"}


def actions(project, start="2020-01", **keys):
    configure(project, "notch", start, **ACTIONS | keys)
    return project


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"keep_rows": {"agency": "ONE"}}, ["2020-03"]),
        ({"skip_rows": {"agency": ["one"]}}, []),
        ({"keep_rows": {"agency": {"none_of": ["one"]}}}, []),
        ({"obligor": ["issuer", "agency"]}, ["2020-03"]),
    ],
)
def test_blended_agencies_are_warned_of_and_can_be_parted(project, keys, expected):
    assert "Warning: the actions of 1 obligor come from more than one" in notes(
        load(actions(project), AGENCIES)
    )
    with pytest.raises(UsageError, match="changed; ingest it again"):
        dataset(actions(project, **keys))
    receipt = load(project, AGENCIES)
    assert (receipt.state, defaults(project)) == ("accepted", expected)
    assert "more than one" not in notes(receipt)


def test_different_parts_never_make_the_same_id(project):
    rows = "date,issuer,rating,notch,agency 2020-01-05,a|b,A,1,c 2020-01-05,a,B,2,b|c 2020-01-05,a,B,2,007"
    load(actions(project, obligor=["issuer", "agency"], delimiter=","), rows)
    assert set(dataset(project).rows["obligor"]) == {r"a\|b|c", r"a|b\|c", "a|007"}


@pytest.mark.parametrize(
    ("keys", "agency", "text"),
    [
        ({"keep_rows": {"agency": "one"}}, "one.", "'one.' is nearly 'one'"),
        ({"obligor": ["issuer", "agency"]}, "ONE", "'one' and 'ONE' would be parts of different ids"),
    ],
)
def test_a_slip_in_an_agency_loses_no_default(project, keys, agency, text):
    assert text in refusal(actions(project, **keys), AGENCIES + f"2020-06-01,south,SD,9,{agency}")


def test_a_skipped_row_is_counted_and_may_hold_anything(project):
    receipt = load(actions(project, keep_rows={"agency": ["one", "tow"]}), AGENCIES + "never,,?,high,three")
    assert "Skipped 3 rows outside [data] keep_rows, such as row 3. No row has 'tow'" in notes(receipt)


@pytest.mark.parametrize(
    ("keep", "text"),
    [
        ({"agency": "six"}, "leave none of its rows: 'agency' holds 'one', 'two'"),
        ({"agenzy": "one"}, "did you mean 'agency'"),
        ({"agency": {"above": 1}}, "row 2, column 'agency': 'one' is not a number"),
    ],
)
def test_a_filter_that_cannot_be_applied(project, keep, text):
    assert text in refusal(actions(project, keep_rows=keep), AGENCIES)


@pytest.mark.parametrize("date", ["NA", "", "2020-02-30", "1820-01-01"])
def test_one_bad_date_is_the_only_problem(project, date):
    rows = "date,issuer,rating,notch 2020-03-12,n,A,1 2020-03-14,n,B,2 " + date + ",w,B,2"
    (problem,) = refusal(actions(project), rows).splitlines()
    assert "row 4, column 'date'" in problem


TWICE = """date,issuer,rating,notch 2014-02-01,n,B,6 2015-03-02,n,SD,9 2015-04-06,n,CCC,7
    2016-08-15,n,SD,9 2016-09-20,n,B,6 """


def test_a_cure_in_the_year_of_its_default_starts_a_spell(project):
    load(actions(project, "2015", frequency="yearly"), TWICE)
    receipt = load(project, "date,issuer,rating,notch 2017-06-01,s,A,3", "later.csv")
    assert spells(project)[:3] == ["n 2014 2015 default", "n 2015 2016 default", "n 2016 2017 none"]
    assert "Changes: 2 rows added (2017)." in receipt.notes


def test_a_second_default_that_does_not_count_is_noted(project):
    receipt = load(actions(project, "2015", frequency="yearly", cure_periods=2), TWICE)
    assert defaults(project) == ["2015"] and "Set aside 1 default" in notes(receipt)


def test_actions_stored_by_the_first_release_keep_their_reading(project):
    load(actions(project, "2015", frequency="yearly"), TWICE)
    with writing(project.config) as store, store.transaction():
        reading = {key: each for key, each in store.get(deliveries, 1).reading.items() if key != "cures"}
        store.update(deliveries, 1, reading=reading)
    assert defaults(project) == ["2015"]
    load(project, TWICE)
    assert defaults(project) == ["2015", "2016"]


def test_run_names_a_held_delivery(project):
    gap = "loan,month,late,closed,owed A,202001,0,,1 A,202003,0,,2"
    assert load(tape(project), gap, "gap.csv").state == "held"
    message = project.cli("run", status=2).err
    assert "Delivery 1 (gap.csv) is held" in message and "no data yet" not in message
    load(project, history("0"))
    assert "Delivery 1 (gap.csv) is held" in project.cli("run", "--as-of", "2020-03", status=2).err


def test_the_report_counts_the_skipped_rows(project):
    tape(project, skip_rows={"loan": "C"})
    load(project, "Tape~of~Mr.~Smith. " + TAPE + ",,,, Total,,,,5")
    notes = pd.DataFrame({"name": ["old.csv"], "notes": ["Skipped 7 blank rows."], "used": [False]})
    content = SimpleNamespace(deliveries=pd.concat([notes, project.table("deliveries").assign(used=True)]))
    assert [(each.rows, each.note[-12:]) for each in skipped_rows(content)] == [
        (1, "Mr. Smith.'."),
        (1, "s in row 14."),
        (3, "h as row 10."),
    ]
