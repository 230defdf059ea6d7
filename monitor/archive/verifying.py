"""`verify`: names every file that was changed, removed or added, and every break in the chain."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from monitor.archive.publishing import INDEX, MANIFEST, REGISTERED, as_json, folder_of, staging_folder
from monitor.errors import UsageError
from monitor.store import schema
from monitor.store.files import Blobs, sha256, sha256_of_file
from monitor.store.ledger import FILINGS, Record, run_record
from monitor.store.store import Store

_SHORTEST_HEAD = 12
Manifest = dict[str, Any]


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
    previous, manifests = None, []
    for entry in entries:
        manifests.append(audit.entry(entry, previous))
        previous = entry.manifest
    if entries:
        audit.index(entries[-1], manifests)
    audit.unchained(entries)
    if all(manifests):
        audit.register(filter(None, manifests))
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
    closed_by_approval: set[int] = field(default_factory=set)  # alerts, which have no entry of their own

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

    def entry(self, entry: Record, previous: str | None) -> Manifest | None:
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
        for what in _disagreements(self.store, entry, manifest):
            self.findings.append(f"changed in the database: {what}, against {entry.folder}")
        self.closed_by_approval.update(manifest.get("details", {}).get("closed_alerts", ()))
        return manifest

    def index(self, last: Record, manifests: list[Manifest | None]) -> None:
        """The page is replaced last, so after a crash the archive's may still be an earlier one."""
        page, staged = self.store.archive / INDEX, staging_folder(self.store, last.id) / INDEX
        if latest := manifests[-1]:
            self.file(staged if staged.exists() else page, latest["index"])
        if page not in self.expected and page.is_file() and all(manifests):
            digest = sha256_of_file(page)
            if not any(each and each["index"] == digest for each in manifests):
                self.findings.append(f"changed: {self.name(page)}")
        self.expected.add(page)

    def unchained(self, entries: list[Record]) -> None:
        """What the database says was archived, but the chain lacks: its end has been cut off."""
        store, runs, decisions = self.store, schema.runs, schema.decisions
        linked = {entry.run for entry in entries}
        for run in store.all(runs, runs.c.reported):
            if run.id not in linked:
                self.findings.append(f"cut from the chain: the report of run {run.id}")
        linked = {entry.decision for entry in entries}
        for decision in store.all(
            decisions, decisions.c.person.is_not(None) | decisions.c.action.in_(FILINGS)
        ):
            if decision.id not in linked and decision.alert not in self.closed_by_approval:
                self.findings.append(
                    f"cut from the chain: the decision to {decision.action} {decision.subject}"
                )

    def register(self, manifests: Iterable[Manifest]) -> None:
        """Owners, due dates and validators' findings are what the archived decisions have made them."""
        found = {alert.id: alert._asdict() for alert in self.store.all(schema.alerts)}
        decided: dict[int, dict[str, Any]] = {number: {"owner": None, "due": None} for number in found}
        for manifest in manifests:
            if columns := manifest.get("details", {}).get(REGISTERED):
                decided.setdefault(columns["id"], {}).update(columns)
        for number, columns in decided.items():
            if changed := [name for name in columns if found.get(number, {}).get(name) != columns[name]]:
                self.findings.append(f"changed in the database: the {', '.join(changed)} of alert {number}")

    def added_files(self) -> None:
        for path in sorted(self.store.archive.rglob("*")):
            is_folder = path.is_dir() and not path.is_symlink()
            if not (is_folder or path in self.expected or any(map(path.is_relative_to, self.unlisted))):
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


def _disagreements(store: Store, entry: Record, manifest: Manifest) -> Iterator[str]:

    for number, record in manifest.get("runs", {}).items():
        run = store.find(schema.runs, int(number))
        if run is None or not _contains(run_record(store, run), record):
            yield f"the results of run {number}"
    for record in manifest.get("inputs", ()):
        delivery = store.find(schema.deliveries, record["delivery"])
        hashes = {"original": record["sha256"], "content": record["rows_sha256"]}
        if delivery is None or not _contains(delivery._asdict(), hashes):
            yield f"delivery {record['delivery']}"
    if manifest["kind"] == "report" and (run := store.find(schema.runs, entry.run)):
        if not _contains(run._asdict(), {key: manifest[key] for key in ("verdicts", "revision", "reason")}):
            yield f"the verdicts, revision or reason of run {run.id}"
        settings = store.find(schema.configurations, run.configuration)
        if settings is None or sha256(as_json(settings.content)) != manifest["files"]["config.json"]:
            yield f"the configuration of run {run.id}"
        version = store.find(schema.data_versions, run.data_version)
        if version is None or version.deliveries != [each["delivery"] for each in manifest["inputs"]]:
            yield f"data version {run.data_version}"
    if record := manifest.get("decision"):
        decision = store.find(schema.decisions, entry.decision)
        if decision is None or not _contains(decision._asdict(), record):
            yield "the decision"
    if "inputs" in (details := manifest.get("details", {})):  # of a yearly document
        version, used = store.find(schema.data_versions, details["data_version"]), details["inputs"]
        if version is None or version.deliveries != [each["delivery"] for each in used]:
            yield f"data version {details['data_version']}"
        for each in used:
            if getattr(store.find(schema.deliveries, each["delivery"]), "original", None) != each["sha256"]:
                yield f"delivery {each['delivery']}"


def _contains(now: dict[str, Any], recorded: dict[str, Any]) -> bool:
    return all(now.get(key) == value for key, value in recorded.items())
