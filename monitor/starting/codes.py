"""Says which codes of a status column mean default. A prepayment never does, and a bare code may be one.

Of bare codes such as 1 and 2, the default is the one whose rows have far higher PDs. Without PDs it is 1 in a
column named like `default`, and in one named like `event` unless 1 is more than five times as common as
another exit.
"""

import pandas as pd

from models.words import counted, listing
from monitor.reading.guessing import PD, is_named, likeliest
from monitor.starting.guess import Guess
from monitor.starting.names import (
    DEFAULT,
    MEANS_DEFAULT,
    MEANS_OPEN,
    MEANS_OTHER_EXIT,
    MEANS_YES,
    as_written,
    meaning,
)
from monitor.starting.source import Source

_FLAG = rf"{DEFAULT}|event|target|label|^y$"  # in such a column, 1 is a default by custom
_FEWEST = 5  # rows of a code whose PDs say anything


def tally(codes: pd.Series, values: list[str]) -> str:
    counts = codes.value_counts()
    shown = [f"{value!r} ({counted(counts.get(value, 0), 'row')})" for value in values[:8]]
    return listing(shown + [f"{len(values) - 8} more"] * (len(values) > 8))


def state_exits(source: Source, codes: pd.Series, exits: list[str], guess: Guess) -> None:
    """`codes` is the event column, and `exits` are those of its values that end a history."""
    name, data = str(codes.name), guess.data
    repaid = [code for code in exits if meaning(code, MEANS_OTHER_EXIT) and not meaning(code, MEANS_DEFAULT)]
    defaults = [code for code in exits if meaning(code, MEANS_DEFAULT)]
    data.values["event"] = name
    guess.taken.add(name)
    if defaults:
        data.values["default_values"] = as_written(defaults)
    elif bare := [code for code in exits if code not in repaid]:
        defaults = _choose_bare_code(source, codes, bare, guess)
    else:
        data.leave_open(
            "default_values", ["default"], "no value in this file means default; name the one that will"
        )
    if others := [code for code in exits if code not in defaults]:
        data.values["other_exit_values"] = as_written(others)
        data.doubts.setdefault(
            "default_values", "which values mean default, and which another exit, is a guess"
        )
    rest = sorted(set(codes.unique()) - set(exits))
    if (len(rest) > 1 and guess.layout != "actions") or (rest and guess.layout == "loans"):
        data.doubt("no_event_values", as_written(rest), "none of these is taken as an exit")
    strange = [code for code in rest if code and not meaning(code, MEANS_OPEN)]
    if strange and guess.layout == "loans":
        data.leave_open("no_event_values", as_written(rest), f"is a loan with {strange[0]!r} still open?")
    verb = "may mean" if "default_values" in data.open else "means"
    parts = [f"{tally(codes, defaults)} {verb} default" if defaults else "nothing means default"]
    parts += [f"{tally(codes, others)} another exit"] if others else []
    guess.evidence.append(f"In {name!r}, {'; '.join(parts)}.")


def _choose_bare_code(source: Source, codes: pd.Series, bare: list[str], guess: Guess) -> list[str]:
    """Of codes such as 1 and 2, the default. It is left open unless the PDs or the column's name tell."""
    name, counts = str(codes.name), codes.value_counts()
    yes = [code for code in bare if meaning(code, MEANS_YES)]
    if riskiest := _riskiest(source, codes, bare, guess):
        guess.data.doubt(
            "default_values", as_written([riskiest]), "the rows with this code have the highest PDs"
        )
        return [riskiest]
    rarest = min(bare, key=lambda code: counts.get(code, 0))
    # Prepayments are far more common than defaults.
    is_rare = bool(yes) and counts.get(yes[0], 0) <= 5 * counts.get(rarest, 0)
    if yes and (is_named(name, DEFAULT) or (is_named(name, _FLAG) and is_rare)):
        guess.data.values["default_values"] = as_written(yes)
        return yes
    example = yes if is_rare and (codes != "").all() else [rarest]
    reason = f"the file does not show which of {tally(codes, bare)} is a default, and a prepayment is none"
    guess.data.leave_open("default_values", as_written(example), reason)
    return example


def _riskiest(source: Source, codes: pd.Series, bare: list[str], guess: Guess) -> str | None:
    """The code, if any, whose rows have far higher PDs than the other rows and the other codes."""
    pds, _ = source.numbers(likeliest(PD, source.sample[guess.free(source.names)])[:1])
    if pds.empty or is_named(str(codes.name), DEFAULT):
        return None
    by_code = pds.iloc[:, 0].reindex(codes.index).groupby(codes, observed=True).agg(["mean", "count"])
    means = by_code["mean"][by_code["count"] >= _FEWEST].sort_values(ascending=False)
    if len(means) < 2 or not set(bare) <= set(means.index) or means.index[0] not in bare:
        return None
    if means.iloc[0] < 1.5 * means.iloc[1]:
        return None
    guess.evidence.append(
        f"Rows with {means.index[0]} in {codes.name!r} have a mean {pds.columns[0]!r} of "
        f"{means.iloc[0]:.3g}, and those with any other value at most {means.iloc[1]:.3g}."
    )
    return str(means.index[0])
