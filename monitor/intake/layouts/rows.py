"""The rows of a data version, or of one of its shards, in the one form that all layouts are brought to.

A panel holds only numbers, so each segment, rating or other text stands there as a number.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from zlib import crc32

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from models.compute.arrays import Bools, Floats, Ints
from models.data.exits import Exit
from models.data.history import History
from models.data.labels import Labels
from models.data.spells import ScoredRows, Spells, cut_spells
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.deliveries.batches import as_ids
from monitor.intake.deliveries.parts import VALUE, covariates_of
from monitor.intake.totals import CountByText, Faults
from monitor.reading.codes import places_among
from monitor.reading.problems import listed
from monitor.segments import spelling_warnings


@dataclass(frozen=True, eq=False)
class Dataset:
    """`panel` is sorted by obligor and period and has a `flag`; it is None until a panel has come.

    `panel` and `events` are the shard's, and the other fields the book's.
    """

    config: Config
    panel: pd.DataFrame | None
    macro: pd.DataFrame
    events: pd.DataFrame | None  # as delivered; None until an events file has come
    last_event: int | None = None  # the last period that the events files reach
    scored_rows: ScoredRows | None = None
    labels: Mapping[str, Labels] = field(default_factory=dict)  # of the columns of text
    notes: tuple[str, ...] = ()  # those that hold whichever files are new
    # When rows are appended, the totals hold those up to this period, and `panel` has only the last of them.
    counted_until: int = -1

    @property
    def rows(self) -> pd.DataFrame:
        if self.panel is None:
            raise UsageError(self.lacks)
        return self.panel

    @cached_property
    def obligor(self) -> Ints:
        return self.rows["obligor"].cat.codes.to_numpy()

    @cached_property
    def period(self) -> Ints:
        return self.rows["period"].to_numpy(np.int64)

    @cached_property
    def flag(self) -> Ints:
        return self.rows["flag"].to_numpy()

    @cached_property
    def fresh(self) -> Bools:
        return self.period > self.counted_until

    @cached_property
    def spells(self) -> Spells:
        if self.scored_rows:
            return self.scored_rows.spells(self.period, self.flag)
        return cut_spells(self.obligor, self.period, self.flag, self.config.data.spell_rules)

    @cached_property
    def alike_ids(self) -> pd.Index:
        """Those that differ from another only in leading zeros or case."""
        ids = self.rows["obligor"].cat.categories
        if self.events is not None:
            ids = ids.append(self.events["obligor"].cat.categories).unique()
        texts = as_ids(ids)
        is_plain = pc.all(pc.string_is_ascii(texts)).as_py()
        if is_plain and len(pc.ascii_ltrim(pc.ascii_lower(texts), "0").unique()) == len(ids):
            return ids[:0]
        return ids[loosely(ids).duplicated(keep=False)]

    @property
    def flag_lag(self) -> int:
        """How many periods after its row a flag is known."""
        return self.config.outcome_periods or int(self.config.data.event_timing == "next_period")

    @property
    def own_columns(self) -> list[str]:
        return [] if self.panel is None else covariates_of(self.panel)

    @property
    def columns(self) -> list[str]:
        return [*self.own_columns, *self.macro.columns]

    @property
    def lacks(self) -> str:
        """Which file must come before any period can be run, in words; empty if none."""
        if self.panel is None:
            return "There is no panel yet. Load one with `pdwatch ingest FILE`."
        if absent := [
            column
            for column in self.config.columns
            if column not in (*self.columns, *self.config.input_columns)
        ]:
            return (
                f"No delivery has the column {listed(absent)}, which a model needs. Check its spelling under "
                "[models], or load it with `pdwatch ingest --macro FILE` or `--static FILE`."
            )
        if self.config.outcome_periods and "event" not in self.panel:
            return f"No delivery has the column {self.config.data.outcome!r}, which [data] outcome names."
        if self.config.data.has_events_file and self.last_event is None:
            return "There is no events file yet. Load one with `pdwatch ingest --events FILE`."
        return ""

    def values(self, column: str) -> Floats:
        if column not in self.macro:
            return as_numbers(self.rows[VALUE + column], self.config.scales.get(column, ()))
        return self.macro[column].reindex(range(self.period.max(initial=0) + 1)).to_numpy()[self.period]

    def history_with(self, values: Mapping[str, Floats]) -> History:
        data = self.config.data
        return History(
            self.config.calendar,
            self.rows["obligor"].array,
            self.period,
            self.flag,
            values,
            data.spell_rules,
            data.missing,
            outcomes=self.scored_rows,
            labels=self.labels,
        )


def loosely(ids: pd.Index | pd.Series) -> pd.Index | pd.Series:
    return ids.str.casefold().str.lstrip("0")


def number_for(text: str) -> float:
    """Between 1 and 2, and the same in every data version, so that a restated text shows like any value."""
    return 1 + (crc32(text.encode()) * 2**20 + crc32(text[::-1].encode()) % 2**20) / 2**52 if text else np.nan


def as_numbers(column: pd.Series, scale: Sequence[str] = ()) -> Floats:
    """With a `scale`, each grade's position on it."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy()
    texts = list(column.cat.categories)
    places = zip(texts, places_among(texts, scale), strict=True)
    numbers = [(at if text and at >= 0 else np.nan) if scale else number_for(text) for text, at in places]
    return np.array(numbers, dtype=np.float64)[column.cat.codes.to_numpy()]


def check_ratings(panel: pd.DataFrame, config: Config, faults: Faults) -> None:
    """A rating that is not on its scale is refused, except on the row of an exit."""
    for column, scale in config.scales.items():
        if VALUE + column not in panel:
            continue
        ratings = panel[VALUE + column]
        unknown = np.isnan(as_numbers(ratings, scale)) & (ratings != "").to_numpy()
        if config.data.event_timing != "next_period":
            unknown &= panel["flag"].to_numpy() == Exit.NONE
        strange = faults.about(column).find_values("ratings", panel, VALUE + column, unknown, 10, as_met=True)
        for rating, found in strange.items():
            message = (
                f"{rating!r} is not on the model's scale; add it there. Only if it means that there is no "
                "rating, add it to [data] missing_values: its rows are then not judged"
            )
            faults.add(found.first, message, column)


def labels_in(panel: pd.DataFrame, config: Config, faults: Faults) -> dict[str, Labels]:
    """For each column of text, the text for which each of its numbers stands."""
    labels = {}
    for column in (name for name in config.text_columns if VALUE + name in panel):
        if column in config.scales:
            labels[column] = Labels(tuple(enumerate(config.scales[column])), ordered=True)
            continue
        own = CountByText(dict.fromkeys(panel[VALUE + column].cat.categories, 1))
        texts = faults.about(column).total("texts", own).of
        labels[column] = Labels(tuple({number_for(text): text for text in sorted(texts) if text}.items()))
        if column in config.monitor.segments:
            faults.notes += spelling_warnings(column, texts)
    return labels
