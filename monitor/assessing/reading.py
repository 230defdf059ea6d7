"""Reads the chosen columns of a file, and builds their `Sample`."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from models.causes.inputs import Inputs, challenger_column
from models.compute.arrays import Bools, Floats, Ints
from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.periods import Calendar
from models.judging.groupings import Grouping, groupings_of
from models.remedies.cost import LGD, MATURITY
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing, standing_of
from models.sample.sample import Sample
from models.words import counted, listing
from monitor.assessing.case import BENCHMARK
from monitor.assessing.data_checks import delivery_warnings, score_warnings, stray_dates
from monitor.assessing.grades import grade_order, on_scale
from monitor.assessing.in_default import InDefault, find_in_default, status_columns
from monitor.assessing.request import Columns, Options, Request
from monitor.config.outcomes import last_whole_period
from monitor.errors import InputError, Problem, UsageError
from monitor.intake.layouts.flags import doubt_about_outcome, event_code
from monitor.reading import limits
from monitor.reading.cells import Kind
from monitor.reading.guessing import DEFAULT_CODES, SURVIVAL_CODES, SURVIVORS, has_words, is_category
from monitor.reading.problems import ProblemKind, listed
from monitor.reading.table import Column, PartlyRead, Table, read_table
from monitor.segments import spelling_warnings

_KINDS: dict[str, Kind] = {
    "id": "id",
    "date": "period",
    "outcome": "code",
    "pd": "number",
    "score": "number",
    "rating": "name",
    "exposure": "number",
    "weight": "number",
    "obligors": "number",
}
NOT_RATED = ("NR", "WR", "UNRATED", "NOT RATED")
_WHY = {
    Standing.NO_OUTCOME: "without an outcome",
    Standing.NO_FORECAST: "without a PD or score",
}
_MOST_VALUES = 200  # of a segment


@dataclass(frozen=True, eq=False)
class AssessedTable:
    """`rows` has every row of the file but the `strays`, whose dates lie far from the others.

    `notes` say how it was read, `left_out` what does not count, and `warnings` what may falsify the result.
    """

    sample: Sample
    rows: Cohorts
    groupings: list[Grouping]
    grades: list[str]  # the safest first
    notes: list[str]
    left_out: list[str]
    columns: Columns  # without a guess that the whole file contradicts
    warnings: list[str]
    strays: int
    inputs: Inputs


def read_sample(
    path: Path, request: Request, columns: Columns, options: Options, scale: list[str] | None = None
) -> AssessedTable:
    """A baseline is read with the `scale` of the file that it is compared with."""
    file, calendar = _read(path, request, columns, options)
    notes, warnings, months = list(file.notes), list[str](), request.window or 12
    if columns.obligors:
        file = _row_by_row(file, path, columns, options, notes)
    strays = stray_dates(file, calendar, request.outcomes_until, warnings)
    if strays.any():
        file = _only(file, np.flatnonzero(~strays))
    frame = file.frame
    period = frame["date"].to_numpy(np.int64) if columns.date else np.ones(len(frame), np.int64)
    obligor = frame["id"].cat.codes.to_numpy(np.int64) if columns.id else np.arange(len(frame))
    if columns.id and request.id is None and is_category(columns.id, obligor, period):
        notes.append(
            f"{columns.id!r} has only {counted(frame['id'].nunique(), 'value')}, so it is not taken for "
            "the id. If it is that, name it with --id."
        )
        columns, obligor, frame = replace(columns, id=""), np.arange(len(frame)), frame.drop(columns="id")
    weight, exposure = (frame[key].to_numpy() if key in frame else None for key in ("weight", "exposure"))
    score = _as_fractions(file, path, columns, options, notes) if columns.pd else None
    if weight is not None:
        _refuse(file, path, ~(weight > 0), columns.weight, "is a weight, and must be a number above 0")
    if score is None and columns.score:
        score = frame["score"].to_numpy() * (-1 if request.higher_is == "safer" else 1)
    defaulted, known, strange = _outcomes(file, path, columns, options)
    in_default = find_in_default(frame, columns, options.marks, score if columns.pd else None, defaulted)
    _refuse_codes(file, path, columns.outcome, strange & ~in_default.rows)
    warnings += [*in_default.doubts, *score_warnings(frame, columns, ~in_default.rows)]
    grades, grade = (
        _grades(frame["rating"], score, request, scale, in_default.grades) if columns.rating else ([], None)
    )
    if score is None:
        score = np.asarray(grade)
        notes.append(f"The grades are taken in this order, the safest first: {', '.join(grades)}.")
    last = _last_matured(period, calendar, months, request, bool(columns.date), notes)
    step, entered = 12 // calendar.per_year, None
    if columns.id and columns.date:
        at_risk = ~in_default.rows if in_default.rows.any() else slice(None)
        _refuse_events(
            path, columns.outcome, obligor[at_risk], period[at_risk] * step, defaulted[at_risk], months
        )
        if obligor.max() + 1 < len(obligor):
            first = np.full(obligor.max() + 1, period.max())
            np.minimum.at(first, obligor, period)
            entered = first[obligor]
    horizon, segments = -(-months // step), _segments(frame, request)
    inputs, further = _further(file, path, request, columns, options)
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
        in_default=in_default.rows if in_default.rows.any() else None,
        grade=grade,
        groups={name: frame[f"segment {name}"].cat.codes.to_numpy(float) for name in segments} | further,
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
    left_out = _left_out(sample, in_default)
    if not sample.window.size:
        raise UsageError(" ".join([f"No row of {path.name} can be judged.", *warnings, *notes, *left_out]))
    kept = (period <= last) & (standing_of(rows) == Standing.JUDGED)
    notes += filter(None, [_repeats(frame[kept], defaulted[kept])])
    if exposure is not None and (without := int((~(exposure[kept] >= 0)).sum())):
        notes.append(f"A missing or negative exposure counts as 0 in {counted(without, 'row')}.")
    for name, labels in segments.items():
        notes += spelling_warnings(name, labels.values())
    groupings = groupings_of(segments, calendar, None if entered is None else int(period.min()))
    warnings += delivery_warnings(rows, calendar, columns)
    return AssessedTable(
        sample, rows, groupings, grades, notes, left_out, columns, warnings, int(strays.sum()), inputs
    )


def _further(
    file: Table, path: Path, request: Request, columns: Columns, options: Options
) -> tuple[Inputs, dict[str, Floats]]:
    """The columns that explain and price what is found. An input that is a segment is searched as that."""
    frame, names = (
        file.frame,
        [name for name in dict.fromkeys(request.inputs) if name not in request.segments],
    )
    levels = {
        name: dict(enumerate(frame[f"further {name}"].cat.categories))
        for name in names
        if name in columns.text_inputs
    }
    keys = {LGD: request.lgd, MATURITY: request.maturity, BENCHMARK: options.policy.benchmark}
    challengers = {name: challenger_column(name) for name in request.challengers}
    keys |= {**dict(zip(names, names, strict=True)), **{key: name for name, key in challengers.items()}}
    values = {
        key: (frame[f"further {name}"].cat.codes if name in levels else frame[f"further {name}"]).to_numpy(
            float
        )
        for key, name in keys.items()
        if name
    }
    for name, key in challengers.items():
        values[key] = values[key] / (100 if options.pd_in_percent or columns.pd_named_percent else 1)
        _refuse(
            file, path, (values[key] < 0) | (values[key] > 1), name, "is a PD, and must lie between 0 and 1"
        )
    texts = {
        name: {float(at): text or "(missing)" for at, text in own.items()} for name, own in levels.items()
    }
    return Inputs(names, texts, challengers), values


def _only(file: Table, positions: Ints) -> Table:
    frame = file.frame.take(positions).reset_index(drop=True)
    for name in frame.select_dtypes("category"):
        frame[name] = frame[name].cat.remove_unused_categories()
    return replace(file, frame=frame, rows=file.rows[positions], days=None)


def _row_by_row(file: Table, path: Path, columns: Columns, options: Options, notes: list[str]) -> Table:
    """A table of counts, with a row for each obligor. Unlike weights, counts are evidence."""
    sizes = file.frame["obligors"].to_numpy()
    defaults = file.frame["outcome"].to_numpy() if columns.outcome_is_count else np.zeros(len(sizes))
    for name, counts in ((columns.obligors, sizes), (columns.outcome, defaults)):
        _refuse(
            file,
            path,
            ~(counts >= 0) | (counts % 1 > 0),
            name,
            "is a count, and must be a whole number from 0",
        )
    if has_words(columns.obligors, SURVIVORS):
        sizes = sizes + defaults
    _refuse(
        file,
        path,
        defaults > sizes,
        columns.outcome,
        f"has more defaults than {columns.obligors!r} has obligors",
    )
    for at in (0, -1):
        if len(sizes) > 3 and 2 * sizes[at] == sizes.sum() and 2 * defaults[at] == defaults.sum() > 0:
            notes.append(f"Skipped row {file.rows[at]}, which has the totals of the others.")
            sizes = np.where(file.rows == file.rows[at], 0, sizes)
    if not 0 < sizes.sum() <= limits.ROWS:
        raise UsageError(f"{columns.obligors!r} must add up to between 1 and {limits.ROWS:,} obligors.")
    notes.append(
        f"The table has counts: its {counted(int(np.count_nonzero(sizes)), 'row')} stand for "
        f"{counted(int(sizes.sum()), 'obligor')}, each of which is judged as a row."
    )
    source = np.repeat(np.arange(len(sizes)), sizes.astype(np.int64))
    file = _only(file, source)
    if columns.outcome_is_count:
        file.frame["outcome"] = np.arange(len(source)) - (sizes.cumsum() - sizes)[source] < defaults[source]
    return file


def _left_out(sample: Sample, in_default: InDefault) -> list[str]:
    totals, notes = (
        sample.totals([each for each in sample.periods if each + sample.horizon <= sample.as_of]),
        [],
    )
    marked = f"with {listing(in_default.marks, 'or')}, as already in default" if in_default.marks else ""
    for standing, why in {Standing.ALREADY_IN_DEFAULT: marked, **_WHY}.items():
        if rows := round(totals.rows[standing]):
            defaults = round(totals.flagged[standing]) if standing == Standing.NO_FORECAST else 0
            flagged = f", {defaults:,} of them defaults" if defaults else ""
            notes.append(f"Left out {counted(rows, 'row')} {why}{flagged}.")
    return notes


def _read(path: Path, request: Request, columns: Columns, options: Options) -> tuple[Table, Calendar]:
    """Dates are read as months, unless they are only quarters or years."""
    wanted = {role: Column(name, kind) for role, kind in _KINDS.items() if (name := getattr(columns, role))}
    wanted |= {f"segment {name}": Column(name, "name") for name in request.segments}
    for name in request.further(options.policy):
        wanted[f"further {name}"] = Column(name, "name" if name in columns.text_inputs else "number")
    wanted |= status_columns(columns, options.marks)
    if columns.outcome_is_count:
        wanted["outcome"] = Column(columns.outcome, "number")
    errors: list[InputError] = []
    for calendar in (Calendar("monthly"), Calendar("quarterly"), Calendar("yearly")):
        try:
            return read_table(path, wanted, calendar, options.form, name=path.name), calendar
        except InputError as error:
            errors.append(error)
            if not (isinstance(error, PartlyRead) and error.columns_with(ProblemKind.LONGER_THAN_PERIOD)):
                break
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
    if (
        len(outside := pd.unique(file.frame["pd"].to_numpy()[(pds < 0) | (pds > 1)])) == 1
        and not outside[0] % 1
    ):
        hint += f"; if {outside[0]:.0f} means that there is no PD, add --set missing_values={outside[0]:.0f}"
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


def _outcomes(file: Table, path: Path, columns: Columns, options: Options) -> tuple[Bools, Bools, Bools]:
    """Which rows are defaults, which have an outcome, and which have a code without a meaning."""
    if columns.outcome_is_count:
        return file.frame["outcome"].to_numpy(), np.ones(len(file.rows), bool), np.zeros(len(file.rows), bool)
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
    known = (values != "") | others
    if defaults.any() and not known.all() and not (known & ~defaults).any():
        message = """has no survivor; if empty means no default, add --set 'no_event_values=[""]'"""
        _refuse(file, path, ~known[code], columns.outcome, message)
    return defaults[code], known[code], unknown[code]


def _refuse_codes(file: Table, path: Path, name: str, strange: Bools) -> None:
    if strange.any():
        message = (
            f"has {listed(sorted(file.frame['outcome'][strange].unique()))}, with no meaning yet; "
            "list the values with --set default_values=[...] and --set no_event_values=[...]"
        )
        _refuse(file, path, strange, name, message)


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
    if not len(order):
        return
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
    ratings: pd.Series, score: Floats | None, request: Request, scale: list[str] | None, defaults: list[str]
) -> tuple[list[str], Floats]:
    """In the order of their mean score, and without one in that of their names."""
    names = ["" if name.upper() in NOT_RATED or name in defaults else name for name in ratings.cat.categories]
    if score is None:  # NA has no place in an order of names.
        names = [name if event_code(name) or name in (scale or ()) else "" for name in names]
    code = ratings.cat.codes.to_numpy()
    if request.scale:
        scale = [name for name in request.scale if name not in defaults]
        names = on_scale(list(ratings.cat.categories), scale, (*NOT_RATED, *defaults))
    elif scale is not None:
        if score is None and (new := [name for name in names if name and name not in scale]):
            raise UsageError(f"The baseline has the grade {new[0]!r}, which {request.file.name} lacks.")
    elif score is None:
        scale = sorted(filter(None, names), key=grade_order(names), reverse=request.higher_is == "safer")
    else:
        means = pd.Series(score).groupby(code).mean().sort_values(kind="stable")
        scale = [names[at] for at in means.index if names[at]]
    return scale, np.array([scale.index(name) if name in scale else np.nan for name in names], float)[code]
