"""Turns an event column, days past due or `default_when` and its companions into exits.

No value is taken as "no event" by accident, and no flag for a window of time as an event, or the reverse.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Ints
from models.data.exits import Exit
from models.data.spells import starts_of
from models.words import counted
from monitor.config.conditions import Alternatives, columns_tested
from monitor.config.data import DataSettings
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.deliveries.parts import CODE, NUMBER
from monitor.intake.totals import ByPeriod, Example, Faults, Range
from monitor.reading.codes import event_code
from monitor.reading.filtering import TestedColumn, rows_meeting, values_named
from monitor.reading.guessing import months_in_name
from monitor.reading.problems import listed

_FEWEST_LABELLED = 3
_MOST_VALUES = 10
AWAITED = "awaited"  # counts the empty cells that a later period would make a problem
_FEWEST = 3  # defaulters
_AS_OUTCOMES = (
    'If it says whether the obligor defaults within the next so many months, set [data] layout = "outcomes" '
    "and name it in outcome"
)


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
    return _apply_rules(frame, flag, data, faults) if any(data.rules) else flag


def has_code(frame: pd.DataFrame, codes: Iterable[object]) -> Bools:
    """The rows whose event is one of these."""
    return TestedColumn(frame["event"].array, None).among(codes)


def is_default(frame: pd.DataFrame, data: DataSettings) -> Bools:
    default = has_code(frame, data.default_values) if "event" in frame else np.zeros(len(frame), dtype=bool)
    if data.default_from_days is not None:
        default |= frame["days_past_due"].to_numpy() >= data.default_from_days
    return default | _meets(frame, data.default_when)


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
            rows = rows & ~_not_known_yet(frame, rows, faults.about("event", text))
        found = faults.about(text).find("unknown event", frame, rows)
        if event_code(text):
            what, remedy = (
                repr(text),
                f"add {text!r} to [data] default_values, other_exit_values or no_event_values",
            )
        else:
            setting = 'add "" to [data] no_event_values'
            what, remedy = "an empty value", _for_empty(frame, rows, data, setting, faults.about(text))
        if found:
            message = f"{what} (in {found.count:,} rows) has no meaning yet; {remedy}"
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


def _meets(frame: pd.DataFrame, condition: Alternatives) -> Bools:
    return rows_meeting(
        condition, {name: _column(frame, name) for name in columns_tested(condition)}, len(frame)
    )


def _apply_rules(frame: pd.DataFrame, flag: Ints, data: DataSettings, faults: Faults) -> Ints:
    """The exits in `flag` and those of the rules. A default outranks another exit in the same row."""
    flag[_meets(frame, data.other_exit_when) & (flag == Exit.NONE)] = Exit.OTHER
    flag[_meets(frame, data.default_when)] = Exit.DEFAULT
    unknown = _meets(frame, data.unknown_when) & (flag == Exit.NONE)
    explained = unknown | _meets(frame, data.no_event_when) | (flag == Exit.DEFAULT)
    for name in columns_tested(data.default_when, data.other_exit_when):
        _refuse_unexplained(frame, name, explained, flag, data, faults.about("rule", name))
    if found := faults.find("unknown status", frame, unknown, lasting=True):
        file, row = found.first.file, found.first.row
        faults.notes.append(
            f"The status is unknown in {counted(found.count, 'row')}, such as row {row} of {file}. "
            "Such a row is neither a default nor a cure."
        )
    return flag


def _not_known_yet(frame: pd.DataFrame, empty: Bools, faults: Faults) -> Bools:
    """What follows the latest period is not known yet, so its next-period flags may be empty."""
    period = frame["period"].to_numpy()
    awaited = empty & (period == faults.latest("flagged periods", period))
    faults.count(AWAITED, awaited.sum(), lasting=True)
    return awaited


def _for_empty(frame: pd.DataFrame, empty: Bools, data: DataSettings, setting: str, faults: Faults) -> str:
    """The remedy for empty cells. The `setting` makes them no event, and so loses any default among them."""
    if data.event_timing != "next_period":
        return f"fill it in. Only if empty always means that nothing happened, {setting}"
    rows, blank = (
        faults.about(name).total("rows with flags", ByPeriod.count(frame["period"].to_numpy()[each]))
        for name, each in (("all", slice(None)), ("empty", empty))
    )
    remedy = (
        "a period's flags are due when the next period's rows come. Ingest those rows again with their "
        "flags, or a file with only the obligor, period and flag, before the new rows or with them"
    )
    if (blank.at(blank.periods) == rows.at(blank.periods)).any():  # nothing of that period is known yet
        return remedy
    return f"{remedy}. Only if every exit is flagged already, {setting}"


def unclean_rows(panel: pd.DataFrame, data: DataSettings) -> Bools:
    """Those that do not count towards a cure."""
    if data.after_exit != "new_spell":
        return np.zeros(len(panel), bool)
    unclean = _meets(panel, data.unknown_when)
    return unclean | ~_meets(panel, data.cure_when) if data.cure_when else unclean


def hold_until_cured(panel: pd.DataFrame, unclean: Bools, data: DataSettings) -> pd.DataFrame:
    """After a default, flag each row that is `unclean`, so that it starts no spell."""
    if not unclean.any():
        return panel
    flag, obligor = panel["flag"].to_numpy().copy(), panel["obligor"].cat.codes.to_numpy()
    period, free = panel["period"].to_numpy(), 0
    for start in np.flatnonzero(flag == Exit.DEFAULT).tolist():
        if start < free:
            continue
        row, clean = start + 1, 0
        while row < len(flag) and obligor[row] == obligor[start] and clean < data.cure_periods:
            if flag[row] == Exit.NONE and unclean[row]:
                # Either way the obligor is not at risk, so this is no exit. A default merely goes on.
                flag[row] = Exit.DEFAULT if flag[row - 1] == Exit.DEFAULT else Exit.OTHER
            clean = 0 if flag[row] != Exit.NONE else 1 + clean * (period[row] == period[row - 1] + 1)
            row += 1
        free = row
    return panel.assign(flag=flag)


def _column(frame: pd.DataFrame, name: str) -> TestedColumn:
    numbers = frame[NUMBER + name].to_numpy() if NUMBER + name in frame else None
    return TestedColumn(frame[CODE + name].array, numbers)


def _refuse_unexplained(
    frame: pd.DataFrame, name: str, explained: Bools, flag: Ints, data: DataSettings, faults: Faults
) -> None:
    """A code that no rule names may be a default, so it is never taken as no event."""
    column, deciding = _column(frame, name), (*data.default_when, *data.other_exit_when)
    if any(name in tests and tests[name].none_of and not tests[name].compares for tests in deciding):
        return  # the rule says what every other value means
    known = column.among(values_named(name, *data.rules))
    if column.numbers is None:
        known |= column.among(["", 0])
    else:
        known |= ~np.isnan(column.numbers) | (column.among([""]) & (flag != Exit.NONE))
    refused = ~known & ~explained
    if data.event_timing == "next_period":
        refused &= ~_not_known_yet(frame, refused & column.among([""]), faults)
    setting = f'add {{ {name} = [""] }} to [data] no_event_when'
    if data.event_timing == "same_period":
        setting += "; if it means that the status is not known, to unknown_when"
    for_empty = _for_empty(frame, refused & column.among([""]), data, setting, faults)
    for value, found in faults.find_values("unexplained", frame, CODE + name, refused, _MOST_VALUES).items():
        rules = "default_when, other_exit_when, no_event_when or unknown_when"
        remedy = f'add {{ {name} = ["{value}"] }} to [data] {rules}' if value else for_empty
        what = f"{repr(value) if value else 'an empty value'} (in {counted(found.count, 'row')})"
        faults.add(found.first, f"{what} has no meaning yet; {remedy}", name)


def looks_like_window_flag(
    rows: pd.DataFrame, config: Config, faults: Faults, counted: Bools | None = None
) -> str:
    """Why the event column seems to be no event; empty if not. The totals hold the rows `counted` already."""
    data, calendar = config.data, config.calendar
    if not data.event or data.layout not in ("rows", "full_history") or "outcome_flag" in data.checks.skip:
        return ""
    obligor, period = rows["obligor"].cat.codes.to_numpy(), rows["period"].to_numpy()
    flagged, recurs = rows["flag"].to_numpy() == Exit.DEFAULT, obligor[1:] == obligor[:-1]
    runs = _run_lengths(flagged, recurs)
    new, repeats = len(obligor), int(recurs.sum())
    if counted is not None:
        recurred = np.diff(obligor[counted]) == 0
        runs += -_run_lengths(flagged[counted], recurred)
        new, repeats = new - int(np.count_nonzero(counted)), repeats - int(recurred.sum())
    runs = faults.total("runs of flags", runs, lasting=True)
    size = faults.count("event rows", new, lasting=True)
    repeats = faults.count("later event rows", repeats, lasting=True)
    span, months = faults.total("event periods", Range.of(period), lasting=True), months_in_name(data.event)
    if months and months > 12 // calendar.per_year:
        why = f"its name speaks of {months} months, and a period is one {calendar.unit}"
    elif not repeats and span.high > span.low and runs.size and size >= 2 * _FEWEST:
        why = "no obligor has a second row, so each would leave after one period"
    elif _last_a_year(runs, calendar.per_year, data.event_timing == "next_period"):
        why = "it stands on several rows running before an obligor's last"
    else:
        return ""
    return f"looks like a flag for a window of time, not like an event: {why}. {_AS_OUTCOMES}"


def comes_in_runs(flagged: Bools, recurs: Bools, per_year: int, is_next_period: bool) -> bool:
    return _last_a_year(_run_lengths(flagged, recurs), per_year, is_next_period)


def _run_lengths(flagged: Bools, recurs: Bools) -> ByPeriod:
    rows = np.flatnonzero(flagged)
    goes_on = (np.diff(rows) == 1) & recurs[rows[:-1]]
    return ByPeriod.count(np.bincount(np.cumsum(np.r_[False, ~goes_on][: len(rows)])))


def _last_a_year(runs: ByPeriod, per_year: int, is_next_period: bool) -> bool:
    """A status that lasts while an obligor is in default comes in runs too, but not in runs of one year."""
    if runs.size < _FEWEST or per_year == 1:
        return False
    lengths = runs.periods
    yearly, longer, several = (
        runs.at(lengths[each]).sum() / runs.size
        for each in (lengths == per_year, lengths > per_year, lengths > 1)
    )
    usual = yearly > 0.5 and longer < 0.05
    return bool(usual or (is_next_period and several > 0.5 and lengths.max() <= 3 * per_year))


def doubt_about_outcome(
    obligor: Ints, period: Ints, flagged: Bools, window: int, faults: Faults | None = None
) -> str:
    """For rows sorted by obligor and period: why their outcome seems to be something else; empty if not."""
    faults = faults or Faults({})
    starts = np.flatnonzero(starts_of(obligor))
    long = np.maximum.reduceat(period, starts) - period[starts] > window
    some, always = (
        faults.about(each.__name__).count("flagged for long", (each.reduceat(flagged, starts) & long).sum())
        for each in (np.logical_or, np.logical_and)
    )
    as_event = _looks_like_event(obligor, period, flagged, window, faults)
    if always >= _FEWEST and always > 0.9 * some:
        return (
            f"says who defaults at some time, not within a window: {always:,} obligors have it on "
            "every row, for longer than the window"
        )
    return as_event


def _looks_like_event(obligor: Ints, period: Ints, flagged: Bools, window: int, faults: Faults) -> str:
    """A window's flag stands on every row of the window before a default, an event on the last alone."""
    later, step = obligor[1:] == obligor[:-1], np.diff(period)
    before = flagged[:-1][flagged[1:] & later & (step > 0) & (2 * step <= window)]
    follows, repeated = faults.count("later flags", len(before)), faults.count("repeated flags", before.sum())
    steps = faults.total("steps", ByPeriod.count(step[later]))
    if follows < _FEWEST or repeated / follows > 0.05:
        return ""
    # Only snapshots can show it. A customer's several accounts are rows of their own, at any dates.
    if (usual := steps.median()) % 1 or steps.at([usual])[0] < steps.size / 2:
        return ""
    return (
        f"looks like an event, not like a flag for a window of time: {follows - repeated:,} "
        "flagged rows follow an unflagged one, and hardly any a flagged one"
    )
