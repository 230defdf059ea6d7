"""Recognises a table with one row a loan: an issue date, an end date and a final status."""

from dataclasses import replace

import pandas as pd

from models.words import counted
from monitor.reading.columns.periods import NO_PERIOD
from monitor.reading.guessing import ID, IDENTIFIER, is_named, months_in_name
from monitor.starting.exits import state_exits
from monitor.starting.guess import ConfigTable, Guess
from monitor.starting.keys import state_keys
from monitor.starting.names import (
    DEFAULT,
    END,
    EVENT,
    ISSUE,
    LATER,
    MEANS_DEFAULT,
    MEANS_EXIT,
    MEANS_OPEN,
    NO_LIFE,
    PREPAYMENT,
    SNAPSHOT,
    meaning,
    named,
    ranks_risk,
)
from monitor.starting.source import Source, Timeline


def guess_loans(source: Source, guess: Guess) -> bool:
    """Returns whether the file is such a table."""
    ids = [
        name
        for name, values in source.ids.items()
        if values.is_unique and (ID.has_stem(name) or name == source.names[0])
    ]
    ids = [name for name in ids if not any(name in each.names for each in source.timelines)]
    status = _status(source)
    if not ids or not (life := _issue_and_end(source, status)) or (status and months_in_name(status)):
        return False
    (issue, end), keys = life, ConfigTable()
    if not status and not is_named(end.name, DEFAULT):
        return False
    extracted = [each for each in source.timelines if is_named(each.name, SNAPSHOT) and each not in life]
    if any(each.dated.nunique() > 1 for each in extracted):  # a panel with a number for each row
        return False
    repaid = _repayment_date(source, issue, end)
    guess.taken |= {
        *end.names,
        *(repaid.names if repaid else ()),
        *(name for each in extracted[:1] for name in each.names),
    }
    guess.data.values |= {"layout": "loans", "frequency": issue.calendar.frequency}
    state_keys(source, min(ids, key=lambda name: not is_named(name, IDENTIFIER)), issue, guess)
    end.state_order(guess.data)
    guess.evidence.append(
        f"Each has one row and a later date in {end.name!r}, so the table has one row a loan."
    )
    guess.tables["loans"] = keys
    keys.doubt("end", end.column, "the date on which a loan ended")
    lag = 5 if is_named(end.name, END[2]) else 0
    keys.leave_open(
        "default_lag", lag, f"the months from a defaulted loan's {end.name} until its default was known"
    )
    ended = _state_status(source, status, end, guess)
    if repaid:
        keys.doubt("other_exit_end", repaid.column, "the date on which a loan ended without a default")
        if not status:
            guess.data.doubt(
                "other_exit_when", [{repaid.name: {"none_of": [""]}}], "such a loan has ended too"
            )
        end = replace(end, periods=end.periods.where(end.periods != NO_PERIOD, repaid.periods))
        ended |= (end.periods != NO_PERIOD) & (not status)
    if undated := int((ended & (end.periods.reindex(ended.index) == NO_PERIOD)).sum()):
        row = (ended & (end.periods.reindex(ended.index) == NO_PERIOD)).idxmax()
        reason = (
            f'{counted(undated, "loan")} ended without a date, as in row {row}; or "last_period", "leave_out"'
        )
        keys.leave_open("undated", "from_issue", reason)
    guess.calendar, guess.first = issue.calendar, int(issue.dated.min())
    guess.last = int(
        max(issue.dated.max(), end.periods.reindex(ended.index)[ended].to_numpy().max(initial=0))
    )
    _state_last_period(end, ended, extracted, keys, guess)
    guess.unused |= dict.fromkeys(named(guess.free(source.names), LATER), "it was not known at issue")
    return True


def _status(source: Source) -> str | None:
    def rank(name: str) -> tuple[bool, bool, bool]:
        values = source.codes[name].cat.categories
        in_words = any(meaning(code, MEANS_EXIT) and len(code) > 2 for code in values)
        return in_words, is_named(name, DEFAULT), is_named(name, EVENT)

    dates = {name for each in source.timelines for name in each.names}
    names = [
        name
        for name in source.codes
        if name not in dates and not (ranks_risk(name) or is_named(name, PREPAYMENT))
    ]
    return max((name for name in names if any(rank(name))), key=rank, default=None)


def _issue_and_end(source: Source, status: str | None) -> tuple[Timeline, Timeline] | None:
    dates = [
        each
        for each in source.timelines
        if not (each.calendar.numbered or is_named(each.name, f"{NO_LIFE}|{SNAPSHOT}"))
    ]
    in_words = status and any(len(code) > 2 for code in source.codes[status].cat.categories)
    pairs = []
    for issue in (each for each in dates if len(each.dated) >= 0.75 * len(each.periods)):
        for end in (each for each in dates if not set(each.names) & set(issue.names)):
            lives = (end.dated - issue.dated).dropna()
            place = next((at for at, pattern in enumerate(END) if is_named(end.name, pattern)), len(END))
            is_end = place < len(END) or (in_words and end.dated.nunique() > 1)
            if is_end and end.calendar == issue.calendar and (lives >= 0).mean() > 0.9 and lives.max() > 0:
                pairs.append(((not is_named(issue.name, ISSUE), place, -issue.dated.median()), issue, end))
    return min(pairs, key=lambda each: each[0])[1:] if pairs else None


def _repayment_date(source: Source, issue: Timeline, end: Timeline) -> Timeline | None:
    """Beside a column that dates only the defaults."""
    others = [each for each in source.timelines if not set(each.names) & {*issue.names, *end.names}]
    found = [
        each
        for each in others
        if is_named(each.name, f"{PREPAYMENT}|{END[1]}|{END[2]}") and each.calendar == end.calendar
    ]
    return found[0] if found and is_named(end.name, DEFAULT) else None


def _state_status(source: Source, status: str | None, end: Timeline, guess: Guess) -> pd.Series:
    """Returns which loans have ended."""
    if not status:
        guess.data.doubt(
            "default_when", [{end.name: {"none_of": [""]}}], "a loan with such a date has defaulted"
        )
        return end.periods != NO_PERIOD
    codes = source.codes[status]
    values = [code for code in codes.cat.categories if code]
    exits = [code for code in values if meaning(code, MEANS_EXIT)]
    if not exits or not any(meaning(code, MEANS_DEFAULT) for code in exits):
        exits = [code for code in values if code in exits or not meaning(code, MEANS_OPEN)]
    state_exits(source, codes, exits, guess)
    return codes.isin(exits)


def _state_last_period(
    end: Timeline, ended: pd.Series, extracted: list[Timeline], keys: ConfigTable, guess: Guess
) -> None:
    still_open = end.dated[~ended.reindex(end.dated.index, fill_value=False)]
    if extracted:
        keys.doubt("extract_date", extracted[0].name, "the date up to which the statuses are known")
        guess.last = int(extracted[0].dated.max())
    elif len(still_open) and still_open.max() > max(guess.last, still_open.median()) + 3:
        reason = (
            "open loans have later dates, which may be maturities; the last period whose statuses are known"
        )
        keys.leave_open("observed_until", guess.calendar.label(guess.last), reason)
    else:
        guess.last = max(guess.last, int(end.dated.max()))
