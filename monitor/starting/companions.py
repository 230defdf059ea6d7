"""Proposes how a static file and a macro file go with the panel."""

from pathlib import Path

import numpy as np
import pandas as pd

from monitor.errors import InputError, UsageError
from monitor.reading.guessing import IDENTIFIER, is_named
from monitor.starting.guess import Guess, Keys
from monitor.starting.source import Source
from monitor.starting.values import guess_values


def guess_static(path: Path, panel: Source, guess: Guess) -> None:
    keys = guess.tables["static"] = Keys()
    source, obligor = Source(path, keys, "static"), guess.data.values["obligor"]
    first, *more = map(str, obligor if isinstance(obligor, list) else [obligor])
    ids = panel.code(first).cat.categories
    shares = {
        name: _shared(source, name, ids)
        for name in source.names
        if source.sample[name].nunique() > 1 or name == first
    }
    name = max(shares, key=lambda name: (shares[name], name == first), default="")
    if not shares.get(name) or not set(more) <= set(source.names):
        raise UsageError(
            f"No column of {path} has the ids of {first!r} in {panel.path}; are they written alike?"
        )
    if name != first:
        keys.values["obligor"] = [name, *more] if more else name
    guess.evidence.append(
        f"{name!r} in {path.name} lists {shares[name]:.0%} of these obligors, so it is joined by that id."
    )
    dates = {column for each in source.timelines if not each.calendar.numbered for column in each.names}
    names = [
        each
        for each in source.names
        if each not in (name, *more, *panel.names, *dates) and not is_named(each, IDENTIFIER)
    ]
    guess_values(source, names, keys, guess)
    keys.values["covariates"] = [each for each in names if each not in guess.unused]


def _shared(source: Source, name: str, ids: pd.Index) -> float:
    try:
        return float(ids.isin(source.code(name).cat.categories).mean())
    except InputError:
        return 0.0


def guess_macro(path: Path, panel: Source, guess: Guess) -> None:
    keys = guess.tables["macro"] = Keys()
    source = Source(path, keys, "macro")
    if not source.timelines:
        raise UsageError(f"No column of {path} reads as periods.\n{source.date_errors[0]}")
    timeline = max(source.timelines, key=lambda each: (not each.calendar.numbered, each.dated.nunique()))
    keys.values["period"] = timeline.column
    timeline.state_order(keys)
    numbers, faults = source.numbers(
        [name for name in source.names if name not in (*timeline.names, *panel.names)]
    )
    guess.unused |= faults
    guess.covariates += list(numbers)
    keys.values["covariates"] = list(numbers)
    months = np.sort(timeline.dated.to_numpy()) * (12 // timeline.calendar.per_year)
    step, length = int(np.diff(months).min(initial=12)), 12 // guess.calendar.per_year
    if timeline.calendar.numbered or len(months) < 2:
        return
    often = {0: "more than once a month", 1: "every month"}.get(step, f"every {step} months")
    guess.evidence.append(f"{path.name} has a value {often}.")
    if step < length:
        keys.doubt("resample", "mean", f'how they make one value a {guess.calendar.unit}; or "last", "sum"')
    if step > length:
        keys.leave_open(
            "publication_lag", 1, "the months from the end of a value's period until it is published"
        )
    else:
        keys.doubt("publication_lag", 0, "the months until a value is published; 0 suits market prices")
