"""What is asked of a model's forecast distribution, and what comes back."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from models.compute.arrays import Bools, Floats
from models.compute.parallel import map_on_cores
from models.data.panel import Panel
from models.display import Axes, Shown
from models.results import ResultTable

PORTFOLIO = "portfolio"
NEGLIGIBLE_SHARE = 1e-9  # without variance from the covariates' paths, defaults were drawn as independent
Masks = Callable[[Panel], Mapping[str, Bools]]  # a shard's `segments`, as in `OutlookRequest`
Construction = Literal["mixture", "published"]


class CountInterval(ResultTable, name="intervals"):
    """The interval for the number of defaults in each segment (`portfolio` for all) and horizon, as issued.
    `multiplier` is the common shock's mean factor on `expected`, and `staying` the share of the PDs that
    leavers do not take away. Of the window's `earlier` such intervals, `earlier_covered` covered. The `own_`
    columns are without the shock, and `chance`, `covariates` and `parameters` are shares of that variance.
    `export` adds `observed` and `unscored_defaults` once it has matured.
    """

    horizon: int
    level: float
    expected: float
    lower: int
    upper: int
    segment: str
    obligors: int
    plug_in_lower: int
    plug_in_upper: int
    published_lower: int
    published_upper: int
    chance: float
    covariates: float
    parameters: float
    multiplier: float
    multiplier_lower: float
    multiplier_upper: float
    staying: float
    earlier: int
    earlier_covered: int
    own_lower: int
    own_upper: int
    own_spread: float


class LossInterval(ResultTable, name="loss_intervals"):
    """The interval for the loss, which is `lgd` times the exposure that defaults, as issued. `expected` is
    the expected loss by the PDs. It leaves out the obligors that have a PD but are `without_exposure`.
    """

    segment: str
    horizon: int
    level: float
    lgd: float
    exposure: float
    without_exposure: int
    expected: float
    lower: float
    upper: float
    multiplier: float
    earlier: int
    earlier_covered: int


class CountPoint(ResultTable, name="count_distributions"):
    """The points of each issued distribution of the number of defaults."""

    segment: str
    horizon: int
    count: int
    cumulative: float


class OwnCountPoint(ResultTable, name="own_distributions"):
    """The portfolio's distribution without the common shock, which the alert rules read."""

    segment: str
    horizon: int
    count: int
    cumulative: float


class RecordEntry(ResultTable, name="shock_record"):
    """The record from which the common shock was learnt, by the `period` in which each entry became known.
    `dispersion` is the count's variance by chance over its mean.
    """

    period: str
    expected: float
    observed: float
    dispersion: float


class OutlookSummary(ResultTable, name="outlooks"):
    """How a model's intervals were made, or why it has none. `replicates` and `caveat` are about its own
    intervals, without the common shock. The shock's size is a standard deviation of log default rates, and
    its persistence is over a year.
    """

    replicates: int
    construction: str
    caveat: str
    reason: str
    common_shock: bool = False
    shock_size: float = math.nan
    shock_persistence: float = math.nan


# Like the PDs, they are never computed again.
ISSUED_TABLES = (CountInterval, CountPoint, OutlookSummary, OwnCountPoint, LossInterval, RecordEntry)


def in_full(table: type[ResultTable], rows: pd.DataFrame) -> pd.DataFrame:
    """One run's rows of an issued table, with the columns that the first release, without a shock, lacked."""
    if table is CountInterval and "multiplier" not in rows:
        ones = dict.fromkeys(("multiplier", "multiplier_lower", "multiplier_upper", "staying"), 1.0)
        own = {"own_lower": rows["lower"], "own_upper": rows["upper"], "own_spread": math.nan}
        return rows.assign(**ones, earlier=0, earlier_covered=0, **own)
    if table is OutlookSummary and "common_shock" not in rows:
        return rows.assign(common_shock=False, shock_size=math.nan, shock_persistence=math.nan)
    return rows


@dataclass(frozen=True, eq=False)
class OutlookRequest:
    """Counts come for every horizon up to the longest of `horizons`, and obligors' PDs for `horizons`.

    A mask of `segments` has an entry for each obligor of the period's `Forecast`, in its order. `map` is
    called like `Executor.map`, with a function and tasks that can be pickled; no result depends on it.
    """

    horizons: tuple[int, ...]
    window: int
    level: float = 0.9
    replicates: int = 1000
    seed: int = 0
    segments: Mapping[str, Bools] = field(default_factory=dict)
    construction: Construction = "mixture"
    map: Callable[[Any, Any], Iterable[Any]] = map_on_cores

    def __post_init__(self) -> None:
        if not self.horizons or min(self.horizons) < 1 or self.window < 1:
            raise ValueError("give at least one horizon; horizons and the window are at least one period")
        if not 0 < self.level < 1:
            raise ValueError(f"the level must lie between 0 and 1, such as 0.9, not {self.level}")
        if self.replicates < 2 or self.seed < 0:
            raise ValueError("an interval needs at least 2 replicates, and a seed that is not negative")
        if self.construction not in ("mixture", "published"):
            raise ValueError(f'the construction is "mixture" or "published", not {self.construction!r}')
        if PORTFOLIO in self.segments:
            raise ValueError(f"the name {PORTFOLIO!r} stands for all obligors; give the segment another")


@dataclass(frozen=True, eq=False, repr=False)
class Outlook(Shown):
    """A model's own forecast distribution in one period. It counts the obligors that have a PD.

    intervals: a row for each segment and horizon, with obligors, level, expected (the sum of the PDs), and
        lower and upper by the requested construction; the bounds plug_in_lower, plug_in_upper,
        published_lower and published_upper; and the shares of the count's variance that are due to chance,
        covariates and parameters.
    distribution: segment, horizon, count and cumulative, the rows of a `CountDistribution`.
    pds: obligor, horizon, pd, lower, upper.
    """

    intervals: pd.DataFrame
    distribution: pd.DataFrame
    pds: pd.DataFrame
    replicates: int
    caveat: str

    def summary(self) -> pd.DataFrame:
        """The `intervals`."""
        return self.intervals.copy()

    def _draw(self, ax: Axes) -> None:
        rows = self.intervals[self.intervals["segment"] == PORTFOLIO]
        ax.fill_between(rows["horizon"], rows["lower"], rows["upper"], alpha=0.2, label="prediction interval")
        ax.plot(rows["horizon"], rows["expected"], marker=".", label="expected")
        ax.set(xlabel="horizon", ylabel="defaults")
        ax.legend()


@dataclass(frozen=True, eq=False)
class EstimationError:
    """What a large book's PDs and expected counts owe to it, for a model whose obligors share no other risk.

    counts: by segment, the standard error of the expected count at each horizon from 1 on.
    bounds: gives one shard's columns lower_H and upper_H.
    """

    counts: Mapping[str, Floats]
    bounds: Callable[[Panel], Mapping[str, Floats]]
    caveat: str
