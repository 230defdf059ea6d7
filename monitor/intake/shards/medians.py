"""What the missing rule "median" fills in: each period's median over the whole book."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from models.data.labels import NO_LABELS, Labels
from monitor.intake.shards.format import from_block
from monitor.intake.shards.reading import ShardReader
from monitor.intake.sums import ByPeriod


def medians_since(reader: ShardReader, since: int) -> dict[str, ByPeriod]:
    """Exact, from one period of the book at a time. Text gets its commonest level."""
    outline, blocks = reader.outline, defaultdict(list)
    for number in range(len(outline.states)):
        for period, name in reader.state(number).blocks:
            blocks[period].append(name)
    columns, size = outline.own_columns, outline.last_period - since + 1
    medians = {name: ByPeriod(since, np.full(size, np.nan), "fmax") for name in columns}
    texts = {name: labels for name in columns if (labels := outline.labels.get(name, NO_LABELS)).is_text}
    count = len(columns) + bool(outline.outcome_window)
    for period in (each for each in blocks if each >= since):
        contents = [reader.files.get(name) for name in blocks[period]]
        for at, name in enumerate(columns):
            values = np.concatenate([from_block(each, count, at) for each in contents])
            if name not in texts and 0 < len(known := values[~np.isnan(values)]) < len(values):
                medians[name].values[period - since] = np.median(known)
    if texts:
        counts = pd.concat(_text_counts(reader, since, list(texts))).sort_values("id", ignore_index=True)
        for name, rows in counts.groupby("column"):
            chosen = _commonest(rows, texts[name])
            medians[name].values[chosen["period"] - since] = chosen["value"]
    return medians


def _text_counts(reader: ShardReader, since: int, names: list[str]) -> Iterator[pd.DataFrame]:
    """For each period and value, its rows and the first obligor that has it."""
    for number in range(len(reader.outline.states)):
        origins = reader.origins(number, since, reader.outline.last_period)
        for column in (each for each in origins.columns if each.name in names):
            rows = pd.DataFrame({"period": origins.period, "value": column.delivered, "at": origins.obligor})
            counts = rows[rows["period"] >= since].groupby(["period", "value"])["at"].agg(["size", "min"])
            yield counts.assign(id=origins.ids[counts["min"]], column=column.name).reset_index()


def _commonest(counts: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Of equals, the level whose row comes first in the book."""
    level = labels.levels(counts["value"].to_numpy()).codes
    sizes = counts.groupby([counts["period"], level])["size"].transform("sum")
    return counts.loc[sizes.groupby(counts["period"]).idxmax()]
