"""Questions to the ledger that several parts of the service ask, about runs, data and yearly documents."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import Row, func, select

from monitor import clock
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.store.schema import chain, configurations, data_versions, decisions, deliveries, model_runs, runs
from monitor.store.store import Store

Record = Row[Any]
VALIDATE, SIGN, ECB, SCENARIO = "validate", "sign", "ecb", "scenario"
FILINGS = (VALIDATE, SIGN, ECB, SCENARIO)
ALL_MODELS = "all models"  # of a validation
_AS_OF = " as of "


def last_period_done(store: Store) -> int | None:
    return store.rows(select(func.max(runs.c.period)))[0][0]


def latest_run(store: Store) -> Record | None:
    """The newest revision of the last period that is done."""
    return store.last(runs, runs.c.period == last_period_done(store))


def last_period_available(store: Store) -> int | None:
    version = store.last(data_versions)
    return None if version is None else version.last_period


def period_in_hand(store: Store, config: Config) -> int:
    """The period that the monitor will run next."""
    done = last_period_done(store)
    return config.start if done is None else done + 1


def latest_runs(store: Store, first: int | None = None, last: int | None = None) -> list[Record]:
    """The newest revision of each period, oldest period first."""
    bounds = [runs.c.period >= first] if first is not None else []
    bounds += [runs.c.period <= last] if last is not None else []
    newest = {run.period: run for run in store.all(runs, *bounds)}
    return [newest[period] for period in sorted(newest)]


def run_of(store: Store, config: Config, label: str | None, revision: int | None = None) -> Record:
    """The run of a period (default: the last), in its newest revision unless one is named."""
    done = last_period_done(store)
    if done is None:
        raise UsageError("No period has been run yet. Load data with `pdwatch ingest`, then `pdwatch run`.")
    period = done if label is None else config.period(label)
    name = config.calendar.label
    if not (found := store.all(runs, runs.c.period == period)):
        raise UsageError(f"{name(period)} has not been run; there are {name(config.start)} to {name(done)}.")
    if revision is not None and not 1 <= revision <= len(found):
        raise UsageError(f"{name(period)} has no revision {revision}; its latest is {len(found)}.")
    return found[-1 if revision is None else revision - 1]


def config_of(store: Store, run: Record) -> Config:
    return Config.model_validate(store.get(configurations, run.configuration).content)


def deliveries_in(store: Store, version: int | None) -> list[Record]:
    """A data version's deliveries, in the order in which they apply."""
    if version is None:
        return []
    by_id = {delivery.id: delivery for delivery in store.all(deliveries)}
    return [by_id[number] for number in store.get(data_versions, version).deliveries]


def current_version(store: Store) -> int | None:
    return store.next_id(data_versions) - 1 or None


def is_overdue(config: Config, due: str | None, state: str, moment: datetime | None = None) -> bool:
    """Of an alert: from the day after it was due, in the schedule's time zone."""
    today = (moment or clock.now()).astimezone(ZoneInfo(config.schedule.timezone)).date()
    return state != "closed" and due is not None and due < today.isoformat()


def headlines_of(alert: Record) -> list[tuple[int, str]]:
    """Each with its first period. Earlier releases kept a red alert's first, and an amber one's last."""
    return alert.headlines or [(alert.opened if alert.severity == "red" else alert.last_seen, alert.headline)]


def run_record(store: Store, run: Record) -> dict[str, object]:
    """What the ledger says of a run, in the form in which a manifest fixes it."""
    models = [
        {name: getattr(row, name) for name in ("model", "version", "reference", "fit", "issuer", "forecast")}
        for row in store.all(model_runs, model_runs.c.run == run.id)
    ]
    return {"period": run.period, "data_version": run.data_version, "tables": run.results, "models": models}


@dataclass(frozen=True)
class Filing:
    """A validation, a sign-off, an ECB return or scenarios. Its subject names the model and the period."""

    decision: Record
    entry: Record

    @property
    def model(self) -> str:
        return str(self.decision.subject.rpartition(_AS_OF)[0])

    @property
    def as_of(self) -> str:
        return str(self.decision.subject.rpartition(_AS_OF)[2])

    def covers(self, model: str) -> bool:
        """Of a validation, which may be limited to one model."""
        return self.model in (ALL_MODELS, model)


def filing_subject(model: str, as_of: str) -> str:
    return f"{model}{_AS_OF}{as_of}"


def filings(store: Store, action: str, as_of: str | None = None) -> list[Filing]:
    """In the order in which they were made."""
    entries = {entry.decision: entry for entry in store.all(chain, chain.c.decision.is_not(None))}
    made = store.all(decisions, decisions.c.action == action)
    found = (Filing(each, entries[each.id]) for each in made if each.id in entries)
    return [each for each in found if as_of in (None, each.as_of)]


def sign_offs(store: Store) -> list[tuple[Filing, Filing]]:
    """Each with the validation that it signs: the last that had been made for its period and model."""
    validations, pairs = filings(store, VALIDATE), []
    for sign in filings(store, SIGN):
        own = (each for each in validations if each.as_of == sign.as_of and each.covers(sign.model))
        earlier = [each for each in own if each.entry.id < sign.entry.id]
        if earlier:
            pairs.append((sign, earlier[-1]))
    return pairs
