"""Turns an event column or days past due into exits. No value is taken as "no event" by accident."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Ints
from models.data.exits import Exit
from monitor.config.data import DataSettings
from monitor.errors import UsageError
from monitor.intake.faults import Faults
from monitor.intake.layouts.rules import apply_rules, meets, not_known_yet
from monitor.intake.sums import Example, Range
from monitor.reading.codes import event_code
from monitor.reading.problems import listed

_FEWEST_LABELLED = 3


def exit_flags(frame: pd.DataFrame, data: DataSettings, faults: Faults) -> Ints:
    """An `Exit` for each row of a panel or an events file."""
    flag = _from_codes(frame, data, faults) if "event" in frame else np.zeros(len(frame), np.int8)
    if data.default_from_days is not None:
        days = frame["days_past_due"].to_numpy()
        if "" not in _codes(data.no_event_values or ()):
            faults.add_rows(
                "empty days",
                frame,
                np.flatnonzero(np.isnan(days) & (flag == Exit.NONE)),
                lambda _: 'is empty; if that means "not past due", add "" to [data] no_event_values',
                data.days_past_due,
            )
        flag[days >= data.default_from_days] = Exit.DEFAULT
    return apply_rules(frame, flag, data, faults) if any(data.rules) else flag


def has_code(frame: pd.DataFrame, codes: Iterable[object]) -> Bools:
    """The rows whose event is one of these."""
    wanted = _codes(codes)
    found = np.array([event_code(value) in wanted for value in frame["event"].cat.categories], dtype=bool)
    return found[frame["event"].cat.codes.to_numpy()]


def is_default(frame: pd.DataFrame, data: DataSettings) -> Bools:
    default = has_code(frame, data.default_values) if "event" in frame else np.zeros(len(frame), dtype=bool)
    if data.default_from_days is not None:
        default |= frame["days_past_due"].to_numpy() >= data.default_from_days
    return default | meets(frame, data.default_when)


def find_label(frame: pd.DataFrame, data: DataSettings, faults: Faults) -> Example | None:
    """A row that shows the event column to describe whole obligors and not periods, if it does."""
    if not may_be_label(frame, data):
        return None
    obligor, marked = frame["obligor"].cat.codes.to_numpy(), has_code(frame, data.default_values)
    if not faults.anywhere("marked", marked):  # the label's words may not be the configured ones
        counts = faults.values("labels", frame["event"])
        usual = faults.agreed(max(counts, key=counts.__getitem__, default=""))
        marked = ~has_code(frame, [usual, "", *data.other_exit_values, *(data.no_event_values or ())])
    rows, marked_rows = np.bincount(obligor), np.bincount(obligor, marked)
    throughout = ((marked_rows == rows) & (rows >= 2))[obligor]
    found = faults.find("label", frame, throughout, lambda at: frame["event"].iat[at])
    return found.first if is_label(rows, marked_rows, data, faults) else None


def may_be_label(frame: pd.DataFrame, data: DataSettings) -> bool:
    return "event" in frame and data.layout != "actions" and bool(data.default_values)


def is_label(rows: Ints, marked_rows: Ints, data: DataSettings, faults: Faults) -> bool:
    """From each obligor's number of rows, and of those that are marked."""
    throughout = faults.count("marked throughout", ((marked_rows == rows) & (rows >= 2)).sum())
    in_part = faults.count("marked in part", ((marked_rows > 0) & (marked_rows < rows)).sum())
    longest = faults.total("longest history", Range.of(rows)).high
    # Where rows after a default are expected, a short tape may hold old defaults and no new one.
    enough = data.after_exit == "refuse" or (throughout >= _FEWEST_LABELLED and longest >= 6)
    return throughout > 0 and enough and in_part <= 0.02 * throughout


def _codes(values: Iterable[object]) -> set[str]:
    return set(map(event_code, values))


def _from_codes(frame: pd.DataFrame, data: DataSettings, faults: Faults) -> Ints:
    defaults, others = _codes(data.default_values), _codes(data.other_exit_values)
    nothing = _codes(data.no_event_values or ())
    if twice := (defaults & others) | (nothing & (defaults | others)):
        raise UsageError(f"[data] gives the event value {min(twice)!r} two meanings; list it once.")
    counts = faults.values("events", frame["event"], lasting=True)
    unknown = [text for text in counts if event_code(text) not in defaults | others | nothing]
    if data.no_event_values is None:
        unknown = _without_obvious(unknown, counts, data, faults)

    for text in faults.agreed(unknown[:10]):
        rows = (frame["event"] == text).to_numpy()
        if event_code(text) == "" and data.event_timing == "next_period":
            rows = rows & ~not_known_yet(frame, rows, faults.about("event", text))
        if found := faults.about(text).find("unknown event", frame, rows):
            what = repr(text) if event_code(text) else "an empty value"
            message = (
                f"{what} (in {found.count:,} rows) has no meaning yet; add {text!r} to [data] "
                "default_values, other_exit_values or no_event_values"
            )
            faults.add(found.first, message, data.event or data.events.kind)
    kinds = [
        Exit.DEFAULT if each in defaults else Exit.OTHER if each in others else Exit.NONE
        for each in map(event_code, frame["event"].cat.categories)
    ]
    return np.array(kinds, np.int8)[frame["event"].cat.codes.to_numpy()]


def _without_obvious(
    unknown: list[str], counts: Mapping[str, int], data: DataSettings, faults: Faults
) -> list[str]:
    """Leave out what can only mean "no event": 0, every rating, or else the one value that most rows have."""
    if data.layout == "actions" and not data.has_events_file:
        ratings = [text for text in unknown if event_code(text)]
        faults.notes.append(f"Took {listed(ratings)} in {data.event!r} as no exit.")
        return [text for text in unknown if text not in ratings]
    if any(event_code(text) == "0" for text in unknown):
        return [text for text in unknown if event_code(text) != "0"]
    half = sum(counts.values()) / 2
    usual = [text for text in unknown if counts[text] > half and not data.has_events_file]
    if usual and event_code(usual[0]):
        faults.notes.append(f"Took {usual[0]!r}, the usual value of {data.event!r}, as no event.")
    return [text for text in unknown if text not in usual]
