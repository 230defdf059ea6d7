"""Reads a proposal back, and tries the files under it, before anything is written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from models.data.exits import Exit
from models.data.spells import RowsAfterExit
from monitor.access import reading
from monitor.config.loading import load_config
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.candidates import IncomingFile, read_candidate
from monitor.intake.checks.changes import counts_by_period
from monitor.intake.deliveries.parts import DeliveryKind
from monitor.intake.dry_run import dry_run
from monitor.intake.layouts.book import DataVersion
from monitor.intake.layouts.flags import is_default
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import ByPeriod, Faults
from monitor.intake.workspace import workspace_in
from monitor.starting.proposal import with_examples


@dataclass
class Trial:
    """`counts` has a row for each period. For its `objections`, `ingest` would refuse or hold the files."""

    counts: pd.DataFrame | None = None
    objections: list[str] = field(default_factory=list)


def try_proposal(text: str, files: Mapping[DeliveryKind, Path]) -> Trial:
    """Raises `UsageError` if the proposal, with its examples for the open keys, is no valid configuration."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "config.toml")
        path.write_text(with_examples(text), encoding="utf-8")
        try:
            config = load_config(path)
        except UsageError as error:
            raise UsageError(
                f"No valid configuration could be proposed from {files['panel']}, so nothing was written. "
                "Run `pdwatch init` without a file and edit the "
                f"result.\n{str(error).replace(f'{path}: ', '')}"
            ) from None
        try:
            return _ingest(config, files)
        except UsageError as error:
            return Trial(None, str(error).splitlines())


def _ingest(config: Config, files: Mapping[DeliveryKind, Path]) -> Trial:
    with reading(config) as store, workspace_in(store) as workspace:
        candidates = [
            read_candidate(config, (), IncomingFile(number, path.name, kind, False, path, ""), workspace)
            for number, (kind, path) in enumerate(files.items(), 1)
        ]
        new = [each.part for each in candidates]
        result = dry_run(store, config, (), (), new, workspace)
        problems = [*(problem for each in candidates for problem in each.problems), *result.faults.problems]
        objections = [*map(str, problems), *(f"Suspect: {each.message}" for each in result.suspicions)]
        try:
            counts = DataVersion(store, config, (), new, workspace).summed(_counts)
        except RowsAfterExit:
            return Trial(None, objections)
    return Trial(counts.rename(index=config.calendar.label), objections)


def _counts(dataset: Dataset, faults: Faults) -> pd.DataFrame:
    if dataset.config.outcome_periods:
        flagged, unknown = is_default(dataset.rows, dataset.config.data), dataset.flag == Exit.NONE
        chosen = {"obligors": slice(None), "defaults": flagged, "rows that do not count yet": unknown}
        totals = {
            name: faults.about(name).total("by period", ByPeriod.count(dataset.period[rows]))
            for name, rows in chosen.items()
        }
        periods = totals["obligors"].periods
        return pd.DataFrame({name: each.at(periods) for name, each in totals.items()}, periods)
    counts = counts_by_period(dataset, faults)
    counts["other exits"] = counts["other_exits"] + counts["censored"]
    return counts[["obligors", "defaults", "other exits"]]


def count_lines(counts: pd.DataFrame, first: int = 6) -> list[str]:
    """The first periods, the first with a default if that comes later, and the sums."""
    with_default = np.flatnonzero(counts["defaults"])[:1].tolist()
    shown = counts.iloc[sorted({*range(min(first, len(counts))), *with_default})]
    rows = [["period", *counts.columns]]
    rows += [[str(period), *(f"{count:,}" for count in row)] for period, row in shown.iterrows()]
    rows.append([f"all {len(counts):,}", "", *(f"{count:,}" for count in counts.sum().iloc[1:])])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
