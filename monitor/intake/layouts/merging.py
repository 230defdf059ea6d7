"""Lays deliveries over each other: a later one restates an earlier one, and those of a batch must agree."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from models.compute.arrays import Bools, Ints
from monitor.config.settings import Config
from monitor.intake.deliveries.batches import NO_DAY, stack_texts, without_unused
from monitor.intake.deliveries.parts import CODE, NUMBER, SECTIONS, VALUE, DeliveryKind, FilePart
from monitor.intake.layouts.flags import is_default
from monitor.intake.totals import Faults

_BOOKKEEPING = ("obligor", "period", "day", "row", "delivery")


def merge(
    earlier: pd.DataFrame | None, parts: Sequence[FilePart], config: Config, faults: Faults
) -> pd.DataFrame:
    """One row for each obligor and period (for dated actions, each day), sorted, with its `delivery`."""
    frames = [_numbered(part) for part in parts]
    batches = [part.batch for part in parts]
    if earlier is not None:
        frames, batches = [earlier, *frames], [0, *batches]
    for part in (part for part in parts if part.replaces):
        since, until = part.rows.span
        for at in np.flatnonzero(np.array(batches) < part.batch):
            frames[at] = frames[at][~frames[at]["period"].between(since, until)]
    frame = stack(frames)
    if "obligor" in frame:
        frame["obligor"] = without_unused(frame["obligor"])

    dated = config.data.layout == "actions" and parts[0].kind == "panel"
    key = sort_key(frame, dated or (parts[0].kind == "macro" and config.data.macro.is_resampled))
    first: Ints = np.empty(0, np.int64)
    second = first
    if (np.diff(key) > 0).all():
        _check_twins(frame, first, second, parts[0].kind, config, faults)  # other shards may have some
        return frame
    order, ordered = _sorted(frame, key)
    repeated = np.diff(ordered) == 0
    if repeated.any():
        batch = np.repeat(batches, [len(each) for each in frames])
        if config.outcome_periods and parts[0].kind == "panel":
            _fill_from_twins(frame, order, ordered)
        elif config.data.event_timing == "next_period" and parts[0].kind == "panel":
            flag_files = [part.number for part in parts if not part.columns]
            _join_late_flags(frame, order, ordered, batch, flag_files)
        twins = repeated & (np.diff(batch[order]) == 0)
        first, second = order[:-1][twins], order[1:][twins]
        if dated and twins.any():
            in_file = np.arange(len(frame)) * (-1 if config.data.same_day == "first" else 1)
            order = np.lexsort((in_file, is_default(frame, config.data), batch, key))
    _check_twins(frame, first, second, parts[0].kind, config, faults)
    return take(frame, order[np.r_[~repeated, True]])


def merge_by_column(
    parts: Sequence[FilePart], config: Config, faults: Faults
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each covariate with its own merged rows, so that a file restates only the columns that it has."""
    for column in dict.fromkeys(column for part in parts for column in part.columns):
        having = []
        for part in (part for part in parts if column in part.columns):
            others = [VALUE + other for other in part.columns if other != column]
            having.append(replace(part, frame=part.frame.drop(columns=others)))
        yield column, merge(None, having, config, faults.about(parts[0].kind, column))


