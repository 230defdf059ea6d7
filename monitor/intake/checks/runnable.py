"""Says at `ingest` what would otherwise stop every run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from monitor.config.settings import Config
from monitor.errors import Problem
from monitor.intake.deliveries.parts import VALUE
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import CountByText, Faults
from monitor.segments import MOST_VALUES, TOO_MANY


def check_segments(dataset: Dataset, faults: Faults, file: str) -> None:
    """Refuse the new `file` if a segment column has too many values in a period."""
    for column in (name for name in dataset.config.monitor.segments if VALUE + name in dataset.rows):
        labels = dataset.labels.get(column)
        if faults.agreed(labels is not None and len(labels.texts) <= MOST_VALUES):
            continue
        pairs = pd.DataFrame({"period": dataset.period, "value": dataset.values(column) + 0.0})
        pairs = pairs[dataset.fresh].dropna().drop_duplicates().groupby("period").head(MOST_VALUES + 1)
        own = CountByText({f"{period} {value!r}": 1 for period, value in pairs.itertuples(index=False)})
        seen = faults.about(column).total("segment values", own).of
        periods, counts = np.unique([int(each.split()[0]) for each in seen], return_counts=True)
        if len(crowded := periods[counts > MOST_VALUES]):
            message = f"has too many values in {dataset.config.calendar.label(int(crowded[0]))}, {TOO_MANY}"
            faults.problems.append(Problem(file, message, column=column))


def start_warnings(config: Config, first: int | None, macro: pd.DataFrame) -> Iterator[str]:
    """For a panel that begins in `first`. An earlier file may still come, so these refuse nothing."""
    label, rule = config.calendar.label, config.data.missing
    if first is not None and first > config.start:
        yield (
            f"Warning: the panel begins in {label(first)}, after [monitor] start, {label(config.start)}. "
            "Nothing can run until the earlier rows come, or start is moved."
        )
    reach = rule.limit if rule.rule == "carry_forward" else 0
    for column in (name for name in macro if name not in config.input_columns):
        known = macro[column].dropna().index.to_numpy()
        periods = np.arange(config.start, known.max(initial=0))
        if len(gaps := np.setdiff1d(periods, known[:, None] + np.arange(reach + 1))):
            yield (
                f"Warning: the macro covariate {column!r} has no value for {label(int(gaps[0]))}. No run "
                "gets past that period until one comes. For a series of longer periods, set [data.macro] "
                "publication_lag."
            )
