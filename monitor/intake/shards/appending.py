"""The quick way for a usual month: new periods are checked against what the shards say of the earlier ones.

It gives what the way through the whole history would. Wherever it could not, or finds a problem, it gives up.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from models.data.spells import RowsAfterExit
from monitor.intake.checks.changes import compare, compare_macro
from monitor.intake.deliveries.batches import frames_of
from monitor.intake.deliveries.parts import VALUE, TypedFile, parts_of
from monitor.intake.layouts.book import DataVersion
from monitor.intake.layouts.flags import (
    AWAITED,
    exit_flags,
    has_code,
    hold_until_cured,
    is_label,
    may_be_label,
    unclean_rows,
)
from monitor.intake.layouts.merging import differ, merge, sort_key, stack, take
from monitor.intake.layouts.rows import Dataset, check_ratings, labels_in
from monitor.intake.layouts.to_panel import UNLISTED, join_static
from monitor.intake.shards.extract import CheckedVersion, Derived, Extract, check_shard, shard_files
from monitor.intake.shards.files import (
    Earlier,
    ShardReader,
    ShardState,
    ShardWriter,
    Tail,
    can_be_appended_to,
)
from monitor.intake.shards.fingerprints import key_of, row_hashes, value_hashes
from monitor.intake.totals import BookTotals, ByPeriod, CountByText, Faults, Found, joined, over_shards
from monitor.store.files import Damaged, DerivedFiles


class _NeedsTheHistory(Exception):
    pass


def append(book: DataVersion, extract: Extract) -> CheckedVersion | None:
    """For a book's new files, given the extract of its stored ones. None if the whole history is needed."""
    kinds, latest = {each.kind for each in book.new}, max(each.batch for each in book.stored)
    if not book.new or min(each.batch for each in book.new) <= latest:
        return None
    reader = ShardReader(shard_files(book.store), book.config.calendar, extract.outline)
    try:
        if kinds == {"macro"}:
            return _append_macro(book, extract, reader)
        return _append_rows(book, extract, reader) if kinds == {"panel"} else None
    except (_NeedsTheHistory, Damaged):
        return None


def _require(condition: object) -> None:
    if not condition:
        raise _NeedsTheHistory


def _leaves_the_past_alone(extract: Extract) -> bool:
    """An empty flag becomes a problem once a later period comes, and left-out obligors have no tail."""
    return not any(
        (isinstance(total, CountByText) and key.name == AWAITED and total.of[""])
        or (isinstance(total, Found) and key.name == UNLISTED and total.count)
        for key, total in extract.totals
    )


def _append_rows(book: DataVersion, extract: Extract, reader: ShardReader) -> CheckedVersion:
    config, folder, count = book.config, book.workspace.folder, len(extract.outline.states)
    _require(can_be_appended_to(config.data) and _leaves_the_past_alone(extract))
    _require(all(each.rows.span[0] > extract.last_row for each in book.new))
    static = book.files("static")
    delivered = set(extract.outline.own_columns).difference(*(each.columns for each in static))
    _require(all(delivered.issuperset(each.columns) for each in book.new))
    writer = ShardWriter(DerivedFiles.temporary(folder)) if folder else None
    numbers = [each.number for each in book.new]

    def work(number: int, totals: BookTotals) -> tuple[CheckedVersion, bool]:
        faults, state = Faults(book.names, book=totals), reader.state(number)
        dataset, earlier = _with_tail(book, extract, static, number, state, reader.tail(state), faults)
        is_usual = _is_no_label(book, earlier, faults.about("history")) & (
            faults.count("alike", len(dataset.alike_ids)) == 0
        )
        changes = compare(replace(dataset, panel=None), dataset, faults)
        result = check_shard(dataset, changes, faults, numbers, derive=True)
        if writer:
            with suppress(RowsAfterExit):  # which is among the problems
                writer.write(number, dataset, earlier)
        return result, is_usual

    result, is_usual = over_shards(count, work, book.workspace.progress, dict(extract.totals))
    new = result.extract
    _require(is_usual and not result.with_exits.problems and result.shards == count)
    assert new is not None
    _require(new.varying == extract.varying)
    return replace(result, derived=Derived.of(config, new, writer, extract) if writer else None)


