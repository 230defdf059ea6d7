"""`ingest`: files are refused, held or accepted."""

import shutil
import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from monitor import clock
from monitor.alerts.log import Condition, raise_alert
from monitor.config.settings import Config
from monitor.errors import InputError, Problem
from monitor.intake.examining import Candidate, Judgement, judge, read_candidate
from monitor.intake.parts import DeliveryKind, reading_of
from monitor.intake.reading import limits
from monitor.mail.outbox import queue_alerts
from monitor.store.files import sha256_of_file
from monitor.store.frames import to_parquet
from monitor.store.ledger import Record, current_version, deliveries_in
from monitor.store.schema import data_versions, deliveries
from monitor.store.store import Store

_MOST_SUSPICIONS = 20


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


def ingest_files(
    store: Store,
    config: Config,
    paths: Sequence[Path],
    kind: DeliveryKind = "panel",
    *,
    replaces: bool = False,
) -> list[Receipt]:
    """If any file has a problem, none is stored. A store that is open for reading only checks them."""
    replaces = replaces or (config.data.layout == "full_history" and kind == "panel")
    stored = deliveries_in(store, current_version(store))
    candidates, receipts = _read_all(store, config, stored, paths, kind, replaces)
    if not candidates:
        return receipts
    if config.data.layout == "full_history" and kind == "panel":
        candidates.sort(key=lambda each: each.last_period)
        for each in candidates:
            each.part = replace(each.part, batch=each.part.number)

    with ThreadPoolExecutor(1) as background:
        packed = [background.submit(to_parquet, each.part.frame) for each in candidates if store.writable]
        judgement = _judge_batch(store, config, stored, candidates)
        accepted = [each for each in candidates if not each.suspicions]
        if accepted and len(accepted) < len(candidates):
            judgement = _judge(store, config, stored, accepted)
            judgement.faults.raise_problems()
        for each in candidates[-1:]:
            each.notes += dict.fromkeys(judgement.faults.notes)
        if accepted and stored and judgement.changes:
            accepted[-1].notes.append(f"Changes: {_describe(config, judgement)}.")
        if store.writable:
            _keep(store, config, stored, candidates, [each.result() for each in packed], judgement)
    label = config.calendar.label
    return receipts + [
        Receipt(
            each.part.name,
            each.part.number,
            "held" if each.suspicions else "accepted",
            len(each.part.frame),
            label(each.first_period),
            label(each.last_period),
            tuple(each.notes),
            tuple(each.suspicions),
        )
        for each in candidates
    ]


def new_version(
    store: Store, config: Config, numbers: Sequence[int], judgement: Judgement, cause: str
) -> Record:
    summary = f"{cause}: {_describe(config, judgement)}" if judgement.changes else cause
    last = judgement.dataset.last_period
    return store.insert(
        data_versions, created=clock.stamp(), deliveries=list(numbers), summary=summary, last_period=last
    )


def _describe(config: Config, judgement: Judgement) -> str:
    return "; ".join(change.describe(config.calendar) for change in judgement.changes)


def _read_all(
    store: Store,
    config: Config,
    stored: Sequence[Record],
    paths: Sequence[Path],
    kind: DeliveryKind,
    replaces: bool,
) -> tuple[list[Candidate], list[Receipt]]:
    first = store.next_id(deliveries)
    candidates: list[Candidate] = []
    receipts: list[Receipt] = []
    problems: list[Problem] = []
    for path in paths:
        try:
            source = _private_copy(store, path)
            digest = sha256_of_file(source)
            earlier = store.all(deliveries, deliveries.c.original == digest, deliveries.c.kind == kind)
            earlier = [
                each
                for each in earlier
                if each.reading == reading_of(config, kind) and each.replaces >= replaces
            ]
            if earlier and earlier[-1].state in ("accepted", "held"):
                receipts.append(_seen_before(config, path, earlier[-1]))
            elif digest not in (each.digest for each in candidates):
                numbers = (first + len(candidates), first)
                candidates.append(
                    read_candidate(config, stored, source, digest, path.name, kind, numbers, replaces)
                )
                if earlier and earlier[-1].state != "replaced":
                    candidates[-1].suspicions.append(
                        f"it is the file that was {earlier[-1].state} as delivery {earlier[-1].id}"
                    )
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return candidates, receipts


