"""A book gives the same receipts, fingerprints and rows in one shard and in several."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import monitor
from monitor.access import writing
from monitor.intake.deliveries import parts
from monitor.intake.shards.fingerprints import Fingerprints
from monitor.reading.table import read_batches
from monitor.running.loading.restatements import data_effects
from monitor.store.schema import runs
from monitor.store.sharding import shard_of
from monitor.workers import BookWorkers
from tests.monitor.intake import histories
from tests.monitor.intake.feeds import EVENTS_FILE, dataset, history_of, month, steady
from tests.monitor.intake.histories import LAYOUTS, simulate_book
from tests.monitor.intake.sharded import answer, described, given_to_runs, in_shards, source_of, spans
from tests.monitor.intake.test_every_layout import content
from tests.project import BY, Project

PANEL = steady(120, 6)
PAST, JUNE = PANEL[PANEL["period"] < "2011-06"], month(PANEL, "2011-06")


def assert_as_the_whole_history(project):
    """`History` puts the whole book together in memory, and knows nothing of the shards' files."""
    whole = dataset(project)
    with source_of(project) as source:
        found = given_to_runs(source)
        histories = list(source.histories().map(lambda history: history.as_of(history.last_period)))
    first, last = history_of(whole).first_period, history_of(whole).last_period
    assert found["periods"] == (first, last)
    assert found["fingerprints"][-2] == Fingerprints.of(whole).as_of(last)
    expected = [
        described([history_of(whole).as_of(period, since=since)]) for period, since in spans(first, last)
    ]
    np.testing.assert_equal(found["panels"], expected)
    np.testing.assert_equal(described(histories), expected[-1])
    return found


@pytest.mark.parametrize(
    "layout",
    [
        each
        if each in (histories.tape_and_static, histories.outcomes)
        else pytest.param(each, marks=pytest.mark.slow)
        for each in LAYOUTS
    ],
)
def test_every_layout(tmp_path, layout):
    data, files = layout(simulate_book(3, size=24, rate=0.15))
    rule = ["median", "carry_forward"][LAYOUTS.index(layout) % 2]
    results = []
    for count in (1, 16):
        project = Project(tmp_path / str(count), data=None, monitor=None, models=None)
        project.configure(**content(data | {"missing": {"rule": rule}, "checks": {"skip": ["missing"]}}))
        with in_shards(count):
            receipts = [
                answer(project, with_gaps(table), f"{kind}.csv", kind=kind.split()[0])
                for kind, table in files.items()
            ]
            assert {each["state"] for each in receipts} == {"accepted"}
            results.append((receipts, assert_as_the_whole_history(project)))
            if count > 1:  # with nothing to fill in, a shard's panel is made from its runs
                project.configure(data={"missing": {"rule": "leave_out"}})
                assert_as_the_whole_history(project)
    np.testing.assert_equal(*results)


def with_gaps(table):
    return table.assign(pd=table["pd"].mask(np.arange(len(table)) % 5 == 0)) if "pd" in table else table


def exit_of(rows, count):
    return rows.assign(event=(np.arange(len(rows)) < count).astype(int))


FAULTY = {
    "vanish without an exit": JUNE[:70],
    "sent again": month(PANEL, "2011-05").assign(period="2011-06"),
    "has its unit changed": JUNE.assign(dtd=JUNE["dtd"] * 100),
    "for every obligor": JUNE.assign(dtd=3),
    "is missing in": JUNE.assign(dtd=JUNE["dtd"].where(JUNE["dtd"] > 3)),
    "but none for": JUNE.assign(period="2011-07"),
    "leading zeros": JUNE.assign(obligor=JUNE["obligor"].str.lstrip("0")),
    "has no meaning yet": JUNE.assign(event=np.arange(len(JUNE)) % 4 * 3),
    "conflicts with row": pd.concat([JUNE, JUNE[::9].assign(ni_ta=1), JUNE[1::9]]),
    "after its exit": exit_of(month(PANEL, "2011-03"), 9),
    "times the stored ones": PAST.assign(dtd=PAST["dtd"] * 100),
    "all to one value": PAST.assign(dtd=1),
    "is a label": PANEL.assign(event=(PANEL["obligor"] < "100").astype(int)),
}


def test_suspicions_and_refusals_are_those_of_the_whole_book(tmp_path):
    answers = []
    for count in (1, 4):
        with in_shards(count):
            project = Project(tmp_path / str(count))
            project.ingest(PAST)
            answers.append(
                {text: answer(project, rows, "new.csv", check=True) for text, rows in FAULTY.items()}
            )
    assert answers[0] == answers[1]
    for text, found in answers[1].items():
        assert text in str(found)


def test_the_commonest_text_is_that_of_the_whole_book(project):
    project.configure(data={"missing": {"rule": "median"}}, monitor={"segments": ["sector"]})
    sectors = np.random.default_rng(0).choice(["a", "A", "b", "c", ""], 12 * 6)
    with in_shards(4):
        project.ingest(steady(12, 6).assign(sector=sectors))
        rows = assert_as_the_whole_history(project)["panels"][-1]["rows"]
    assert np.isnan(rows["sector"]).any()
    assert not np.isnan(rows["sector filled"]).any()


