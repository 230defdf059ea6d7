"""Finds how a panel shows its exits: in an event column, or like a loan tape by arrears and closing codes.

A prepayment never means default, and a bare code may be one. Of bare codes such as 1 and 2, the default is
the one whose rows have far higher PDs. Without PDs it is 1 in a column named like `default`, and in one named
like `event` unless 1 is more than five times as common as another exit.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Bools
from models.words import counted, first_few
from monitor.reading.codes import event_code
from monitor.reading.guessing import PD, is_named, likeliest
from monitor.starting.guess import Guess
from monitor.starting.names import (
    CLOSING,
    DAYS_LATE,
    DEFAULT,
    EVENT,
    HISTORY,
    MEANS_DEFAULT,
    MEANS_EXIT,
    MEANS_OPEN,
    MEANS_OTHER_EXIT,
    MEANS_YES,
    MONTHS_LATE,
    PREPAYMENT,
    SURE_EVENT,
    as_written,
    meaning,
    ranks_risk,
)
from monitor.starting.source import Source

_FLAG = rf"{DEFAULT}|event|target|label|^y$"  # in such a column, 1 is a default by custom
_FEWEST = 5  # rows of a code whose PDs say anything
_DAYS, _MONTHS = 91, 3
# The zero-balance codes by which the US mortgage agencies report a credit loss. 01 is a prepayment.
_CREDIT_EVENTS = {"2", "3", "9", "15"}
_UNKNOWN_CODES = r"^(x*|u|\?|-+|unknown)$"
_WORDS = {"default": "default", "other_exit": "another exit", "no_event": "no exit", "unknown": "unknown"}
_Rule = list[dict[str, object]]


@dataclass(frozen=True, eq=False)
class ExitColumn:
    """`codes` are in the order of the sorted rows, and `exits` are those that seem to end a history."""

    name: str
    codes: pd.Series
    exits: list[str]
    on_last_rows: float  # the share of its rare values that stand on an obligor's last row

    @property
    def is_prepayment(self) -> bool:
        return is_named(self.name, PREPAYMENT) and not is_named(self.name, DEFAULT)

    @property
    def names_default(self) -> bool:
        return is_named(self.name, DEFAULT) or any(meaning(code, MEANS_DEFAULT) for code in self.exits)

    @property
    def rank(self) -> tuple[bool, bool, bool, bool, float]:
        is_sure, is_likely = is_named(self.name, SURE_EVENT), is_named(self.name, EVENT)
        return self.names_default, is_sure, self.on_last_rows > 0.9, is_likely, self.on_last_rows


def last_rows(rows: pd.DataFrame) -> Bools:
    return np.diff(rows["obligor"].to_numpy(), append=-1) != 0


def exit_columns(source: Source, rows: pd.DataFrame, guess: Guess) -> list[ExitColumn]:
    """The likeliest first. An exit's values stand on obligors' last rows, or from some row to the last."""
    is_last, found = last_rows(rows), []
    for name in guess.free(list(source.codes)):
        codes = source.codes[name].reindex(rows.index).fillna(source.codes[name].iloc[0])
        counts = codes.value_counts().loc[lambda each: each > 0]
        if is_named(name, f"{DAYS_LATE}|{MONTHS_LATE}"):
            continue
        has_name = is_named(name, f"{EVENT}|{CLOSING}") or (is_named(name, PREPAYMENT) and len(counts) <= 3)
        is_rating = ranks_risk(name) or guess.layout == "actions"
        rare = [code for code in counts.index if event_code(code) not in ("", "0")]
        if is_rating:
            rare = [code for code in rare if meaning(code, MEANS_EXIT)]
            if "D" in rare and "E" in counts.index:  # a grade between C and E
                rare = []
        elif len(rare) == len(counts) or counts.index[0] in rare:
            rare = rare[1:]
        marked = codes.isin(rare).to_numpy()
        if not rare:
            if is_named(name, SURE_EVENT) and set(map(event_code, counts.index)) <= {"", "0"}:
                found.append(ExitColumn(name, codes, ["1"], 0.0))
        elif (codes.groupby(rows["obligor"]).nunique() == 1).all() and not is_last[marked].all():
            if is_named(name, f"{SURE_EVENT}|status"):
                guess.unused[name] = "it is a label on every row of an obligor, not an event"
        elif (is_last[marked].mean() > 0.9 and not is_last.all()) or has_name or is_rating:
            exits = _exits(codes, sorted(rare), is_last)
            found.append(ExitColumn(name, codes, exits, float(is_last[marked].mean()) * (not is_last.all())))
    return sorted(found, key=lambda each: each.rank, reverse=True)


def _exits(codes: pd.Series, rare: list[str], is_last: Bools) -> list[str]:
    """Those that are called so or end histories. A default's bare code may also last for several rows."""
    return [
        code
        for code in rare
        if meaning(code, MEANS_EXIT)
        or is_last[(codes == code).to_numpy()].mean() > 0.9
        or (meaning(code, "^(1|y|yes)$") and (len(rare) == 1 or is_named(str(codes.name), SURE_EVENT)))
    ] or rare[:1]


