"""Recognises a scored table, whose flag says whether the obligor defaulted within a window."""

import os
import shlex
import subprocess

import numpy as np
import pandas as pd

from monitor.assessing.columns import DEFAULT_CODES, SURVIVAL_CODES
from monitor.errors import UsageError
from monitor.intake.layouts.flag_or_event import comes_in_runs, months_in_name
from monitor.reading.codes import event_code
from monitor.starting.codes import tally
from monitor.starting.guess import Guess
from monitor.starting.names import DEFAULT, HISTORY, PD, PREPAYMENT, SCORE, as_written, is_named, named
from monitor.starting.source import Source

_OUTCOME = rf"{DEFAULT}|target|outcome|label|^y$"


def _flags(source: Source) -> list[str]:
    """The likeliest first."""
    names = [
        name
        for name in named(source.codes, _OUTCOME)
        if set(map(event_code, source.codes[name].cat.categories)) <= {"", *DEFAULT_CODES, *SURVIVAL_CODES}
        and not is_named(name, f"{PREPAYMENT}|{HISTORY}|{PD}")
    ]
    return sorted(
        names,
        key=lambda name: (months_in_name(name) != 12, not months_in_name(name), not is_named(name, DEFAULT)),
    )


def suggest_assess(source: Source, lacking: str) -> None:
    """Raises `UsageError` for a scored table, which can be judged without the column that it lacks."""
    flags, scores = _flags(source), named(source.names, f"{PD}|{SCORE}")
    if flags and scores:
        raise UsageError(
            f"{source.path} has a default flag in {flags[0]!r} and a PD, score or grade in {scores[-1]!r}, "
            f"but no {lacking}, so it cannot be monitored from period to period. It needs no configuration "
            f"to be judged once:\n  pdwatch assess {_as_typed(str(source.path))}"
        )


def _as_typed(argument: str) -> str:
    """Windows's command prompt knows no single quotes."""
    return subprocess.list2cmdline([argument]) if os.name == "nt" else shlex.quote(argument)


def guess_scored(source: Source, rows: pd.DataFrame, guess: Guess) -> bool:
    """Returns whether the file is one."""
    if not (flags := guess.free(_flags(source))):
        return False
    name, data, per_year = flags[0], guess.data, guess.calendar.per_year
    codes, months = source.codes[name].reindex(rows.index), months_in_name(name)
    values = list(source.codes[name].cat.categories)
    defaults = [code for code in values if event_code(code) in DEFAULT_CODES]
    flagged, recurs = codes.isin(defaults).to_numpy(), np.diff(rows["obligor"]) == 0
    has_scores = bool(named(guess.free(source.names), f"{PD}|{SCORE}"))
    if months and (months > 12 // per_year or (has_scores and months * per_year == 12)):
        why = f"its name speaks of {months} months"
    elif not recurs.any() and (guess.last > guess.first or has_scores) and flagged.any():
        why = "no obligor has a second row"
    elif has_scores and comes_in_runs(flagged, recurs, per_year, False):
        why = "it stands on a year's rows running"
    else:
        return False
    guess.evidence.append(
        f"{name!r} is a flag for default within a window, and not an event: {why}. It has "
        f"{tally(codes, values)}."
    )
    for key in ("same_day", "event_timing", "layout"):
        data.values.pop(key, None)
        data.doubts.pop(key, None)
    data.values |= {"layout": "outcomes", "outcome": name, "outcome_window": months or 12}
    if not months:
        data.doubts["outcome_window"] = "the months that the flag covers"
    if survived := [code for code in values if code not in defaults and event_code(code) not in ("", "0")]:
        data.values["no_event_values"] = as_written(survived)
    if [event_code(code) for code in defaults] not in ([], ["1"]):
        data.values["default_values"] = as_written(defaults)
    guess.outcome_periods = max((months or 12) * per_year // 12, 1)
    guess.taken.add(name)
    guess.unused |= dict.fromkeys(flags[1:], "it is another default flag")
    return True
