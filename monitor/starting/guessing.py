"""Guesses which column of a file is which. What a file cannot show is left open."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from models.periods import Calendar, Frequency
from monitor.errors import InputError, UsageError
from monitor.intake.flags import event_code
from monitor.intake.reading.format import FileFormat
from monitor.intake.reading.table import Column, Table, preview, read_table

PeriodColumn = str | tuple[str, str]
_ID = r"id$|^id|obligor|firm|company|customer|client|borrower|loan|account|entity|issuer|permno|gvkey|cusip|isin|ticker"
_PERIOD = r"period|date|datum|month|monat|quarter|year|jahr|time|as_?of|yyyy|snapshot"
_EVENT = r"event|default|bankrupt|exit|fail|status|flag|bad|ausfall|target|rating"
_DAYS = r"dpd|days?.?(past|over)|arrears"
_SCORE = r"score|(^|_)z$|rating"
_PD = r"(^|[\W_])pd($|[\W_\d])|prob"
_DEFAULT_WORDS = r"^(1|d|y|yes)$|^default|bankr|fail|charged|written"
_FREQUENCIES: tuple[Frequency, ...] = ("yearly", "quarterly", "monthly")
_MOST_CODES = 25


@dataclass
class Guess:
    """`settings` are `[data]` keys. `doubts` says, by key, what a person must confirm."""

    settings: dict[str, object] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    covariates: list[str] = field(default_factory=list)
    scores: list[str] = field(default_factory=list)
    pds: list[str] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)  # with the reason
    calendar: Calendar = field(default_factory=Calendar)
    first: int = 0
    last: int = 0


def guess_file(path: Path) -> Guess:
    guess, form = Guess(), FileFormat()
    sample = preview(path, form)
    names = list(sample.columns)
    if not sample.attrs["has_header"]:
        form = FileFormat(columns=tuple(names))
        guess.settings["columns"] = names
        guess.doubts["columns"] = "the file has no header, so give its columns better names here and below"
    period, times, form = _period(path, names, form, guess)
    rest = [name for name in names if name not in ((period,) if isinstance(period, str) else period)]
    obligor, ids = _obligor(path, rest, form, times, guess)
    guess.settings |= {"frequency": guess.calendar.frequency, "obligor": obligor, "period": period}
    rest.remove(obligor)
    rows = pd.DataFrame({"obligor": ids, "period": times}).sort_values(["obligor", "period"])
    if (
        rows.duplicated().any()
        and (rows.groupby("obligor", observed=True)["period"].diff() == 1).mean() < 0.25
    ):
        guess.settings |= {"layout": "actions", "event_timing": "same_period", "same_day": "last"}
        guess.doubts["layout"] = (
            "obligors have rows on irregular dates, so they are taken as actions to carry forward"
        )
        guess.doubts["same_day"] = "of two actions on one day, this one counts"
    few = [name for name in rest if sample[name].nunique() <= _MOST_CODES]
    _event(path, few, form, rows, guess)
    _values(
        path,
        [name for name in rest if name != guess.settings.get("event") and name not in guess.unused],
        form,
        guess,
    )
    return guess


def _by_name(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if re.search(pattern, name, re.IGNORECASE)]


def _read(path: Path, column: Column, form: FileFormat, calendar: Calendar) -> Table:
    return read_table(path, {"it": column}, calendar, form)


def _period(
    path: Path, names: list[str], form: FileFormat, guess: Guess
) -> tuple[PeriodColumn, np.ndarray, FileFormat]:
    years, parts = _by_name(names, r"^(year|yr|jahr)$"), _by_name(names, r"^(month|mon|monat|quarter|qtr)$")
    named = _by_name(names, _PERIOD)
    candidates: list[PeriodColumn] = [
        *((year, part) for year in years for part in parts),
        *(named or names[:4]),
    ]
    first_error = None
    for column in candidates:
        attempts = [(Calendar(frequency), form) for frequency in reversed(_FREQUENCIES)]
        attempts += [(Calendar(), form.model_copy(update={"date_order": "day_first"}))]
        attempts += [(Calendar(numbered=True), form)] * bool(named)
        for calendar, trial in attempts:
            try:
                table = _read(path, Column(column, "period"), trial, calendar)
            except InputError as error:
                first_error = first_error or error
                continue
            periods = table.frame["it"].to_numpy()
            if calendar.numbered:
                guess.doubts["frequency"] = "the periods are plain numbers, which do not show their length"
            elif calendar.frequency == "monthly" and len(distinct := np.unique(periods)) > 1:
                step = int(np.gcd.reduce(np.diff(distinct)))
                calendar = Calendar(
                    "yearly" if step % 12 == 0 else "quarterly" if step % 3 == 0 else "monthly"
                )
                periods = periods // (12 // calendar.per_year)
            if trial is not form:
                guess.settings["date_order"] = "day_first"
                guess.doubts["date_order"] = 'the dates could as well be "month_first"'
            guess.calendar, guess.first, guess.last = calendar, int(periods.min()), int(periods.max())
            return column, periods, trial
    raise UsageError(
        f"No column of {path} reads as periods; run `pdwatch init` without a file and edit the result.\n{first_error}"
    )


def _obligor(
    path: Path, names: list[str], form: FileFormat, periods: np.ndarray, guess: Guess
) -> tuple[str, pd.Series]:
    """The column that comes nearest to naming each row of a period once, and recurs between periods."""
    named = _by_name(names, _ID)
    found: list[tuple[float, bool, int, str, pd.Series]] = []
    for name in named or names[:3]:
        with suppress(InputError):
            ids = _read(path, Column(name, "id"), form, guess.calendar).frame["it"]
            repeats = pd.DataFrame({"id": ids, "period": periods}).duplicated().mean()
            found.append(
                (
                    round(repeats, 2),
                    ids.nunique() > 0.9 * len(ids) and guess.last > guess.first,
                    len(found),
                    name,
                    ids,
                )
            )
    if not found:
        raise UsageError(f"No column of {path} names an obligor in every row.")
    *_, name, ids = min(found, key=lambda each: each[:3])
    guess.unused |= {
        other: "it looks like another id"
        for other in named
        if other != name and re.search("id$", other, re.IGNORECASE)
    }
    if not named:
        guess.doubts["obligor"] = "no column is named like an id"
    return name, ids


def _event(path: Path, names: list[str], form: FileFormat, rows: pd.DataFrame, guess: Guess) -> None:
    """An event's rare values stand mostly on obligors' last rows."""
    obligor = rows["obligor"].cat.codes.to_numpy()
    is_last, named, found = np.r_[obligor[1:] != obligor[:-1], True], _by_name(names, _EVENT), []
    for name in names:
        with suppress(InputError):
            codes = _read(path, Column(name, "code"), form, guess.calendar).frame["it"].iloc[rows.index]
            counts = codes.value_counts()
            rare = [
                value for value in counts.index[1:] if counts[value] and event_code(value) not in ("", "0")
            ]
            if "layout" in guess.settings:
                rare = [value for value in counts.index if value.upper() in ("D", "SD", "RD", "NR", "WR")]
            if not rare or len(counts) > _MOST_CODES:
                continue
            if (
                name in named
                and not is_last.all()
                and (codes.groupby(obligor).nunique() == 1).all()
                and not is_last[codes.isin(rare)].all()
            ):
                guess.unused[name] = "it is a label on every row of an obligor, not an event"
            elif (share := is_last[codes.isin(rare)].mean()) > 0.9 or name in named:
                found.append((name in named, share, name, sorted(rare), codes))
    if not found:
        return
    _, share, name, rare, codes = max(found, key=lambda each: each[:2])
    defaults = [
        value for value in rare if re.search(_DEFAULT_WORDS, event_code(value)) or value in ("SD", "RD")
    ] or rare[:1]
    guess.settings |= {"event": name, "default_values": _plain(defaults)}
    if others := [value for value in rare if value not in defaults]:
        guess.settings["other_exit_values"] = _plain(others)
        guess.doubts["default_values"] = "which values mean default, and which another exit, is a guess"
    if share < 1:
        guess.settings["after_exit"] = "new_spell"
        guess.doubts["after_exit"] = 'rows follow exits; set cure_periods for a new spell, or "ignore" them'


def _plain(codes: list[str]) -> list[object]:
    return [int(code) if re.fullmatch(r"-?\d{1,9}", code) else code for code in codes]


def _values(path: Path, names: list[str], form: FileFormat, guess: Guess) -> None:
    wanted = {name: Column(name, "number") for name in names}
    while wanted:
        try:
            frame = read_table(path, wanted, guess.calendar, form).frame
            break
        except InputError as error:
            faulty = {each.column: each for each in reversed(error.problems) if each.column in wanted}
            if not faulty:
                raise
            for name, problem in faulty.items():
                guess.unused[str(name)] = problem.message
                del wanted[str(name)]
    for name in wanted:
        values = frame[name]
        if values.nunique() < 2:
            guess.unused[name] = "it does not vary"
        elif (
            "event" not in guess.settings
            and "days_past_due" not in guess.settings
            and _by_name([name], _DAYS)
        ):
            guess.settings |= {
                "days_past_due": name,
                "default_from_days": 91,
                "event_timing": "same_period",
                "after_exit": "new_spell",
            }
            guess.doubts["default_from_days"] = "default is taken as more than 90 days past due"
            guess.doubts["after_exit"] = (
                'set cure_periods for a new spell after a default, or "ignore" later rows'
            )
        elif _by_name([name], _PD) and values.dropna().between(0, 1).all():
            guess.pds.append(name)
        elif _by_name([name], _SCORE):
            guess.scores.append(name)
        else:
            guess.covariates.append(name)
