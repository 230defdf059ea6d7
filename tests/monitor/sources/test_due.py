"""What a cycle asks its sources for, over an installation's life."""

from unittest.mock import Mock

import pandas as pd
import pytest

import pdwatch
from monitor.service.cycle import run_cycle
from monitor.store.store import Stopped
from tests.monitor.sources.warehouse import QUERY, READY, scored_applications
from tests.monitor.store.samples import months, set_time
from tests.project import BY, Project, stressed_portfolio

LATE = "2012-04-20T00:00"


def cycle(project):
    return run_cycle(project.config, only_due=True)


def last_done(project):
    return project.table("runs")["as_of"].iat[-1]


def fetched(project):
    table = project.table("deliveries")
    own = table[table["name"].str.contains("/")]
    return list(zip(own["name"].str.removesuffix(".parquet"), own["state"], strict=True))


def unresolved(project, rule):
    return " ".join(project.table("alerts", rule=rule, state="open")["summary"])


@pytest.mark.slow
def test_a_period_is_fetched_once_it_is_due_and_there(running, warehouse, monkeypatch):
    warehouse.load(months("2012-01", "2012-02"))
    running.configure(sources={"dwh": warehouse.source(lookback=1)})
    assert cycle(running) and fetched(running) == []
    set_time(monkeypatch, LATE)
    assert not cycle(running)
    assert "no rows for 2012-03 (:start = 2012-02-01, :end = 2012-03-31)" in unresolved(running, "late_data")
    warehouse.load(months("2012-03", "2012-04"))
    assert cycle(running) and not unresolved(running, "late_data")
    warehouse.sql("drop table loans")  # nothing more is due, so nothing is asked
    assert cycle(running) and last_done(running) == "2012-03"
    assert fetched(running) == [("dwh/2012-02_to_2012-03", "accepted")]
    assert "agree" in running.cli("reproduce").out


@pytest.mark.slow
def test_no_period_that_is_not_ready_is_fetched_or_passed_over(running, sqlite, monkeypatch):
    running.configure(sources={"dwh": sqlite.source(ready_query=READY)})
    sqlite.load(months("2012-03"), done=True)
    sqlite.load(months("2012-04").head(295))
    sqlite.load(months("2012-05"), done=True)
    set_time(monkeypatch, "2012-06-05T06:00")
    cycle(running)
    assert fetched(running) == [("dwh/2012-03_to_2012-03", "accepted")]
    cycle(running)
    assert "ready_query of the source dwh gives 0 for 2012-04" in unresolved(running, "late_data")


def test_half_a_period_is_held_and_gives_way_to_the_whole(running, sqlite):
    running.configure(sources={"dwh": sqlite.source()})
    sqlite.load(months("2012-03")[:150])
    assert [cycle(running), cycle(running)] == [False, False] and last_done(running) == "2012-02"
    assert fetched(running) == [("dwh/2012-03_to_2012-03", "held")]
    sqlite.load(months("2012-03")[150:])
    assert cycle(running) and last_done(running) == "2012-03"
    assert [state for _, state in fetched(running)] == ["replaced", "accepted"]
    assert running.table("alerts", rule="held_delivery")["state"].tolist() == ["closed"]
    assert not pdwatch.verify(running.config).findings


def test_rows_that_a_person_has_rejected_are_not_offered_again(running, sqlite, monkeypatch):
    running.configure(sources={"dwh": sqlite.source()})
    sqlite.load(months("2012-03")[:150])
    cycle(running)
    running.cli("deliveries", "reject", 2, *BY)
    set_time(monkeypatch, LATE)
    cycle(running)
    assert [state for _, state in fetched(running)] == ["rejected"]
    assert "still gives the rows of the rejected delivery 2" in unresolved(running, "late_data")


@pytest.mark.slow
def test_rows_that_are_still_coming_are_left_for_the_next_cycle(running, sqlite, monkeypatch):
    """Five missing rows of 300 are too few for any check to notice."""
    running.configure(sources={"dwh": sqlite.source()}, schedule={"settle_seconds": 30})
    sqlite.load(months("2012-03")[:295])
    coming = [months("2012-03")[295:]]
    monkeypatch.setattr(
        "monitor.clock.wait", lambda _, seconds: seconds == 30 and coming and sqlite.load(coming.pop())
    )
    assert cycle(running) and fetched(running) == []
    assert cycle(running) and running.table("deliveries")["rows"].iat[-1] == 300


