"""Adds reports and decisions to the archive so that it and the ledger agree, whenever the process dies.

An entry is written to a staging folder, committed to the ledger, and only then moved into place. After a
crash, the next writer moves what was committed and discards the rest.
"""

import json
import logging
import shutil
import uuid
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from monitor.config.settings import Config
from monitor.errors import Failure, UsageError
from monitor.store.files import READ_ONLY, discard, move, sha256, sha256_of_file, sync
from monitor.store.ledger import Filing, Record, is_overdue, sign_offs
from monitor.store.schema import chain, decisions, runs
from monitor.store.store import Store
from reports.content import Alert, Decision, IndexRow, Opinion, Verdict
from reports.templating import render

log = logging.getLogger(__name__)
FORMAT = 1
MANIFEST, INDEX, REPORT = "manifest.json", "index.html", "report.html"
WORKBOOK = "ecb-return.xlsx"
REGISTERED = "alert"  # in a decision's details: the columns of the alert that it has set


@contextmanager
def archiving(store: Store) -> Iterator[None]:
    """A transaction in which entries may be staged."""
    try:
        with store.transaction():
            yield
    finally:
        if not store.in_transaction:
            publish(store)


def staging_folder(store: Store, number: int) -> Path:
    return store.directory / "staging" / f"{number:09d}"


def folder_of(store: Store, entry: Record) -> Path:
    """Where an entry is now: still staged, if its writer died between the commit and the move."""
    staged, archived = staging_folder(store, entry.id) / "entry", store.archive / entry.folder
    return staged if staged.exists() and not archived.exists() else archived


class ArchivedEntry:
    """An entry's files. One that is not what was archived raises `Failure`."""

    def __init__(self, store: Store, entry: Record) -> None:
        self._folder = folder_of(store, entry)
        manifest = json.loads(self._checked(MANIFEST, entry.manifest).read_bytes())
        self.hashes: dict[str, str] = manifest["files"]
        self.details: dict[str, Any] = manifest.get("details", {})

    def read(self, name: str) -> bytes:
        return self.path(name).read_bytes()

    def path(self, name: str) -> Path:
        return self._checked(name, self.hashes[name])

    def _checked(self, name: str, digest: str) -> Path:
        path = self._folder / name
        if not path.is_file() or sha256_of_file(path) != digest:
            raise Failure(f"{path} is missing or has been changed. Restore it; `pdwatch verify` says more.")
        return path


def as_json(content: object) -> bytes:
    return (json.dumps(content, indent=1) + "\n").encode()


def stage(
    store: Store,
    config: Config,
    folder: str,
    files: Mapping[str, bytes | Path],
    facts: Mapping[str, Any],
    **links: int,
) -> Record:
    """`links` names the entry's `run` or `decision` in the ledger. A file given as a path is copied."""
    if (store.archive / folder).exists():
        raise Failure(
            f"{store.archive / folder} exists, but the database does not know it, and nothing archived is "
            "overwritten. Was the database restored from an older backup than the files?"
        )
    previous = store.last(chain)
    entry = store.insert(chain, folder=folder, manifest="", **links)
    index = index_page(store, config)
    manifest = as_json(
        {
            "format": FORMAT,
            "entry": entry.id,
            "previous": previous and previous.manifest,
            "folder": folder,
            "created": entry.created,
            **facts,
            "files": {
                name: sha256_of_file(each) if isinstance(each, Path) else sha256(each)
                for name, each in files.items()
            },
            "index": sha256(index),
        }
    )
    contents = {f"entry/{name}": content for name, content in {**files, MANIFEST: manifest}.items()}
    _write_staged(store, staging_folder(store, entry.id), contents, index)
    store.update(chain, entry.id, manifest=sha256(manifest))
    return store.get(chain, entry.id)


def _write_staged(store: Store, staged: Path, contents: Mapping[str, bytes | Path], index: bytes) -> None:
    """By way of a folder of its own, since a writer that has lost the lock must not touch its successor's."""
    draft = store.scratch / uuid.uuid4().hex
    try:
        for name, content in {**contents, INDEX: index}.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, Path):
                shutil.copyfile(content, draft / name)
            else:
                (draft / name).write_bytes(content)
        for path in [*draft.rglob("*"), draft]:
            sync(path)
        for name in contents:
            (draft / name).chmod(READ_ONLY)
        store.confirm_lock()
        discard(staged)
        move(draft, staged)
    finally:
        discard(draft)


