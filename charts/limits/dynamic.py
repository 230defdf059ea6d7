"""Dynamic probability control limits (Zhang and Woodall 2016)."""

from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Bools, Floats, Ints

_MOST_PERIODS_SAVED = 12


@dataclass
class Allowance:
    """The share of in-control paths that may signal: `rate` a period.

    A period without information, or a statistic with ties, cannot use its share. What is left is carried
    forward, so that the false-alarm rate stays the stated one also where events are rare.
    """

    rate: float
    saved: float = 0.0

    def skip(self) -> None:
        self.saved = min(self.saved + self.rate, _MOST_PERIODS_SAVED * self.rate)

    def limit(self, statistics: Floats) -> float:
        """This period's upper limit, from the statistics of the paths that have not signalled before."""
        self.skip()
        # A new draw exceeds the k-th largest of n draws with probability k / (n + 1).
        slots = len(statistics) + 1
        rank = min(max(1, int(self.saved * slots + 1e-9)), len(statistics) // 2)
        limit = float(np.partition(statistics, -rank)[-rank])
        self.saved -= (np.count_nonzero(statistics > limit) + 1) / slots
        return limit


def replace_signalled(signalled: Bools, random: np.random.Generator, *states: Floats | Ints) -> None:
    """Overwrite the paths that signalled with copies of paths that did not."""
    sources = random.choice(np.flatnonzero(~signalled), size=int(signalled.sum()))
    for state in states:
        state[signalled] = state[sources]
