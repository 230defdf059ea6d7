"""Finds the columns that say whose row it is and of when, and the rhythm of the rows."""

import numpy as np
import pandas as pd

from models.data.periods import Calendar
from models.words import counted
from monitor.assessing.data_checks import usual_span
from monitor.errors import UsageError
from monitor.intake.candidates import source_columns
from monitor.reading.guessing import DATE, ID, IDENTIFIER, is_category, is_named, likeliest
from monitor.starting.guess import Guess
from monitor.starting.names import EVENT, NO_LIFE, SNAPSHOT, named, ranks_risk
from monitor.starting.scored import suggest_assess
from monitor.starting.source import FREQUENCIES, Source, Timeline


def guess_keys(source: Source, guess: Guess) -> pd.DataFrame:
    """The obligor and period that come nearest to naming each row once. Returns the dated rows, sorted.

    The rows' shape comes before the guesser's choice, since a monitor needs a key where `assess` does not.
    """
    ids, dates = (set(likeliest(role, source.sample)) for role in (ID, DATE))

    def misfit(pair: tuple[str, Timeline]) -> tuple[object, ...]:
        name, timeline = pair
        rows = _rows(source.ids[name], timeline)
        distinct = rows["period"].nunique()
        return (
            len(rows) < 0.75 * len(timeline.periods),
            _is_category(name, rows),
            rows["obligor"].nunique() > 0.9 * len(rows) and distinct > 1 and not is_named(name, IDENTIFIER),
            not ID.has_stem(name),
            round(rows.duplicated().mean(), 2),
            rows["obligor"].nunique() == len(rows) and distinct > 1 and not is_named(timeline.name, SNAPSHOT),
            not ID.has_name(name) or rows.duplicated().any(),
            name not in ids,
            not is_named(name, IDENTIFIER),
            timeline.calendar.numbered,
            is_named(timeline.name, NO_LIFE),
            dates.isdisjoint(timeline.names),
            not DATE.has_stem(timeline.name),
            distinct,
        )

    pairs = [(name, each) for name in source.ids for each in source.timelines if name not in each.names]
    if not pairs:
        raise UsageError(f"No column of {source.path} names an obligor in every row; is it a panel?")
    recurring = [pair for pair in pairs if ID.has_stem(pair[0]) and _is_panel(source.ids[pair[0]], pair[1])]
    obligor, timeline = min(recurring or pairs, key=misfit)
    state_keys(source, obligor, timeline, guess)
    rows = _rows(_whole_id(source, obligor, timeline, guess), timeline)
    is_key = ID.has_stem(obligor) or source.ids[obligor].is_unique or rows.duplicated().mean() < 0.01
    if source.has_header and (_is_category(obligor, rows) or not is_key):
        suggest_assess(source, "ids")
        guess.data.leave_open(
            "obligor", guess.data.values["obligor"], "no column names each obligor once in a period"
        )
    elif (
        len(ids) == 1
        and (coarser := min(ids)) in source.ids
        and coarser not in guess.taken
        and _rows(source.ids[coarser], timeline).duplicated().any()
    ):
        guess.data.doubts["obligor"] = (
            f"{coarser!r} has several rows in a period, so it is no key; `assess` groups the rows by it"
        )
    rows = rows.sort_values(["obligor", "period"], kind="stable")
    _rhythm(rows, timeline.calendar, guess)
    return rows


def state_keys(source: Source, obligor: str, timeline: Timeline, guess: Guess) -> None:
    data = guess.data
    data.values |= {"obligor": obligor, "period": timeline.column}
    guess.taken |= {obligor, *timeline.names}
    dates = {name for each in source.timelines if not each.calendar.numbered for name in each.names}
    if other_dates := guess.free(sorted(dates)):
        guess.unused |= dict.fromkeys(other_dates, "it is another date")
        data.doubts["period"] = "other columns hold dates too"
    others = guess.free(named(source.names, IDENTIFIER))
    guess.unused |= dict.fromkeys(others, "it looks like another id")
    if others or not ID.has_stem(obligor):
        data.doubts["obligor"] = "other columns look like ids too" if others else "none is named like an id"
    timeline.state_order(data)
    dated, label = timeline.dated, timeline.calendar.label
    guess.evidence.append(
        f"{obligor!r} names {counted(source.ids[obligor].nunique(), 'obligor')} in "
        f"{counted(len(timeline.periods), 'row')}, which {timeline.name!r} dates from {label(dated.min())} "
        f"to {label(dated.max())}."
    )


