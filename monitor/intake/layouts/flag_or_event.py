"""Tells a flag for default within a window from the flag of an event. Either misread gives wrong counts."""

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Ints
from models.data.exits import Exit
from models.data.spells import starts_of
from monitor.config.settings import Config
from monitor.intake.faults import Faults
from monitor.intake.totals import ByPeriod, Range
from monitor.reading.guessing import months_in_name

_FEWEST = 3  # defaulters
_AS_OUTCOMES = (
    'If it says whether the obligor defaults within the next so many months, set [data] layout = "outcomes" '
    "and name it in outcome"
)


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
