"""A data version, put together from its deliveries."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from models.arrays import Floats, Ints
from models.history import History
from models.spells import RowsAfterExit, cut_spells
from monitor.config.settings import Config
from monitor.errors import Problem, UsageError
from monitor.intake.faults import Faults
from monitor.intake.flags import exit_flags, is_label
from monitor.intake.layouts import add_events, carry_actions_forward
from monitor.intake.merging import merge, merge_macro
from monitor.intake.parts import VALUE, Part, covariates_of, reading_of, stored_part
from monitor.store.frames import from_parquet, to_parquet
from monitor.store.ledger import Record, deliveries_in
from monitor.store.store import Store

_MOST_UNCACHED = 12  # deliveries
_ROWS_AT_A_TIME = 2_000_000


@dataclass(frozen=True, eq=False)
class Dataset:
    """`panel` is sorted by obligor and period and has a `flag`; it is None until a panel has come."""

    config: Config
    panel: pd.DataFrame | None
    macro: pd.DataFrame
    last_event: int | None  # the last period of the events files

    @property
    def rows(self) -> pd.DataFrame:
        if self.panel is None:
            raise UsageError("There is no panel yet. Load one with `pdwatch ingest FILE`.")
        return self.panel

    @cached_property
    def obligor(self) -> Ints:
        return self.rows["obligor"].cat.codes.to_numpy()

    @cached_property
    def period(self) -> Ints:
        return self.rows["period"].to_numpy(np.int64)

    @property
    def last_period(self) -> int | None:
        return None if self.panel is None else int(self.period.max())

    @property
    def own_columns(self) -> list[str]:
        return [] if self.panel is None else covariates_of(self.panel)

    @property
    def columns(self) -> list[str]:
        return [*self.own_columns, *self.macro.columns]

    def values(self, column: str) -> Floats:
        if column not in self.macro:
            return self.rows[VALUE + column].to_numpy()
        first, last = self.period.min(), self.period.max()
        return self.macro[column].reindex(range(first, last + 1)).to_numpy()[self.period - first]

    @cached_property
    def history(self) -> History:
        data, values = self.config.data, {column: self.values(column) for column in self.columns}
        flag = self.rows["flag"].to_numpy()
        return History(
            self.config.calendar,
            self.rows["obligor"].array,
            self.period,
            flag,
            values,
            data.spell_rules,
            data.missing,
        )


def load_dataset(store: Store, config: Config, version: int | None) -> Dataset:
    stored = deliveries_in(store, version)
    faults = Faults({each.id: each.name for each in stored})
    dataset = assemble(store, config, stored, (), faults)
    check_spells(dataset, faults)
    faults.raise_problems()
    return dataset


def assemble(
    store: Store, config: Config, stored: Sequence[Record], new: Sequence[Part], faults: Faults
) -> Dataset:
    """The stored deliveries, then the new ones. What is wrong with them goes to `faults`."""

    def parts(kind: str) -> list[Part]:
        earlier = [stored_part(store, config, each) for each in stored if each.kind == kind]
        return [*earlier, *(part for part in new if part.kind == kind)]

    macro = merge_macro(parts("macro"), config, faults)
    panel = _stored_panel(store, config, [each for each in stored if each.kind == "panel"], faults)
    if fresh := [part for part in new if part.kind == "panel"]:
        panel = merge(panel, fresh, config, faults)
    events = None
    if config.data.has_events_file and (files := parts("events")):
        events = merge(None, files, config, faults)
        events["flag"] = exit_flags(events, config.data, faults)
    if panel is not None:
        panel["flag"] = exit_flags(panel, config.data, faults)
        _refuse_two_sources(panel, macro.columns, faults)
        if config.data.layout == "actions":
            panel = carry_actions_forward(panel)
        if events is not None:
            panel = add_events(panel, events, faults)
    return Dataset(config, panel, macro, None if events is None else int(events["period"].max()))


def check_spells(dataset: Dataset, faults: Faults) -> None:
    """Refuse a label given as the event, and rows after an exit that no rule explains."""
    rows, data = dataset.panel, dataset.config.data
    if rows is None:
        return
    if (position := is_label(rows, data)) is not None:
        message = (
            f"is a label, not an event: {rows['event'].iat[position]!r} stands on every row of obligor "
            f"{rows['obligor'].iat[position]!r}, and so for the others. It says who fails at some time, not when. "
            "Name a column that flags only the period of the exit in [data] event"
        )
        faults.problems[:] = [each for each in faults.problems if each.column != data.event]
        faults.add(rows, position, message, data.event)
        return
    try:
        cut_spells(dataset.obligor, dataset.period, rows["flag"].to_numpy(), data.spell_rules)
    except RowsAfterExit as error:
        faults.add_rows(
            rows,
            error.rows,
            lambda at: (
                f"obligor {rows['obligor'].iat[at]!r} has a row in "
                f"{dataset.config.calendar.label(int(dataset.period[at]))}, after its exit; set [data] after_exit to "
                '"ignore", or to "new_spell" with cure_periods'
            ),
            data.event or data.days_past_due,
        )


def _refuse_two_sources(panel: pd.DataFrame, macro_columns: Collection[str], faults: Faults) -> None:
    for column in covariates_of(panel):
        if column in macro_columns:
            name, _ = faults.place(panel, int(panel[VALUE + column].notna().argmax()))
            message = "is both in this panel and in a macro file; deliver it in one of them"
            faults.problems.append(Problem(name, message, column=column))


def _stored_panel(
    store: Store, config: Config, stored: Sequence[Record], faults: Faults
) -> pd.DataFrame | None:
    """Start from the cached merge of the oldest deliveries, so that the cost does not grow with their number."""
    batches = [list(batch) for _, batch in groupby(stored, lambda delivery: delivery.batch)]
    settings = [config.columns, reading_of(config, "panel"), config.data.layout, config.data.same_day]

    def key(count: int) -> str:
        return json.dumps(
            [settings, [(each.id, each.content) for batch in batches[:count] for each in batch]]
        )

    merged, done = None, 0
    for count in range(len(batches), 0, -1):
        if content := store.cache.get("panel", key(count)):
            merged, done = from_parquet(content), count
            break
    quiet = Faults(faults.names, faults.problems)  # their notes were given when they were ingested
    waiting: list[Part] = []
    for batch in batches[done:]:
        waiting += [stored_part(store, config, each) for each in batch]
        if batch is batches[-1] or sum(len(part.frame) for part in waiting) > _ROWS_AT_A_TIME:
            merged, waiting = merge(merged, waiting, config, quiet), []
    read = [each.row_count for batch in batches[done:] for each in batch]
    worthwhile = merged is not None and (len(read) > _MOST_UNCACHED or sum(read) > 1.5 * len(merged))
    if worthwhile and store.writable and not faults.problems:
        store.cache.put("panel", key(len(batches)), to_parquet(merged))
    return merged
