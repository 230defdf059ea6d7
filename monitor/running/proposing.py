"""A run's remedy for each obligor: what `remedy` writes, and the column `proposed_pd` of `proposed_pds`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from models.causes.inputs import LOGIT, challenger_column, described
from models.compute.arrays import Floats
from models.compute.shards import Shards
from models.judging.groupings import BAND, groupings_of
from models.judging.verdict import ModelVerdict
from models.remedies.correction import Correction, RemedyTerm
from models.remedies.replay import CHALLENGER, Remedy
from models.results import Row
from models.sample.cohorts import Cohorts
from models.sample.counting import marks_default
from models.words import listing
from monitor.errors import UsageError
from monitor.running.loading.columns import todays_rows
from monitor.running.loading.source import DataSource
from monitor.running.loading.stored import references_of
from monitor.running.period_run import PeriodRunner
from monitor.store.forecasts import ForecastFile
from monitor.store.ledger import Record, config_of
from monitor.store.results import read_results
from monitor.store.schema import model_runs
from monitor.store.store import Store


@dataclass(frozen=True, eq=False)
class RunRemedies:
    """A run that stored none, as a replayed one, is asked again with what it knew."""

    store: Store
    run: Record

    @property
    def are_stored(self) -> bool:
        return Remedy.table_name in self.run.results

    def rows(self, table: type[Row], model: str) -> list[Row]:
        found = (
            read_results(self.store, [self.run], table) if self.are_stored else self._again[table.table_name]
        )
        return table.read(found[found["model"] == model])

    def remedy(self, model: str, method: str | None = None) -> Remedy:
        """By default the one that was chosen. A challenger is also known by its name alone."""
        label = config_of(self.store, self.run).calendar.label(self.run.period)
        if model not in self.run.verdicts:
            raise UsageError(
                f"There was no model {model!r} in {label}, only {listing(list(self.run.verdicts))}."
            )
        if not (tried := self.rows(Remedy, model)):
            raise UsageError(
                f"{model} has no remedy in {label}, as it has no PDs, or that part of its run failed."
            )
        for each in tried:
            if each.remedy in (method, f"{CHALLENGER}{method}") or (method is None and each.chosen):
                return each
        raise UsageError(
            f"--method is {listing([each.remedy for each in tried], 'or')} for {model} in {label}."
        )

    def terms(self, model: str, remedy: Remedy) -> list[RemedyTerm]:
        return [each for each in self.rows(RemedyTerm, model) if each.remedy == remedy.remedy]

    def proposed(self, model: str, remedy: Remedy) -> Iterator[pd.DataFrame]:
        for part in self.forecasts(model, remedy):
            yield part[["obligor", "judged", "proposed_pd"]].rename(columns={"judged": "pd"})

    def forecasts(self, model: str, remedy: Remedy) -> Iterator[pd.DataFrame]:
        """In parts, with the further columns `judged`, the PD at the judged horizon, and `proposed_pd`.

        An obligor in default keeps its PD.
        """
        correction, horizon = (
            Correction.stored(self.terms(model, remedy)),
            self.rows(ModelVerdict, model)[0].horizon,
        )
        columns = correction.columns - {LOGIT, BAND}
        parts = self._with_columns(model, horizon, correction, sorted(columns)) if columns else None
        for frame, proposed in parts or ((each, None) for each in self._files[model].frames()):
            pds = frame[f"pd_{horizon}"].to_numpy()
            if proposed is None:
                rows = Cohorts.unchecked(pds, pds, np.nan_to_num(pds).clip(0, 1), pds, pds)
                proposed = correction.applied(described(rows, (), {}))
            in_default = marks_default(pds)
            is_kept = np.isnan(pds) | (not correction) | (False if in_default is None else in_default)
            yield frame.assign(judged=pds, proposed_pd=np.where(is_kept, pds, proposed))

    def _with_columns(
        self, model: str, horizon: int, correction: Correction, columns: Sequence[str]
    ) -> Iterator[tuple[pd.DataFrame, Floats | None]]:
        source, period = self._source, self.run.period
        book, count = source.panels(period, period), source.shards
        forecasts = {
            name: Shards(lambda number, file=file: file.shard(number, count)[0].to_pandas(), count)  # type: ignore[misc]
            for name, file in {model: self._files[model], **self._files}.items()
            if name == model or challenger_column(name) == correction.challenger
        }
        # A stored remedy may read vintages and loan ages, whether or not today's release would search them.
        groupings = groupings_of(source.segments.labels, source.config.calendar, source.first_period)
        names = [each for each in columns if each in source.config.columns]
        today = todays_rows(source.config, book, forecasts, horizon, groupings, names)
        for panel, frame, rows in map(Shards.together([book, forecasts[model], today]).load, range(count)):
            proposed = pd.Series(correction.applied(rows), panel.ids[rows.obligor])
            yield frame, proposed.reindex(frame["obligor"]).to_numpy()

    @cached_property
    def _source(self) -> DataSource:
        return DataSource(self.store, config_of(self.store, self.run), self.run.data_version, cached=True)

    @cached_property
    def _files(self) -> dict[str, ForecastFile]:
        rows = self.store.all(model_runs, model_runs.c.run == self.run.id)
        return {row.model: ForecastFile(self.store.results, row.forecast).check() for row in rows}

    @cached_property
    def _again(self) -> dict[str, pd.DataFrame]:
        store, run = self.store, self.run
        runner = PeriodRunner(store, config_of(store, run), run.data_version, before=run.id)
        return runner.evaluate(
            run.period, references_of(store, run), replayed=True, with_remedies=True
        ).tables