def _rows(ids: pd.Series, timeline: Timeline) -> pd.DataFrame:
    return pd.concat({"obligor": ids.cat.codes, "period": timeline.dated}, axis=1, join="inner")


def _is_category(name: str, rows: pd.DataFrame) -> bool:
    return is_category(name, rows["obligor"].to_numpy(np.int64), rows["period"].to_numpy())


def _is_panel(ids: pd.Series, timeline: Timeline) -> bool:
    rows = _rows(ids, timeline)
    return bool(rows["obligor"].nunique() <= 0.9 * len(rows) and rows.duplicated().mean() < 0.05)


def _whole_id(source: Source, obligor: str, timeline: Timeline, guess: Guess) -> pd.Series:
    """The id, with a second column if that tells several histories of one name apart."""
    ids = source.ids[obligor]
    repeats = _rows(ids, timeline).duplicated().mean()
    sources = source_columns(source.sample)
    parts = {
        name: source.codes[name] for name in source.codes if not (is_named(name, EVENT) or ranks_risk(name))
    }
    parts |= {name: source.ids[name] for name in named(source.ids, ID.stems)}
    parts |= {name: source.codes[name] for name in sources if name in source.codes}
    for name in sorted(
        parts.keys() - guess.taken, key=lambda name: (name not in sources, not ID.has_stem(name), name)
    ):
        part = parts[name].reindex(ids.index)
        if part.isna().any() or (part == "").any():
            continue
        whole = (ids.cat.codes.astype(np.int64) * len(part.cat.categories) + part.cat.codes).astype(
            "category"
        )
        rows = _rows(whole, timeline)
        recurs = whole.nunique() < 0.9 * len(rows) or rows["period"].nunique() == 1
        if name in sources and whole.nunique() > ids.nunique():
            why = f"Some obligors have rows from more than one {name!r}"
        elif repeats > 0.05 and recurs and rows.duplicated().mean() < repeats / 20 and _is_a_name(name, part):
            why = f"{repeats:.0%} of the rows repeat an obligor and period, and {name!r} tells them apart"
        else:
            continue
        guess.evidence.append(f"{why}, so it is part of the id.")
        choice = f'or choose one with keep_rows = {{ "{name}" = "{part.iloc[0]}" }}'
        guess.data.doubt("obligor", [obligor, name], f"each {name} has its own history; {choice}")
        guess.taken.add(name)
        guess.unused.pop(name, None)
        return whole
    return ids


def _is_a_name(name: str, values: pd.Series) -> bool:
    return ID.has_stem(name) or not values.cat.categories.str.fullmatch(r"-?\d+\.\d+").any()


def _rhythm(rows: pd.DataFrame, calendar: Calendar, guess: Guess) -> None:
    """The frequency and the layout, from the steps between an obligor's rows."""
    periods, data = rows["period"].to_numpy(), guess.data
    steps = np.diff(periods)[np.diff(rows["obligor"]) == 0]
    if calendar.numbered:
        data.doubts["frequency"] = "the periods are plain numbers, which do not show their length"
    elif calendar.frequency == "monthly" and not steps.any():
        data.doubts["frequency"] = "no obligor has two periods in this file"
    elif calendar.frequency == "monthly":
        share, months = max(((steps[steps > 0] == months).mean(), months) for months in FREQUENCIES)
        if share > 0.6:
            calendar, periods = Calendar(FREQUENCIES[months]), periods // months
            guess.evidence.append(
                f"{share:.0%} of the steps between an obligor's rows are one {calendar.unit}."
            )
        elif (steps == 1).mean() < 0.25 or (steps > 1).mean() > 0.5:
            data.doubt("layout", "actions", "rows come on irregular dates, so they are carried forward")
            data.doubt("same_day", "last", "of two actions on one day, this one counts")
            data.values["event_timing"] = "same_period"
            guess.evidence.append("An obligor's rows come on irregular dates, so they are dated actions.")
    data.values["frequency"] = calendar.frequency
    first, last = int(periods.min()), int(periods.max())
    if guess.layout != "actions" and not calendar.numbered:
        first, last = usual_span(periods, calendar.per_year)
    if len(strays := rows.index[(periods < first) | (periods > last)]):
        guess.evidence.append(
            f"The date lies far from all others in {counted(len(strays), 'row')}, such as row "
            f"{strays.min()}. Correct it in the file."
        )
    guess.calendar, guess.first, guess.last = calendar, first, last
