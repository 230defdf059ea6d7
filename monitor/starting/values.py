"""Sorts the remaining columns, and those of static and macro files, into the models' inputs."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from models.sample.counting import named_as_default
from monitor.assessing.data_checks import special_codes
from monitor.assessing.grades import grade_order
from monitor.errors import InputError, UsageError
from monitor.reading.codes import are_levels
from monitor.reading.guessing import (
    EXPOSURE,
    IDENTIFIER,
    PD,
    RATING,
    WEIGHT,
    is_named,
    is_number,
    likeliest,
    plausible,
)
from monitor.starting.guess import ConfigTable, Guess
from monitor.starting.names import ranks_risk
from monitor.starting.source import Source

_MISSING_CODES = (-99999, -9999, -999, -99, 999, 9999, 99999)


def guess_values(source: Source, names: list[str], keys: ConfigTable, guess: Guess) -> None:
    """`keys` is the table that describes the file."""
    numbers, faults = source.numbers(names)
    head, missing = source.sample[list(numbers)], {}
    weights, exposures = (likeliest(role, head) for role in (WEIGHT, EXPOSURE))
    pds = plausible(PD, head)
    for name, values in numbers.items():
        codes = _missing_codes(values)
        if ranks_risk(name):
            special = special_codes(values.to_numpy())
            codes = sorted(
                {*codes, *(code for code in special if name not in pds or code not in (0, 1, 100))}
            )
        if codes:
            missing[name], values = codes, values[~values.isin(codes)]
        if weights == [name] and guess.layout == "outcomes" and (values > 0).all():
            guess.data.doubt("weight", name, "each row is taken to stand for this many; remove it if not")
        elif exposures == [name] and name not in pds and "exposure" not in guess.data.values:
            guess.data.doubt("exposure", name, "the money at risk")
        elif values.isna().mean() > 0.5 and not ranks_risk(name):
            guess.unused[name] = f"it is empty in {values.isna().mean():.0%} of the rows"
        elif values.nunique() < 2:
            guess.unused[name] = "it does not vary"
        elif name in pds and values.dropna().between(0, 1).all():
            guess.pds.append(name)
        elif ranks_risk(name) and not values.dropna().isin((0, 1)).all():
            guess.scores.append(name)
            if name in pds and values.dropna().between(0, 100).all():
                guess.evidence.append(
                    f"{name!r} may be a PD in percent, but as it stands only its ranking is judged. For its "
                    "level, deliver it as a fraction or with the sign %."
                )
        else:
            guess.covariates.append(name)
    if missing:
        keys.doubt("missing_values", missing, "these stand apart from all other values, like codes")
    for name, fault in faults.items():
        _text(source, name, fault, guess)


def guess_scale(name: str, codes: pd.Series, guess: Guess) -> bool:
    """Returns whether the order of a rating's grades is evident."""
    exits = [guess.data.values.get(key, []) for key in ("default_values", "other_exit_values")]
    gone = {str(code) for each in exits if isinstance(each, list) for code in each}
    is_event = name == guess.data.values.get("event")
    grades = [code for code in codes.cat.categories if code and not (is_event and code in gone)]
    defaults = named_as_default(grades)
    if len(grades := [grade for grade in grades if grade not in defaults]) > 1:
        with suppress(UsageError):
            guess.ratings[name] = [*sorted(grades, key=grade_order(grades)), *defaults]
    return name in guess.ratings


def _text(source: Source, name: str, fault: str, guess: Guess) -> None:
    filled = source.sample[name][source.sample[name] != ""]
    has_default_grade = RATING.has_name(name) and named_as_default(list(source.code(name).cat.categories))
    if len(filled) and is_number(filled) and not (are_levels(filled) or has_default_grade):
        guess.unused[name] = fault
    elif plausible(RATING, source.sample[[name]]) and guess_scale(name, source.code(name), guess):
        return
    elif name not in source.codes or (filled.is_unique and len(filled) > 3):
        guess.unused[name] = "it is text with too many values for a categorical covariate"
    elif len(levels := source.labels(name)) < 2:
        guess.unused[name] = "it does not vary"
    else:
        guess.covariates.append(name)
        guess.categorical.append(name)
        guess.evidence.append(
            f"{name!r} is text with {len(levels)} values, so it is a categorical covariate."
        )


def _missing_codes(values: pd.Series) -> list[int]:
    largest = values[~values.isin(_MISSING_CODES)].abs().max()
    return [code for code in _MISSING_CODES if abs(code) > 3 * largest and (values == code).any()]


def guess_static(path: Path, panel: Source, guess: Guess) -> None:
    keys = guess.tables["static"] = ConfigTable()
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
    keys = guess.tables["macro"] = ConfigTable()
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