@pytest.mark.slow
def test_refused_rows_and_a_broken_query_raise_one_alert_each_until_they_are_mended(running, sqlite):
    sqlite.load(months("2012-03").assign(event=7))
    running.configure(sources={"dwh": sqlite.source(query="select * from lones")})
    assert [cycle(running), cycle(running)] == [False, False]
    assert "no such table: lones" in unresolved(running, "source_failed")
    running.configure(sources={"dwh": {"query": QUERY}})
    assert [cycle(running), cycle(running)] == [False, False]
    assert "column 'event'" in unresolved(running, "refused_delivery") and len(running.table("mail")) == 2
    sqlite.sql("delete from loans")
    sqlite.load(months("2012-03"))
    assert cycle(running)
    of_service = running.table("alerts", model="").set_index("rule")["state"].to_dict()
    assert of_service == {"source_failed": "closed", "refused_delivery": "closed", "config_changed": "open"}
    assert 'sources.dwh.query went from "select * from lones"' in running.table("decisions")["reason"].sum()


@pytest.mark.slow
def test_a_query_of_all_rows_does_not_vouch_for_a_period_that_had_not_ended(running, sqlite, monkeypatch):
    running.configure(sources={"dwh": sqlite.source(query="select * from loans")})
    sqlite.load(pd.concat([months("2010-01", "2012-03"), months("2012-04")[:295]]))
    assert run_cycle(running.config) and last_done(running) == "2012-03"
    set_time(monkeypatch, "2012-05-05T06:00")
    assert cycle(running) and last_done(running) == "2012-03"  # the feed has stopped
    sqlite.load(months("2012-04")[295:])
    assert cycle(running) and last_done(running) == "2012-04"
    assert "restated" not in set(running.table("alerts")["rule"]) and len(fetched(running)) == 2


@pytest.mark.slow
def test_a_period_waits_for_each_portfolio(running, sqlite, monkeypatch):
    def load(month, table):
        rows = months(month)
        sqlite.load(rows[rows["obligor"].str.endswith("00") == (table == "small")], table)

    tables = ("large", "small")
    running.configure(
        sources={each: sqlite.source(query=QUERY.replace("loans", each), lookback=1) for each in tables}
    )
    for month, table in [("2012-02", "small"), ("2012-03", "large"), ("2012-04", "large")]:
        load(month, table)
    set_time(monkeypatch, "2012-05-05T06:00")
    cycle(running)
    assert "source small has no rows for 2012-03 to 2012-04" in unresolved(running, "late_data")
    load("2012-03", "small")
    cycle(running)
    assert fetched(running) == [(f"{each}/2012-02_to_2012-03", "accepted") for each in tables]
    assert last_done(running) == "2012-03"


def test_a_stop_ends_a_query_and_raises_no_alert(running, sqlite):
    endless = "with recursive n(i) as (select 1 union all select i from n) select count(*) from n"
    running.configure(sources={"dwh": sqlite.source(query=endless)})
    with pytest.raises(Stopped):
        run_cycle(running.config, stopped=lambda: True)
    assert not unresolved(running, "source_failed")


def test_rows_that_keep_killing_the_process_raise_an_alert(running, sqlite, monkeypatch):
    running.configure(sources={"dwh": sqlite.source()})
    sqlite.load(months("2012-03"))
    with monkeypatch.context() as killed:
        killed.setattr("monitor.service.attempts.discard", lambda _: None)
        killed.setattr("monitor.service.sources.receive", Mock(side_effect=MemoryError))
        assert [cycle(running) for _ in range(3)] == [False] * 3
    assert "lack of memory" in unresolved(running, "refused_delivery")