def guess_event(source: Source, columns: list[ExitColumn], rows: pd.DataFrame, guess: Guess) -> None:
    prepayments = [each for each in columns if each.is_prepayment and each.on_last_rows > 0.9]
    others = [each for each in columns if not each.is_prepayment]
    if not others:
        guess.unused |= {each.name: "it flags prepayments, which are no defaults" for each in prepayments}
        return
    event, data = others[0], guess.data
    state_exits(source, event.codes, event.exits, guess)
    if not is_named(event.name, SURE_EVENT):
        data.doubts["event"] = "its values look like exits"
    if prepayments:
        rule = [{each.name: as_written(each.exits)} for each in prepayments]
        data.doubt("other_exit_when", rule, "a prepayment is another exit")
        guess.taken |= {each.name for each in prepayments}
    guess.unused |= {each.name: "it looks like an exit too" for each in others[1:] if any(each.rank[:3])}
    if not last_rows(rows)[event.codes.isin(event.exits)].all():
        data.doubt("after_exit", "new_spell", 'rows follow exits; add cure_periods, or "ignore" them')


def tally(codes: pd.Series, values: list[str]) -> str:
    counts = codes.value_counts()
    return first_few([f"{value!r} ({counted(counts.get(value, 0), 'row')})" for value in values], 8)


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
    # Beside a code for no event, an empty cell is a flag that is not known. `ingest` says if that matters.
    if guess.layout != "loans" and len(rest) > 1 and "" in rest and (codes == "").mean() < 0.5:
        rest.remove("")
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


def guess_tape(source: Source, exits: list[ExitColumn], rows: pd.DataFrame, guess: Guess) -> bool:
    """Returns whether the file is one."""
    late = _lateness(source, rows, guess)
    closing = [
        each
        for each in exits
        if is_named(each.name, CLOSING)
        or (late is not None and each.on_last_rows > 0.9 and each.name != late.name)
    ]
    is_agency = any(is_named(each.name, "zero.?bal") for each in closing)
    if any(is_named(each.name, "default|event") or each.names_default for each in exits) or (
        late is None and not is_agency
    ):
        return False
    rules: dict[str, _Rule] = {key: [] for key in _WORDS}
    in_default = pd.Series(False, rows.index) if late is None else _state_lateness(late, rules, guess)
    was_in_default = in_default | in_default.groupby(rows["obligor"]).shift(fill_value=False)
    for column in closing:
        _state_closing(column, was_in_default, rules, guess)
    data = guess.data
    data.values["event_timing"] = "same_period"
    if late is not None and not closing and _is_plain_days(late):
        data.values["days_past_due"] = late.name
        data.doubt("default_from_days", _DAYS, "default is taken as more than 90 days past due")
        if (late == "").any():
            data.doubt("no_event_values", [""], "an empty cell is taken as not past due")
    else:
        _state_rules(rules, guess)
    data.doubt("after_exit", "new_spell", 'add cure_periods, or "ignore" the rows after a default')
    return True


