"""Recognises a scored table, whose flag says whether the obligor defaulted within a window."""

import os
import shlex
import subprocess

import numpy as np
import pandas as pd

from monitor.errors import UsageError
from monitor.intake.layouts.flag_or_event import comes_in_runs
from monitor.reading.codes import event_code
from monitor.reading.guessing import (
    DEFAULT_CODES,
    OUTCOME,
    has_only_known_flags,
    is_named,
    likeliest,
    months_in_name,
    plausible,
)
from monitor.starting.codes import tally
from monitor.starting.guess import Guess
from monitor.starting.names import DEFAULT, as_written, ranks_risk
from monitor.starting.source import Source


def _flags(source: Source, names: list[str]) -> pd.DataFrame:
    """The first rows of those of the columns whose codes need no explanation, which `init` cannot ask for."""
    return source.sample[
        [name for name in names if name in source.codes and has_only_known_flags(source.codes[name])]
    ]


def suggest_assess(source: Source, lacking: str) -> None:
    """Raises `UsageError` for a scored table, which can be judged without the column that it lacks."""
    flags, scores = likeliest(OUTCOME, _flags(source, source.names)), list(filter(ranks_risk, source.names))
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
    head = _flags(source, guess.free(source.names))
    if not (flags := likeliest(OUTCOME, head)):
        return False
    name = min(flags, key=lambda each: (not months_in_name(each), not is_named(each, DEFAULT)))
    data, per_year = guess.data, guess.calendar.per_year
    codes, months = source.codes[name].reindex(rows.index), months_in_name(name)
    values = list(source.codes[name].cat.categories)
    defaults = [code for code in values if event_code(code) in DEFAULT_CODES]
    flagged, recurs = codes.isin(defaults).to_numpy(), np.diff(rows["obligor"]) == 0
    has_scores = any(map(ranks_risk, guess.free(source.names)))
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
    if len(flags) > 1:
        data.doubts["outcome"] = "other columns look like default flags too"
    if not months:
        data.doubts["outcome_window"] = "the months that the flag covers"
    if survived := [code for code in values if code not in defaults and event_code(code) not in ("", "0")]:
        data.values["no_event_values"] = as_written(survived)
    if [event_code(code) for code in defaults] not in ([], ["1"]):
        data.values["default_values"] = as_written(defaults)
    guess.outcome_periods = max((months or 12) * per_year // 12, 1)
    guess.taken.add(name)
    guess.unused |= dict.fromkeys(guess.free(plausible(OUTCOME, head)), "it is another default flag")
    return True
