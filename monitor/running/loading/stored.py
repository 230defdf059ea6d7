"""What earlier runs stored about a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from models.protocol import Fit, Model
from models.results import ResultTable
from monitor.config.settings import Config
from monitor.store.codec import decode, encode
from monitor.store.files import sha256
from monitor.store.forecasts import ForecastFile
from monitor.store.ledger import Record, config_of
from monitor.store.results import read_results, to_arrow
from monitor.store.schema import model_runs, reference_fits
from monitor.store.schema import runs as run_table
from monitor.store.store import Store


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

    @classmethod
    def stored(cls, row: Record) -> Self:
        return cls(row.version, row.period, row.id, row.fit, row.approved_by)


def reference_in_force(store: Store, config: Config, model: str, period: int) -> Reference:
    """The latest reference, unless the model's definition has changed since."""
    latest = store.last(reference_fits, reference_fits.c.model == model)
    if latest is not None and latest.definition == config.definition(model):
        return Reference.stored(latest)
    return Reference(version=latest.version + 1 if latest else 1, period=period)


def references_of(store: Store, run: Record) -> dict[str, Reference]:
    """A model that failed as a whole has no row. It takes the reference that it had last."""
    references = {}
    for name in run.verdicts:
        row = store.last(model_runs, model_runs.c.model == name, model_runs.c.run == run.id)
        if row:
            references[name] = Reference.stored(store.get(reference_fits, row.reference))
            continue
        same = [
            each
            for each in store.all(reference_fits, reference_fits.c.model == name)
            if each.definition == config_of(store, run).definition(name)
        ]
        earlier = [
            each
            for each in same
            if each.period <= run.period and (not each.approved_by or each.created <= run.finished)
        ]
        references[name] = (
            Reference.stored(earlier[-1])
            if earlier
            else reference_in_force(store, config_of(store, run), name, run.period)
        )
    return references


def issuing_runs(
    store: Store, config: Config, model: str, last_run: int, periods: Sequence[int]
) -> dict[int, Record]:
    """By period, the runs up to the one with the id `last_run` whose forecasts count in a yearly document.

    An external model's stored forecasts mean nothing once it reads another column or scale.
    """
    own = model_runs.c.model == model, model_runs.c.run <= last_run, model_runs.c.period.in_(periods)
    found = {row.period: row for row in store.all(model_runs, *own)}
    if config.models[model].build().fit_issues:
        return found
    same = {each.id for each in store.all(reference_fits) if each.definition == config.definition(model)}
    return {period: row for period, row in found.items() if row.reference in same}


class StoredRuns:
    """One model version's runs. With `before`, only those that the run with that id saw."""

    def __init__(
        self, store: Store, name: str, model: Model, version: int, before: int | None = None
    ) -> None:
        self._store, self._name, self._model = store, name, model
        self._which = [model_runs.c.model == name, model_runs.c.version == version]
        if before is not None:
            self._which.append(model_runs.c.run < before)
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
        ids = [row.run for row in self.runs(first, last).values()]
        return read_results(
            self._store, self._store.all(run_table, run_table.c.id.in_(ids)), table, model=self._name
        )

    def results(self, rows: Mapping[int, Record]) -> dict[int, Mapping[str, str]]:
        """For each period of `runs`, where its result tables are stored."""
        found = self._store.all(run_table, run_table.c.id.in_([row.run for row in rows.values()]))
        return {run.period: run.results for run in found}

    def own_rows(self, results: Mapping[str, str], table: type[ResultTable]) -> pa.Table | None:
        """This model's rows of a table, if the run stored any. Threads may call it: it makes no query."""
        if table.table_name not in results:
            return None
        rows = to_arrow(self._store.results.get(results[table.table_name]))
        return rows.filter(pc.equal(rows["model"], self._name)) or None

    def _fit(self, digest: str, period: int) -> DatedFit:
        content = self._store.results.get(digest)
        return DatedFit(decode(content, self._model.fit_type), period, content)
