"""Reads and judges delivered files against what is stored, without storing anything."""

import difflib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from monitor.config.settings import Config
from monitor.errors import InputError, Problem, UsageError
from monitor.intake.changes import Change, compare
from monitor.intake.checks import Suspicion, suspect_changes, suspicions
from monitor.intake.dataset import Dataset, assemble, check_spells
from monitor.intake.faults import Faults
from monitor.intake.parts import DeliveryKind, Part, in_header, read_file, reading_of
from monitor.intake.reading.findings import listed
from monitor.store.ledger import Record
from monitor.store.store import Store


@dataclass(eq=False)
class Candidate:
    """A file that could be read. `path` holds its bytes and `digest` is their hash."""

    path: Path
    digest: str
    part: Part
    reading: dict[str, Any]
    header: Sequence[str]
    notes: list[str]
    suspicions: list[str] = field(default_factory=list)

    @property
    def first_period(self) -> int:
        return int(self.part.frame["period"].min())

    @property
    def last_period(self) -> int:
        return int(self.part.frame["period"].max())


@dataclass(frozen=True)
class Judgement:
    dataset: Dataset
    changes: list[Change]
    suspicions: list[Suspicion]
    faults: Faults


def read_candidate(
    config: Config,
    stored: Sequence[Record],
    path: Path,
    digest: str,
    name: str,
    kind: DeliveryKind,
    numbers: tuple[int, int],
    replaces: bool,
) -> Candidate:
    """`numbers` are the delivery's and its batch's."""
    if kind == "events" and not config.data.has_events_file:
        raise UsageError('An events file needs [data] event_timing = "events_file", and no event column.')
    columns = _wanted_columns(config, stored, kind)
    reading = reading_of(config, kind)
    table = read_file(path, name, kind, reading, config, columns)
    part = Part(numbers[0], name, kind, numbers[1], replaces, table.frame)
    notes = list(table.notes)
    if kind == "macro" and not part.columns:
        notes.append("No model uses a column of this file yet.")
    if kind == "panel" and not any(each.kind == "macro" for each in stored):
        notes += _explain_absent(config, part, table.header)
    return Candidate(path, digest, part, reading, table.header, notes)


def judge(
    store: Store, config: Config, before: Sequence[Record], after: Sequence[Record], new: Sequence[Part]
) -> Judgement:
    """What it would mean to go from the deliveries `before` to those `after` and the new ones."""
    faults = Faults(
        {each.id: each.name for each in (*before, *after)} | {part.number: part.name for part in new}
    )
    dataset = assemble(store, config, after, new, faults)
    old = assemble(store, config, (), (), faults)
    with suppress(InputError):  # the new version may be the remedy for one that cannot be read any more
        old = assemble(store, config, before, (), Faults(faults.names))
    changes = compare(old, dataset)

    found = suspicions(dataset)
    if found:
        known = {each.key for each in suspicions(old)}
        spans = [(part.frame["period"].min(), part.frame["period"].max() + 1) for part in new]
        found = [
            each
            for each in found
            if each.key not in known
            and (each.check == "skipped_period" or any(first <= each.period <= last for first, last in spans))
        ]
    found += suspect_changes(dataset, changes)
    # A file that is sent again brings back the obligors that left. That is the lesser news.
    if not any(each.check == "resent" for each in found):
        check_spells(dataset, faults)
    return Judgement(dataset, changes, found, faults)


def _wanted_columns(config: Config, stored: Sequence[Record], kind: DeliveryKind) -> dict[str, bool]:
    """Each covariate to read, and whether the file must have it."""
    if kind != "panel":
        return dict.fromkeys(config.columns if kind == "macro" else (), False)
    macro_files = [each for each in stored if each.kind == "macro"]
    macro = {column for each in macro_files for column in in_header(each.header, config.columns)}
    if config.data.macro.covariates is not None:
        macro |= set(config.data.macro.covariates)
    elif not macro_files:
        # Until a macro file has come, it may be the one that brings a covariate.
        macro = {column for model in config.models.values() for column in getattr(model, "covariates", ())}
        macro -= {
            column
            for each in stored
            if each.kind == "panel"
            for column in in_header(each.header, config.columns)
        }
    return {column: column not in macro for column in config.columns}


def _explain_absent(config: Config, part: Part, header: Sequence[str]) -> list[str]:
    absent = [column for column in config.columns if column not in part.columns]
    spare = [name for name in header if not in_header(config.columns, [name])]
    misspelt = [
        Problem(
            part.name,
            f"is not in the file; did you mean {nearest[0]!r}? If a macro file brings it, ingest that first",
            column=column,
        )
        for column in absent
        if column not in (config.data.macro.covariates or ())
        and (nearest := difflib.get_close_matches(column, spare, n=1, cutoff=0.8))
    ]
    if misspelt:
        raise InputError(misspelt)
    if not absent:
        return []
    return [f"It lacks {listed(absent)}. Nothing can run until a macro file brings them (`ingest --macro`)."]