def test_a_file_that_is_read_in_batches_and_waits_on_the_disk(project, monkeypatch):
    monkeypatch.setattr(parts, "read_batches", lambda *a, **k: read_batches(*a, **k, batch_rows=250))
    monkeypatch.setattr("monitor.intake.deliveries.batches._BYTES_IN_MEMORY", 10_000)
    monkeypatch.setattr("monitor.intake.deliveries.batches._ROWS_AT_A_TIME", 250)
    project.configure(data={"shard_size": 100}, monitor={"segments": ["sector"]})
    steps, panel = [], PANEL.assign(sector="in " + PANEL["period"]).sample(frac=1, random_state=0)
    monitor.ingest(project.config, [project.write(panel)], progress=lambda *step: steps.append(step))
    assert ("the shards", 1, 2) in steps
    rows = assert_as_the_whole_history(project)["panels"][-1]["rows"]
    assert rows["dtd"] == list(panel.sort_values(["obligor", "period"])["dtd"])


@pytest.fixture
def sharded(project):
    project.configure(data={"shard_size": 100})
    assert project.ingest(PAST).state == "accepted"
    return project


def shard_files(project):
    return sorted((project.var / "cache/shards").iterdir())


def test_a_worker_gets_paths_and_its_own_obligors(sharded):
    with source_of(sharded) as source:
        source.workers = BookWorkers(None)
        panels = source.panels(source.last_period, source.last_period - 1)
        sent = pickle.dumps(panels.load)
    assert len(panels) == 2
    assert len(sent) < 3000
    for number in range(2):
        assert set(shard_of(pa.array(pickle.loads(sent)(number).ids), 2)) == {number}


def test_the_count_follows_the_rows_and_not_the_files(sharded):
    sharded.ingest(PAST.assign(dtd=PAST["dtd"] + 1), "again.csv")
    with source_of(sharded) as kept, source_of(sharded, cached=False) as anew:
        assert kept.shards == anew.shards == 2
    sharded.ingest(pd.concat([JUNE, JUNE.assign(obligor="new" + JUNE["obligor"])]), "june.csv")
    with source_of(sharded) as source:
        assert source.shards == 4
    assert_as_the_whole_history(sharded)


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("size", [100, 1000])
@pytest.mark.parametrize("damage", [flip, Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-1])])
def test_a_damaged_file_changes_nothing(project, size, damage):
    project.configure(data={"shard_size": size})
    project.ingest(PAST[PAST["period"] <= "2011-02"])
    with source_of(project) as source:
        expected = given_to_runs(source)
    files = {path: path.read_bytes() for path in shard_files(project)}
    for path in list(files)[::2]:
        damage(path)
        with source_of(project, opened=writing) as source:
            np.testing.assert_equal(given_to_runs(source), expected)
    for path in shard_files(project):
        damage(path)
    with source_of(project) as source:  # which may not write
        np.testing.assert_equal(given_to_runs(source), expected)
    with source_of(project, opened=writing) as source:
        given_to_runs(source)
    assert {path: path.read_bytes() for path in shard_files(project)} == files


def test_a_delivery_is_checked_against_the_deliveries_if_the_shards_are_damaged(sharded):
    for path in shard_files(sharded):
        flip(path)
    assert sharded.ingest(JUNE, "june.csv").notes == ("Changes: 120 rows added (2011-06).",)
    assert_as_the_whole_history(sharded)


def test_what_trusts_nothing_reads_and_leaves_no_derived_file(sharded):
    with source_of(sharded) as source:
        expected = given_to_runs(source)
    shutil.rmtree(sharded.var / "cache")
    with source_of(sharded, cached=False, opened=writing) as source:
        np.testing.assert_equal(given_to_runs(source), expected)
    del source
    assert not (sharded.var / "cache").exists()
    assert not list((sharded.var / "scratch").iterdir())


def test_only_the_current_version_has_files(sharded):
    before = shard_files(sharded)
    sharded.ingest(JUNE, "june.csv")
    assert len(shard_files(sharded)) == len(before) + 2
    sharded.cli("deliveries", "withdraw", 2, *BY)
    assert shard_files(sharded) == before


def test_exits_from_an_events_file_of_obligors_in_other_shards(tmp_path):
    events = pd.DataFrame({"obligor": ["x", "y", "z", "091"], "date": "2011-03-15", "kind": [1, 2, 1, 1]})
    answers = []
    for count in (1, 8):
        project = Project(tmp_path / str(count), data=EVENTS_FILE | {"after_exit": "ignore"})
        with in_shards(count):
            project.ingest(PAST[PAST["obligor"] < "093"].drop(columns="event"))
            answers.append([answer(project, events[:size], "events.csv", kind="events") for size in (3, 4)])
    assert answers[0] == answers[1]
    assert [each["state"] for each in answers[0]] == ["refused", "accepted"]
    assert "Left out 3 exits (2 defaults)" in str(answers[0])


def test_the_effects_of_a_restatement(project, no_figures):
    project.configure(
        monitor={"start": "2011-05", "window": 3, "horizons": [1]},
        models={"fi": None, "own": {"kind": "external", "score": "dtd", "higher_is": "safer"}},
    )
    project.ingest(PAST)
    project.run()
    moved = pd.concat(
        [exit_of(month(PANEL, "2011-04"), 7), month(PANEL, "2011-05")[7:].assign(dtd=lambda x: -x["dtd"])]
    )
    project.ingest(moved, "moved.csv", replace=True)
    effects = []
    for count in (1, 4):
        with in_shards(count), source_of(project, cached=False) as source:
            effects.append(data_effects(source.store, source.store.last(runs), source).frame)
    pd.testing.assert_frame_equal(*effects)
    assert effects[1].set_index("item")["after"].to_dict() == {
        "removed": 7,
        "exit": 7,
        "dtd": 113,
        "defaults": 7,
        "obligors": 113,
    }