def _numbers(codes: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(pd.Series(codes.cat.categories), errors="coerce").to_numpy(np.float64)
    return pd.Series(numbers[codes.cat.codes], codes.index)


def _is_in_days(late: pd.Series) -> bool:
    numbers = _numbers(late)
    in_thirties = numbers.max() >= 30 and (numbers[numbers > 0] >= 30).mean() > 0.5
    return (
        is_named(str(late.name), "dpd|day")
        or bool(in_thirties)
        or not is_named(str(late.name), f"{MONTHS_LATE}|status|^column")
    )


def _is_plain_days(late: pd.Series) -> bool:
    return _is_in_days(late) and bool((_numbers(late).notna() | (late == "")).all())


def _lateness(source: Source, rows: pd.DataFrame, guess: Guess) -> pd.Series | None:
    """The column that counts the days or months in arrears, by its name or by how it counts up."""
    for name in guess.free(source.names):
        has_name = is_named(name, f"{DAYS_LATE}|{MONTHS_LATE}") and not is_named(name, HISTORY)
        if not (has_name or (name in source.codes and (is_named(name, "status") or not source.has_header))):
            continue
        codes = source.code(name)
        codes = codes.reindex(rows.index).fillna(codes.iloc[0])
        numbers = _numbers(codes)
        if numbers.notna().sum() < (codes != "").sum() / 2 or (numbers.dropna() % 1).any():
            continue
        steps = numbers.groupby(rows["obligor"]).diff()
        counts_up = (
            numbers.max() >= _MONTHS and (steps[steps > 0] == 1).mean() > 0.9 and (numbers == 0).mean() > 0.4
        )
        if (has_name and (steps.abs().sum() or steps.isna().all())) or counts_up:
            return codes
    return None


def _state_lateness(late: pd.Series, rules: dict[str, _Rule], guess: Guess) -> pd.Series:
    """Returns which rows are in default."""
    name, numbers = str(late.name), _numbers(late)
    limit, unit = (_DAYS, "days") if _is_in_days(late) else (_MONTHS, "months")
    rules["default"].append({name: {"at_least": limit}})
    guess.taken.add(name)
    count = counted(int((numbers >= limit).sum()), "row")
    guess.evidence.append(f"{name!r} counts the {unit} in arrears, and is {limit} or more in {count}.")
    texts, in_default = sorted(late[numbers.isna()].unique()), numbers >= limit
    kinds = {
        "default": rf"{MEANS_DEFAULT}|^(r|f|fc)$",
        "other_exit": MEANS_OTHER_EXIT,
        "no_event": MEANS_OPEN,
        "unknown": "",
    }
    for kind, pattern in kinds.items():
        if codes := [code for code in texts if meaning(code, pattern)]:
            rules[kind].append({name: codes})
            texts = [code for code in texts if code not in codes]
            in_default |= late.isin(codes) & (kind == "default")
            if codes != [""]:
                guess.evidence.append(f"Its code {tally(late, codes)} is taken as {_WORDS[kind]}.")
    return in_default


def _state_closing(
    column: ExitColumn, was_in_default: pd.Series, rules: dict[str, _Rule], guess: Guess
) -> None:
    """A code that mostly closes loans which were not in arrears is no default."""
    codes = sorted(set(column.codes.unique()) - {"", "0", *column.codes.mode()[:1]} | set(column.exits))
    is_agency = is_named(column.name, "zero.?bal")
    defaults = [
        code
        for code in codes
        if not (column.is_prepayment or meaning(code, MEANS_OTHER_EXIT) or (is_agency and code == "1"))
        and (was_in_default[column.codes == code].mean() > 0.5 or (is_agency and code in _CREDIT_EVENTS))
    ]
    others = [code for code in codes if code not in defaults]
    rest = sorted(set(column.codes.unique()) - {"", "0", *codes})
    for kind, chosen in (("default", defaults), ("other_exit", others), ("no_event", rest)):
        if chosen:
            rules[kind].append({column.name: as_written(chosen)})
    guess.taken.add(column.name)
    found = [f"{tally(column.codes, defaults)} closes loans in default"] if defaults else []
    found += [f"{tally(column.codes, others)} closes sound loans, as a prepayment does"] if others else []
    guess.evidence.append(f"In {column.name!r}, the code {', and '.join(found)}.")


def _state_rules(rules: dict[str, _Rule], guess: Guess) -> None:
    doubts = {
        "default": "a row that meets any of these is a default",
        "other_exit": "these end a loan without a default",
        "no_event": "these mean neither",
        "unknown": "such a row is neither a default nor a cure",
    }
    for kind, rule in rules.items():
        if rule:
            guess.data.doubt(f"{kind}_when", rule, doubts[kind])
    unknown = [
        code
        for tests in rules["unknown"]
        for codes in tests.values()
        if isinstance(codes, list)
        for code in codes
    ]
    if strange := [code for code in unknown if not meaning(code, _UNKNOWN_CODES)]:
        reason = f"is the status {strange[0]!r} unknown? If it means default, add it to default_when instead"
        guess.data.leave_open("unknown_when", rules["unknown"], reason)
    if not rules["default"]:
        ((name, _),) = rules["other_exit"][0].items()
        guess.data.leave_open(
            "default_when", [{name: [3, 9]}], "no code in this file means default; name those that will"
        )
