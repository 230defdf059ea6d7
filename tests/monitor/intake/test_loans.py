"""One row a loan."""

import pytest

import monitor
from monitor.errors import UsageError
from monitor.intake.shards.fingerprints import Fingerprints
from tests.monitor.intake.feeds import dataset, history_of
from tests.monitor.intake.tables import configure, load, notes, refusal, spells, typed, values

HEAD = "id,rate,issued,status,paid "
BOOK = HEAD + "a,7,Jan-2020,Paid,Jun-2020 b,13,Mar-2020,Charged~Off,Apr-2020 c,9,Mar-2020,Current,Dec-2020 "
STATUS = {"obligor": "id", "period": "issued", "event": "status", "default_values": ["Charged Off"]}
STATUS |= {"other_exit_values": ["Paid"], "no_event_values": ["Current"]}


def loans(project, start="2020-01", frequency="monthly", **keys):
    keys = {"end": "paid", "default_lag": 5} | keys
    configure(project, "rate", start, **STATUS, frequency=frequency, layout="loans", loans=keys)
    return project


def test_a_loan_lives_from_its_issue_until_its_exit_is_known(project):
    receipt = load(loans(project), BOOK)
    assert (receipt.state, receipt.first_period, receipt.last_period) == ("accepted", "2020-01", "2020-12")
    assert spells(project) == [
        "a 2020-01 2020-06 other",
        "b 2020-03 2020-09 default",
        "c 2020-03 2020-12 none",
    ]
    assert spells(project, "2020-08")[1] == "b 2020-03 2020-08 none"


@pytest.mark.parametrize(("paid", "known"), [("Apr-2020", "2020Q3"), ("May-2020", "2020Q4")])
def test_the_lag_is_in_months_at_every_frequency(project, paid, known):
    load(loans(project, "2020Q1", "quarterly"), BOOK.replace("Apr-2020", paid))
    assert spells(project)[1] == f"b 2020Q1 {known} default"


def test_a_default_within_the_period_of_issue_still_counts(project):
    receipt = load(loans(project, "2020", "yearly"), BOOK + "d,5,Jan-2021,Current,Feb-2021")
    assert "b 2020 2021 default" in spells(project) and "2 loans that ended in the year" in notes(receipt)


def test_an_undated_default_is_named_and_needs_a_rule(project):
    message = refusal(loans(project), BOOK + "d,17,Feb-2020,Charged~Off,")
    assert "row 5, column 'paid': is empty, but loan 'd' has defaulted" in message and "undated" in message


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("from_issue", ["d 2020-02 2020-07 default"]),
        ("last_period", ["d 2020-02 2020-12 default"]),
        ("leave_out", []),
    ],
)
def test_the_rules_for_an_undated_default(project, rule, expected):
    receipt = load(loans(project, undated=rule), BOOK + "d,17,Feb-2020,Charged~Off,")
    assert spells(project)[3:] == expected and "(1 default), such as 'd' in row 5" in notes(receipt)


def test_later_statuses_are_no_restatement(project):
    """c is charged off later than the lag says, e is listed once, and b's date moves with a recovery."""
    load(loans(project), BOOK + "e,8,May-2020,Charged~Off,Sep-2020")
    before, then = dataset(project), spells(project)
    assert then[3] == "e 2020-05 2020-12 none"
    later = "b,13,Mar-2020,Charged~Off,Jan-2021 c,11,Mar-2020,Charged~Off,May-2020 f,6,Mar-2021,Current,"
    receipt = load(project, HEAD + later, "later.csv")
    assert "corrected" not in notes(receipt) and spells(project, "2020-12") == then
    old, new = (
        Fingerprints.of(each).as_of(history_of(before).last_period) for each in (before, dataset(project))
    )
    assert old == new
    assert spells(project)[1:4] == [
        "b 2020-03 2020-09 default",
        "c 2020-03 2021-01 default",
        "e 2020-05 2021-02 default",
    ]


