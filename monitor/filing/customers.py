"""Counts the customers at the start of a year by what became of them. The counts add up over shards."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.data.exits import Exit
from models.data.panel import Panel
from models.judging.scored import count_certain
from models.protocol import Model
from monitor.config.settings import Config
from monitor.filing.flags import Flagged, flag_in
from monitor.running.loading.model import delivered
from monitor.store.forecasts import ForecastFile
from monitor.validation.grades import Scale

EXITS = ("default", "other_model", "ended")
NumberedPanel = tuple[int, Panel]


@dataclass(frozen=True, eq=False)
class Counts:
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
    """`issued` has the stored forecasts by period. Without one, an external model's are in the data."""

    config: Config
    model: str
    kind: Model
    scale: Scale
    issued: Mapping[int, ForecastFile]
    shards: int
    flagged: Mapping[str, Flagged]

    def certain(self, start: int, shard: NumberedPanel) -> Ints:
        """For `marks_default`."""
        panel = shard[1]
        return count_certain(self._ratings(shard, start)[1], panel.exit[panel.rows_in(start)] == Exit.DEFAULT)

    def count(self, start: int, marks_default: bool, shard: NumberedPanel) -> Counts:
        """A customer is excluded for the first reason that applies, so that the lines add up."""
        panel, settings, size = shard[1], self.config.filing_of(self.model), len(self.scale.names)
        rows, end = panel.rows_in(start), start + self.config.calendar.per_year
        grade, pds = self._ratings(shard, start)
        keys = ("process_deficiency", "outdated_rating", "transferred_rating", "overridden")
        flags = {key: flag_in(panel, getattr(settings, key), rows) for key in keys}
        own_grade = delivered(panel, settings.model_grade or "", rows)
        defaulted, technical = self._defaults(panel, rows, start, end)

        in_default, unknown = (pds == 1) & marks_default, panel.lacks_outcome(rows)
        left = ~in_default & ~unknown
        lines = {"already_in_default": in_default, "outcome_unknown": unknown & ~in_default, "all": left}
        for key in keys[:3]:
            lines[key] = left & ((flags[key] == 1) | (grade < 0))
            left = left & ~lines[key]
        later, is_there = self._grades_at(shard, rows, end)
        is_lost = (panel.exit[rows] == Exit.CENSORED) & (not panel.outcome_window) & ~is_there & ~defaulted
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

        return Counts(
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
        """The periods of the rows that can tell of a default within the year. A scored table has one."""
        data, end = self.config.data, start + self.config.calendar.per_year
        if self.config.outcome_periods:
            return range(start, start + 1)
        return range(start + (data.event_timing == "same_period"), end + (data.event_timing != "next_period"))

    def _ratings(self, shard: NumberedPanel, period: int) -> tuple[Ints, Floats]:
        """The grades, -1 for none, and the one-year PDs of the period's rows."""
        (number, panel), file = shard, self.issued.get(period)
        stored, has_rows = file.shard(number, self.shards) if file else (None, False)
        given = None if has_rows else self.kind.given(panel, period)
        frame = (
            given.to_frame()
            if given
            else pd.DataFrame({"obligor": []})
            if stored is None
            else stored.to_pandas()
        )
        frame = frame.set_index("obligor").reindex(
            panel.ids[panel.obligor[panel.rows_in(period)]],
            columns=["score", f"pd_{panel.calendar.per_year}"],
        )
        score, pds = frame.to_numpy(np.float64).T
        return self.scale.grade_of(pds if self.scale.master else score), pds.clip(0, 1)

    def _grades_at(self, shard: NumberedPanel, rows: Ints, period: int) -> tuple[Ints, Bools]:
        """Those of the rows' obligors in a later period, and whether they have a row there."""
        panel = shard[1]
        at = pd.Index(panel.obligor[panel.rows_in(period)]).get_indexer(pd.Index(panel.obligor[rows]))
        return np.append(self._ratings(shard, period)[0], -1)[at], at >= 0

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
