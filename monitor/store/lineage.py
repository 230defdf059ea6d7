"""A model's past: the runs in which it issued the same forecasts, under whatever name or window."""

from collections.abc import Callable, Mapping
from typing import Any

from sqlalchemy import ColumnElement, and_, func, or_, select

from monitor.config.settings import Config
from monitor.store.ledger import Record, config_of
from monitor.store.schema import model_runs, reference_fits, runs
from monitor.store.store import Store

Alike = Callable[[str, Mapping[str, Any]], bool]  # `Config.continues` or `Config.forecasts_alike`


def references_alike(store: Store, config: Config, model: str, alike: Alike) -> list[Record]:
    """The model's own, and those that it had under a former name. The oldest comes first."""

    def was_this_model(reference: Record) -> bool:
        """Not a twin that has run beside it, or that differs in when it is refitted."""
        last = store.last(
            model_runs, model_runs.c.model == reference.model, model_runs.c.version == reference.version
        )
        if last is None:
            return False
        then = config_of(store, store.get(runs, last.run))
        is_twin = model in then.models and alike(model, then.definition(model))
        is_kept = reference.model in config.models and alike(reference.model, reference.definition)
        return not (is_twin or is_kept) and then.models[reference.model].refit == config.models[model].refit

    found = (each for each in store.all(reference_fits) if alike(model, each.definition))
    return [each for each in found if each.model == model or was_this_model(each)]


def runs_alike(
    store: Store, config: Config, model: str, alike: Alike, version: int | None = None
) -> ColumnElement[bool]:
    """Chooses them among the `model_runs`, also those that are still to come."""
    own = [each.id for each in references_alike(store, config, model, alike)]
    coming = and_(model_runs.c.model == model, model_runs.c.reference >= store.next_id(reference_fits))
    chosen = or_(model_runs.c.reference.in_(own), coming)
    return chosen if version is None else and_(chosen, model_runs.c.version == version)


def name_in(store: Store, config: Config, model: str, run: Record) -> str | None:
    """What the model was called in that run. A model that was replaced is known by its name alone."""
    row = store.last(
        model_runs, model_runs.c.run == run.id, runs_alike(store, config, model, config.forecasts_alike)
    )
    return row.model if row else model if model in run.verdicts else None


def back_test_until(store: Store, config: Config, model: str, period: int, *seen: ColumnElement[bool]) -> int:
    """The period in which an external model joined a monitor that was running, up to `period`; else -1.

    Its values for earlier periods were filled in, unless `live_from` says that they were forecasts.
    """
    if not config.models[model].given_by or config.live_from(model) >= 0:
        return -1

    def values(keys: Mapping[str, Any]) -> set[tuple[str, str]]:
        """They are the same over another horizon, too."""
        columns = [*keys.get("pds", {}).values(), *(keys.get(key) for key in ("pd", "score", "rating"))]
        former = config.data.former_names
        return {(former.get(name, name), str(keys.get("scale_pds"))) for name in columns if name}

    own = values(config.definition(model)["model"])
    same = [each.id for each in store.all(reference_fits) if values(each.definition["model"]) & own]
    (first,) = store.rows(select(func.min(model_runs.c.id)).where(*seen, model_runs.c.reference.in_(same)))[0]
    row = None if first is None else store.get(model_runs, first)
    earlier = [model_runs.c.run < row.run] if row else []
    return (row.period if row else period) if store.last(model_runs, *seen, *earlier) else -1
