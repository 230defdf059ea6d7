"""Reads the chosen columns of a file, and builds their `Sample`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.periods import Calendar
from models.judging.groupings import Grouping, groupings_of
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing, marks_default, standing_of
from models.sample.sample import Sample
from models.words import counted
from monitor.assessing.grades import grade_order, on_scale
from monitor.assessing.request import Columns, Options, Request
from monitor.config.outcomes import last_whole_period
from monitor.errors import InputError, Problem, UsageError
from monitor.intake.layouts.flags import doubt_about_outcome, event_code
from monitor.reading.cells import Kind
from monitor.reading.guessing import DEFAULT_CODES, SURVIVAL_CODES
from monitor.reading.problems import listed
from monitor.reading.table import Column, Table, read_table
from monitor.segments import spelling_warnings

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
_WHY = {
    Standing.ALREADY_IN_DEFAULT: "with a PD of 99.9% or more, as already in default",
    Standing.NO_OUTCOME: "without an outcome",
    Standing.NO_FORECAST: "without a PD or score",
}
_MOST_VALUES = 200  # of a segment


@dataclass(frozen=True, eq=False)
class AssessedTable:
    """`rows` has every row of the file. `notes` say how it was read, and `left_out` what does not count."""

    sample: Sample
    rows: Cohorts
    groupings: list[Grouping]
    grades: list[str]  # the safest first
    notes: list[str]
    left_out: list[str]


def read_sample(
    path: Path, request: Request, columns: Columns, options: Options, scale: list[str] | None = None
) -> AssessedTable:
    """A baseline is read with the `scale` of the file that it is compared with."""
    file, calendar = _read(path, request, columns, options)
    frame, notes, months = file.frame, list(file.notes), request.window or 12
    defaulted, known = _outcomes(file, path, columns.outcome, options)
    period = frame["date"].to_numpy(np.int64) if columns.date else np.ones(len(frame), np.int64)
    obligor = frame["id"].cat.codes.to_numpy(np.int64) if columns.id else np.arange(len(frame))
    weight, exposure = (frame[key].to_numpy() if key in frame else None for key in ("weight", "exposure"))
    score = _as_fractions(file, path, columns, options, notes) if columns.pd else None
    if weight is not None:
        _refuse(file, path, ~(weight > 0), columns.weight, "is a weight, and must be a number above 0")
    if score is None and columns.score:
        score = frame["score"].to_numpy() * (-1 if request.higher_is == "safer" else 1)
    grades, grade = _grades(frame["rating"], score, request, scale) if columns.rating else ([], None)
    if score is None:
        score = np.asarray(grade)
        notes.append(f"The grades are taken in this order, the safest first: {', '.join(grades)}.")
    last = _last_matured(period, calendar, months, request, bool(columns.date), notes)
    step, entered = 12 // calendar.per_year, None
    if columns.id and columns.date:
        _refuse_events(path, columns.outcome, obligor, period * step, defaulted, months)
        if obligor.max() + 1 < len(obligor):
            first = np.full(obligor.max() + 1, period.max())
            np.minimum.at(first, obligor, period)
            entered = first[obligor]
    horizon, segments = -(-months // step), _segments(frame, request)
    rows = Cohorts.unchecked(
        *(
            obligor,
            period,
            score,
            known * horizon,
            np.where(defaulted, Exit.DEFAULT, Exit.NONE).astype(np.int8),
        ),
        weight=weight,
        exposure=exposure,
        entered=entered,
        in_default=marks_default(score) if columns.pd else None,
        grade=grade,
        groups={name: frame[f"segment {name}"].cat.codes.to_numpy(float) for name in segments},
    )
    delivered = dict(zip(*(each.tolist() for each in np.unique(period, return_counts=True)), strict=True))
    ordered = rows if (np.diff(period) >= 0).all() else rows.take(np.argsort(period, kind="stable"))
    sample = Sample(
        Shards.of(ordered),
        list(delivered),
        calendar,
        horizon,
        as_of=last + horizon,
        first=min(delivered, default=0),
        has_pds=bool(columns.pd),
        outcome_months=months,
        delivered=delivered,
        dated=bool(columns.date),
    )
    left_out = _left_out(sample)
    if not sample.window.size:
        raise UsageError(" ".join([f"No row of {path.name} can be judged.", *notes, *left_out]))
    kept = (period <= last) & (standing_of(rows) == Standing.JUDGED)
    notes += filter(None, [_repeats(frame[kept], defaulted[kept])])
    if exposure is not None and (without := int((~(exposure[kept] >= 0)).sum())):
        notes.append(f"A missing or negative exposure counts as 0 in {counted(without, 'row')}.")
    for name, labels in segments.items():
        notes += spelling_warnings(name, labels.values())
    groupings = groupings_of(segments, calendar, None if entered is None else int(period.min()))
    return AssessedTable(sample, rows, groupings, grades, notes, left_out)


def _left_out(sample: Sample) -> list[str]:
    totals, notes = (
        sample.totals([each for each in sample.periods if each + sample.horizon <= sample.as_of]),
        [],
    )
    for standing, why in _WHY.items():
        if rows := round(totals.rows[standing]):
            defaults = round(totals.flagged[standing]) if standing == Standing.NO_FORECAST else 0
            flagged = f", {defaults:,} of them defaults" if defaults else ""
            notes.append(f"Left out {counted(rows, 'row')} {why}{flagged}.")
    return notes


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
    hint = (
        "; if the column is in percent, add --set pd_in_percent=true" if above_one and not in_percent else ""
    )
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
        f"{'id and date' if 'date' in rows else 'id'} of another. "
        "They count; remove them if they are duplicates."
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
        more = f" ({int(wrong.sum()):,} rows)" if wrong.sum() > 1 else ""
        raise InputError([Problem(path.name, message + more, int(file.rows[wrong.argmax()]), column)])


def _last_matured(
    period: Ints, calendar: Calendar, months: int, request: Request, dated: bool, notes: list[str]
) -> int:
    """The last period whose rows' windows have ended."""
    if not dated or (request.outcomes_until is None and np.ptp(period) == 0):
        if request.outcomes_until:
            raise UsageError("--outcomes-until needs the rows' dates; name their column with --date.")
        notes.append(
            f"The table has {'one date' if dated else 'no dates'}, so every window is taken to have ended."
        )
        return int(period.max())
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
    last = (until + 1 - months) // step - 1
    notes.append(f"The flags are taken to include the defaults up to {monthly.label(until)}{source}.")
    if later := int((period > last).sum()):
        notes[-1] += f" Left out {counted(later, 'row')} whose window ends later."
    return last


