"""`scenario`: puts a run's forecast through scenario files, and archives the result with those files."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from models.compute.parallel import serial_blas
from models.compute.shards import Shards
from models.protocol import NotEvaluable
from models.scenario import BASELINE, ScenarioCount
from models.words import first_few, listing
from monitor.archive.filings import Archived, archive_filing, check_copy, provenance, result_files
from monitor.archive.publishing import REPORT, Signature
from monitor.config.file_format import FileFormat
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.reading.scenarios import ScenarioReader
from monitor.running.stressing import StressedRun
from monitor.store.files import write_whole
from monitor.store.ledger import SCENARIO, Record, run_of
from monitor.store.schema import model_runs
from monitor.store.store import Store
from reports.exports import to_csv
from reports.scenarios import ScenarioReport

PDS = "pds.csv"


@dataclass(frozen=True)
class ScenarioFiles:
    """Each file with the name that the user knows, and how they are to be read."""

    files: Sequence[tuple[str, Path]]
    columns: Mapping[str, str]
    shift: bool
    form: FileFormat


def file_scenarios(
    store: Store, config: Config, model: str, as_of: str | None, given: ScenarioFiles, out: Path | None
) -> tuple[ScenarioReport, Path]:
    """Also returns the archived folder. `out` gets a copy of the page."""
    if out:
        check_copy(store, out)
        if out.suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"{out} will be a page, so its name must end in .html.")
    row = _issuing_row(store, config, model, as_of)
    label = config.calendar.label(row.period)
    try:
        with serial_blas():
            stressed = StressedRun(store, row, cached=True)
            report, forecasts = _compute(stressed, given, config.report.title)
    except NotEvaluable as reason:
        raise UsageError(f"{model} cannot take the scenario as of {label}: {reason}.") from None
    page = report.page().encode()
    # A user's file name may be anything, so the archive numbers the files.
    inputs = {
        f"scenarios/{number}{_suffix(name)}": path for number, (name, path) in enumerate(given.files, 1)
    }
    details = provenance(store, stressed.run.data_version) | {
        "model_run": row.id,
        "files": [[name, stored] for (name, _), stored in zip(given.files, inputs, strict=True)],
        "columns": dict(given.columns),
        "shift": given.shift,
        "format": given.form.model_dump(mode="json", exclude_defaults=True),
    }
    with TemporaryDirectory(dir=store.scratch) as folder:
        _write_pds(pds := Path(folder, PDS), forecasts, stressed.horizons)
        files: dict[str, bytes | Path] = {
            REPORT: page,
            PDS: pds,
            **inputs,
            **result_files(stressed.config, report.tables()),
        }
        signature = Signature(
            None, f"the forecast under {first_few([each.name for each in report.stresses])}"
        )
        filing = archive_filing(store, config, SCENARIO, (model, label), signature, details, files)
    if out:
        write_whole(out, page)
    return report, store.archive / filing.entry.folder


def recompute_scenarios(store: Store, archived: Archived) -> dict[str, pd.DataFrame]:
    details = archived.details
    files = [(name, archived.path(stored)) for name, stored in details["files"]]
    given = ScenarioFiles(
        files, details["columns"], details["shift"], FileFormat.model_validate(details["format"])
    )
    with serial_blas():
        stressed = StressedRun(store, store.get(model_runs, details["model_run"]), cached=False)
        return _compute(stressed, given, "")[0].tables()


def _issuing_row(store: Store, config: Config, model: str, as_of: str | None) -> Record:
    """A later revision only reads the forecast back, so the first one has the data behind it."""
    run = run_of(store, config, as_of)
    label = config.calendar.label(run.period)
    if model not in run.verdicts:
        raise UsageError(f"There was no model {model!r} in {label}, only {listing(list(run.verdicts))}.")
    rows = store.all(model_runs, model_runs.c.model == model, model_runs.c.period == run.period)
    if not rows or rows[-1].run != run.id:
        raise UsageError(f"{model} failed in the run of {label}, and has no forecast.")
    return next(row for row in rows if (row.version, row.issuer) == (rows[-1].version, rows[-1].issuer))


def _compute(
    run: StressedRun, given: ScenarioFiles, title: str
) -> tuple[ScenarioReport, dict[str, Shards[pd.DataFrame]]]:
    config, economy, period = run.config, run.economy, run.run.period
    reader = ScenarioReader(
        list(economy.ranges),
        config.calendar,
        given.columns,
        start=period + 1 if given.shift else None,
        form=given.form,
        macro=config.data.macro,
        period=config.data.macro.period or config.data.period,
    )
    stresses = [
        economy.stress(each, period, run.horizons[-1], "--shift") for each in reader.read(given.files)
    ]
    results = {BASELINE: run.baseline()} | {each.name: run.under(each) for each in stresses}
    counts = ScenarioCount.of(pd.concat([rows for rows, _ in results.values()]))
    report = ScenarioReport(title, run.model.name, period, economy, stresses, list(counts), run.horizons)
    return report, {name: forecast for name, (_, forecast) in results.items()}


def _write_pds(path: Path, forecasts: Mapping[str, Shards[pd.DataFrame]], horizons: Sequence[int]) -> None:
    columns = ["scenario", "obligor", *(f"pd_{each}" for each in horizons)]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(to_csv(pd.DataFrame(columns=columns)))
        for name, forecast in forecasts.items():
            for part in map(forecast.load, range(len(forecast))):
                file.write(to_csv(part.assign(scenario=name)[columns], header=False))


def _suffix(name: str) -> str:
    return found[0] if (found := re.search(r"\.[A-Za-z0-9]{1,8}\Z", name)) else ""
