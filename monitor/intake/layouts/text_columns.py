"""Columns of text, segments and ratings.

A panel holds only numbers, so each text stands there as a number.
"""

from collections.abc import Sequence
from zlib import crc32

import numpy as np
import pandas as pd

from models.compute.arrays import Floats
from models.data.exits import Exit
from models.data.labels import Labels
from monitor.config.settings import Config
from monitor.intake.deliveries.parts import VALUE
from monitor.intake.faults import Faults
from monitor.intake.sums import Counts
from monitor.reading.codes import event_code


def number_for(text: str) -> float:
    """Between 1 and 2, and the same in every data version, so that a restated text shows like any value."""
    return 1 + (crc32(text.encode()) * 2**20 + crc32(text[::-1].encode()) % 2**20) / 2**52 if text else np.nan


def as_numbers(column: pd.Series, scale: Sequence[str] = ()) -> Floats:
    """With a `scale`, each grade's position on it."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy()
    positions = {event_code(grade): position for position, grade in enumerate(scale)}
    numbers = [
        positions.get(event_code(text), np.nan) if scale else number_for(text)
        for text in column.cat.categories
    ]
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
            message = f"{rating!r} is not on the model's scale; add it there, or to [data] missing_values"
            faults.add(found.first, message, column)


def labels_in(panel: pd.DataFrame, config: Config, faults: Faults) -> dict[str, Labels]:
    """For each column of text, the text for which each of its numbers stands."""
    labels = {}
    for column in (name for name in config.text_columns if VALUE + name in panel):
        if column in config.scales:
            labels[column] = Labels(tuple(enumerate(config.scales[column])), ordered=True)
            continue
        own = Counts(dict.fromkeys(panel[VALUE + column].cat.categories, 1))
        texts = faults.about(column).total("texts", own).of
        labels[column] = Labels(tuple({number_for(text): text for text in sorted(texts) if text}.items()))
    return labels
