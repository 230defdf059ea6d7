"""`ingest` refuses, holds or accepts files, and a person may then accept, reject or withdraw one."""

from collections.abc import Collection, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from models.words import first_few
from monitor.alerts.log import Condition, raise_alert, resolve
from monitor.archive.publishing import Signature, archiving, record_decision
from monitor.config.settings import Config
from monitor.errors import InputError, Problem, UsageError
from monitor.intake.candidates import Candidate, IncomingFile, read_candidate
from monitor.intake.checks.holds import HoldReason
from monitor.intake.deliveries.batches import Packer
from monitor.intake.deliveries.originals import private_copy
from monitor.intake.deliveries.parts import DeliveryKind, reading_of, why_unusable
from monitor.intake.dry_run import DryRun, dry_run
from monitor.intake.layouts.book import DataVersion, Workspace, workspace_in
from monitor.intake.restated import keep_superseded, last_fixed, restated_hold_reasons
from monitor.mail.outbox import queue_alerts
from monitor.store.ledger import Record, current_version, deliveries_in
from monitor.store.schema import data_versions, deliveries
from monitor.store.store import Store
from monitor.workers import Progress

_MOST_SUSPICIONS = 20
# Rows and values that could not be read would raise these suspicions by themselves.
_NEED_THE_WHOLE_FILE = ("skipped_period", "truncated", "missing", "constant", "lost_defaults")
Action = Literal["accept", "reject", "withdraw"]
_STATES = {
    "accept": ("held", "accepted"),
    "reject": ("held", "rejected"),
    "withdraw": ("accepted", "withdrawn"),
}


@dataclass(frozen=True)
class Receipt:
    """What became of one file, or with `check` what would. "unchanged" means that it was stored before."""

    file: str
    delivery: int
    state: Literal["accepted", "held", "unchanged"]
    rows: int
    first_period: str
    last_period: str
    notes: tuple[str, ...] = ()
    suspicions: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sent:
    """A file, with the name and the first notes of its delivery."""

    path: Path
    name: str
    notes: tuple[str, ...] = ()


def ingest_files(
    store: Store,
    config: Config,
    paths: Sequence[Path | Sent],
    kind: DeliveryKind = "panel",
    *,
    replaces: bool = False,
    progress: Progress | None = None,
    superseded: Collection[int] = (),
) -> list[Receipt]:
    """If any file has a problem, none is stored. A store that is open for reading only checks them.

    `superseded` are held deliveries whose place the files take.
    """
    with workspace_in(store, progress) as workspace, closing(Packer()) as packer:
        batch = _Ingestion(
            store, config, kind, deliveries_in(store, current_version(store)), workspace, packer, superseded
        )
        for each in paths:
            sent = each if isinstance(each, Sent) else Sent(each, each.name)
            batch.read(sent, replaces or batch.is_full_history)
        if batch.candidates:
            batch.put_in_order()
            trial = batch.check(replaces)
            if workspace.folder:
                batch.keep(trial)
    if batch.problems:
        raise InputError(batch.problems)
    return batch.receipts + [_receipt(config, each) for each in batch.candidates]


def _new_version(before: DataVersion, numbers: list[int], trial: DryRun, cause: str, fixed: int) -> Record:
    """Call inside `archiving`. The PDs up to the period `fixed` stay on record as they were."""
    store, config = before.store, before.config
    summary = f"{cause}: {_describe(config, trial)}" if trial.changes else cause
    version = store.insert(data_versions, deliveries=numbers, summary=summary, last_period=trial.last_period)
    after = deliveries_in(store, version.id)
    if not any(why_unusable(config, each) for each in (*before.stored, *after)):
        keep_superseded(before, after, version.id, trial.changes, fixed)
    if trial.derived:
        trial.derived.keep(store, config, after)
    return version


def same_file(stored: Sequence[Record], digest: str, kind: str) -> list[Record]:
    """A stored file that comes again under other settings takes the place of its earlier reading."""
    return [each for each in stored if (each.original, each.kind) == (digest, kind)]


