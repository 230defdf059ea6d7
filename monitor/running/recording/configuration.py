"""Notices that the configuration has changed, and records how."""

import json
from collections.abc import Iterator
from typing import Any

from monitor.alerts.log import Condition
from monitor.archive.publishing import Signature, archiving, record_decision
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.store.ledger import config_of, current_version, latest_run
from monitor.store.schema import configurations, runs
from monitor.store.store import Store

_LONGEST = 600


def note_configuration(store: Store, config: Config) -> int:
    """The id of the configuration in the ledger. A change since the last one goes into the chain."""
    last, run = store.last(configurations), store.last(runs)
    if run is not None:
        _refuse_other_calendar(config_of(store, run), config)
    stored = last and Config.model_validate(last.content)
    if last and stored and stored.public() == config.public():
        return last.id
    changes = differences(stored, config) if stored else []
    with archiving(store):
        row = store.insert(configurations, content=config.public())
        if run is not None and changes:
            details = {"changes": changes, "configuration": row.content}
            signature = Signature(None, _joined(changes))
            record_decision(store, config, "configure", "the configuration", signature, details)
    return row.id


def change_condition(store: Store, config: Config, period: int) -> list[Condition]:
    """For the first period that runs under a changed configuration."""
    earlier = store.last(runs, runs.c.period.between(period - 1, period))
    before = earlier and config_of(store, earlier)
    if not before or not (changes := differences(before, config)):
        return []
    summary = f"The configuration has changed: {_joined(changes)}."
    if renewed := config.redefined_since(before):
        summary += f" A new version of {', '.join(renewed)} starts, with its own reference and charts."
    headline, action = "the configuration has changed", "Check that the change was intended and approved."
    return [Condition("config_changed", headline, summary, action, subject=json.dumps(changes))]


def differences(old: Config, new: Config) -> list[str]:
    return list(_differences(old.public(), new.public(), ""))


def _differences(old: Any, new: Any, place: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            inner = f"{place}.{key}" if place else key
            if key in old and key in new:
                yield from _differences(old[key], new[key], inner)
            else:
                yield f"{inner} was {'added' if key in new else 'removed'}"
    # Earlier releases stored the default of an unset `pd_estimator`, which is no change by the user.
    elif old != new and not (place.endswith(".pd_estimator") and (old, new) == ("life_table", None)):
        before, after = (
            "unset" if each is None else json.dumps(each, ensure_ascii=False) for each in (old, new)
        )
        yield f"{place} went from {before} to {after}"


def _joined(changes: list[str]) -> str:
    text = "; ".join(changes)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}... ({len(changes)} changes in all)"


def _refuse_other_calendar(old: Config, new: Config) -> None:
    if (old.calendar, old.start) != (new.calendar, new.start):
        raise UsageError(
            f'This store has been run with frequency = "{old.data.frequency}" and start = '
            f'"{old.monitor.start}", '
            "and its results are never redone. Put those back, or set a new [store] directory. "
            "To adopt a later fit as the reference, use `pdwatch approve`."
        )


def pending_changes(store: Store, config: Config) -> str:
    """What has changed since the last run, in words; empty if nothing has."""
    if (run := latest_run(store)) is None:
        return ""
    changed = {
        "the configuration": differences(config_of(store, run), config),
        "the data": run.data_version != current_version(store),
    }
    return " and ".join(name for name, has in changed.items() if has)
