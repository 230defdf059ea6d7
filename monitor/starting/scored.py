"""Recognises a scored table: its flag, and what marks the obligors that are in default already."""

import os
import shlex
import subprocess

import numpy as np
import pandas as pd

from models.compute.arrays import Bools
from models.sample.counting import named_as_default
from models.words import counted, listing
from monitor.assessing.in_default import grades_of_defaulters, status_mark
from monitor.errors import UsageError
from monitor.intake.layouts.flags import comes_in_runs
from monitor.reading.codes import event_code
from monitor.reading.guessing import (
    DEFAULT_CODES,
    FINAL_STATUS,
    OUTCOME,
    RATING,
    STATUS,
    default_counts,
    has_only_known_flags,
    holds_counts,
    is_named,
    likeliest,
    months_in_name,
    plausible,
)
from monitor.starting.exits import tally
from monitor.starting.guess import Guess
from monitor.starting.names import DEFAULT, as_written, ranks_risk
from monitor.starting.source import Source


def _flags(source: Source, names: list[str]) -> list[str]:
    """The likeliest outcomes whose codes need no explanation, which `init` cannot ask for."""
    known = [name for name in names if name in source.codes and has_only_known_flags(source.codes[name])]
    head = source.sample[list(dict.fromkeys([*known, *filter(ranks_risk, names)]))]
    return [name for name in likeliest(OUTCOME, head) or plausible(FINAL_STATUS, head) if name in known]


def suggest_assess(source: Source, lacking: str) -> None:
    """Raises `UsageError` for a scored table, which can be judged without the column that it lacks."""
    flags, scores = _flags(source, source.names), list(filter(ranks_risk, source.names))
    if holds_counts(source.sample):
        flags = default_counts(source.sample) or flags
    if flags and scores:
        raise UsageError(
            f"{source.path} has defaults in {flags[0]!r} and a PD, score or grade in {scores[-1]!r}, "
            f"but no {lacking}, so it cannot be monitored from period to period. It needs no configuration "
            f"to be judged once:\n  pdwatch assess {_as_typed(str(source.path))}"
        )


def _as_typed(argument: str) -> str:
    """Windows's command prompt knows no single quotes."""
    return subprocess.list2cmdline([argument]) if os.name == "nt" else shlex.quote(argument)


def guess_scored(source: Source, rows: pd.DataFrame, guess: Guess) -> bool:
    """Returns whether the file is one."""
    if not (flags := _flags(source, guess.free(source.names))):
        return False
    name = min(flags, key=lambda each: (not months_in_name(each), not is_named(each, DEFAULT)))
    data, per_year = guess.data, guess.calendar.per_year
    codes, months = source.codes[name].reindex(rows.index), months_in_name(name)
    values = list(source.codes[name].cat.categories)
    defaults = [code for code in values if event_code(code) in DEFAULT_CODES]
    flagged, recurs = codes.isin(defaults).to_numpy(), np.diff(rows["obligor"]) == 0
    has_scores = any(map(ranks_risk, guess.free(source.names)))
    if not (has_scores or OUTCOME.has_name(name)):
        return False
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
        rivals = listing([repr(each) for each in flags if each != name], "or")
        data.leave_open("outcome", name, f"the flag for default within the window could also be {rivals}")
    elif not OUTCOME.has_name(name):
        data.doubts["outcome"] = "no column is named like a default flag"
    if not months:
        data.doubts["outcome_window"] = "the months that the flag covers"
    if survived := [code for code in values if code not in defaults and event_code(code) not in ("", "0")]:
        data.values["no_event_values"] = as_written(survived)
    if [event_code(code) for code in defaults] not in ([], ["1"]):
        data.values["default_values"] = as_written(defaults)
    guess.outcome_periods = max((months or 12) * per_year // 12, 1)
    guess.taken.add(name)
    _guess_in_default(source, source.codes[name].isin(defaults).to_numpy(), guess)
    others = [each for each in plausible(OUTCOME, source.sample) if has_only_known_flags(source.sample[each])]
    guess.unused |= dict.fromkeys(guess.free([*flags, *others]), "it is another default flag")
    return True


def _guess_in_default(source: Source, defaulted: Bools, guess: Guess) -> None:
    """A default grade goes into the condition too, so that it holds for the PDs beside it."""
    sure: list[dict[str, object]] = []
    free = source.sample[guess.free(source.names)]
    for name in plausible(RATING, free):
        grades = source.code(name)
        if named := named_as_default(list(grades.cat.categories)):
            sure.append({name: as_written(named)})
        elif doubtful := grades_of_defaulters(grades, defaulted):
            guess.maybe_in_default.append(
                ({name: as_written(doubtful)}, "nearly all of its rows are defaults")
            )
    for name in plausible(STATUS, free):
        if mark := status_mark(source.code(name), defaulted):
            test = as_written(mark.test) if isinstance(mark.test, list) else mark.test
            if mark.doubt:
                guess.maybe_in_default.append(({name: test}, mark.doubt))
            else:
                sure.append({name: test})
                guess.taken.add(name)
                guess.evidence.append(
                    f"{name!r} marks {counted(int(mark.rows.sum()), 'row')} as in default already."
                )
    if sure:
        guess.data.doubt("in_default_when", sure, "such an obligor is in default already, and is left out")