@dataclass
class _Ingestion:
    """The files of one command."""

    store: Store
    config: Config
    kind: DeliveryKind
    stored: Sequence[Record]
    workspace: Workspace
    packer: Packer
    superseded: Collection[int]
    candidates: list[Candidate] = field(default_factory=list)
    receipts: list[Receipt] = field(default_factory=list)  # for files that were stored before
    problems: list[Problem] = field(default_factory=list)

    @property
    def is_full_history(self) -> bool:
        return self.kind == "panel" and self.config.data.layout == "full_history"

    def read(self, sent: Sent, replaces: bool) -> None:
        try:
            source, digest = private_copy(sent.path, folder := self.workspace.folder)
            reading = reading_of(self.config, self.kind)
            alike = same_file(self.store.all(deliveries, deliveries.c.original == digest), digest, self.kind)
            earlier = [each for each in alike if each.reading == reading and each.replaces >= replaces]
            earlier = [each for each in earlier if each.id not in self.superseded]
            if earlier and earlier[-1].state in ("accepted", "held"):
                self.receipts.append(_seen_before(self.config, sent.name, earlier[-1]))
                return
            if twins := [each for each in self.candidates if each.arrival.digest == digest]:
                twins[0].notes.append(f"{sent.name} is the same file, and was not read again.")
                return
            number = self.store.next_id(deliveries) + len(self.candidates)
            arrival = IncomingFile(number, sent.name, self.kind, replaces, source, digest)
            with self.packer.packing(source) if folder else nullcontext() as keep:
                candidate = read_candidate(self.config, self.stored, arrival, self.workspace, keep)
        except InputError as error:
            self.problems += error.problems
            return
        if earlier and earlier[-1].state != "replaced":
            candidate.suspicions.append(
                f"it is the file that was {earlier[-1].state} as delivery {earlier[-1].id}"
            )
        candidate.notes[:0] = sent.notes
        self.problems += candidate.problems
        self.candidates.append(candidate)

    def put_in_order(self) -> None:
        """A longer full history restates a shorter one. A file that is only read anew keeps its place."""
        first, ends = self.candidates[0].part.number, sorted({each.last_period for each in self.candidates})
        for each in self.candidates:
            batch = first + ends.index(each.last_period) * self.is_full_history
            for earlier in same_file(self.stored, each.arrival.digest, self.kind):
                if earlier.reading != reading_of(self.config, self.kind):
                    batch = earlier.batch
            each.part = replace(each.part, batch=batch)

    def check(self, replaces: bool) -> DryRun:
        """Refuse the batch, or judge the files that are not suspect. Whoever `replaces` means to restate."""
        trial = self._judge(self.candidates)
        fixed = -1 if replaces else last_fixed(self.store, self.stored, self._digests(self.candidates))
        self._assign_suspicions(
            [*trial.suspicions, *restated_hold_reasons(self.store, self.config, trial.changes, fixed)]
        )
        if problems := [*self.problems, *trial.faults.problems]:
            for each in self.candidates:
                problems += [Problem(each.part.name, f"suspect: {text}") for text in each.suspicions]
            raise InputError(problems)
        if held := [each for each in self.candidates if each.suspicions]:
            earliest = min(held, key=lambda each: each.last_period)
            for each in self.candidates:
                if not each.suspicions and each.last_period > earliest.last_period:
                    each.suspicions.append(f"it follows {earliest.part.name}, which is held")
        accepted = self._accepted()
        if accepted and held:
            trial = self._judge(accepted)
            trial.faults.raise_problems()
        last = (accepted or held)[-1]
        last.notes += dict.fromkeys(trial.faults.notes)
        if self.stored and trial.changes:
            last.notes.append(f"{'Changes' if accepted else 'If accepted'}: {_describe(self.config, trial)}.")
        return trial

    def keep(self, trial: DryRun) -> None:
        store, accepted = self.store, self._accepted()
        contents = [self.packer.result(each.arrival.path) for each in self.candidates]
        with archiving(store):
            for number in self.superseded:
                store.update(deliveries, number, state="replaced")
                resolve(store, "held_delivery", "its source has given other rows since", subject=str(number))
            for each, (path, digest) in zip(self.candidates, contents, strict=True):
                store.deliveries.adopt(each.arrival.path, each.arrival.digest)
                store.deliveries.adopt(path, digest)
                self._record(each, digest)
                if each.suspicions:
                    raise_alert(store, self.config, _held(each))
            if accepted:
                kept = self._kept(accepted)
                for gone in {each.id for each in self.stored} - {each.id for each in kept}:
                    store.update(deliveries, gone, state="replaced")
                places = [(each.batch, each.id) for each in kept]
                places += [(each.part.batch, each.part.number) for each in accepted]
                names = first_few([each.part.name for each in accepted], 1)
                numbers = [number for _, number in sorted(places)]
                before = DataVersion(store, self.config, self.stored, (), self.workspace)
                fixed = last_fixed(store, self.stored, self._digests(accepted))
                _new_version(before, numbers, trial, f"Loaded {names}", fixed)
            if len(accepted) < len(self.candidates):
                queue_alerts(store, self.config)

    def _accepted(self) -> list[Candidate]:
        return [each for each in self.candidates if not each.suspicions]

    def _digests(self, candidates: Sequence[Candidate]) -> list[str]:
        return [each.arrival.digest for each in candidates]

    def _kept(self, candidates: Sequence[Candidate]) -> list[Record]:
        gone = {
            old.id for each in candidates for old in same_file(self.stored, each.arrival.digest, self.kind)
        }
        return [each for each in self.stored if each.id not in gone]

    def _judge(self, candidates: Sequence[Candidate]) -> DryRun:
        kept, parts = self._kept(candidates), [each.part for each in candidates]
        try:
            return dry_run(self.store, self.config, self.stored, kept, parts, self.workspace)
        except InputError as error:
            raise InputError([*self.problems, *error.problems]) from None

    def _assign_suspicions(self, suspicions: Sequence[HoldReason]) -> None:
        """Each goes to the files that cover its period, or else to all."""
        for suspicion in suspicions:
            if self.problems and suspicion.check in _NEED_THE_WHOLE_FILE:
                continue
            covering = [
                each for each in self.candidates if each.first_period <= suspicion.period <= each.last_period
            ]
            for each in covering or self.candidates:
                each.suspicions.append(suspicion.message)
        for each in self.candidates:
            if (more := len(each.suspicions) - _MOST_SUSPICIONS) > 0:
                each.suspicions[_MOST_SUSPICIONS:] = [f"and {more:,} more of the kind"]

    def _record(self, candidate: Candidate, content: str) -> None:
        part = candidate.part
        self.store.insert(
            deliveries,
            id=part.number,
            name=part.name,
            kind=part.kind,
            state="held" if candidate.suspicions else "accepted",
            batch=part.batch,
            replaces=part.replaces,
            original=candidate.arrival.digest,
            content=content,
            reading=reading_of(self.config, part.kind),
            header=list(candidate.header),
            columns=part.columns,
            row_count=len(part.rows),
            first_period=candidate.first_period,
            last_period=candidate.last_period,
            notes=candidate.notes,
            suspicions=candidate.suspicions,
        )


