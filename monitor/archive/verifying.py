"""`verify`: names every file that was changed, removed or added, and every break in the chain."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from monitor.archive.publishing import INDEX, MANIFEST, folder_of, staging_folder
from monitor.errors import UsageError
from monitor.store import schema
from monitor.store.files import Blobs, sha256_of_file
from monitor.store.ledger import Record, run_record
from monitor.store.store import Store

_SHORTEST_HEAD = 12


@dataclass(frozen=True)
class Verification:
    """The archive is sound if there are no `findings`. `head` is the hash of its latest manifest."""

    findings: tuple[str, ...]
    entries: int
    files: int
    head: str | None


def verify_store(store: Store, head: str | None = None) -> Verification:
    """With `head`, taken from an e-mail, also that the chain up to that entry is still the same."""
    if head is not None and len(head := head.strip().lower()) < _SHORTEST_HEAD:
        raise UsageError(f"--head needs at least the first {_SHORTEST_HEAD} characters of the hash.")
    audit, entries = _Audit(store), store.all(schema.chain)
    previous, manifest = None, None
    for entry in entries:
        manifest = audit.entry(entry, previous)
        previous = entry.manifest
    if entries:
        staged = staging_folder(store, entries[-1].id) / INDEX
        if manifest and not staged.exists():
            audit.file(store.archive / INDEX, manifest["index"])
        audit.expected.add(store.archive / INDEX)
    audit.added_files()
    audit.stored_files()
    if head is not None and not any(entry.manifest.startswith(head) for entry in entries):
        audit.findings.append(f"rewritten: no entry of the chain has the hash {head}")
    return Verification(tuple(audit.findings), len(entries), len(audit.expected), previous)


@dataclass
class _Audit:
    store: Store
    findings: list[str] = field(default_factory=list)
    expected: set[Path] = field(default_factory=set)
    unlisted: list[Path] = field(default_factory=list)  # folders whose manifest cannot be trusted

    def name(self, path: Path) -> str:
        return path.relative_to(self.store.directory).as_posix()

    def file(self, path: Path, digest: str, what: str = "") -> bool:
        if path in self.expected:
            return True
        self.expected.add(path)
        fault = "missing" if not path.is_file() else "changed" if sha256_of_file(path) != digest else None
        if fault:
            self.findings.append(f"{fault}: {self.name(path)}{what}")
        return not fault

    def entry(self, entry: Record, previous: str | None) -> dict[str, Any] | None:
        folder = folder_of(self.store, entry)
        intact = self.file(folder / MANIFEST, entry.manifest)
        try:
            manifest = json.loads((folder / MANIFEST).read_bytes())
            for name, digest in manifest["files"].items():
                if not (folder / name).resolve().is_relative_to(folder.resolve()):
                    raise ValueError(name)
                self.file(folder / name, digest)
        except (OSError, ValueError, LookupError, AttributeError, TypeError):
            self.unlisted.append(folder)
            return None
        if not intact:
            return None
        if manifest["previous"] != previous or manifest["entry"] != entry.id:
            self.findings.append(
                f"broken chain: {self.name(folder / MANIFEST)} does not follow the entry before it"
            )
        self.findings += (f"changed in the database: {what}" for what in self._disagreements(entry, manifest))
        return manifest

    def _disagreements(self, entry: Record, manifest: dict[str, Any]) -> Iterator[str]:
        store = self.store
        for number, record in manifest.get("runs", {}).items():
            run = store.last(schema.runs, schema.runs.c.id == int(number))
            if run is None or not _contains(run_record(store, run), record):
                yield f"the results of run {number}, against {entry.folder}"
        for record in manifest.get("inputs", ()):
            delivery = store.last(schema.deliveries, schema.deliveries.c.id == record["delivery"])
            if delivery is None or (delivery.original, delivery.content) != (
                record["sha256"],
                record["rows_sha256"],
            ):
                yield f"delivery {record['delivery']}, against {entry.folder}"
        if record := manifest.get("decision"):
            decision = store.last(schema.decisions, schema.decisions.c.id == entry.decision)
            if decision is None or not _contains(decision._asdict(), record):
                yield f"the decision in {entry.folder}"

    def added_files(self) -> None:
        for path in sorted(self.store.archive.rglob("*")):
            if not (path.is_dir() or path in self.expected or any(map(path.is_relative_to, self.unlisted))):
                self.findings.append(f"added: {self.name(path)}")

    def stored_files(self) -> None:
        store = self.store

        def blob(blobs: Blobs, digest: str, what: str) -> None:
            self.file(blobs.path(digest), digest, f" ({what})")

        for delivery in store.all(schema.deliveries):
            blob(store.deliveries, delivery.original, f"delivery {delivery.id}, {delivery.name}")
            blob(store.deliveries, delivery.content, f"the rows of delivery {delivery.id}")
        for run in store.all(schema.runs):
            for table, digest in run.results.items():
                blob(store.results, digest, f"the table {table} of run {run.id}")
        for row in store.all(schema.model_runs):
            for part in ("fit", "issuer", "forecast"):
                blob(store.results, getattr(row, part), f"the {part} of {row.model} in run {row.run}")
        for reference in store.all(schema.reference_fits):
            blob(store.results, reference.fit, f"a reference of {reference.model}")
        for message in store.all(schema.messages):
            blob(store.results, message.content, f"message {message.id}")


def _contains(now: dict[str, Any], recorded: dict[str, Any]) -> bool:
    return all(now.get(key) == value for key, value in recorded.items())
