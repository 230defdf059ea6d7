"""Brings a panel's rows, which come by obligor, into the order of their cohorts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.compute.names import positions
from models.data.exits import Exit
from models.data.panel import Panel
from models.sample.cohorts import Cohorts
from models.sample.packed import Order, PackedCohorts
from monitor.config.settings import Config

_SHORT = 1000  # periods, up to which lifetimes and their small multiples fit into 16 bits


def cohorts_in(panel: Panel, periods: Sequence[int], config: Config, columns: Sequence[str] = ()) -> Cohorts:
    """The rows of these periods, by period and obligor, as yet without a score.

    Whole numbers are narrow, since a large book's passes wait for memory.
    """

    def column(name: str | None) -> Floats | None:
        return None if name is None else by_cohort(panel, periods, panel.delivered.get(name))

    def arranged(name: str, kind: type) -> Ints:
        runs = panel.runs
        if len(periods) == 1:
            return panel.column_in(name, periods[0]).astype(kind)
        if name not in runs.firsts:
            return runs.by_cohort(getattr(panel, name).astype(kind), periods)
        if name != "lifetime":
            return runs.by_cohort(runs.firsts[name].astype(kind), periods, by_run=True)
        ends = runs.firsts[name] + runs.firsts["period"] - panel.since
        ages: Ints = (np.array(periods, np.int64) - panel.since).astype(kind).repeat(sizes)
        return runs.by_cohort(ends.astype(kind), periods, by_run=True) - ages

    sizes = panel.sizes(periods)
    rows = PackedCohorts.of(
        Order(np.array(periods, np.int32), np.r_[0, sizes.cumsum()], panel.entered.astype(np.int32)),
        obligor=arranged("obligor", np.int32),
        score=np.broadcast_to(np.nan, sizes.sum()),
        lifetime=arranged("lifetime", np.int16 if panel.as_of - panel.since <= _SHORT else np.int32),
        exit=arranged("exit", np.int8),
        weight=column(config.data.weight),
        exposure=column(config.data.exposure),
        groups={name: column(name) for name in (*config.monitor.segments, *columns)},
    )
    if panel.outcome_window:  # a row whose flag never came is no survivor
        due = rows.between(panel.since, panel.as_of - panel.outcome_window + 1)
        due.lifetime[due.exit == Exit.NONE.value] = 0
    return rows


def cohort_today(panel: Panel, forecast: pd.DataFrame, column: str, config: Config) -> Cohorts:
    """The rows of the panel's last period, whose score and grade are that column of their forecast."""
    rows = cohorts_in(panel, [panel.as_of], config)
    score = np.full(len(rows), np.nan)
    if column in forecast:
        score = np.r_[forecast[column], np.nan][positions(panel.texts_in(panel.as_of), forecast["obligor"])]
    return rows.but(score=score, grade=score)


def by_cohort(panel: Panel, periods: Sequence[int], values: Floats | None) -> Floats:
    """A column of the panel in the order of `cohorts_in`. One that no delivery has is missing throughout."""
    if values is None:
        return np.full(panel.sizes(periods).sum(), np.nan)
    return values[panel.rows_in(periods[0])] if len(periods) == 1 else panel.runs.by_cohort(values, periods)
