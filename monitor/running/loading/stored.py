"""What earlier runs stored about a model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Self

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import ColumnElement

from models.protocol import Fit, Model
from models.results import ResultTable
from monitor.config.settings import Config
from monitor.store.codec import decode, encode
from monitor.store.files import sha256
from monitor.store.forecasts import ForecastFile
from monitor.store.ledger import Record, config_of
from monitor.store.lineage import references_alike
from monitor.store.results import read_results, to_arrow
from monitor.store.schema import model_runs, reference_fits
from monitor.store.schema import runs as run_table
from monitor.store.store import Store
from reports.content import grouped

Tables = Callable[[type[ResultTable]], pa.Table | None]


@dataclass(frozen=True, eq=False)
class DatedFit:
    fit: Fit
    period: int
    content: bytes

    @classmethod
    def new(cls, fit: Fit, period: int) -> Self:
        return cls(fit, period, encode(fit))

    @cached_property
    def digest(self) -> str:
        return sha256(self.content)


@dataclass(frozen=True)
class Reference:
    """Without an `id` it is the first of a model version, and the run at hand will fit it."""

    version: int
    period: int
    id: int | None = None
    fit: str = ""
    approved_by: str | None = None
    window: int | None = None  # on which it was fitted, unless that expands

    @classmethod
    def stored(cls, row: Record) -> Self:
        window = row.definition["window"] if isinstance(row.definition["window"], int) else None
        return cls(row.version, row.period, row.id, row.fit, row.approved_by, window)


def reference_in_force(store: Store, config: Config, model: str, period: int) -> Reference:
    """The latest reference, also from under a former name, unless the model's definition has changed since.

    After a development sample it moves on with every period, until a year of live cohorts has matured.
    """
    own = store.last(reference_fits, reference_fits.c.model == model)
    usable = references_alike(store, config, model, config.continues)
    if latest := next((each for each in reversed(usable) if each.model != model or each == own), None):
        horizon = config.models[model].stated_horizon or config.headline_horizon
        settled = config.live_from(model) + horizon + config.calendar.per_year
        if config.live_from(model) >= 0 and not latest.approved_by and latest.period < min(settled, period):
            return Reference(latest.version, period)
        return Reference.stored(latest)
    versions = (row.version for row in (own, store.last(model_runs, model_runs.c.model == model)) if row)
    return Reference(version=max(versions, default=0) + 1, period=period)


def references_of(store: Store, run: Record) -> dict[str, Reference]:
    """A model that failed as a whole has no row. It takes the reference that it had last."""
    references = {}
    for name in run.verdicts:
        row = store.last(model_runs, model_runs.c.model == name, model_runs.c.run == run.id)
        if row:
            references[name] = Reference.stored(store.get(reference_fits, row.reference))
            continue
        then = config_of(store, run)
        same = references_alike(store, then, name, then.continues)
        earlier = [
            each
            for each in same
            if each.period <= run.period and (not each.approved_by or each.created <= run.finished)
        ]
        references[name] = (
            Reference.stored(earlier[-1]) if earlier else reference_in_force(store, then, name, run.period)
        )
    return references


class StoredRuns:
    """The `model_runs` that meet the conditions `which`."""

    def __init__(self, store: Store, model: Model, *which: ColumnElement[bool]) -> None:
        self._store, self._model, self._which = store, model, which
        self.fit = lru_cache(maxsize=4)(self._fit)

    def runs(self, first: int, last: int) -> dict[int, Record]:
        """The latest revision of each period."""
        rows = self._store.all(model_runs, *self._which, model_runs.c.period.between(first, last))
        return {row.period: row for row in rows}

    def run(self, period: int) -> Record | None:
        return self.runs(period, period).get(period)

    def first_under(self, reference: Reference) -> int | None:
        """The first period that was run with this reference."""
        rows = self._store.all(model_runs, *self._which, model_runs.c.reference == reference.id)
        return min((row.period for row in rows), default=None)

    def forecast(self, digest: str) -> ForecastFile:
        return ForecastFile(self._store.results, digest)

    def read(self, table: type[ResultTable], first: int, last: int) -> pd.DataFrame:
        """This model's rows of a result table over these periods, with `as_of`."""
        names = grouped(self.runs(first, last).values(), lambda row: row.model) or {"": []}
        parts = (
            read_results(self._store, self._runs_of(rows), table, model=name) for name, rows in names.items()
        )
        return pd.concat(parts, ignore_index=True)

    def tables(self, rows: Mapping[int, Record]) -> dict[int, Tables]:
        """For each period of `runs`, what gives the model's rows of a table, if the run stored any.

        Threads may call that: it makes no query.
        """
        found = self._runs_of(rows.values())
        return {run.period: partial(self._own_rows, run.results, rows[run.period].model) for run in found}

    def _runs_of(self, rows: Iterable[Record]) -> list[Record]:
        return self._store.all(run_table, run_table.c.id.in_([row.run for row in rows]))

    def _own_rows(self, results: Mapping[str, str], name: str, table: type[ResultTable]) -> pa.Table | None:
        if table.table_name not in results:
            return None
        rows = to_arrow(self._store.results.get(results[table.table_name]))
        return rows.filter(pc.equal(rows["model"], name)) or None

    def _fit(self, digest: str, period: int) -> DatedFit:
        content = self._store.results.get(digest)
        return DatedFit(decode(content, self._model.fit_type), period, content)
