"""A simulated scored table to try the library on."""

import numpy as np
import pandas as pd

from models.compute.inputs import check_whole

_REGIONS = np.array(["north", "east", "south", "west"], dtype=object)


def simulate_scores(rows: int = 20_000, *, south_factor: float = 1.0, seed: int = 0) -> pd.DataFrame:
    """One snapshot of a simulated book, with each obligor's PD and what happened in the next year.

    Parameters
    ----------
    rows : int, default 20000
        The number of obligors.
    south_factor : float, default 1
        How many times as often the obligors of the south default as their PDs say. At 1, all PDs are right.
    seed : int, default 0
        The same seed gives the same table.

    Returns
    -------
    DataFrame
        The columns id, region, pd, default_12m (0 or 1) and months (until the default, or 12 without one).

    Examples
    --------
    >>> import pdwatch
    >>> pdwatch.simulate_scores(1000).columns.tolist()
    ['id', 'region', 'pd', 'default_12m', 'months']
    """
    check_whole("rows", rows, 1)
    if not 0 < south_factor < np.inf:
        raise ValueError(f"south_factor must be positive, not {south_factor!r}.")
    random = np.random.default_rng(seed)
    region = random.choice(_REGIONS, rows)
    pds = np.clip(0.015 * np.exp(1.1 * random.standard_normal(rows)), 1e-4, 0.5).round(5)
    truth = np.minimum(np.where(region == "south", south_factor, 1) * pds, 0.99)
    month = random.geometric(-np.expm1(np.log1p(-truth) / 12))
    outcome = {"default_12m": (month <= 12) * 1, "months": np.minimum(month, 12)}
    return pd.DataFrame({"id": np.arange(1, rows + 1), "region": region, "pd": pds, **outcome})
