"""Refusals, holds, versions and changed settings, mostly through the command line."""

import re

import pandas as pd
import pytest

import monitor
from monitor.errors import InputError
from monitor.intake.layouts import book
from tests.monitor.intake.feeds import defaults, month, steady, stored
from tests.monitor.intake.sharded import source_of
from tests.project import BY, portfolio

PANEL = steady(20)
PAST, AUGUST = PANEL[PANEL["period"] < "2011-08"], month(PANEL, "2011-08")
CORRECTION = PAST[:1].assign(dtd=9.0)


def states(project):
    return list(project.table("deliveries")["state"])


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_check_reports_all_problems_at_once_and_creates_nothing(project):
    project.configure(models={"own": {"kind": "external", "pd": "pd"}})
    panel = pd.concat([PANEL, PANEL[:1].assign(dtd=7)], ignore_index=True).assign(pd=0.01).astype(object)
    for row, column, value in [(3, "dtd", "n.v."), (5, "period", "20100-01"), (7, "event", 9), (9, "pd", 3)]:
        panel.loc[row - 2, column] = value
    outcome = project.cli("ingest", "--check", project.write(panel), project.folder / "absent.csv", status=2)
    for text in ("row 3, column 'dtd'", "row 5, column 'period'", "row 7, column 'event'", "3 in row 9"):
        assert text in outcome.err
    assert "row 162, column 'dtd': conflicts with row 2" in outcome.err
    assert "absent.csv: does not exist" in outcome.err
    assert not project.var.exists()


def test_check_leaves_a_store_as_it_is(project):
    project.ingest(PAST)
    before = files_in(project.var)
    assert "would be accepted" in project.cli("ingest", "--check", project.write(AUGUST, "a.csv")).out
    assert (
        "would be held" in project.cli("ingest", "--check", project.write(AUGUST[:5], "a.csv"), status=1).out
    )
    assert files_in(project.var) == before


def test_one_refused_file_keeps_all_out(project):
    files = [project.write(PAST, "good.csv"), project.write(AUGUST.assign(event=5), "bad.csv")]
    assert "Nothing was stored" in project.cli("ingest", *files, status=2).err
    assert states(project) == []
    assert files_in(project.var / "deliveries") == files_in(project.var / "scratch") == {}


def test_loading_twice_changes_nothing(project):
    project.ingest(PAST)
    before = files_in(project.var)
    assert "already stored as delivery 1" in project.cli("ingest", project.write(PAST, "copy.csv")).out
    assert files_in(project.var) == before


def test_a_held_delivery_counts_only_once_it_is_accepted(project):
    project.ingest(PAST)
    path = project.write(AUGUST[:5], "short.csv")
    assert "deliveries accept 2" in project.cli("ingest", path, status=1).err
    assert "held as delivery 2" in project.cli("ingest", path, status=1).out
    assert list(project.table("alerts", rule="held_delivery")["state"]) == ["open"]
    assert len(stored(project)) == len(PAST)

    project.cli("deliveries", "accept", 2, "--by", " ", "--reason", "sold", status=2)
    project.cli("deliveries", "accept", 2, *BY)
    assert len(stored(project)) == len(PAST) + 5
    assert list(project.table("alerts")["state"]) == ["closed"]
    assert list(project.table("decisions", action="accept")["person"]) == ["Validator A"]
    assert "only one that is held" in project.cli("deliveries", "reject", 2, *BY, status=2).err
    project.cli("verify")


def test_a_rejected_delivery_never_counts_and_is_held_if_it_comes_again(project):
    project.ingest(PAST)
    project.ingest(AUGUST[:5], "short.csv")
    project.cli("deliveries", "reject", 2, *BY)
    project.ingest(AUGUST, "whole.csv")
    assert "was rejected as delivery 2" in project.ingest(AUGUST[:5], "short.csv").suspicions[0]
    assert states(project) == ["accepted", "rejected", "accepted", "held"]


def test_a_late_acceptance_does_not_undo_a_later_correction(project):
    project.ingest(PAST)
    project.ingest(AUGUST.assign(dtd=0), "flat.csv")
    project.ingest(AUGUST, "corrected.csv")
    before = stored(project)
    project.cli("deliveries", "accept", 2, *BY)
    pd.testing.assert_frame_equal(stored(project), before)


def test_a_correction_makes_a_version_and_can_be_withdrawn(project):
    project.ingest(PAST)
    original = stored(project)
    assert project.ingest(CORRECTION, "fix.csv").notes == ("Changes: 1 value of dtd corrected (2011-01).",)
    assert stored(project)["dtd"][0] == 9
    kept = files_in(project.var / "deliveries")
    project.cli("deliveries", "withdraw", 2, *BY)
    pd.testing.assert_frame_equal(stored(project), original)
    assert stored(project, version=2)["dtd"][0] == 9
    assert files_in(project.var / "deliveries") == kept


def test_a_withdrawal_says_what_gap_it_leaves(project):
    for label, rows in steady(5, 3).groupby("period"):
        project.ingest(rows, f"{label}.csv")
    assert "but none for 2011-02" in project.cli("deliveries", "withdraw", 2, *BY).out


