"""Counts the customers at the start of a year by what became of them. The counts add up over shards."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.data.exits import Exit
from models.data.labels import NO_LABELS, Labels
from models.data.panel import Panel
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing, standing_of
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.layouts.book import DataVersion, workspace_in
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import Faults
from monitor.reading.codes import event_code
from monitor.running.loading.model import delivered
from monitor.store.ledger import deliveries_in
from monitor.store.store import Store
from monitor.validation.grades import Scale

_MEANINGS = dict.fromkeys(("1", "yes", "y", "t"), 1.0) | dict.fromkeys(("0", "no", "n", "f"), 0.0)
DURING_THE_YEAR = ("technical_default", "other_model")
EXITS = ("default", "other_model", "ended")


def flag_in(panel: Panel, column: str | None, rows: Ints) -> Floats:
    """1, 0, or NaN for an empty cell. A column that is not named or not delivered is empty."""
    if column is None or column not in panel.delivered:
        return np.full(len(rows), np.nan)
    return _read(panel.delivered[column][rows], panel.labels_of(column), column)


@dataclass(frozen=True, eq=False)
class FlaggedRows:
    """`rows` are those on which a flag is set: obligor, period, and the period of the obligor's `next` row.

    `periods` are those in which the column has any value.
    """

    rows: pd.DataFrame
    periods: frozenset[int]


def flagged_rows(
    store: Store, config: Config, version: int, model: str, first: int, last: int
) -> Mapping[str, FlaggedRows]:
    """The flags that are set `DURING_THE_YEAR`, by key.

    They are read from the deliveries, since they often stand on the row of an exit, which no panel has.
    """
    columns = {key: name for key, name in config.filing_of(model).flags.items() if key in DURING_THE_YEAR}
    found: dict[str, dict[str, FlaggedRows]] = {key: {} for key in columns}

    def collect(dataset: Dataset, _: Faults) -> None:
        """A shard may be put together more than once, so its first id stands for it."""
        rows = np.flatnonzero((dataset.period >= first) & (dataset.period <= last))
        if not len(rows):
            return
        period, obligor, ids = dataset.period[rows], dataset.obligor[rows], dataset.rows["obligor"]
        following = np.where(np.diff(obligor, append=-1) == 0, np.roll(period, -1), last + 1)
        for key, column in columns.items():
            if column in dataset.columns:
                flag = _read(dataset.values(column)[rows], dataset.labels.get(column, NO_LABELS), column)
                on = flag == 1
                names = ids.iloc[rows[on]].to_numpy(object)
                frame = pd.DataFrame({"obligor": names, "period": period[on], "next": following[on]})
                found[key][ids.iat[0]] = FlaggedRows(
                    frame, frozenset(np.unique(period[~np.isnan(flag)]).tolist())
                )

    if columns:
        with workspace_in(store) as workspace:
            DataVersion(store, config, deliveries_in(store, version), (), workspace).summed(collect)
    return {
        key: FlaggedRows(
            pd.concat([each.rows for each in shards.values()], ignore_index=True),
            frozenset().union(*(each.periods for each in shards.values())),
        )
        for key, shards in found.items()
        if shards
    }


def _read(values: Floats, labels: Labels, column: str) -> Floats:
    levels = labels.levels(values)
    if strange := [name for name in levels.names if event_code(name) not in _MEANINGS]:
        raise UsageError(
            f"[filing] takes the column {column!r} for a flag, but it holds {strange[0]!r}. "
            "A flag is 1 or 0, yes or no, or true or false."
        )
    return np.array([*(_MEANINGS[event_code(name)] for name in levels.names), np.nan])[levels.codes]


@dataclass(frozen=True, eq=False)
class EcbCounts:
    """`items` has the obligors, defaults and sum of PDs of each line of the section on the rating process.

    `told` says, for each optional key, how many rows have a value. The arrays are by grade, for the customers
    that remain after the exclusions, and `moves` has the `EXITS` as its last columns. `at_end` is the number
    of those customers that have a grade at the end of the year, and `without_model_grade` of those whose
    grade before overrides is not known.
    """

    items: dict[str, Floats]
    told: dict[str, int]
    obligors: Floats
    defaults: Floats
    pds: Floats
    exposure: Floats
    without_exposure: Floats
    moves: Floats
    at_end: int
    without_model_grade: int


@dataclass(frozen=True, eq=False)
class Customers:
    """Of a sample whose horizon is a year."""

    config: Config
    model: str
    scale: Scale
    has_pds: bool
    timed: bool
    flagged: Mapping[str, FlaggedRows]

    def count(self, start: int, shard: tuple[Panel, Cohorts]) -> EcbCounts:
        """A customer is excluded for the first reason that applies, so that the lines add up."""
        (panel, issued), settings, size = shard, self.config.filing_of(self.model), len(self.scale.names)
        rows, end = panel.rows_in(start), start + self.config.calendar.per_year
        cohort = issued.between(start, start + 1)
        grade, pds = (
            self.scale.grades(cohort),
            cohort.score.clip(0, 1) if self.has_pds else cohort.score * np.nan,
        )
        keys = ("process_deficiency", "outdated_rating", "transferred_rating", "overridden")
        flags = {key: flag_in(panel, getattr(settings, key), rows) for key in keys}
        own_grade = delivered(panel, settings.model_grade or "", rows)
        defaulted, technical = self._defaults(panel, rows, start, end)

        in_default, unknown = (
            standing_of(cohort) == each for each in (Standing.ALREADY_IN_DEFAULT, Standing.NO_OUTCOME)
        )
        left = ~in_default & ~unknown
        lines = {"already_in_default": in_default, "outcome_unknown": unknown, "all": left}
        for key in keys[:3]:
            lines[key] = left & ((flags[key] == 1) | (grade < 0))
            left = left & ~lines[key]
        at_end = issued.between(end, end + 1)
        place = pd.Index(at_end.obligor).get_indexer(pd.Index(cohort.obligor))
        later, is_there = np.append(self.scale.grades(at_end), -1)[place], place >= 0
        is_lost = (cohort.exit == Exit.CENSORED) & self.timed & ~is_there & ~defaulted
        lines |= {
            "sample": left,
            "overridden": left & ((flags["overridden"] == 1) | (~np.isnan(own_grade) & (own_grade != grade))),
            "technical_default": left & technical,
            "lost_from_view": left & is_lost,
        }
        has_moved = self._has_moved(panel, rows, start, end) | (is_there & (later < 0))
        target = np.select([defaulted, has_moved, ~is_there], [size, size + 1, size + 2], later)
        moves = np.bincount((grade * (size + 3) + target)[left], minlength=size * (size + 3))
        money = delivered(panel, self.config.data.exposure or "", rows)

        def by_grade(values: Floats | Bools) -> Floats:
            return np.bincount(grade[left], values[left], size).astype(np.float64)

        return EcbCounts(
            {key: np.array([on.sum(), defaulted[on].sum(), pds[on].sum()]) for key, on in lines.items()},
            {key: int((~np.isnan(each)).sum()) for key, each in (flags | {"model_grade": own_grade}).items()},
            obligors=by_grade(left),
            defaults=by_grade(defaulted),
            pds=by_grade(pds),
            exposure=by_grade(np.fmax(money, 0)),
            without_exposure=by_grade(np.isnan(money)),
            moves=moves.reshape(size, -1).astype(np.float64),
            at_end=int((left & (later >= 0)).sum()),
            without_model_grade=int((left & np.isnan(own_grade)).sum()),
        )

    def technical_rows(self, start: int) -> range:
        """The periods whose rows can tell of a default within the year. A flag without a date has one."""
        data, end = self.config.data, start + self.config.calendar.per_year
        if not self.timed:
            return range(start, start + 1)
        return range(start + (data.event_timing == "same_period"), end + (data.event_timing != "next_period"))

    def _defaults(self, panel: Panel, rows: Ints, start: int, end: int) -> tuple[Bools, Bools]:
        """Who defaulted, also after leaving and coming back, and who had a technical default, which is none.

        A default is technical if the flag stands on its own row or on the last before it.
        """
        ends = panel.period + panel.lifetime
        last = np.flatnonzero((panel.exit == Exit.DEFAULT) & (np.diff(panel.spell, append=-1) != 0))
        last = last[(panel.period[last] >= start) & (ends[last] <= end)]
        is_technical = np.zeros(len(rows), np.bool_)
        if flagged := self.flagged.get("technical_default"):
            marks = _coded(panel, flagged.rows[flagged.rows["period"].isin(self.technical_rows(start))])
            is_technical = np.isin(panel.obligor[rows], marks["code"])
            defaults = {
                "code": panel.obligor[last],
                "row": last,
                "seen": panel.period[last],
                "end": ends[last],
            }
            pairs = pd.DataFrame(defaults).merge(marks, on="code")
            last = np.setdiff1d(last, pairs["row"][pairs["period"].between(pairs["seen"], pairs["end"])])
        return np.isin(panel.obligor[rows], panel.obligor[last]), is_technical

    def _has_moved(self, panel: Panel, rows: Ints, start: int, end: int) -> Bools:
        """Whether the flag for another model stands on the obligor's last row of the year."""
        if not (flagged := self.flagged.get("other_model")):
            return np.zeros(len(rows), np.bool_)
        marks = flagged.rows[flagged.rows["period"].between(start, end) & (flagged.rows["next"] > end)]
        return np.isin(panel.obligor[rows], _coded(panel, marks)["code"])


def _coded(panel: Panel, marks: pd.DataFrame) -> pd.DataFrame:
    """With each obligor's code in this shard, which is -1 for those of another."""
    return marks.assign(code=panel.ids.get_indexer(pd.Index(marks["obligor"])))
