"""What a chart says about one period."""

import math
from dataclasses import dataclass
from typing import Literal

from models.judging.findings import LARGEST_MISSED

Status = Literal["signal", "in control", "cannot tell", "not evaluable"]
# A lasting shift that ends on a limit, at about 2.5 standard errors, signals half of the time. This is the
# power of that limit's factor at which it does so four times in five.
_FOUR_IN_FIVE = 4 / 3


def detectable_factor(lower: float, upper: float) -> float:
    """The lasting error in the level, to either side, that these limits catch four times in five."""
    return max(upper, 1 / lower if lower > 0 else math.inf) ** _FOUR_IN_FIVE


@dataclass(frozen=True)
class Band:
    """A smoothed quantity in its own units, between its control limits."""

    name: str
    value: float
    lower: float
    upper: float

    @property
    def signal(self) -> bool:
        return self.value < self.lower or self.value > self.upper


@dataclass(frozen=True)
class Point:
    """On every chart, a signal is a statistic above its limit. With a `reason`, there is no statistic."""

    chart: str
    statistic: float = math.nan
    limit: float = math.nan
    reason: str = ""
    band: Band | None = None  # the two-sided view of `level`
    terms: tuple[Band, ...] = ()  # each coefficient of `window_terms`
    caveat: str = ""  # why a signal here may come more often than the limit is designed for

    @property
    def signal(self) -> bool:
        return self.statistic > self.limit

    @property
    def status(self) -> Status:
        """Limits that would miss a doubling or a halving are no evidence that the level holds."""
        if self.reason or self.signal:
            return "not evaluable" if self.reason else "signal"
        is_wide = self.band and detectable_factor(self.band.lower, self.band.upper) > LARGEST_MISSED
        return "cannot tell" if is_wide else "in control"