def test_a_default_moved_earlier_needs_the_later_rows_dropped(project):
    project.ingest(PAST)
    moved = PAST[(PAST["obligor"] != "090") | (PAST["period"] == "2011-01")].copy()
    moved.loc[0, "event"] = 1
    with pytest.raises(InputError, match="--replace"):
        project.ingest(moved, "moved.csv")
    project.ingest(moved, "moved.csv", replace=True)
    assert defaults(project) == ["2011-02"]


def test_a_file_read_again_under_new_settings_keeps_its_place(project, caplog):
    panel = PAST.copy()
    panel.loc[20, "ni_ta"] = 9999
    project.ingest(panel)
    project.ingest(CORRECTION, "fix.csv")
    project.configure(data={"missing_values": [9999]})
    assert stored(project)["ni_ta"][1] == 9999
    with source_of(project):
        assert "missing_values has changed" in caplog.text
    project.ingest(panel)
    assert stored(project)["dtd"][0] == 9
    assert pd.isna(stored(project)["ni_ta"][1])
    assert states(project) == ["replaced", "accepted", "accepted"]


def test_a_column_that_a_model_comes_to_need_is_read_from_the_stored_file(project):
    project.ingest(PAST.assign(size=PAST["dtd"] * 2))
    (project.folder / "panel.csv").unlink()
    project.configure(models={"fi": {"covariates": ["dtd", "size"]}})
    rows = stored(project)
    assert list(rows["size"]) == list(rows["dtd"] * 2)


def test_renamed_columns(project):
    project.ingest(PAST)
    renamed = AUGUST.rename(columns={"dtd": "distance", "obligor": "firm", "event": "exit"})
    with pytest.raises(InputError, match="column 'dtd': is not in the file"):
        project.ingest(renamed, "august.csv")
    project.configure(data={"obligor": "firm", "event": "exit"}, models={"fi": {"covariates": ["distance"]}})
    assert "former_names" in project.ingest(renamed, "august.csv").notes[0]
    project.configure(data={"former_names": {"distance": "dtd"}})
    assert sorted(stored(project)["distance"]) == sorted(PANEL["dtd"])


def test_files_stored_under_a_wrong_frequency_can_be_loaded_again(project):
    project.configure(data={"checks": {"skip": ["skipped_period"]}})
    panel = steady(5, 2).replace({"period": {"2011-01": "2011-03", "2011-02": "2011-06"}})
    macro = pd.DataFrame({"period": ["2011-03", "2011-06"], "tbill": 1})
    project.ingest(panel)
    project.ingest(macro, "macro.csv", kind="macro")
    project.configure(data={"frequency": "quarterly"}, monitor={"start": "2011Q2"})
    project.ingest(panel)
    with pytest.raises(InputError, match=r"macro\.csv: was stored with monthly periods"):
        stored(project)
    project.ingest(macro, "macro.csv", kind="macro")
    assert set(stored(project)["period"]) == {"2011Q1", "2011Q2"}


def test_a_full_history_that_was_replaced_is_not_read_again(project, monkeypatch):
    project.configure(data={"layout": "full_history"})
    for label in ("2011-06", "2011-07"):
        project.ingest(PANEL[PANEL["period"] <= label], f"{label}.csv")
    read, stored_file = [], book.stored_file
    monkeypatch.setattr(book, "stored_file", lambda *given: read.append(given[2].id) or stored_file(*given))
    project.ingest(PANEL, "2011-08.csv")
    assert read == [2]
    project.cli("deliveries", "withdraw", 2, *BY)
    assert sorted(stored(project)["dtd"]) == sorted(PANEL["dtd"])


@pytest.mark.slow
def test_the_next_report_says_what_was_restated(project, no_figures):
    panel, _ = portfolio()
    panel.loc[panel.index[::50], "dtd"] = None
    project.ingest(panel[panel["period"] <= "2012-03"])
    (first,) = project.run()
    archived = first.read_text()
    assert 'id="restatements"' not in archived
    assert "Missing in the window" in archived
    assert "Population drift" in archived

    fix = month(panel, "2012-01").query("event == 1")[:2].assign(event=2)
    project.ingest(fix, "fix.csv")
    project.ingest(month(panel, "2012-04"), "april.csv")
    (second,) = project.run()
    section = re.search(r'<section id="restatements">.*?</section>', second.read_text(), re.DOTALL)[0]
    assert "2 defaults removed (2012-01)" in section
    effects = project.table("restatements", "2012-04")
    outcomes = effects[effects["subject"] == "outcomes"]
    assert set(outcomes["period"]) == {"2012-02"}
    assert dict(zip(outcomes["item"], outcomes["after"] - outcomes["before"], strict=True)) == {
        "defaults": -2,
        "other exits": 2,
    }
    assert set(effects.loc[effects["subject"] == "charts", "period"]) == {"2012-02", "2012-03"}
    assert first.read_text() == archived
    project.cli("reproduce", "--as-of", "2012-03")

    project.ingest(month(panel, "2012-05"), "may.csv")
    assert 'id="restatements"' not in monitor.run(project.config)[0].read_text()
