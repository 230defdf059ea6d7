"""Gathers the monitor's record of the year that a validation closes, as it stood at the end of that year."""

import io
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import pandas as pd

from monitor.archive.publishing import ArchivedEntry, alert_of, opinion_of, verdicts_in
from monitor.archive.reporting import archived_file, report_content
from monitor.config.settings import Config
from monitor.store.ledger import FILINGS, Record, config_of, headlines_of, is_overdue, latest_runs, sign_offs
from monitor.store.lineage import name_in
from monitor.store.schema import alerts, chain, decisions, runs
from monitor.store.store import Store
from reports.content import Alert, Decision, Verdict, Year, grouped

_STATES = {"close": "closed", "acknowledge": "acknowledged", "reopen": "open", "raise": "open"}


def year_up_to(store: Store, config: Config, period: int, model: str | None = None) -> Year:
    """A period ends when the next is run. What was decided after that belongs to the next year.

    With a `model`, what concerns only the others is left out.
    """
    before, label = period - config.calendar.per_year, config.calendar.label
    own = latest_runs(store, before + 1, period)
    known, earlier = (_decided_by(store, config, each) for each in (period, before))
    old = {each.id for each in earlier}
    wording, taken = _wording(store, own), grouped(known, lambda each: each.alert)
    names = {"", model, *(name_in(store, config, model, run) for run in own)} if model else None
    found = {
        _as_it_stood(store, config, alert, known, period, wording): taken.get(alert.id, [])
        for alert in store.all(alerts, alerts.c.opened <= period)
        if names is None or alert.model in names
        if alert.opened > before
        or _state(alert, earlier) != "closed"
        or any(each.id not in old for each in taken.get(alert.id, []))
    }
    then = config_of(store, own[-1]) if own else config
    signed = [each for each, _ in sign_offs(store) if config.period(each.as_of) < period]
    return Year(
        first=label(before + 1),
        report=report_content(store, config, own[-1]) if own else None,
        redefined=config.redefined_since(then),
        verdicts={label(run.period): _verdicts(store, config, run) for run in own},
        alerts=found,
        decisions=[
            each
            for each in known
            if each.id not in old and each.alert is None and each.action not in FILINGS
            if names is None or _model_of(store, each) in names
        ],
        opinions={
            each.model: opinion_of(each)
            for each in sorted(signed, key=lambda each: config.period(each.as_of))
        },
    )


def _verdicts(store: Store, config: Config, run: Record) -> dict[str, Verdict]:
    """By the names that the models have at the end of the year."""
    verdicts = verdicts_in(run)
    names = {name: name_in(store, config, name, run) for name in config.models}
    return {name: verdicts[then] for name, then in names.items() if then}


def _model_of(store: Store, decision: Decision) -> str:
    """Empty for a decision on the data or the configuration."""
    entry = store.last(chain, chain.c.decision == decision.id)
    return str(ArchivedEntry(store, entry).details.get("model", "")) if entry else ""


def _decided_by(store: Store, config: Config, period: int) -> list[Decision]:
    """Times are to the second, so the chain and the periods that pdwatch names settle a tie."""
    everything = [Decision(**each._asdict()) for each in store.all(decisions)]
    if not (later := store.all(runs, runs.c.period > period)):
        return everything
    following = store.all(chain, chain.c.run >= later[0].id)[:1]
    chained = store.all(chain, chain.c.decision.is_not(None), *(chain.c.id < each.id for each in following))
    last = max((each.decision for each in chained), default=0)

    def is_known(decision: Decision) -> bool:
        if decision.person is not None or decision.alert is None:
            return bool(decision.id <= last and decision.created <= later[0].finished)
        if decision.period:
            return config.period(decision.period) <= period
        return bool(decision.created <= later[0].finished)

    return list(filter(is_known, everything))


def _state(alert: Record, known: Sequence[Decision]) -> str:
    own = (each.action for each in reversed(known) if each.alert == alert.id)
    return next((_STATES[action] for action in own if action in _STATES), "open")


def _wording(store: Store, own: Sequence[Record]) -> dict[int, str]:
    """The alerts' headlines in the first report of the year's last period, for an earlier release's."""
    first = store.last(runs, runs.c.period == own[-1].period, runs.c.revision == 1) if own else None
    entry = first and store.last(chain, chain.c.run == first.id)
    if not (table := entry and archived_file(store, entry, "tables/alerts.csv")):
        return {}
    rows = pd.read_csv(io.BytesIO(table), dtype={"headline": str}, keep_default_na=False)
    return dict(zip(rows["id"], rows["headline"], strict=True))


def _as_it_stood(
    store: Store,
    config: Config,
    alert: Record,
    known: Sequence[Decision],
    period: int,
    wording: dict[int, str],
) -> Alert:
    """Its colour, headline, owner and state may all have changed since."""
    own, state = {each.id: each for each in known if each.alert == alert.id}, _state(alert, known)
    turns = store.all(decisions, decisions.c.alert == alert.id, decisions.c.action.in_(("raise", "ease")))
    past = [each.action for each in turns if each.id in own]
    severity = alert.severity
    if later := turns[len(past) :]:
        severity = "amber" if later[0].action == "raise" else "red"
    headline = alert.headline
    if alert.last_seen > period:
        unknown = wording.get(alert.id) or f"a finding of the rule {alert.rule}"
        headline = next((words for since, words in reversed(headlines_of(alert)) if since <= period), unknown)
    owner, due = next(((each.owner, each.due) for each in reversed(own.values()) if each.owner), ("", None))
    ends = [datetime.fromisoformat(run.finished) for run in store.all(runs, runs.c.period == period + 1)[:1]]
    return replace(
        alert_of(alert, config),
        state=state,
        severity=severity,
        eased=past[-1:] == ["ease"],
        headline=headline,
        owner=owner,
        due=due or "",
        overdue=is_overdue(config, due, state, *ends),
    )
