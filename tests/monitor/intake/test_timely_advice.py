"""What would stop a run or lose a default is said at `ingest`, with a remedy that does no harm."""

import numpy as np
import pandas as pd
import pytest

import monitor
import pdwatch
from monitor.errors import InputError
from monitor.segments import spelling_warnings
from tests.monitor.intake.feeds import dataset
from tests.project import BY, Project, portfolio

KEYS = ["obligor", "period", "event"]
PANEL = portfolio(periods=28)[0][[*KEYS, "dtd"]]
PANEL = PANEL.assign(
    pd=(0.3 / (1 + np.exp(PANEL["dtd"] - 2))).round(5), number=pd.factorize(PANEL["obligor"])[0]
)
PAST, MARCH, APRIL = (
    PANEL.query("period < '2012-03'"),
    *(PANEL[PANEL["period"] == each] for each in ("2012-03", "2012-04")),
)


@pytest.fixture(params=[64_000, 100], ids=["whole", "in shards"])
def book(tmp_path, request):
    models = {"fi": None, "own": {"kind": "external", "pd": "pd", "pd_horizon": 3}}
    return Project(tmp_path, models=models, monitor={"start": "2012-03"}, data={"shard_size": request.param})


whole = pytest.mark.parametrize("book", [64_000], indirect=True)


def warnings_in(notes):
    return [note for note in notes if note.startswith("Warning")]


@pytest.mark.parametrize(
    "names",
    [
        ("North", "north"),
        ("North East", "north-east", "NORTHEAST"),
        ("S.M.E.", "SME"),
        ("1 - 5", "1-5"),
        ("a_b", "a  b"),
    ],
)
def test_spellings_of_one_name_get_a_warning(names):
    (warning,) = spelling_warnings("region", [*names, "South"])
    assert all(repr(name) in warning for name in names) and "South" not in warning


def test_signs_and_decimal_marks_tell_names_apart():
    assert (
        spelling_warnings(
            "band", ["A", "A+", "A-", "<30", ">30", "1.1", "11", "1-1", "-1", "1", "", "?", "-"]
        )
        == []
    )


def test_assess_warns_of_spellings(tmp_path):
    table, project = pdwatch.simulate_scores(2000), Project(tmp_path)
    assert warnings_in(pdwatch.assess(table, segment="region").notes) == []
    table.loc[:500, "region"] = table["region"].replace("south", "South.")
    assert "'South.' and 'south'" in warnings_in(pdwatch.assess(table, segment="region").notes)[0]
    outcome = project.cli("assess", project.write(table), "--segment", "region", "--out", tmp_path / "a.html")
    assert "'South.' and 'south'" in outcome.err + outcome.out


def test_ingest_warns_when_a_later_file_spells_a_segment_differently(book):
    book.configure(monitor={"segments": ["region"]})
    assert warnings_in(book.ingest(PAST.assign(region="North East")).notes) == []
    receipt = book.ingest(MARCH.assign(region="north-east"), "march.csv")
    assert "'North East' and 'north-east'" in warnings_in(receipt.notes)[0]


@pytest.mark.slow
@whole
def test_sixty_segments_run(book):
    book.configure(monitor={"segments": ["state"], "start": "2012-04"})
    book.ingest(PANEL.assign(state=PANEL["number"] % 60))
    book.run()
    assert (
        book.table("intervals")["segment"]
        .str.startswith("state=")
        .groupby(book.table("intervals")["segment"])
        .any()
        .sum()
        == 60
    )


@pytest.mark.parametrize("column", ["branch", "pd"])
def test_too_many_segments_in_a_period_are_refused_at_ingest(book, column):
    book.configure(monitor={"segments": [column]})
    # Each period has few values, and all of them together have many.
    few = PAST.assign(branch=PAST["period"] + (PAST["number"] % 20).astype(str), pd=PAST["pd"].round(2))
    assert book.ingest(few).state == "accepted"
    with pytest.raises(InputError, match=rf"march.csv.*'{column}'.*too many values in 2012-03.*at most 200"):
        book.ingest(MARCH.assign(branch=MARCH["number"]), "march.csv")


@whole
def test_a_panel_or_series_that_misses_the_start_gets_a_warning(book):
    assert "panel begins in 2012-04" in warnings_in(book.ingest(APRIL).notes)[0]
    assert warnings_in(book.ingest(pd.concat([PAST, MARCH]), "past.csv").notes) == []
    book.configure(models={"fi": {"kind": "forward_intensity", "covariates": ["rate"]}})
    rates = pd.DataFrame({"period": ["2012-04", "2012-03"], "rate": 1.0})
    assert (
        "'rate' has no value for 2012-03"
        in warnings_in(book.ingest(rates[:1], "late.csv", kind="macro").notes)[0]
    )
    assert warnings_in(book.ingest(rates, "all.csv", kind="macro").notes) == []