def test_a_new_value_holds_from_the_file_that_brings_it(project):
    load(loans(project), HEAD + "c,9,Oct-2020,Current,Nov-2020")
    load(project, HEAD + "c,11,Oct-2020,Current,Feb-2021", "later.csv")
    assert values(project, "rate", "c") == [9, 9, 9, 9, 11]


def test_a_closed_loan_changes_only_with_replace(project):
    load(loans(project), BOOK)
    later = BOOK.replace("Charged~Off", "Paid").replace("Dec-2020", "Jan-2021")
    assert "such as 'b' in row 3 of later.csv" in notes(load(project, later, "later.csv"))
    assert spells(project)[1] == "b 2020-03 2020-09 default"
    load(project, later, "later.csv", replace=True)
    assert spells(project)[1] == "b 2020-03 2020-04 other"


def test_the_files_of_one_extract_end_together(project):
    old = typed(project, HEAD + "z,4,Jan-2019,Current,", "2019.csv")
    monitor.ingest(loans(project).config, [old, typed(project, BOOK)])
    assert spells(project)[-1] == "z 2019-01 2020-12 none"


def test_open_loans_that_a_later_file_lacks_hold_it(project):
    book = [f"{number},5,Jan-2020,Current,Mar-2020 " for number in range(20)]
    load(loans(project), HEAD + "".join(book))
    receipt = load(project, HEAD + "".join(book[:8]).replace("Mar", "Apr"), "later.csv")
    assert "12 of 20 obligors" in receipt.suspicions[0]


def test_maturities_are_not_taken_for_the_date_of_the_file(project):
    book = BOOK + "d,5,Mar-2020,Current,Mar-2023 e,5,Mar-2020,Current,Mar-2030"
    assert "observed_until" in refusal(loans(project), book)
    assert "speaks only up to 2020-05" in refusal(loans(project, observed_until="2020-05"), book)
    load(loans(project, observed_until="2020-10"), book)
    assert spells(project)[-1] == "e 2020-03 2020-10 none"


def test_other_exits_may_have_their_own_date(project):
    book = (
        "id,rate,issued,status,paid,repaid a,7,2020-01,Paid,,2020-06 b,9,2020-01,Charged~Off,2020-03,2020-05"
    )
    assert "name that in other_exit_end" in refusal(loans(project, default_lag=0), book)
    load(loans(project, default_lag=0, other_exit_end="repaid"), book)
    assert spells(project) == ["a 2020-01 2020-06 other", "b 2020-01 2020-03 default"]


def test_a_column_may_date_the_file(project):
    load(
        loans(project, extract_date="drawn"),
        "id,rate,issued,status,paid,drawn c,9,2020-03,Current,,2020-07-31",
    )
    assert spells(project) == ["c 2020-03 2020-07 none"]


@pytest.mark.parametrize(
    ("row", "text"),
    [
        ("d,5,Mar-2020,Paid,Jan-2020", "row 5, column 'paid': the loan ends in 2020-01, before its issue"),
        ("d,5,Mar-2020,Late,Dec-2020", "'Late' (in 1 rows) has no meaning yet"),
        ("c,9,Mar-2020,Paid,Dec-2020", "conflicts with row 4, also for obligor 'c':"),
        ("d,5,Mar-2020,Paid,soon", "row 5, column 'paid': 'soon' is not a period"),
    ],
)
def test_a_faulty_loan_is_refused(project, row, text):
    assert text in refusal(loans(project), BOOK + row)


def test_loans_that_are_declared_as_a_panel_are_refused(project):
    configure(project, "rate", **STATUS, event_timing="next_period")
    message = refusal(project, BOOK.replace("Apr-2020", "Aug-2020"))
    assert 'layout = "loans", with [data.loans] end = "paid"' in message


def test_the_lag_must_be_stated_and_belongs_to_the_definition(project):
    with pytest.raises(
        UsageError, match=r"\[data.loans\] default_lag is required. It is the number of months"
    ):
        loans(project, default_lag=None).config.definition("bank")
    first = loans(project).config.definition("bank")
    assert loans(project, observed_until="2021-01").config.definition("bank") == first
    assert loans(project, default_lag=4).config.definition("bank") != first
