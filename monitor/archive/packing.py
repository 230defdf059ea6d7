"""`pack`: a range of periods in one zip file that an auditor can check without pdwatch."""

import re
import zipfile
from pathlib import Path

from monitor.archive.publishing import INDEX, MANIFEST, folder_of, index_page
from monitor.archive.verifying import verify_store
from monitor.config.settings import Config
from monitor.errors import Failure, UsageError
from monitor.store.files import PARTIAL, move, sha256, sha256_of_file, sync
from monitor.store.ledger import FILINGS, deliveries_in, filings
from monitor.store.schema import chain, runs
from monitor.store.store import Store
from reports.templating import render


def pack_periods(
    store: Store,
    config: Config,
    target: Path,
    first: str | None,
    last: str | None,
    *,
    with_data: bool = False,
) -> int:
    """Returns the number of reports. Every manifest goes in, so that the chain is whole."""
    periods = range(
        config.start if first is None else config.period(first),
        2**31 if last is None else config.period(last) + 1,
    )
    archived = {entry.run for entry in store.all(chain)}
    chosen = {run.id: run for run in store.all(runs) if run.period in periods and run.id in archived}
    if not chosen:
        raise UsageError("No report lies in that range; `pdwatch export runs` lists them.")
    if target.exists():
        raise UsageError(f"{target} exists, and is not overwritten.")
    if target.resolve().is_relative_to(store.archive.resolve()):
        raise UsageError(f"{target} would be an added file in the archive; write it elsewhere.")
    verification = verify_store(store)
    if verification.findings:
        raise Failure(
            "The archive does not verify, so it is not packed:\n" + "\n".join(verification.findings)
        )

    files: dict[str, Path] = {}
    filed = (each for action in FILINGS for each in filings(store, action))
    later = {each.entry.folder for each in filed if config.period(each.as_of) >= periods.stop}
    for entry in store.all(chain):
        folder = folder_of(store, entry)
        is_whole = entry.run in (None, *chosen) and entry.folder not in later
        paths = sorted(folder.rglob("*")) if is_whole else [folder / MANIFEST]
        files |= {
            f"{entry.folder}/{path.relative_to(folder).as_posix()}": path for path in paths if path.is_file()
        }
    for version in {run.data_version for run in chosen.values()} if with_data else ():
        for each in deliveries_in(store, version):
            name = re.sub(r"[^\w.-]", "_", each.name, flags=re.ASCII)[-100:]
            files[f"deliveries/{each.id}-{name}"] = store.deliveries.path(each.original)
    labels = [config.calendar.label(pick(run.period for run in chosen.values())) for pick in (min, max)]
    made = {
        INDEX: index_page(store, config, periods, later),
        "README.txt": render(
            "pack.txt", title=config.report.title, labels=labels, head=verification.head, with_data=with_data
        ).encode(),
    }
    sums = {name: sha256_of_file(path) for name, path in files.items()}
    sums |= {name: sha256(text) for name, text in made.items()}
    made["SHA256SUMS"] = "".join(f"{digest}  {name}\n" for name, digest in sums.items()).encode()

    partial = target.with_name(target.name + PARTIAL)
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as pack:
            for name, path in files.items():
                pack.write(path, name)
            for name, text in made.items():
                pack.writestr(name, text)
        sync(partial)
        move(partial, target)
    finally:
        partial.unlink(missing_ok=True)
    return len(chosen)
