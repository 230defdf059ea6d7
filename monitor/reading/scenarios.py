"""Reads scenario files as a supervisor publishes them, and brings their values to a model's periods."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from models.compute.arrays import Ints
from models.data.periods import Calendar
from models.scenario import BASELINE, Scenario
from models.words import counted, first_few, listing
from monitor.config.data import MacroFile
from monitor.config.file_format import FileFormat
from monitor.errors import InputError, Problem, UsageError
from monitor.reading.columns.periods import Dating
from monitor.reading.guessing import looks_like_dates
from monitor.reading.problems import listed
from monitor.reading.table import MONTH, SPAN, Column, Table, preview, read_table

PERIOD, SCENARIO = "period", "scenario"
_VALUE = "value:"  # before a covariate's name, so that none can clash with the other columns
_DATED, _NAMED = ("period", "date", "as of", "quarter", "month", "year"), ("scenario", "scenario name")
_SPANS = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}


@dataclass(frozen=True, eq=False)
class ScenarioReader:
    """`columns` has the heading of any covariate, or of the period or the scenario, that has another name.

    With `start`, each scenario is shifted to begin in that period. `macro` says how the data's own macro
    series are resampled and lagged, which a scenario's must be too.
    """

    covariates: Sequence[str]
    calendar: Calendar
    columns: Mapping[str, str] = field(default_factory=dict)
    start: int | None = None
    form: FileFormat = field(default_factory=FileFormat)
    macro: MacroFile = field(default_factory=MacroFile)
    period: str | tuple[str, ...] = PERIOD  # as the data call it

    def read(self, files: Sequence[tuple[str, Path]]) -> list[Scenario]:
        """Each file with the name by which messages call it."""
        if strays := [name for name in self.columns if name not in (*self.covariates, PERIOD, SCENARIO)]:
            raise UsageError(
                f"{strays[0]!r} is no macro covariate of the model; it has {listing(self.covariates)}."
            )
        heads = [preview(path, self.form, name=name) for name, path in files]
        headings = list(dict.fromkeys(each for head in heads for each in head))
        if absent := [each for each in self.columns.values() if _key(each) not in map(_key, headings)]:
            raise UsageError(f"No scenario file has the column {absent[0]!r}; there are {listed(headings)}.")
        found: dict[str, Scenario] = {}
        for (file, path), head in zip(files, heads, strict=True):
            for each in self._read(file, path, head):
                if each.name.casefold() == BASELINE:
                    note = f"Renamed from {each.name!r}, which is the name of the model's own forecast."
                    each = replace(each, name=f"{each.name} (given)", notes=[*each.notes, note])
                if found.setdefault(each.name, each) is not each:
                    raise InputError(
                        [Problem(file, f"has a second scenario {each.name!r}; rename one of them")]
                    )
        return list(found.values())

    def _read(self, file: str, path: Path, head: pd.DataFrame) -> Iterator[Scenario]:
        wanted = self._wanted(file, head)
        table = read_table(path, wanted, self.calendar, self.form, name=file)
        used = {name for column in wanted.values() for name in column.names}
        notes = list(table.notes)
        if ignored := [repr(each) for each in head if each not in used]:
            notes.append(f"Ignored {first_few(ignored, 8)}, which the model has no macro covariate for.")
        rows = table.frame.assign(row=table.rows)
        names = (
            rows[SCENARIO].astype(object).fillna("").str.split().str.join(" ")
            if SCENARIO in rows
            else pd.Series(Path(file).stem, rows.index)
        )
        if (names == "").any():
            raise InputError([Problem(file, "names no scenario", int(rows["row"][names == ""].iloc[0]))])
        for name, own in rows.groupby(names, sort=False):
            own = self._dated(own, table)
            if (twice := own["first"] <= own["last"].shift()).any():
                fault = f"gives {name!r} a second row for a period; a column 'scenario' tells several apart"
                raise InputError([Problem(file, fault, int(own["row"][twice].iloc[0]))])
            told = [*notes]
            values = self._values(own, told)
            if not values:
                raise InputError(
                    [Problem(file, f"has no value of {name!r} for a whole {self.calendar.unit}")]
                )
            yield Scenario(str(name), values, list(dict.fromkeys(told)))

    def _wanted(self, file: str, head: pd.DataFrame) -> dict[str, Column]:
        def heading(*names: object) -> str | None:
            return next((each for name in names for each in head if _key(each) == _key(name)), None)

        def named(role: str, *others: object) -> str | None:
            return heading(self.columns.get(role, role), role, *others)

        year, part = heading("year"), heading("quarter", "month")
        dates = [each for each in head if looks_like_dates(head[each])]
        period: str | tuple[str, str] | None = named(PERIOD, self.period, *_DATED)
        if year and part and period in (year, part):
            period = part if part in dates else (year, part)
        if not (period := period or (dates[0] if len(dates) == 1 else None)):
            raise InputError([Problem(file, f"has no column {PERIOD!r} or 'date'; {_advice(head, PERIOD)}")])
        wanted = {_VALUE + name: Column(own, "number") for name in self.covariates if (own := named(name))}
        if not wanted:
            fault = f"has none of the model's macro covariates, {listing(self.covariates)}"
            raise InputError([Problem(file, f"{fault}; {_advice(head, self.covariates[0])}")])
        if scenario := named(SCENARIO, *_NAMED):
            wanted[SCENARIO] = Column(scenario, "name")
        return {
            PERIOD: Column(period, "period", dating=Dating(months=True, longer_than_period=True)),
            **wanted,
        }

    def _dated(self, rows: pd.DataFrame, table: Table) -> pd.DataFrame:
        """In order, with the `first` and the `last` month that each row stands for."""
        length, month = 12 // self.calendar.per_year, rows[PERIOD + MONTH].to_numpy()
        named = rows[PERIOD + SPAN].to_numpy()
        span = np.where(named > 1, named, _spacing(month, length, table.days is not None))
        return rows.assign(first=month // span * span, last=(month // span + 1) * span - 1).sort_values(
            "first", kind="stable"
        )

    def _values(self, rows: pd.DataFrame, notes: list[str]) -> dict[str, dict[int, float]]:
        """A value counts from the last month that it stands for, as in a macro file."""
        calendar, length, found = self.calendar, 12 // self.calendar.per_year, {}
        begins, span = int(rows["first"].iloc[0]), rows["last"] - rows["first"] + 1
        if shift := 0 if self.start is None else self.start * length - begins:
            old, new = (calendar.label(each // length) for each in (begins, begins + shift))
            notes.append(f"Shifted from {old} to start in {new}.")
        if span.max() > length:
            notes.append(f"Each {_SPANS[span.max()]}'s value is taken as that of its last {calendar.unit}.")
        for name in (each for each in self.covariates if _VALUE + each in rows):
            lag, rule = (
                each.get(name) if isinstance(each, Mapping) else each
                for each in (self.macro.publication_lag, self.macro.resample)
            )
            month = rows["last"] + shift + int(lag or 0)
            known = pd.DataFrame({"value": rows[_VALUE + name], "month": month, "span": span}).dropna()
            periods = known.groupby(known["month"] // length)
            is_whole = periods["span"].sum() >= length
            if rule in (None, "last"):
                is_whole |= (periods["month"].max() + periods["span"].last()) // length > is_whole.index
            if lag:
                notes.append(f"{name} counts {counted(int(lag), 'month')} after its date, as in the data.")
            if (known["span"] < length).any():
                notes.append(f"A {calendar.unit} gets the {rule or 'last'} of its values of {name}.")
            if partial := [calendar.label(each) for each in is_whole.index[~is_whole]]:
                notes.append(f"Ignored {name} in {first_few(partial)}, of which the file has only a part.")
            if is_whole.any():
                found[name] = periods["value"].agg(rule or "last")[is_whole].to_dict()
        return found


def _spacing(months: Ints, length: int, has_days: bool) -> int:
    """The months that a date stands for: dates that each begin, or each end, a quarter name the quarter."""
    if len(np.unique(months)) == 1:
        return length
    return next(
        span
        for span in sorted(_SPANS, reverse=True)
        if set(months % span) in ({0}, {span - 1}) and (has_days or span <= length)
    )


def _key(heading: object) -> str:
    return re.sub(r"[\s_]+", " ", str(heading).casefold()).strip()


def _advice(head: pd.DataFrame, name: str) -> str:
    return f"its columns are {listed(list(head))}. Name one with --column {name}=HEADING"
