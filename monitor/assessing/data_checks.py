"""What is readable in a scored table but suspect. `ingest` would hold such a file, and `assess` warns."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.data.exits import Exit
from models.data.periods import Calendar
from models.data.spells import ScoredRows
from models.sample.cohorts import Cohorts
from models.words import capitalised, counted, first_few, listing
from monitor.assessing.request import Columns
from monitor.config.outcomes import last_whole_period
from monitor.config.settings import Config
from monitor.intake.checks.holds import FEWEST, PeriodProfile
from monitor.intake.deliveries.parts import VALUE
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import Faults
from monitor.reading.table import Table

_USUAL_CODE = re.compile(r"-?9{1,9}\d?|-\d|[01]|-?(7{3,9}|8{3,9}|10{2,9})")
_HEAPED_CODE = re.compile(r"0|-?9{3,9}")  # a heap at another end is a cap


def stray_dates(file: Table, calendar: Calendar, until: str | None, warnings: list[str]) -> Bools:
    """The rows dated far from the others. One mistyped year would end every other row's window."""
    if "date" not in file.frame:
        return np.zeros(len(file.rows), bool)
    period = file.frame["date"].to_numpy(np.int64)
    first, last = usual_span(period, calendar.per_year)
    with suppress(ValueError):  # it is refused later
        last = max(last, last_whole_period(until, Calendar()) * calendar.per_year // 12) if until else last
    stray = (period < first) | (period > last)
    if len(places := np.flatnonzero(stray)):
        named = first_few([f"row {file.rows[at]} has {calendar.label(int(period[at]))}" for at in places[:3]])
        warnings.append(
            f"Left out {counted(len(places), 'row')} dated far from the others, which run from "
            f"{calendar.label(first)} to {calendar.label(int(period[~stray].max()))}: "
            f"{named}. Correct such dates in the file."
        )
    return stray


def usual_span(period: Ints, per_year: int) -> tuple[int, int]:
    """The first and last period, without strays.

    A book may begin with a few scattered rows, so an early date needs a longer gap than a late one.
    """
    periods, sizes = np.unique(period, return_counts=True)
    typical = np.sort(sizes)[
        np.searchsorted(np.sort(sizes).cumsum(), len(period) / 2)
    ]  # a median row's period
    few = max(typical / 10, len(period) >= 2 * FEWEST)
    full = periods[sizes > typical / 10]
    usual = np.median(np.diff(full)) if len(full) > 1 else 1
    gaps, before, long = np.diff(periods), sizes.cumsum()[:-1], max(3 * per_year, 2 * usual)

    def parts(beyond: Ints, least: Floats | float) -> Ints:
        is_far = (gaps > np.maximum(10 * per_year, least)) & (beyond <= len(period) / 5)
        return np.flatnonzero(is_far | ((gaps > least) & (beyond <= few)))

    # Where a book runs off, its last rows lie ever further apart.
    thinning = periods[:-1] - np.maximum.accumulate(np.where(sizes >= FEWEST, periods, -np.inf))[:-1]
    early, late = parts(before, long), parts(len(period) - before, np.minimum(usual + 2 * thinning, long))
    return int(periods[early.max(initial=-1) + 1]), int(periods[late.min(initial=len(gaps))])


def special_codes(scores: Floats) -> list[int]:
    """Values such as 9999, 0 or -1 that lie apart from a score's others, or are heaped at its end."""
    values, counts = np.unique(scores[np.isfinite(scores)], return_counts=True)
    if len(values) < 4:
        return []
    low, high = np.quantile(values, [0.25, 0.75])
    ordinary = values % 1 != 0
    outlying = ~ordinary & (counts > 2) & (np.abs(values - (low + high) / 2) > 2 * (high - low))
    ordinary[~ordinary] = [not _USUAL_CODE.fullmatch(f"{value:.0f}") for value in values[~ordinary]]
    if len(body := np.flatnonzero(ordinary & ~outlying)) < 3:
        return []
    span, step, codes = np.ptp(values[body]), np.median(np.diff(values[body])), list[int]()
    for start, stop, way in ((body[0] - 1, -1, -1), (body[-1] + 1, len(values), 1)):
        for at in range(start, stop, way):
            gap, nearest = abs(values[at] - values[at - way]), counts[at - way :: -way][:10].mean()
            is_apart = gap > 3 * step and gap > span * (0.15 if counts[at] > 2 else 1)
            stands_out = gap > step or (len(body) > 20 and counts[at] > 2 * counts[at - way])
            is_negative = values[at] < 0 <= values[at - way] and counts[at] > 2 and stands_out
            is_heap = len(body) > 20 and counts[at] > max(counts.sum() / 100, 10 * nearest)
            if is_apart or is_negative or (is_heap and _HEAPED_CODE.fullmatch(f"{values[at]:.0f}")):
                codes += map(int, values[at::way])
                break
    return sorted(codes)


def score_warnings(frame: pd.DataFrame, columns: Columns, counts: Bools) -> Iterator[str]:
    """Of special codes among the rows that are not in default already."""
    if columns.pd:
        return
    if name := columns.score:
        values = frame["score"].to_numpy()[counts]
    else:
        name, grades = columns.rating, frame["rating"].cat
        values = pd.to_numeric(grades.categories, errors="coerce").to_numpy(float)[grades.codes][counts]
    if codes := special_codes(values):
        setting = f"missing_values={codes[0]}"
        if len(codes) > 1 or not columns.score:
            setting = f"'missing_values={{{json.dumps(name, ensure_ascii=False)} = {codes}}}'"
        rows = counted(int(np.isin(values, codes).sum()), "row")
        yield (
            f"{name!r} has {listing(list(map(str, codes)))} in {rows}, which looks like a code for no score, "
            f"but is ranked as a score. To leave those rows out, add --set {setting}."
        )


def delivery_warnings(rows: Cohorts, calendar: Calendar, columns: Columns) -> list[str]:
    """From the checks by which `ingest` compares each period with the one before it."""
    if not columns.date or not np.ptp(rows.period):
        return []
    config = Config.model_validate(
        {
            "data": {
                "layout": "outcomes",
                "frequency": calendar.frequency,
                "obligor": "id",
                "period": "date",
                "outcome": "flag",
            },
            "monitor": {"start": calendar.label(int(rows.period.max())), "window": 5 * calendar.per_year},
            "models": {"bank": {"kind": "external", "pd": "pd"}},
        }
    )
    order = np.argsort((rows.obligor << 16) + rows.period, kind="stable")
    values = {
        columns.pd or columns.score: rows.score if columns.pd else np.abs(rows.score),
        columns.exposure: rows.exposure,
    }
    panel = pd.DataFrame(
        {
            "obligor": pd.Categorical.from_codes(rows.obligor[order], pd.RangeIndex(rows.obligor.max() + 1)),
            "period": rows.period[order],
            "flag": np.full(len(order), Exit.NONE, np.int8),
            **{VALUE + name: each[order] for name, each in values.items() if name and each is not None},
        },
        copy=False,
    )
    scored = ScoredRows(config.outcome_periods, int(rows.period.max()))
    profile = PeriodProfile(Dataset(config, panel, pd.DataFrame(), None, scored_rows=scored), Faults({}))
    by_check: dict[str, list[str]] = {}
    for reason in (*profile.of_scored_table(), *profile.column_faults()):
        by_check.setdefault(reason.check, []).append(
            capitalised(reason.message) + ("" if reason.message.endswith("?") else ".")
        )
    warnings = []
    for first, *others in by_check.values():
        warnings.append(
            f"{first} The like is found {counted(len(others), 'more time')}." if others else first
        )
    return warnings
