"""Reads the chosen columns of a file, and keeps the rows that can be judged."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.data.periods import Calendar
from models.judging.groupings import Grouping, LoanAge, Segment, Vintage
from models.judging.scored import ScoredBook, ScoredTable, count_certain, in_default_note, marks_default
from models.words import counted
from monitor.assessing.columns import DEFAULT_CODES, SURVIVAL_CODES, Columns
from monitor.assessing.grades import grade_order
from monitor.assessing.request import Options, Request
from monitor.config.outcomes import last_whole_period
from monitor.errors import InputError, Problem, UsageError
from monitor.intake.layouts.flag_or_event import doubt_about_outcome
from monitor.intake.layouts.flags import event_code
from monitor.reading.cells import Kind
from monitor.reading.problems import listed
from monitor.reading.table import Column, Table, read_table

_KINDS: dict[str, Kind] = {
    "id": "id",
    "date": "period",
    "outcome": "code",
    "pd": "number",
    "score": "number",
    "rating": "code",
    "exposure": "number",
    "weight": "number",
}
NOT_RATED = ("NR", "WR", "UNRATED", "NOT RATED")
_MOST_VALUES = 200  # of a segment


@dataclass(frozen=True, eq=False)
class Sample:
    """`table` has the rows that count. `scores` has those of all rows, and `notes` says what was left out."""

    table: ScoredTable
    groupings: list[Grouping]
    grades: list[str]  # the safest first
    grade: Ints | None  # for each row of `table`; -1 for none
    scores: Floats
    weights: Floats | None
    notes: list[str]

    @cached_property
    def book(self) -> ScoredBook:
        return ScoredBook(self.table)


def read_sample(
    path: Path, request: Request, columns: Columns, options: Options, scale: list[str] | None = None
) -> Sample:
    """A baseline is read with the `scale` of the file that it is compared with."""
    file, calendar = _read(path, request, columns, options)
    frame, notes, months = file.frame, list(file.notes), request.window or 12
    defaulted, known = _outcomes(file, path, columns.outcome, options)
    period = frame["date"].to_numpy(np.int64) if columns.date else np.ones(len(frame), np.int64)
    obligor = frame["id"].cat.codes.to_numpy(np.int64) if columns.id else None
    pds, weight, exposure = (
        frame[key].to_numpy() if key in frame else None for key in ("pd", "weight", "exposure")
    )
    if pds is not None:
        pds = _as_fractions(file, path, columns, options, notes)
    if weight is not None:
        _refuse(file, path, ~(weight > 0), columns.weight, "is a weight, and must be a number above 0")
    score = (
        pds
        if pds is not None
        else frame["score"].to_numpy() * (-1 if request.higher_is == "safer" else 1)
        if columns.score
        else None
    )
    grades, grade = _grades(frame["rating"], score, request, scale) if columns.rating else ([], None)
    if score is None:
        assert grade is not None
        score = np.where(grade < 0, np.nan, grade)
        notes.append(f"The grades are taken in this order, the safest first: {', '.join(grades)}.")
    matured = _matured(period, calendar, months, request, bool(columns.date), notes)
    if obligor is not None and columns.date:
        _refuse_events(path, columns.outcome, obligor, period * (12 // calendar.per_year), defaulted, months)
    kept = matured & known & ~np.isnan(score)
    unscored = matured & np.isnan(score) & defaulted
    in_default = (
        np.zeros(len(kept), bool)
        if pds is None
        else kept & (pds == 1) & marks_default(count_certain(pds[kept], defaulted[kept]))
    )
    kept &= ~in_default
    notes += filter(None, [in_default_note(int(in_default.sum())), _repeats(frame[kept], defaulted[kept])])
    for lacking, what in (
        (matured & ~known, "an outcome"),
        (matured & known & np.isnan(score), "a PD or score"),
    ):
        if lacking.any():
            flagged = f", {int(defaulted[lacking].sum()):,} of them defaults" * bool(defaulted[lacking].any())
            notes.append(f"Left out {counted(int(lacking.sum()), 'row')} without {what}{flagged}.")
    if exposure is not None and (without := int((~(exposure[kept] >= 0)).sum())):
        notes.append(f"A missing or negative exposure counts as 0 in {counted(without, 'row')}.")
    if not kept.any():
        raise UsageError(" ".join([f"No row of {path.name} can be judged.", *notes]))
    groupings, groups = _segments(frame, request, kept)
    entered = None
    if obligor is not None and columns.date and obligor.max() + 1 < len(obligor):
        first = np.full(obligor.max() + 1, period.max())
        np.minimum.at(first, obligor, period)
        entered = first[obligor[kept]]
        groupings += [each(calendar, int(period.min())) for each in (Vintage, LoanAge)]
    table = ScoredTable(
        calendar,
        months,
        period[kept],
        score[kept],
        defaulted[kept],
        None if pds is None else pds[kept],
        None if obligor is None else obligor[kept],
        entered,
        None if weight is None else weight[kept],
        None if exposure is None else exposure[kept],
        groups,
        bool(columns.date),
        float(unscored.sum() if weight is None else weight[unscored].sum()),
    )
    return Sample(table, groupings, grades, None if grade is None else grade[kept], score, weight, notes)


def _read(path: Path, request: Request, columns: Columns, options: Options) -> tuple[Table, Calendar]:
    """Dates are read as months, unless they are only quarters or years."""
    wanted = {role: Column(name, kind) for role, kind in _KINDS.items() if (name := getattr(columns, role))}
    wanted |= {f"segment {name}": Column(name, "code") for name in request.segments}
    errors: list[InputError] = []
    for calendar in (Calendar("monthly"), Calendar("quarterly"), Calendar("yearly")):
        try:
            return read_table(path, wanted, calendar, options.form, name=path.name), calendar
        except InputError as error:
            errors.append(error)
            if not any(each.column == columns.date for each in error.problems):
                raise
    raise errors[0]


def _as_fractions(file: Table, path: Path, columns: Columns, options: Options, notes: list[str]) -> Floats:
    pds, in_percent = file.frame["pd"].to_numpy(), options.pd_in_percent
    above_one = bool(np.nanmax(pds, initial=0) > 1)
    if in_percent is None and columns.pd_named_percent:
        if not above_one:
            raise UsageError(f"Is {columns.pd!r} in percent? Say it with --set pd_in_percent=true or false.")
        in_percent = True
        notes.append(f"{columns.pd!r} is read as percent.")
    pds = pds / 100 if in_percent else pds
    hint = "; if the column is in percent, add --set pd_in_percent=true" * (above_one and not in_percent)
    _refuse(file, path, (pds < 0) | (pds > 1), columns.pd, f"is a PD, and must lie between 0 and 1{hint}")
    return pds


def _repeats(rows: pd.DataFrame, defaulted: Bools) -> str:
    """They may be several loans of one customer, so they are counted."""
    if (
        "id" not in rows
        or not (again := rows.duplicated([key for key in ("id", "date") if key in rows]).to_numpy()).any()
    ):
        return ""
    return (
        f"{counted(int(again.sum()), 'row')}, {int(defaulted[again].sum()):,} of them defaults, have the "
        f"id{' and date' * ('date' in rows)} of another. They count; remove them if they are duplicates."
    )


def _outcomes(file: Table, path: Path, name: str, options: Options) -> tuple[Bools, Bools]:
    code, written = file.frame["outcome"].cat.codes.to_numpy(), list(file.frame["outcome"].cat.categories)
    values = np.array([event_code(each) for each in written])
    defaults = np.isin(values, [event_code(each) for each in options.default_values or DEFAULT_CODES])
    others = np.isin(values, [event_code(each) for each in options.no_event_values or SURVIVAL_CODES])
    unknown = ~defaults & ~others & (values != "")
    if (
        options.default_values
        and not options.no_event_values
        and unknown.sum() == 1
        and not (others & ~defaults).any()
    ):
        unknown[:] = False  # the only other value
    if unknown.any():
        message = (
            f"has {listed([written[at] for at in np.flatnonzero(unknown)])}, with no meaning yet; "
            "list the values with --set default_values=[...] and --set no_event_values=[...]"
        )
        _refuse(file, path, unknown[code], name, message)
    known = (values != "") | others
    if defaults.any() and not known.all() and not (known & ~defaults).any():
        message = """has no survivor; if empty means no default, add --set 'no_event_values=[""]'"""
        _refuse(file, path, ~known[code], name, message)
    return defaults[code], known[code]


def _refuse(file: Table, path: Path, wrong: Bools, column: str, message: str) -> None:
    if wrong.any():
        more = f" ({int(wrong.sum()):,} rows)" * bool(wrong.sum() > 1)
        raise InputError([Problem(path.name, message + more, int(file.rows[wrong.argmax()]), column)])


def _matured(
    period: Ints, calendar: Calendar, months: int, request: Request, dated: bool, notes: list[str]
) -> Bools:
    if not dated or (request.outcomes_until is None and np.ptp(period) == 0):
        if request.outcomes_until:
            raise UsageError("--outcomes-until needs the rows' dates; name their column with --date.")
        notes.append(
            f"The table has {'one date' if dated else 'no dates'}, so every window is taken to have ended."
        )
        return np.ones(len(period), bool)
    step, monthly = 12 // calendar.per_year, Calendar()
    until, source = (
        (int(period.max()) + 1) * step - 1,
        ", the last date in the table (--outcomes-until says otherwise)",
    )
    if request.outcomes_until:
        try:
            until, source = last_whole_period(request.outcomes_until, monthly), ""
        except ValueError as error:
            raise UsageError(f"--outcomes-until: {error}.") from None
    matured = (period + 1) * step - 1 + months <= until
    left = f" Left out {counted(int((~matured).sum()), 'row')} whose window ends later." * (not matured.all())
    notes.append(f"The flags are taken to include the defaults up to {monthly.label(until)}{source}.{left}")
    return matured


def _refuse_events(path: Path, name: str, obligor: Ints, month: Ints, defaulted: Bools, window: int) -> None:
    order = np.argsort((obligor << 16) + month, kind="stable")
    if doubt := doubt_about_outcome(obligor[order], month[order], defaulted[order], window):
        remedy = "Give its true window with --window, or monitor such a panel: `pdwatch init FILE`"
        raise InputError([Problem(path.name, f"{doubt}. {remedy}", column=name)])


def _segments(frame: pd.DataFrame, request: Request, kept: Bools) -> tuple[list[Grouping], dict[str, Floats]]:
    groupings: list[Grouping] = []
    groups = {}
    for name in dict.fromkeys(request.segments):
        column = frame[f"segment {name}"].cat
        if len(column.categories) > _MOST_VALUES:
            raise UsageError(f"--segment {name} has more than {_MOST_VALUES} values; group them first.")
        groupings.append(
            Segment(name, {float(at): text or "(missing)" for at, text in enumerate(column.categories)})
        )
        groups[name] = column.codes.to_numpy(float)[kept]
    return groupings, groups


def _grades(
    ratings: pd.Series, score: Floats | None, request: Request, scale: list[str] | None
) -> tuple[list[str], Ints]:
    """In the order of their mean score, and without one in that of their names."""
    names = [name * (name.upper() not in NOT_RATED) for name in ratings.cat.categories]
    code = ratings.cat.codes.to_numpy()
    if scale is not None:
        if score is None and (new := [name for name in names if name and name not in scale]):
            raise UsageError(f"The baseline has the grade {new[0]!r}, which {request.file.name} lacks.")
    elif score is None:
        scale = sorted(filter(None, names), key=grade_order(names), reverse=request.higher_is == "safer")
    else:
        means = pd.Series(score).groupby(code).mean().sort_values(kind="stable")
        scale = [names[at] for at in means.index if names[at]]
    return scale, np.array([scale.index(name) if name in scale else -1 for name in names])[code]