def _with_tail(
    book: DataVersion,
    extract: Extract,
    static: Sequence[TypedFile],
    number: int,
    state: ShardState,
    tail: Tail,
    faults: Faults,
) -> tuple[Dataset, Earlier]:
    """The same steps as `DataVersion.shard`, on a shard's new rows and then on those after its tail."""
    config, data, count = book.config, book.config.data, faults.book.shards
    files = sorted(book.new, key=lambda each: each.batch)
    new = merge(None, parts_of(files, number, count, shared=True), config, faults)
    news = len(faults.notes)
    new["flag"] = exit_flags(new, data, faults)
    (old,) = frames_of([[tail.batch(state.ids)]])
    old = old.drop(columns=list({VALUE + name for each in static for name in each.columns}))
    panel = stack([old, new[[name for name in old if name in new]]])
    panel = take(panel, np.argsort(sort_key(panel), kind="stable"))
    obligor, fresh = panel["obligor"].cat.codes.to_numpy(), panel["period"].to_numpy() > extract.last_row
    size = len(panel)
    panel = join_static(panel, parts_of(static, number, count), config, faults)
    _require(len(panel) == size)
    check_ratings(panel, config, faults)
    unclean = np.zeros(len(panel), bool)
    unclean[fresh] = unclean_rows(new, data)
    panel = hold_until_cured(panel, unclean, data)
    labels, notes = labels_in(panel, config, faults), tuple(faults.notes[news:])
    macro = extract.outline.macro
    dataset = Dataset(config, panel, macro, None, labels=labels, notes=notes, counted_until=extract.last_row)

    codes = np.empty(len(state.entered), np.int32)
    codes[tail.columns["obligor"]] = obligor[~fresh]
    is_marked = has_code(new, data.default_values) if may_be_label(new, data) else np.zeros(len(new), bool)
    rows, marked = (
        np.bincount(each, minlength=len(panel["obligor"].cat.categories))
        for each in (obligor[fresh], obligor[fresh][is_marked])
    )
    rows[codes] += tail.rows
    marked[codes] += tail.marked
    return dataset, Earlier(state, codes, rows, marked)


def _is_no_label(book: DataVersion, earlier: Earlier, faults: Faults) -> bool:
    """Without any default, other words may be the label's, and the tail does not count those."""
    data = book.config.data
    has_defaults = faults.count("marked", earlier.marked.sum()) > 0
    return not is_label(earlier.rows, earlier.marked, data, faults) and (has_defaults or not data.event)


def _append_macro(book: DataVersion, extract: Extract, reader: ShardReader) -> CheckedVersion:
    """Values for the panel's last period and later ones. Shards hold none, so only fingerprints change."""
    (macro, said), old, last = book.macro, extract.outline.macro, extract.last_row
    _require(not said.problems and list(macro) == list(old))
    periods = range(extract.outline.first_period, last + 1)
    before, after = (each.reindex(periods).to_numpy() for each in (old, macro))
    changed = np.flatnonzero(differ(before, after).any(axis=1))
    _require((changed == len(periods) - 1).all())
    if len(changed):
        _require(can_be_appended_to(book.config.data))
        extract = _with_last_values(
            extract, reader, pd.DataFrame([before[-1], after[-1]], columns=old.columns)
        )
    values = {name: series.to_numpy(np.float64) for name, series in macro.items()}
    outline = replace(extract.outline, macro_periods=macro.index.to_numpy(np.int64), macro_values=values)
    faults = replace(said, notes=[*said.notes, *extract.notes])
    derived = Derived(replace(extract, outline=outline), None)
    changes = compare_macro(old, macro)
    return CheckedVersion(faults, faults, changes, [], last_period=outline.last_period, derived=derived)


def _with_last_values(extract: Extract, reader: ShardReader, values: pd.DataFrame) -> Extract:
    """`values` has each macro column's value in the last period: as it was, and as it is."""
    last, prints = extract.last_row, extract.fingerprints
    steps = {name: np.zeros(1, np.uint64) for name in values}
    for number in range(len(extract.outline.states)):
        state = reader.state(number)
        tail = reader.tail(state).columns
        ids = pd.Index(state.ids.take(tail["obligor"][tail["period"] == last]).to_numpy(zero_copy_only=False))
        rows = row_hashes(ids, np.arange(len(ids)), np.full(len(ids), last))
        for name, pair in values.items():
            then, now = (value_hashes(rows, np.full(len(rows), each)).sum(keepdims=True) for each in pair)
            steps[name] += now - then
    sums = {name: each.copy() for name, each in prints.sums}
    for name, step in steps.items():
        sums[name][last - prints.first + 1 :] += step
    totals = joined(
        dict(extract.totals), {key_of(name): ByPeriod(last, step) for name, step in steps.items()}
    )
    return replace(
        extract, fingerprints=replace(prints, sums=tuple(sums.items())), totals=tuple(totals.items())
    )
