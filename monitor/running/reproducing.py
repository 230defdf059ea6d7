"""`reproduce`: computes a past run again, from its own data version and configuration."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from monitor.archive.publishing import folder_of
from monitor.config.settings import Config
from monitor.methods import ACROSS_MODELS, FIRST_RELEASE, FORECASTS, MethodChange, Part, changes_since
from monitor.results import result_tables
from monitor.running.left_out import Pair, run_has, without
from monitor.running.loading.stored import references_of
from monitor.running.period_run import PeriodResult, PeriodRunner
from monitor.store.forecasts import ForecastFile
from monitor.store.ledger import Record, config_of, run_of
from monitor.store.results import read_results
from monitor.store.schema import chain, model_runs, runs
from monitor.store.store import Store
from monitor.validation.calibration import derived_proposals
from reports.tables.calibration import ProposedPd
from reports.tables.forecasts import ListedObligor
from reports.tables.run import FailedPart, Method

_SMALL = 1e-3  # a difference between smaller numbers is measured against this
# A later release may reword these.
_PROSE = (
    "description",
    "headline",
    "sentence",
    "message",
    "reason",
    "note",
    "degenerate",
    "action",
    "why",
    "cost",
    "stand_in",
)


@dataclass(frozen=True)
class Agreement:
    """`difference` is the largest relative one; `mismatch` says where the table does not agree."""

    table: str
    rows: int
    difference: float
    mismatch: str = ""

    def __add__(self, earlier: "Agreement | None") -> "Agreement":
        """For the parts of a table that is compared shard by shard."""
        if earlier is None:
            return self
        largest = float(np.max([self.difference, earlier.difference]))
        return Agreement(self.table, self.rows + earlier.rows, largest, earlier.mismatch or self.mismatch)


def reproduce_run(
    store: Store, config: Config, as_of: str | None, revision: int | None, tolerance: float
) -> tuple[list[Agreement], list[str]]:
    """Refits, and replays the charts from their reference. Earlier forecasts count as issued.

    Also returns, in sentences, what had to be left out: a method that has changed, or a part that failed.
    """
    run = run_of(store, config, as_of, revision)
    recorded, then = read_results(store, [run], Method), config_of(store, run)
    versions = dict(zip(recorded["method"], recorded["version"], strict=True))
    if "shards" not in versions:  # the first release held every book whole
        then = then.model_copy(update={"data": then.data.model_copy(update={"shard_size": sys.maxsize})})
    runner = PeriodRunner(store, then, run.data_version, before=run.id)
    result = runner.evaluate(run.period, references_of(store, run), replayed=not run.reported)
    models = result.models
    runners = {name: runner.model_runner(name, each.reference.version) for name, each in models.items()}
    changes = changes_since(
        versions, list(models), lambda name, trait: run_has(trait, runners[name], models[name])
    )
    mended = _mended(read_results(store, [run], FailedPart), result.tables[FailedPart.table_name])
    comparisons: dict[str, Agreement] = {}
    needed = [each for each in changes if not each.parts]
    for title, table, pair in _pairs(store, run, result, mended):
        comparison, used = compare_unchanged(table, pair, changes, tolerance)
        comparisons[title] = replace(comparison, table=title) + comparisons.get(title)
        needed += used
    notes = [
        f"Left out, as a changed method ({each.method}): {each.what}." for each in changes if each in needed
    ]
    notes += [
        f"Left out, as it had an error that no longer occurs: {name or 'the comparison of the models'}."
        for name in mended
    ]
    if notes:
        notes.append(f"Release {next(iter(recorded['release']), FIRST_RELEASE)} reproduces this run exactly.")
    return list(comparisons.values()), notes


def _pairs(
    store: Store, run: Record, result: PeriodResult, mended: list[str]
) -> Iterator[tuple[str, str, Pair]]:
    """Each with its title, and the name by which a changed method knows it."""
    for name in _tables_of(store, run, result.tables):
        pair = read_results(store, [run], result_tables()[name]), result.tables[name]
        if name == ListedObligor.table_name:  # rounding decides the order of obligors with the same PD
            order = ["model", "list", "obligor"]
            pair = (
                pair[0].sort_values(order, ignore_index=True),
                pair[1].sort_values(order, ignore_index=True),
            )
        if not (mended and name in ACROSS_MODELS):
            yield (
                name,
                name,
                without(Part(name, where={"model": mended}), *pair) if "model" in pair[0] else pair,
            )
    if ProposedPd.table_name in run.results:  # the first release stored them
        parts = derived_proposals(
            result.tables, lambda model: result.models[model].forecast.map(pd.DataFrame)
        )
        pair = (
            read_results(store, [run], ProposedPd),
            pd.concat([*parts] or [read_results(store, [], ProposedPd)]),
        )
        yield ProposedPd.table_name, ProposedPd.table_name, without(Part("", where={"model": mended}), *pair)
    for row in store.all(model_runs, model_runs.c.run == run.id, model_runs.c.model.not_in(mended)):
        file, now = ForecastFile(store.results, row.forecast).check(), result.models.get(row.model)
        for number in range(count := len(now.forecast) if now else 1):
            issued = file.shard(number, count)[0].to_pandas()
            again = now.forecast.load(number) if now else issued[:0]
            yield (
                f"forecasts of {row.model}",
                FORECASTS,
                (issued.assign(model=row.model), again.assign(model=row.model)),
            )


def _mended(then: pd.DataFrame, now: pd.DataFrame) -> list[str]:
    """The models with a part that failed then and does not now."""
    gone = set(zip(then["model"], then["part"], strict=True)) - set(
        zip(now["model"], now["part"], strict=True)
    )
    return sorted({model for model, _ in gone})


def compare_unchanged(
    table: str, pair: Pair, changes: Sequence[MethodChange], tolerance: float
) -> tuple[Agreement, list[MethodChange]]:
    """Leaves out no more than it must, and returns the changes that it had to leave out."""

    def leaving_out(left_out: Sequence[MethodChange]) -> Agreement:
        stored, again = pair
        for part in (part for change in left_out for part in change.parts if part.table == table):
            stored, again = without(part, stored, again)
        return compare(table, stored, again, tolerance)

    needed = [change for change in changes if any(part.table == table for part in change.parts)]
    if leaving_out(needed).mismatch:
        return leaving_out(needed), needed
    for change in sorted(needed, key=lambda each: -len(each.parts)):  # the broadest is given up first
        if not leaving_out(others := [each for each in needed if each is not change]).mismatch:
            needed = others
    return leaving_out(needed), needed


def _tables_of(store: Store, run: Record, computed: Iterable[str]) -> list[str]:
    """Also those that were empty, and so not stored; but none that a later release has added."""
    # A replayed period's entry has few tables, so the next full report says which ones there were.
    reported = [each.id for each in store.all(runs, runs.c.reported, runs.c.id >= run.id)]
    entries = store.all(chain, chain.c.run.in_(reported[:1]))
    computed = [name for name in computed if name != Method.table_name]
    if not entries:
        return computed
    tables = folder_of(store, entries[0]) / "tables"
    return [name for name in computed if name in run.results or (tables / f"{name}.csv").exists()]


def compare(table: str, stored: pd.DataFrame, again: pd.DataFrame, tolerance: float) -> Agreement:
    if len(stored) != len(again):
        return Agreement(table, len(stored), np.nan, f"{len(again):,} rows now")
    largest, mismatch = 0.0, ""
    for column in stored.columns.difference(_PROSE, sort=False):
        if column not in again:
            return Agreement(table, len(stored), np.nan, f"no column {column} now")
        old, new = stored[column].to_numpy(), again[column].to_numpy()
        differences = _differences(old, new)
        if differences.max(initial=0.0) > largest:
            row, largest = int(differences.argmax()), float(differences.max())
            if not largest <= tolerance:
                mismatch = f"{column} in row {row + 1} was {old[row]}, and is {new[row]} now"
    return Agreement(table, len(stored), largest, mismatch)


def _differences(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Text, counts and what is missing must be equal: no tolerance covers a difference in them."""
    differences = np.full(len(old), np.inf)
    if old.dtype.kind == "f":
        finite = np.isfinite(old) & np.isfinite(new)
        differences[finite] = np.abs(new[finite] - old[finite]) / np.maximum(np.abs(old[finite]), _SMALL)
    differences[(old == new) | (pd.isna(old) & pd.isna(new))] = 0.0
    return differences
