"""A book's obligors and exits in each period, counted shard by shard."""

import numpy as np
import pandas as pd

from models.data.exits import Exit
from monitor.intake.faults import Faults
from monitor.intake.layouts.rows import Dataset
from monitor.intake.sums import ByPeriod, Range

_EXITS = {"defaults": Exit.DEFAULT, "other_exits": Exit.OTHER, "censored": Exit.CENSORED}


def counts_by_period(dataset: Dataset, faults: Faults, as_of: int | None = None) -> pd.DataFrame:
    """As they were known in a period, by default the last with rows. The index has every period up to it."""
    span = faults.total("counted periods", Range.of(dataset.period))
    as_of = faults.agreed(span.high) if as_of is None else as_of
    periods = dict.fromkeys(["obligors", *_EXITS], np.empty(0, np.int64))
    if len(dataset.period):
        panel = dataset.history_with({}).as_of(as_of)
        periods = {"obligors": panel.period}
        periods |= {name: panel.exit_periods[panel.exit_kinds == kind] for name, kind in _EXITS.items()}
    index = np.arange(span.low, as_of + 1)
    return pd.DataFrame(
        {
            name: faults.about(name).total("by period", ByPeriod.count(each)).at(index)
            for name, each in periods.items()
        },
        index,
    )
