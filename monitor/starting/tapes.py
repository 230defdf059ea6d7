"""Recognises a loan tape, whose defaults show in how late a loan is and in the code that closes it."""

import numpy as np
import pandas as pd

from models.words import counted
from monitor.reading.guessing import is_named
from monitor.starting.exits import ExitColumn, tally
from monitor.starting.guess import Guess
from monitor.starting.names import (
    CLOSING,
    DAYS_LATE,
    HISTORY,
    MEANS_DEFAULT,
    MEANS_OPEN,
    MEANS_OTHER_EXIT,
    MONTHS_LATE,
    as_written,
    meaning,
)
from monitor.starting.source import Source

_DAYS, _MONTHS = 91, 3
# The zero-balance codes by which the US mortgage agencies report a credit loss. 01 is a prepayment.
_CREDIT_EVENTS = {"2", "3", "9", "15"}
_UNKNOWN_CODES = r"^(x*|u|\?|-+|unknown)$"
_WORDS = {"default": "default", "other_exit": "another exit", "no_event": "no exit", "unknown": "unknown"}
_Rule = list[dict[str, object]]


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
