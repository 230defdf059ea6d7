"""What a yearly document may see: the configuration, the data and the forecasts of its period."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from models.compute.shards import Shards
from models.data.panel import Panel, ShardedPanel
from models.words import first_few
from monitor.config.settings import Config
from monitor.intake.restated import FirstDelivered, corrections_before
from monitor.running.recording.configuration import differences
from monitor.store.ledger import Record, config_of, current_version, last_period_done
from monitor.store.lineage import name_in, runs_alike
from monitor.store.schema import model_runs, runs
from monitor.store.store import Store

# Where and for whom pdwatch runs, which changes no figure.
_OF_TODAY = ("report", "store", "cluster", "schedule", "heartbeat", "mail")


@dataclass(frozen=True)
class Basis:
    """One data version, the runs up to the id `last_run`, and so many corrections of PDs."""

    data_version: int | None
    last_run: int
    corrections: int = 0

    @classmethod
    def today(cls, store: Store) -> Self:
        return cls(current_version(store), store.next_id(runs) - 1, corrections_before(store, None))

    @classmethod
    def of_run(cls, store: Store, run: Record) -> Self:
        return cls(run.data_version, run.id, corrections_before(store, run.id))

    @classmethod
    def archived(cls, details: Mapping[str, Any]) -> Self:
        return cls(details["data_version"], details.get("last_run", 0), details.get("corrections", 0))

    @property
    def details(self) -> dict[str, int]:
        return {"last_run": self.last_run, "corrections": self.corrections}

    def as_issued(self, store: Store, config: Config, model: str, book: Shards[Panel]) -> ShardedPanel:
        return self.first_delivered(store, config, model).restored(book, config)

    def issuing_runs(
        self, store: Store, config: Config, model: str, periods: Sequence[int]
    ) -> dict[int, Record]:
        """By period, those whose forecasts are the model's. A fitted one answers for all of its versions."""
        own = runs_alike(store, config, model, config.forecasts_alike)
        seen = model_runs.c.run <= self.last_run, model_runs.c.period.in_(periods)
        rows = store.all(model_runs, *seen, own)
        if not config.models[model].given_by:
            rows = [*store.all(model_runs, *seen, model_runs.c.model == model), *rows]
        is_corrected = self.first_delivered(store, config, model).is_corrected
        return {row.period: row for row in rows if not is_corrected(row)}

    def first_delivered(self, store: Store, config: Config, model: str) -> FirstDelivered:
        return FirstDelivered.read(store, config, self.data_version or 0, self.corrections).of(config, model)


def configuration_then(store: Store, config: Config, run: Record) -> tuple[Config, dict[str, str], str]:
    """That of the run, what each of today's models is called in it, and a note if today's differs.

    `[filing]` is filled in when a document is due, so today's holds for a model that is still the same. The
    last period can also be validated with a model that has been added since.
    """
    then = config_of(store, run)
    names = {name: own for name in config.models if (own := name_in(store, config, name, run))}
    same = {name: own for name, own in names.items() if config.forecasts_alike(name, then.definition(own))}
    filing = {name: each for name, each in then.filing.items() if name not in same.values()}
    filing |= {own: config.filing[name] for name, own in same.items() if name in config.filing}
    models = dict(then.models)
    if run.period == last_period_done(store):
        added = [name for name in config.models if name not in names and name not in models]
        models |= {name: config.models[name] for name in added}
        filing |= {name: config.filing[name] for name in added if name in config.filing}
    kept = {name: getattr(then, name) for name in Config.model_fields if name not in _OF_TODAY}
    data = then.data.model_copy(update={"shard_size": config.data.shard_size})
    used = config.model_copy(update=kept | {"data": data, "models": models, "filing": filing})
    if not (changes := differences(used, config)):
        return used, names, ""
    label = config.calendar.label(run.period)
    note = f"The configuration is that of the run of {label}. Since then, {first_few(changes, 3)}."
    if run.period == last_period_done(store):
        note += " To use today's, first make a new revision with `pdwatch run --rerun --reason TEXT`."
    return used, names, note