def _describe(config: Config, trial: DryRun) -> str:
    return "; ".join(change.describe(config.calendar) for change in trial.changes)


def _labels(config: Config, kind: DeliveryKind, first: int, last: int) -> tuple[str, str]:
    return ("", "") if kind == "static" else (config.calendar.label(first), config.calendar.label(last))


def _receipt(config: Config, candidate: Candidate) -> Receipt:
    return Receipt(
        candidate.part.name,
        candidate.part.number,
        "held" if candidate.suspicions else "accepted",
        len(candidate.part.rows),
        *_labels(config, candidate.part.kind, candidate.first_period, candidate.last_period),
        tuple(candidate.notes),
        tuple(candidate.suspicions),
    )


def _seen_before(config: Config, name: str, delivery: Record) -> Receipt:
    held = delivery.state == "held"
    return Receipt(
        name,
        delivery.id,
        "held" if held else "unchanged",
        delivery.row_count,
        *_labels(config, delivery.kind, delivery.first_period, delivery.last_period),
        suspicions=tuple(delivery.suspicions) if held else (),
    )


def _held(candidate: Candidate) -> Condition:
    number, name, reasons = candidate.part.number, candidate.part.name, "; ".join(candidate.suspicions)
    return Condition(
        rule="held_delivery",
        subject=str(number),
        headline=f"delivery {name} is held",
        summary=f"Delivery {number} ({name}) is held and does not count yet: {reasons}",
        action=f"Ask its sender, then run `pdwatch deliveries accept {number}` or `reject {number}`.",
    )


def decide_delivery(
    store: Store,
    config: Config,
    number: int,
    action: Action,
    signature: Signature,
    progress: Progress | None = None,
) -> str:
    """Nothing is erased. Returns what happened, in words."""
    needed, state = _STATES[action]
    if (delivery := store.find(deliveries, number)) is None:
        raise UsageError(f"There is no delivery {number}; see `pdwatch deliveries list`.")
    if delivery.state != needed:
        raise UsageError(
            f"Delivery {number} is {delivery.state}, and only one that is {needed} can be {state}."
        )
    outcome = f"{state.capitalize()} delivery {number} ({delivery.name})"
    with workspace_in(store, progress) as workspace, archiving(store):
        store.update(deliveries, number, state=state)
        if action != "reject":
            before = deliveries_in(store, current_version(store))
            gone = same_file(before, delivery.original, delivery.kind)
            after = [each for each in before if each not in gone]
            if action == "accept":
                # It applies where it arrived, so that it undoes no correction that came while it was held.
                after = sorted([*after, delivery], key=lambda each: (each.batch, each.id))
                for each in gone:
                    store.update(deliveries, each.id, state="replaced")
            trial = dry_run(store, config, before, after, (), workspace)
            if action == "accept":
                trial.faults.raise_problems()
            fixed = last_fixed(store, before, [delivery.original] if action == "accept" else [])
            old = DataVersion(store, config, before, (), workspace)
            outcome = _new_version(old, [each.id for each in after], trial, outcome, fixed).summary
            left = [*trial.faults.problems, *(each.message for each in trial.suspicions)]
            outcome += "".join(f"\nLeft in the data: {each}" for each in left if action == "withdraw")
        resolve(store, "held_delivery", f"the delivery was {state}", subject=str(number))
        details = {"sha256": delivery.original, "suspicions": delivery.suspicions, "outcome": outcome}
        record_decision(store, config, action, f"delivery {number} ({delivery.name})", signature, details)
    return outcome