def publish(store: Store) -> None:
    """Move the committed entries into the archive. What the ledger does not know is discarded."""
    for staged in sorted((store.directory / "staging").glob("[0-9]" * 9)):
        if entry := store.find(chain, int(staged.name)):
            # Even a damaged one is moved, for `verify` to name what is wrong with it.
            if (staged / "entry").is_dir() and not (store.archive / entry.folder).exists():
                move(staged / "entry", store.archive / entry.folder)
            if (staged / INDEX).is_file() and entry == store.last(chain):
                try:
                    move(staged / INDEX, store.archive / INDEX)
                except PermissionError as error:  # on Windows, while a program has the page open
                    log.warning("The archive's index stays as it is until the next command: %s", error)
                    continue
        discard(staged)


@dataclass(frozen=True)
class Signature:
    """`person` is None where pdwatch records something by itself."""

    person: str | None
    reason: str

    def __post_init__(self) -> None:
        if (self.person is not None and not self.person.strip()) or not self.reason.strip():
            raise UsageError("A decision needs a name (--by) and a reason (--reason); neither may be empty.")


def record_decision(
    store: Store,
    config: Config,
    action: str,
    subject: str,
    signature: Signature,
    details: Mapping[str, Any],
    *,
    files: Mapping[str, bytes | Path] | None = None,
    **columns: Any,
) -> None:
    """Call inside `archiving`. `columns` are further ones of the decision, such as its `alert`."""
    what = {"action": action, "subject": subject, "person": signature.person, "reason": signature.reason}
    decision = store.insert(decisions, **what, **columns)
    folder = f"decisions/{store.next_id(chain):06d}-{action}"
    # The database replaces characters that it cannot hold.
    stored = {key: getattr(decision, key) for key in ("created", *what, *columns)}
    facts = {"kind": "decision", "decision": stored, "details": details}
    stage(store, config, folder, files or {}, facts, decision=decision.id)


def verdicts_in(run: Record) -> dict[str, Verdict]:
    return {model: Verdict(**verdict) for model, verdict in run.verdicts.items()}


def alert_of(row: Record, config: Config) -> Alert:
    values = {
        each.name: value for each in fields(Alert) if (value := getattr(row, each.name, None)) is not None
    }
    values |= {name: config.calendar.label(values[name]) for name in ("opened", "last_seen")}
    return Alert(**values, overdue=is_overdue(config, row.due, row.state))


def opinion_of(sign: Filing) -> Opinion:
    decision = sign.decision
    return Opinion(
        sign.model, sign.as_of, decision.person, decision.reason, decision.created, sign.entry.folder
    )


def index_page(
    store: Store, config: Config, periods: Container[int] | None = None, left_out: Container[str] = ()
) -> bytes:
    """`left_out` are the folders of entries."""
    entries = [entry for entry in store.all(chain) if entry.folder not in left_out]
    folders = {entry.run: entry.folder for entry in entries}
    rows = [
        IndexRow(
            as_of=config.calendar.label(run.period),
            revision=run.revision,
            reason=run.reason,
            finished=run.finished,
            folder=folders.get(run.id),
            verdicts=verdicts_in(run),
            is_replayed=not run.reported,
        )
        for run in sorted(store.all(runs), key=lambda run: (run.period, run.revision), reverse=True)
        if periods is None or run.period in periods
    ]
    folders = {entry.decision: entry.folder for entry in entries}
    decided = [
        (Decision(**each._asdict()), folders[each.id])
        for each in reversed(store.all(decisions))
        if each.id in folders
    ]
    models = list(dict.fromkeys(model for row in rows for model in row.verdicts))
    opinions = [(report.entry.folder, opinion_of(sign)) for sign, report in sign_offs(store)]
    return render(
        "index.html",
        title=config.report.title,
        rows=rows,
        models=models,
        decisions=decided,
        opinions=opinions,
        workbook=WORKBOOK,
    ).encode()
