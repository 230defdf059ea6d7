"""Who is a customer and what is a default, by the ECB's definitions. All books are simulated."""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.monitor.filing.books import EVENTS, filed
from tests.project import BY, Project

CASES, GRADES = Path(__file__).with_name("cases"), ["A", "B", "C"]
START, END = 2, 6  # quarters


def test_a_panel_with_defaults_at_the_start_after_a_move_and_after_a_technical_one(tmp_path):
    project = Project(tmp_path)
    shutil.copyfile(CASES / "ecb_panel.toml", project.path)
    project.cli("ingest", CASES / "ecb_panel.csv")
    filed(project, "--as-of", "2024-12")
    lines, table = (
        project.table("ecb_customers").set_index("item")["obligors"],
        project.table("ecb_calibration"),
    )
    assert lines[["already_in_default", "all", "sample", "technical_default"]].tolist() == [10, 90, 86, 4]
    assert table["grade"].tolist() == [*GRADES, "all"]
    assert table[["defaults", "p_value"]].iloc[-1].tolist() == pytest.approx([11, 0.265], abs=5e-4)


@cache
def book():
    """An event is in its own quarter. Defaulters cure, and only a default is heard of after a move."""
    random, rows = np.random.default_rng(3), []
    for obligor in range(600):
        moved = 0
        for quarter in range(8):
            event, technical = [(0, 0), (1, 0), (1, 1), (2, 0)][
                random.choice(4, p=[0.8, 0.07, 0.07, 0.06]) if quarter else 0
            ]
            grade = "Default" if event == 1 and not technical else random.choice(GRADES)
            if not moved or (event == 1 and not technical):
                moved = moved or int(event == 2 and random.random() < 0.6)
                rows.append((f"C{obligor}", quarter, event, technical, moved, grade, 10 * (obligor % 20)))
                if event == 2 and not moved:
                    break
    return pd.DataFrame(rows, columns=["obligor", "quarter", "event", "technical", "moved", "grade", "ead"])


def recounted(rows):
    """The migration matrix, and the customers with a technical default."""
    first = rows.query(f"quarter == {START} and event != 2 and grade != 'Default' and ead > 0")
    year = rows[rows["quarter"].between(START + 1, END) & rows["obligor"].isin(first["obligor"])]
    last = year.groupby("obligor").last()
    to = last["grade"].mask(last["event"] == 2, "ended").mask(last["moved"] == 1, "other_model")
    to[year.query("event == 1 and technical == 0")["obligor"].unique()] = "default"
    moves = pd.DataFrame({"from": first.set_index("obligor")["grade"], "to": to}).value_counts()
    return moves.to_dict(), year.query("technical == 1")["obligor"].nunique()


def labelled(rows):
    return rows.assign(period=[f"{2020 + each // 4}Q{each % 4 + 1}" for each in rows["quarter"]])


def returned(folder, rows, data, events=None):
    project = Project(
        folder,
        data={"frequency": "quarterly", "exposure": "ead", "after_exit": "new_spell"} | data,
        monitor={"start": "2021Q3", "window": 4, "horizons": [4]},
        models={"fi": None, "bank": {"kind": "external", "rating": "grade", "scale": [*GRADES, "Default"]}},
        filing={"bank": {"technical_default": "technical", "other_model": "moved"}},
    )
    if project.ingest(labelled(rows)).state == "held":
        project.cli("deliveries", "accept", 1, *BY)
    if events is not None:
        project.cli("ingest", "--events", project.write(labelled(events), "events.csv"))
    filed(project, "--as-of", "2021Q3")
    moves = project.table("ecb_migration").query("obligors > 0").set_index(["from_grade", "to_grade"])
    return moves["obligors"].to_dict(), project.table("ecb_customers").set_index("item")["obligors"]


@pytest.mark.parametrize("form", ["same_period", "shards", "events_file", "next_period", "ignore"])
def test_each_form_of_a_book_gives_the_direct_count(tmp_path, form):
    rows, data, events = book(), {"event_timing": "same_period"}, None
    if form == "shards":
        data |= {"shard_size": 200}
    if form == "ignore":  # which takes a cure for no return to the book
        data |= {"after_exit": "ignore"}
        rows = rows[
            ~rows["obligor"].isin(rows.query(f"quarter <= {START} and grade == 'Default'")["obligor"])
        ]
    expected, technical = recounted(rows)
    if form == "events_file":
        data = {"event": None, "event_timing": "events_file", "events": {"date": "period", "kind": "event"}}
        rows, events = rows.drop(columns="event"), rows.query("event > 0")
    if form == "next_period":  # each flag moves to the row before, which is added after a move
        flags = rows.query("event > 0").assign(quarter=lambda own: own["quarter"] - 1)
        rows = rows.query("event != 2")[["obligor", "quarter", "grade", "ead"]].merge(
            flags[["obligor", "quarter", "event", "technical", "moved"]], how="outer"
        )
        rows, data = rows.fillna({"event": 0, "technical": 0, "ead": 0}), {"event_timing": "next_period"}
    moves, lines = returned(tmp_path, rows, data, events)
    assert moves == expected
    assert (lines["all"], lines["technical_default"]) == (sum(expected.values()), technical)


def test_a_scored_table_counts_unknown_outcomes_in_m_and_names_a_default_without_a_flag(tmp_path):
    columns = ["obligor", "grade", "flag", "technical", "moved", "ead", "later"]
    rows = pd.DataFrame(
        [
            ("stays", "A", "0", 0, 0, 1, "B"),
            ("defaults", "A", "1", 0, 0, 1, "Default"),
            ("technical", "B", "1", 1, 0, 1, "B"),
            ("unflagged", "B", "0", 0, 0, 1, "Default"),
            ("unrated at the end", "C", "0", 0, 0, 1, ""),
            ("unknown", "C", "", 0, 0, 1, "C"),
            ("in default", "Default", "1", 0, 0, 1, "Default"),
            ("closed", "A", "0", 0, 0, 0, "A"),
            ("elsewhere", "", "0", 0, 1, 1, ""),
        ],
        columns=columns,
    )
    both = pd.concat([rows.assign(quarter=START), rows.assign(quarter=END, grade=rows["later"], flag="")])
    data = EVENTS | {"layout": "outcomes", "outcome": "flag", "after_exit": None}
    moves, lines = returned(tmp_path, both, data)
    assert moves == dict.fromkeys(
        [("A", "B"), ("A", "default"), ("B", "B"), ("B", "default"), ("C", "ended")], 1
    )
    single = [
        "already_in_default",
        "no_exposure",
        "under_other_model",
        "process_deficiency",
        "outcome_unknown",
    ]
    single += ["technical_default", "default_without_event"]
    assert lines.dropna().to_dict() == dict.fromkeys(single, 1) | {"all": 6, "sample": 5}
