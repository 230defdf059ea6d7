"""Counts the customers at the start of a year by what became of them. The counts add up over shards.

The letters in the comments are those of the definitions in sections 2.3 and 2.5.1 of the ECB's instructions.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats
from models.data.exits import Exit
from models.data.panel import Panel
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing, standing_of
from monitor.config.settings import Config
from monitor.filing.customer_events import CustomerEvents, read_flag
from monitor.running.loading.cohorts import cohorts_in
from monitor.running.loading.in_default import with_defaults_marked
from monitor.running.loading.model import delivered
from monitor.validation.grades import Scale

EXITS = ("default", "other_model", "ended")
_AT_START = ("process_deficiency", "outdated_rating", "transferred_rating", "overridden")


@dataclass(frozen=True, eq=False)
class EcbCounts:
    """`items` has the obligors, defaults and sum of PDs of each line of the section on the rating process.

    `told` says, for each optional key, how many rows have a value. The arrays are by grade, for the customers
    that remain after the exclusions, and `moves` has the `EXITS` as its last columns. `at_end` is the number
    of those customers that have a grade at the end of the year, and `without_model_grade` of those whose
    grade before overrides is not known. `last_customers` is M at the end of the year.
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
    last_customers: int


@dataclass(frozen=True, eq=False)
class Customers:
    """Of a sample whose horizon is a year."""

    config: Config
    model: str
    scale: Scale
    has_pds: bool
    timed: bool
    events: CustomerEvents

    def count(self, start: int, shard: tuple[Panel, Cohorts]) -> EcbCounts:
        """A customer is excluded for the first reason that applies, so that the lines add up."""
        first, last = (self._book(*shard, each) for each in (start, start + self.config.calendar.per_year))
        size, now = len(self.scale.names), {name: column.to_numpy() for name, column in first.items()}
        grade, pds, money = now["grade"], now["pd"], now["exposure"]
        defaulted, technical, has_moved = (
            first.index.isin(shard[0].ids.get_indexer(self.events.ids(kind, start)))
            for kind in ("default", "technical_default", "other_model")
        )
        place = last.index.get_indexer(first.index)
        later, is_there = np.append(last["grade"], -1)[place], place >= 0
        # 2.5.1 (h) goes by the status at the end of the year, and 2.3 (c) by the events within it.
        unflagged = np.append(last["in_default"], False)[place] & ~defaulted
        if "other_model" not in self.events.told:
            has_moved = is_there & (later < 0)

        lines = self._lines(now)
        left = lines["sample"]
        is_overridden = (now["overridden"] == 1) | (
            ~np.isnan(now["model_grade"]) & (now["model_grade"] != grade)
        )
        lines |= {
            "overridden": left & is_overridden,
            "technical_default": left & technical,
            "lost_from_view": left & now["censored"] & ~is_there & ~defaulted & ~has_moved,
            "default_without_event": left & unflagged,
        }
        target = np.select([defaulted | unflagged, has_moved, later < 0], [size, size + 1, size + 2], later)
        moves = np.bincount((grade * (size + 3) + target)[left], minlength=size * (size + 3))

        def by_grade(values: Floats | Bools) -> Floats:
            return np.bincount(grade[left], values[left], size).astype(np.float64)

        return EcbCounts(
            {key: np.array([on.sum(), defaulted[on].sum(), pds[on].sum()]) for key, on in lines.items()},
            {key: int((~np.isnan(now[key])).sum()) for key in (*_AT_START, "model_grade")},
            obligors=by_grade(left),
            defaults=by_grade(defaulted),
            pds=by_grade(pds),
            exposure=by_grade(np.nan_to_num(money)),
            without_exposure=by_grade(np.isnan(money)),
            moves=moves.reshape(size, -1).astype(np.float64),
            at_end=int((left & (later >= 0)).sum()),
            without_model_grade=int((left & np.isnan(now["model_grade"])).sum()),
            last_customers=int(
                self._lines({name: each.to_numpy() for name, each in last.items()})["all"].sum()
            ),
        )

    def _lines(self, now: dict[str, np.ndarray]) -> dict[str, Bools]:
        """From the rows of the start to M, by 2.3 (b) and (f), and on to N, by 2.5.1 (g)."""
        is_unrated = now["grade"] < 0
        reasons = {
            "already_in_default": now["in_default"],
            "no_exposure": now["exposure"] <= 0,
            "under_other_model": is_unrated & (now["other_model"] == 1),
            "process_deficiency": (now["process_deficiency"] == 1) | is_unrated | now["unknown"],
            "outdated_rating": now["outdated_rating"] == 1,
            "transferred_rating": now["transferred_rating"] == 1,
        }
        lines, left = dict[str, Bools](), np.ones(len(is_unrated), np.bool_)
        for key, applies in reasons.items():
            if key == "process_deficiency":
                lines |= {"all": left, key: left & applies, "outcome_unknown": left & now["unknown"]}
            else:
                lines[key] = left & applies
            left = left & ~applies
        return lines | {"sample": left}

    def _book(self, panel: Panel, issued: Cohorts, period: int) -> pd.DataFrame:
        """The shard's obligors at the end of a period, by their codes."""
        frames = [self._described(panel, period, issued.between(period, period + 1))]
        for other in (each for each in self.events.restored if each.as_of == period):
            frame = self._described(other, period, self._as_delivered(other))
            codes = panel.ids.get_indexer(other.ids[frame.index])
            frames.append(frame.set_axis(codes)[codes >= 0])
        return pd.concat(frames)

    def _as_delivered(self, panel: Panel) -> Cohorts:
        """No run has issued anything for these rows, so a fitted model has no rating for them."""
        period, year = panel.as_of, self.config.calendar.per_year
        rows, pds = cohorts_in(panel, [period], self.config), {}
        if given := self.config.models[self.model].build().given(panel, period):
            rows, pds = rows.but(score=given.score), dict(zip(given.horizons, given.pds.T, strict=True))
        rows = with_defaults_marked(rows, pds, self.config, self.model, panel, [period])
        return rows.but(grade=rows.score, score=pds.get(year, rows.score))

    def _described(self, panel: Panel, period: int, cohort: Cohorts) -> pd.DataFrame:
        settings, rows, standing = (
            self.config.filing_of(self.model),
            panel.rows_in(period),
            standing_of(cohort),
        )
        columns = {key: getattr(settings, key) or "" for key in (*_AT_START, "other_model")}
        return pd.DataFrame(
            {
                "grade": self.scale.grades(cohort),
                "pd": cohort.score.clip(0, 1) if self.has_pds else np.nan,
                "in_default": standing == Standing.ALREADY_IN_DEFAULT,
                "unknown": (standing == Standing.NO_OUTCOME) & (not self.timed),
                "censored": (cohort.exit == Exit.CENSORED) & self.timed,
                "exposure": delivered(panel, self.config.data.exposure or "", rows),
                "model_grade": self.scale.placed(delivered(panel, settings.model_grade or "", rows)),
            }
            | {
                key: read_flag(delivered(panel, name, rows), panel.labels_of(name), name)
                for key, name in columns.items()
            },
            index=cohort.obligor,
        )
