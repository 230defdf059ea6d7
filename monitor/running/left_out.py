"""What `reproduce` may leave out of an older run: the parts that a changed method can alter in that run."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from models.compute.inputs import as_floats
from models.data.panel import Panel
from models.outlook import OutlookSummary
from models.protocol import pd_horizons
from monitor.config.settings import Config
from monitor.methods import CHANGES, MethodChange, Part, Trait
from monitor.running.loading.source import DataSource
from monitor.running.model_run import ModelResult
from reports.tables.charts import SignalDiagnosis
from reports.tables.fits import Coefficient

Pair = tuple[pd.DataFrame, pd.DataFrame]  # as it was stored, and as it is now


def changes_since(
    versions: Mapping[str, int], config: Config, source: DataSource, models: Mapping[str, ModelResult]
) -> list[MethodChange]:
    """Each narrowed to the models that it can concern. A method that a run did not record had version 1."""
    changes = []
    for change in (each for each in CHANGES if each.version > versions.get(each.method, 1)):
        if change.only is None:
            changes.append(change)
        elif names := [
            name
            for name, each in models.items()
            if _has(change.only, config.models[name].columns, source, each)
        ]:
            parts = [replace(part, where={**part.where, "model": names}) for part in change.parts]
            changes.append(replace(change, parts=parts))
    return changes


def _has(trait: Trait, columns: tuple[str, ...], source: DataSource, model: ModelResult) -> bool:
    if trait == "several_shards":
        return source.shards > 1
    if trait == "single_precision":
        return any(
            source.panels(source.last_period, source.first_period).map(
                lambda panel: _has_single(panel, columns)
            )
        )
    if trait == "tied_pds":
        return any(
            model.forecast.map(
                lambda frame: any(
                    frame[f"pd_{each}"].dropna().duplicated().any() for each in pd_horizons(frame)
                )
            )
        )
    if trait == "no_outlook":
        return any(not row.replicates for row in model.results[OutlookSummary])
    if trait == "wild_values":
        return any(row.obligors or "extreme values" in row.sentence for row in model.results[SignalDiagnosis])
    terms = model.results[Coefficient].frame.dropna(subset="estimate").groupby(["exit", "forward"]).size()
    return bool((terms == 2).any())


def _has_single(panel: Panel, columns: tuple[str, ...]) -> bool:
    values = (panel.delivered[column] for column in columns)
    return any(not np.array_equal(as_floats(each), each, equal_nan=True) for each in values)


def without(part: Part, stored: pd.DataFrame, again: pd.DataFrame) -> Pair:
    def rest(frame: pd.DataFrame) -> pd.DataFrame:
        inside = np.ones(len(frame), bool)
        for column, values in part.where.items():
            inside &= frame[column].isin(values).to_numpy()
        if not part.columns:
            return frame[~inside]
        names = [name for name in frame if name.rstrip("0123456789").removesuffix("_") in part.columns]
        return frame.assign(**{name: frame[name].mask(inside) for name in names})

    return rest(stored), rest(again)