def stack(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate, with sorted categories. A covariate that a frame lacks is missing in its rows."""
    columns = {}
    for name in dict.fromkeys(name for frame in frames for name in frame):
        if any(name in frame and frame[name].dtype == "category" for frame in frames):
            texts = [
                frame[name].array
                if name in frame
                else pd.Categorical.from_codes(np.zeros(len(frame), np.int8), [""])
                for frame in frames
            ]
            columns[name] = stack_texts(texts)
            continue
        blank = np.int32(NO_DAY) if name == "day" else np.nan
        pieces = [frame[name].to_numpy() if name in frame else np.full(len(frame), blank) for frame in frames]
        columns[name] = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    return pd.DataFrame(columns, copy=False)


def take(frame: pd.DataFrame, positions: Ints) -> pd.DataFrame:
    """Column by column, which copies once where `DataFrame.take` and a new index copy three times."""
    return pd.DataFrame({name: frame[name].values.take(positions) for name in frame}, copy=False)


def _sorted(frame: pd.DataFrame, key: Ints) -> tuple[Ints, Ints]:
    """A stable order, and the key in it. Rows in the order of their periods need only a radix sort."""
    if "obligor" in frame:
        order = np.argsort(frame["obligor"].cat.codes.to_numpy(), kind="stable")
        if (np.diff(ordered := key[order]) >= 0).all():
            return order, ordered
    order = np.argsort(key, kind="stable")
    return order, key[order]


def _numbered(part: FilePart) -> pd.DataFrame:
    frame = part.frame.copy(deep=False)
    frame["delivery"] = np.int32(part.number)
    return frame


def sort_key(frame: pd.DataFrame, dated: bool = False) -> Ints:
    key = frame["period"].to_numpy(np.int64)
    if "obligor" in frame:
        key = key + (frame["obligor"].cat.codes.to_numpy(np.int64) << 16)
    if dated and "day" in frame:
        day = frame["day"].to_numpy(np.int64)
        key = (key << 18) + np.where(day == NO_DAY, 0, day + 2**15)  # days from 1880 on
    return key


def differ(left: NDArray[Any], right: NDArray[Any]) -> Bools:
    """Two missing values are alike."""
    return (left != right) & ~(pd.isna(left) & pd.isna(right))


def _check_twins(
    frame: pd.DataFrame, first: Ints, second: Ints, kind: DeliveryKind, config: Config, faults: Faults
) -> None:
    data = config.data
    dated = data.layout == "actions" and kind == "panel"
    names = [name for name in frame if name not in _BOOKKEEPING]
    different = np.zeros((len(names), len(first)), bool)
    for at, name in enumerate(names if len(first) else ()):
        different[at] = differ(frame[name].take(first).to_numpy(), frame[name].take(second).to_numpy())
    conflict = different.any(axis=0)
    if repeats := faults.count("repeats", (~conflict).sum()):
        faults.notes.append(f"{repeats:,} rows repeat an earlier row exactly and were counted once.")
    if dated and data.same_day != "refuse":
        if conflicts := faults.count("conflicts", conflict.sum()):
            faults.notes.append(
                f"Of two actions on one day, a default or else the {data.same_day} was kept "
                f"{conflicts:,} times."
            )
        return
    partner = dict(zip(second[conflict].tolist(), first[conflict].tolist(), strict=True))

    def describe(position: int) -> str:
        (name, row), (own_name, _) = faults.place(frame, partner[position]), faults.place(frame, position)
        who = f"obligor {frame['obligor'].iat[position]!r} in " if "obligor" in frame else ""
        apart = (
            "if another column tells them apart, add it to [data] obligor or choose rows with "
            f"[{SECTIONS[kind]}] keep_rows"
        )
        remedy = f"keep one of them; {apart}"
        if dated:
            remedy = (
                f'both have the same date; say which counts with [data] same_day = "last" or "first"; {apart}'
            )
        elif name != own_name:
            remedy = "if one file corrects the other, ingest them one after the other"
        elif kind == "macro" and data.macro.is_resampled:
            remedy = (
                "keep one row a date; if the file has several series, choose one with [data.macro] keep_rows"
            )
        elif kind == "macro":
            remedy = (
                "keep one row a period, or check [data] frequency; for a series that has several, say how "
                'they make one with [data.macro] resample, such as "mean" or "last"'
            )
        elif (
            "day" in frame
            and not data.loans
            and frame["day"].iat[position] != frame["day"].iat[partner[position]]
        ):
            remedy = (
                'keep one row a period, or check [data] frequency; for dated actions set layout = "actions"'
            )
        period = config.calendar.label(int(frame["period"].iat[position]))
        whose = who.removesuffix(" in ") if kind == "static" or (data.loans and who) else who + period
        other = f"row {row}" if name == own_name else f"row {row} of {name}"
        return f"conflicts with {other}, also for {whose}: {remedy}"

    def column(position: int) -> str:
        name = names[int(different[:, (second == position).argmax()].argmax())]
        shown = {"event": data.event or data.outcome or data.events.kind, "days_past_due": data.days_past_due}
        return shown.get(name) or name.partition(":")[2]

    faults.add_rows("twins", frame, second[conflict], describe, column)


def _fill_from_twins(frame: pd.DataFrame, order: Ints, key: Ints) -> None:
    """Scores and flags may come in separate files, so an empty cell takes the value of the row's twin.

    `key` is sorted, and `order` has the rows in that order.
    """
    twins = np.r_[False, same := np.diff(key) == 0] | np.r_[same, False]
    rows, groups = order[twins], key[twins]
    for name in [name for name in frame if name == "event" or name.startswith(VALUE)]:
        column = frame[name].copy()
        values = column.iloc[rows]
        filled = (
            (values.mask(values == "") if column.dtype == "category" else values)
            .groupby(groups)
            .ffill()
            .groupby(groups)
            .bfill()
        )
        column.iloc[rows] = filled.fillna(values).to_numpy()
        frame[name] = column


def _join_late_flags(
    frame: pd.DataFrame, order: Ints, key: Ints, batch: Ints, flag_files: Sequence[int]
) -> None:
    """A next-period flag is known only after its row was delivered, so it may come without the row's values.

    Twins that say nothing against each other complete each other, if one of them awaits its flag. The rows of
    `flag_files`, which have no other column, may also correct a flag. `key` and `order` are as above.
    """
    flags = [name for name in frame if name == "event" or name.startswith((CODE, NUMBER))]
    values = [name for name in frame if name.startswith(VALUE)]
    at = np.flatnonzero(np.diff(key) == 0)
    # An obligor's third row for a period builds on the second.
    depth = at - np.searchsorted(key, key[at])
    for level in range(depth.max() + 1):
        pairs = order[at[depth == level]], order[at[depth == level] + 1]
        for row, flag in (pairs, pairs[::-1]):
            awaited = _are_empty(frame, flags, row) & ~_are_empty(frame, flags, flag)
            alone = np.isin(frame["delivery"].to_numpy()[flag], flag_files)
            bare = alone | (awaited & _are_empty(frame, values, flag))
            _copy(frame, values, row[bare], flag[bare])
            awaited &= batch[row] == batch[flag]  # otherwise the later flag counts, even an empty one
            for name in values if awaited.any() else ():
                awaited &= ~differ(*(frame[name].take(each).to_numpy() for each in (row, flag)))
            _copy(frame, flags, flag[awaited], row[awaited])


def _are_empty(frame: pd.DataFrame, names: Sequence[str], rows: Ints) -> Bools:
    empty = np.ones(len(rows), bool)
    for column in (frame[name].take(rows) for name in names):
        empty &= (column == "" if column.dtype == "category" else column.isna()).to_numpy()
    return empty


def _copy(frame: pd.DataFrame, names: Sequence[str], source: Ints, target: Ints) -> None:
    for name in names if len(source) else ():
        column = frame[name].values.copy()
        column[target] = column[source]
        frame[name] = column
