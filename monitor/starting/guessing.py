"""Guesses a file's layout, and which column is which. What a file cannot show is left open."""

import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from monitor.errors import UsageError
from monitor.intake.layouts.flags import comes_in_runs
from monitor.reading.codes import event_code
from monitor.reading.guessing import (
    DATE,
    DEFAULT_CODES,
    ID,
    OUTCOME,
    RATING,
    has_only_known_flags,
    is_named,
    likeliest,
    months_in_name,
    plausible,
)
from monitor.starting.exits import exit_columns, guess_event, guess_tape, tally
from monitor.starting.guess import Guess
from monitor.starting.keys import guess_keys
from monitor.starting.loans import guess_loans
from monitor.starting.names import DEFAULT, EVENT, as_written, named, ranks_risk
from monitor.starting.source import Source
from monitor.starting.values import guess_macro, guess_scale, guess_static, guess_values


def guess_file(path: Path, static: Path | None = None, macro: Path | None = None) -> Guess:
    guess = Guess()
    source = Source(path, guess.data)
    _require_panel(source)
    if not guess_loans(source, guess):
        rows = guess_keys(source, guess)
        if not guess_scored(source, rows, guess):
            exits = exit_columns(source, rows, guess)
            if not guess_tape(source, exits, rows, guess):
                guess_event(source, exits, rows, guess)
    event = str(guess.data.values.get("event", ""))
    if guess.layout == "actions" and RATING.has_name(event):
        guess_scale(event, source.codes[event], guess)
    guess_values(source, guess.free(source.names), guess.data, guess)
    if static:
        guess_static(static, source, guess)
    if macro:
        guess_macro(macro, source, guess)
    return guess


def _require_panel(source: Source) -> None:
    """Says what a file without dates or without ids is good for."""
    dates = {name for each in source.timelines for name in each.names}
    ids = [name for name in named(source.ids, ID.stems) if name not in dates]
    if not source.timelines:
        suggest_assess(source, "dates")
        advice = "run `pdwatch init` without a file and edit the result"
        if any(source.ids[name].is_unique for name in ids) and not named(source.names, DATE.stems):
            advice = "if it is a static file, give it beside the panel: `pdwatch init PANEL --static FILE`"
        raise UsageError(f"No column of {source.path} reads as periods; {advice}.\n{source.date_errors[0]}")
    if not ids and source.has_header:
        if source.names[0] in dates or source.names[0] not in source.ids:
            suggest_assess(source, "ids")
        others = [name for name in source.names if name not in dates]
        is_series = source.sample[list(source.timelines[0].names)].duplicated().mean() == 0
        if is_series and not named(others, EVENT) and not source.numbers(others)[1]:
            raise UsageError(
                f"{source.path} has one row a date and no obligors, so give it beside the panel: "
                f"`pdwatch init PANEL --macro {source.path}`."
            )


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