@pytest.mark.parametrize("rule", [False, True])
def test_the_refusal_of_last_months_empty_flags_advises_no_setting(book, rule):
    if rule:
        codes = dict.fromkeys(["event", "default_values", "other_exit_values"])
        book.configure(
            data=codes
            | {"default_when": {"event": {"at_least": 1, "below": 2}}, "other_exit_when": {"event": 2}}
        )
    book.ingest(pd.concat([PAST, MARCH.assign(event="")]))
    with pytest.raises(InputError, match="a file with only the obligor, period and flag") as refusal:
        book.ingest(APRIL.assign(event=""), "april.csv")
    assert "no_event" not in str(refusal.value)
    assert book.ingest(MARCH[KEYS], "flags.csv").state == "accepted"
    assert book.ingest(APRIL.assign(event=""), "april.csv").state == "accepted"


LATE = {
    "a file of flags first": [[MARCH.assign(event="")], [MARCH[KEYS]], [APRIL]],
    "a file of flags with the new rows": [[MARCH.assign(event="")], [APRIL, MARCH[KEYS]]],
    "all in one command": [[MARCH[KEYS], MARCH.assign(event=""), APRIL]],
    "the rows again": [[MARCH.assign(event="")], [pd.concat([MARCH, APRIL])]],
    "the rows twice in one command": [[MARCH.assign(event=""), pd.concat([MARCH, APRIL])]],
    "bare rows in the next file": [[MARCH.assign(event="")], [pd.concat([MARCH[KEYS], APRIL])]],
    "placeholders that are corrected": [[MARCH.assign(event=0)], [APRIL], [MARCH[KEYS]]],
}


@whole
@pytest.mark.parametrize("way", LATE)
def test_flags_that_come_later_give_the_same_rows(book, way):
    book.ingest(PAST)
    for step, frames in enumerate(LATE[way]):
        receipts = monitor.ingest(
            book.config, [book.write(each, f"{step}-{at}.csv") for at, each in enumerate(frames)]
        )
        assert {each.state for each in receipts} == {"accepted"}
    found, right = dataset(book), PANEL.sort_values(["obligor", "period"], key=lambda each: each.astype(str))
    assert (MARCH["event"] == 1).any()
    assert found.flag.tolist() == right["event"].tolist()
    assert found.values("pd").tolist() == right["pd"].tolist()


@pytest.mark.slow
@whole
def test_flags_that_come_when_due_restate_no_run(book):
    book.ingest(pd.concat([PAST, MARCH.assign(event="")]))
    book.run()
    monitor.ingest(
        book.config, [book.write(MARCH[KEYS], "flags.csv"), book.write(APRIL.assign(event=""), "april.csv")]
    )
    book.run()
    assert book.table("data", "2012-04", period="2012-04")["defaults"].item() == (MARCH["event"] == 1).sum()
    assert book.table("alerts", rule="restated").empty
    book.cli("reproduce", "--as-of", "2012-03")


@whole
def test_rows_that_contradict_each_other_are_still_refused(book):
    files = [book.write(MARCH.assign(event=""), "a.csv"), book.write(MARCH.assign(pd=0.5), "b.csv")]
    with pytest.raises(InputError, match="conflicts with"):
        monitor.ingest(book.config, files)


@pytest.mark.parametrize("placeholder", ["", 0])
def test_flags_that_never_came_get_a_warning(book, placeholder):
    book.configure(data={"no_event_values": ["", 0]})
    assert warnings_in(book.ingest(pd.concat([PAST, MARCH.assign(event=placeholder)])).notes) == []
    (warning,) = warnings_in(book.ingest(APRIL.assign(event=placeholder), "april.csv").notes)
    assert "no row of 2012-03 flags an exit" in warning
    assert warnings_in(book.ingest(MARCH[KEYS], "flags.csv").notes) == []


@whole
def test_where_empty_means_no_event_a_later_empty_flag_corrects_a_default(book):
    book.configure(data={"no_event_values": ["", 0]})
    book.ingest(MARCH)
    receipt = book.ingest(MARCH.assign(event=""), "corrected.csv")
    assert receipt.state == "held" and dataset(book).flag.any()
    book.cli("deliveries", "accept", receipt.delivery, *BY)
    assert not dataset(book).flag.any()