@pytest.mark.slow
def test_a_new_installation_takes_four_kinds_and_waits_for_the_slowest(
    tmp_path, warehouse, no_figures, monkeypatch
):
    panel, macro = stressed_portfolio()
    exits = panel[panel["event"] > 0]
    following = (pd.PeriodIndex(exits["period"], freq="M") + 1).astype(str)
    events = exits.assign(period=following)[["obligor", "period", "event"]]
    static = panel.groupby("obligor", as_index=False)["size"].first()
    panel = panel.drop(columns=["event", "size"])
    settings = {
        "data": {"event": None, "event_timing": None, "events": {"date": "period", "kind": "event"}},
        "models": {"fi": {"covariates": ["dtd", "size", "tbill"]}},
    }
    sources = {
        "dwh": warehouse.source(),
        "rates": warehouse.source(query=QUERY.replace("loans", "rates"), kind="macro"),
        "exits": warehouse.source(query=QUERY.replace("loans", "exits"), kind="events", ready_query=READY),
        "firms": warehouse.source(query="select * from firms", kind="static"),
    }
    project = Project(tmp_path / "project", sources=sources, schedule={"settle_seconds": 0}, **settings)
    warehouse.load(panel)
    warehouse.load(static, "firms")
    warehouse.load(macro[macro["period"] <= "2012-02"], "rates")
    warehouse.load(events[events["period"] <= "2012-02"], "exits", done=True)
    set_time(monkeypatch, "2012-03-05T06:00")
    assert cycle(project) and last_done(project) == "2012-02"

    set_time(monkeypatch, "2012-04-05T06:00")
    assert not cycle(project) and "source exits gives 0 for 2012-03" in unresolved(project, "late_data")
    warehouse.load(events[events["period"] == "2012-03"], "exits", done=True)
    assert not cycle(project) and "'tbill' has no value" in unresolved(project, "late_data")
    warehouse.load(macro[macro["period"] == "2012-03"], "rates")
    warehouse.sql("alter table firms rename to away")
    assert not cycle(project) and last_done(project) == "2012-02"
    warehouse.sql("alter table away rename to firms")
    assert cycle(project) and last_done(project) == "2012-03"
    assert [name for name, _ in fetched(project)] == [
        *(f"{name}/until_2012-02" for name in ("rates", "firms", "exits", "dwh")),
        *(f"{name}/2012-03_to_2012-03" for name in ("exits", "dwh", "rates")),
    ]

    warehouse.load(macro[macro["period"] > "2012-03"], "rates")
    warehouse.sql("insert into loads values ('2012-04-30'), ('2012-05-31')")
    project.configure(data={"checks": {"skip": ["truncated"]}})
    for moment in ("2012-05-05T06:00", "2012-06-05T06:00"):  # two months without an exit
        set_time(monkeypatch, moment)
        assert cycle(project)
    assert last_done(project) == "2012-05" and project.table("deliveries", kind="events")["rows"].iat[-1] == 0

    twin = Project(tmp_path / "twin", **settings)
    for kind, rows in {"macro": macro, "static": static, "events": events, "panel": panel}.items():
        twin.ingest(rows[rows["period"] <= "2012-03"] if "period" in rows else rows, f"{kind}.csv", kind=kind)
    twin.run()
    pd.testing.assert_frame_equal(project.table("pds", "2012-03"), twin.table("pds", "2012-03"))


@pytest.mark.slow
def test_a_scored_tables_flags_follow_from_a_source_of_their_own(tmp_path, sqlite, no_figures, monkeypatch):
    scores = scored_applications()
    settings = {
        "data": {"layout": "outcomes", "outcome": "default_12m", "event": None, "other_exit_values": None},
        "monitor": {"start": "2012-02", "horizons": [12]},
        "models": {"fi": None, "bank": {"kind": "external", "pd": "pd"}},
    }
    sources = {
        "scores": sqlite.source(),
        "flags": sqlite.source(query=QUERY.replace("loans", "flags"), lookback=12),
    }
    project = Project(tmp_path / "project", sources=sources, schedule={"settle_seconds": 0}, **settings)
    sqlite.load(scores[["obligor", "period", "pd"]])
    flags = scores[["obligor", "period", "default_12m"]]
    sqlite.load(flags[flags["period"] <= "2011-02"], "flags")
    set_time(monkeypatch, "2012-03-05T06:00")
    assert cycle(project)
    set_time(monkeypatch, "2012-04-05T06:00")
    assert not cycle(project) and "source flags has no rows" in unresolved(project, "late_data")
    sqlite.load(cohort := flags[flags["period"] == "2011-03"], "flags")
    assert cycle(project)
    figures = project.table("key_figures", "2012-03", sample="latest_cohort").set_index("figure")["value"]
    assert (figures["obligors"], figures["defaults"]) == (len(cohort), cohort["default_12m"].sum())


@pytest.mark.slow
def test_periods_without_dates_are_due_a_period_after_the_last_run(tmp_path, sqlite, no_figures, monkeypatch):
    rows = months("2010-01", "2012-03")
    rows.assign(period=rows["period"].factorize()[0]).to_sql("loans", sqlite.engine, index=False)
    project = Project(
        tmp_path, monitor={"start": 24}, sources={"dwh": sqlite.source()}, schedule={"settle_seconds": 0}
    )
    for moment in ("2012-01-20", "2012-01-21", "2012-02-05"):
        set_time(monkeypatch, f"{moment}T06:00")
        assert cycle(project)
    assert [name for name, _ in fetched(project)] == ["dwh/until_24", "dwh/25_to_25"]
    assert last_done(project) == "25"
