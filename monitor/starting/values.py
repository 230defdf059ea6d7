"""Sorts the remaining columns into PDs, scores, ratings and covariates."""

from contextlib import suppress

import pandas as pd

from monitor.assessing.grades import grade_order
from monitor.errors import UsageError
from monitor.reading.guessing import EXPOSURE, PD, RATING, WEIGHT, is_number, likeliest, plausible
from monitor.starting.guess import Guess, Keys
from monitor.starting.names import ranks_risk
from monitor.starting.source import Source

_MISSING_CODES = (-99999, -9999, -999, -99, 999, 9999, 99999)


def guess_values(source: Source, names: list[str], keys: Keys, guess: Guess) -> None:
    """`keys` is the table that describes the file."""
    numbers, faults = source.numbers(names)
    head, missing = source.sample[list(numbers)], {}
    weights, exposures = (likeliest(role, head) for role in (WEIGHT, EXPOSURE))
    pds = plausible(PD, head)
    for name, values in numbers.items():
        if codes := _missing_codes(values):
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
        elif ranks_risk(name):
            guess.scores.append(name)
        else:
            guess.covariates.append(name)
    if missing:
        keys.doubt("missing_values", missing, "these stand far from all other values, like codes")
    for name, fault in faults.items():
        _text(source, name, fault, guess)


def guess_scale(name: str, codes: pd.Series, guess: Guess) -> bool:
    """Returns whether the order of a rating's grades is evident."""
    exits = [guess.data.values.get(key, []) for key in ("default_values", "other_exit_values")]
    gone = {str(code) for each in exits if isinstance(each, list) for code in each}
    is_event = name == guess.data.values.get("event")
    grades = [code for code in codes.cat.categories if code and not (is_event and code in gone)]
    if len(grades) > 1:
        with suppress(UsageError):
            guess.ratings[name] = sorted(grades, key=grade_order(grades))
    return name in guess.ratings


def _text(source: Source, name: str, fault: str, guess: Guess) -> None:
    filled = source.sample[name][source.sample[name] != ""]
    if len(filled) and is_number(filled):
        guess.unused[name] = fault
    elif plausible(RATING, source.sample[[name]]) and guess_scale(name, source.code(name), guess):
        return
    elif name not in source.codes or (filled.is_unique and len(filled) > 3):
        guess.unused[name] = "it is text with too many values for a categorical covariate"
    elif len(levels := source.codes[name].cat.categories.difference([""])) < 2:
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
