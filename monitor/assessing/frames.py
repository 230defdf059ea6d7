"""Assesses DataFrames. They pass through private temporary files, so that they get the checks of a file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from monitor.assessing.assess import assess, judge, naming_flags
from monitor.assessing.reading import NOT_RATED
from monitor.assessing.request import Options, Request, choose_columns
from monitor.config.conditions import columns_tested
from monitor.errors import InputError, Problem, UsageError
from monitor.intake.deliveries.parts import in_header
from monitor.reading.table import preview
from reports.assessment import Assessment

_HEAD = 1000  # rows by which the columns are recognised


def assess_tables(
    request: Request, options: Options, table: pd.DataFrame | Path, baseline: pd.DataFrame | Path | None
) -> Assessment:
    """The two tables stand in for the request's files."""
    if isinstance(table, Path) and not isinstance(baseline, pd.DataFrame):
        return assess(replace(request, file=table, baseline=baseline), options)
    given = {"frame": table, "baseline": baseline}
    frames = {name: each for name, each in given.items() if isinstance(each, pd.DataFrame)}
    try:
        with TemporaryDirectory(prefix="pdwatch-") as folder, naming_flags():
            return _assess(request, options, table, baseline, Path(folder))
    except InputError as error:
        raise InputError([_by_label(each, frames.get(each.file)) for each in error.problems]) from None


def _assess(
    request: Request,
    options: Options,
    table: pd.DataFrame | Path,
    baseline: pd.DataFrame | Path | None,
    folder: Path,
) -> Assessment:
    if isinstance(baseline, pd.DataFrame):
        baseline = _written(_flat(baseline, "baseline"), folder / "baseline")
    if isinstance(table, Path):
        return assess(replace(request, file=table, baseline=baseline), options)
    frame = _flat(table, "frame")
    request = replace(request, file=_written(frame.head(_HEAD), folder / "frame"), baseline=baseline)
    columns = choose_columns(request, preview(request.file, options.form, name="frame"))
    roles = (columns.outcome, columns.pd, columns.score, columns.rating, columns.date, columns.id)
    wanted = {*roles, columns.exposure, columns.weight, columns.obligors, *request.segments} - {""}
    wanted |= {
        *request.further(options.policy),
        *columns.statuses,
        *columns_tested(options.marks.in_default_when or ()),
    }
    if len(in_header(list(frame), wanted)) == len(wanted):  # or else the refusal should list all columns
        frame = frame[in_header(list(wanted), frame.columns)]
    _written(frame, request.file)
    only_rated = not (columns.pd or columns.score)
    scale = _scale(frame, in_header([columns.rating], frame.columns), request) if only_rated else None
    return judge(request, options, columns, scale)


def _flat(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """With text for names, and the named levels of its index among the columns."""
    if frame.empty:
        raise UsageError(f"The {name} is empty.")
    if levels := [each for each in frame.index.names if each is not None and each not in frame.columns]:
        frame = frame.reset_index(levels)
    frame = frame.set_axis([str(each) for each in frame.columns], axis="columns")
    if not frame.columns.is_unique:
        raise UsageError(
            f"The {name} has two columns named {frame.columns[frame.columns.duplicated()][0]!r}."
        )
    return frame


def _written(frame: pd.DataFrame, path: Path) -> Path:
    pq.write_table(
        pa.table({name: _stored(column) for name, column in frame.items()}), path, compression=None
    )
    return path


def _stored(column: pd.Series) -> pa.Array:
    """A date is the one that its time zone shows. What has no plain type becomes text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _stored(column.cat.categories.to_series()).take(
            pa.array(column.cat.codes, mask=column.isna().to_numpy())
        )
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    if not isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype):
        try:
            values = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):
            pass
        else:
            if not (pa.types.is_nested(values.type) or isinstance(values.type, pa.BaseExtensionType)):
                return values
    return pa.array(column.astype(str).to_numpy(object), pa.string(), mask=column.isna().to_numpy())


def _scale(frame: pd.DataFrame, rating: Sequence[str], request: Request) -> list[str] | None:
    """An ordered categorical says how its grades rank."""
    if not rating or not getattr(frame[rating[0]].dtype, "ordered", False):
        return None
    grades = frame[rating[0]].cat.categories
    names = [f"{each:.15g}" if isinstance(each, float) else str(each).strip() for each in grades]
    return [name for name in names if name and name.upper() not in NOT_RATED][
        :: -1 if request.higher_is == "safer" else 1
    ]


def _by_label(problem: Problem, frame: pd.DataFrame | None) -> Problem:
    """A file's rows count from 1, but a frame's are known by their labels."""
    if frame is None or problem.row is None:
        return problem
    return replace(problem, file=f"{problem.file}, index {frame.index[problem.row - 1]}", row=None)