def _refuse_events(path: Path, name: str, obligor: Ints, month: Ints, defaulted: Bools, window: int) -> None:
    order = np.argsort((obligor << 16) + month, kind="stable")
    if doubt := doubt_about_outcome(obligor[order], month[order], defaulted[order], window):
        remedy = "Give its true window with --window, or monitor such a panel: `pdwatch init FILE`"
        raise InputError([Problem(path.name, f"{doubt}. {remedy}", column=name)])


def _segments(frame: pd.DataFrame, request: Request) -> dict[str, dict[float, str]]:
    labels = {}
    for name in request.segments:
        if len(texts := frame[f"segment {name}"].cat.categories) > _MOST_VALUES:
            raise UsageError(f"--segment {name} has more than {_MOST_VALUES} values; group them first.")
        labels[name] = {float(at): text or "(missing)" for at, text in enumerate(texts)}
    return labels


def _grades(
    ratings: pd.Series, score: Floats | None, request: Request, scale: list[str] | None
) -> tuple[list[str], Floats]:
    """In the order of their mean score, and without one in that of their names."""
    names = ["" if name.upper() in NOT_RATED else name for name in ratings.cat.categories]
    code = ratings.cat.codes.to_numpy()
    if request.scale:
        scale = list(request.scale)
        names = on_scale(list(ratings.cat.categories), scale, NOT_RATED)
    elif scale is not None:
        if score is None and (new := [name for name in names if name and name not in scale]):
            raise UsageError(f"The baseline has the grade {new[0]!r}, which {request.file.name} lacks.")
    elif score is None:
        scale = sorted(filter(None, names), key=grade_order(names), reverse=request.higher_is == "safer")
    else:
        means = pd.Series(score).groupby(code).mean().sort_values(kind="stable")
        scale = [names[at] for at in means.index if names[at]]
    return scale, np.array([scale.index(name) if name in scale else np.nan for name in names], float)[code]