def _private_copy(store: Store, path: Path) -> Path:
    """What is read is what is stored, even if the sender is still writing to the file."""
    try:
        if not path.is_file():
            raise InputError(
                [Problem(str(path), "is a folder, not a file" if path.is_dir() else "does not exist")]
            )
        if path.stat().st_size > limits.FILE_BYTES:
            raise InputError(
                [Problem(str(path), f"is larger than {limits.FILE_BYTES >> 30} GiB; split it by period")]
            )
        path.open("rb").close()
    except PermissionError:
        raise InputError([Problem(str(path), "cannot be read: permission denied")]) from None
    return shutil.copyfile(path, store.scratch / uuid.uuid4().hex) if store.writable else path


def _seen_before(config: Config, path: Path, delivery: Record) -> Receipt:
    held = delivery.state == "held"
    return Receipt(
        path.name,
        delivery.id,
        "held" if held else "unchanged",
        delivery.row_count,
        config.calendar.label(delivery.first_period),
        config.calendar.label(delivery.last_period),
        suspicions=tuple(delivery.suspicions) if held else (),
    )


def _superseded(stored: Sequence[Record], candidates: Sequence[Candidate]) -> list[Record]:
    """A stored file that comes again under other settings takes the place of its earlier reading."""
    again = {(each.digest, each.part.kind) for each in candidates}
    return [each for each in stored if (each.original, each.kind) in again]


def _judge(
    store: Store, config: Config, stored: Sequence[Record], candidates: Sequence[Candidate]
) -> Judgement:
    gone = {each.id for each in _superseded(stored, candidates)}
    kept = [each for each in stored if each.id not in gone]
    return judge(store, config, stored, kept, [each.part for each in candidates])


def _judge_batch(
    store: Store, config: Config, stored: Sequence[Record], candidates: Sequence[Candidate]
) -> Judgement:
    """Refuse the batch, or give each suspicion to its file. Files for later periods wait with a suspect one."""
    judgement = _judge(store, config, stored, candidates)
    owners = [
        [each for each in candidates if each.first_period <= suspicion.period <= each.last_period]
        or candidates
        for suspicion in judgement.suspicions
    ]
    for suspicion, files in zip(judgement.suspicions, owners, strict=True):
        for each in files:
            each.suspicions.append(suspicion.message)
    for each in candidates:
        if (more := len(each.suspicions) - _MOST_SUSPICIONS) > 0:
            each.suspicions[_MOST_SUSPICIONS:] = [f"and {more:,} more of the kind"]
    if judgement.faults.problems:
        suspect = [
            Problem(each.part.name, f"suspect: {text}") for each in candidates for text in each.suspicions
        ]
        raise InputError([*judgement.faults.problems, *suspect])
    if held := [each for each in candidates if each.suspicions]:
        earliest = min(held, key=lambda each: each.last_period)
        for each in candidates:
            if not each.suspicions and each.last_period > earliest.last_period:
                each.suspicions.append(f"it follows {earliest.part.name}, which is held")
    return judgement


def _keep(
    store: Store,
    config: Config,
    stored: Sequence[Record],
    candidates: Sequence[Candidate],
    contents: Sequence[memoryview],
    judgement: Judgement,
) -> None:
    with store.transaction():
        for each, content in zip(candidates, contents, strict=True):
            store.deliveries.adopt(each.path, each.digest)
            part = each.part
            store.insert(
                deliveries,
                id=part.number,
                received=clock.stamp(),
                name=part.name,
                kind=part.kind,
                state="held" if each.suspicions else "accepted",
                batch=part.batch,
                replaces=part.replaces,
                original=each.digest,
                content=store.deliveries.put(content),
                reading=each.reading,
                header=list(each.header),
                columns=part.columns,
                row_count=len(part.frame),
                first_period=each.first_period,
                last_period=each.last_period,
                notes=each.notes,
                suspicions=each.suspicions,
            )
            if each.suspicions:
                raise_alert(store, config, _held(each))
        if accepted := [each for each in candidates if not each.suspicions]:
            gone = [each.id for each in _superseded(stored, accepted)]
            for number in gone:
                store.update(deliveries, number, state="replaced")
            numbers = [each.id for each in stored if each.id not in gone] + [
                each.part.number for each in accepted
            ]
            names = accepted[0].part.name + f" and {len(accepted) - 1} more" * (len(accepted) > 1)
            new_version(store, config, numbers, judgement, f"Loaded {names}")
        if len(accepted) < len(candidates):
            queue_alerts(store, config)


def _held(candidate: Candidate) -> Condition:
    number, name = candidate.part.number, candidate.part.name
    return Condition(
        rule="held_delivery",
        subject=str(number),
        headline=f"delivery {name} is held",
        summary=f"Delivery {number} ({name}) is held and does not count yet: {'; '.join(candidate.suspicions)}",
        action=f"Check it with its sender, then run `pdwatch deliveries accept {number}` or `reject {number}`.",
    )
