"""A MEWMA of any table with a row for each period, whose limits allow for what the table was made from.

The statistic does not change if the columns are mixed or shifted. So standard normal paths that are put
through the same steps have its law: with the same overlap, and a mean and covariance learnt from as few rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from charts.limits.dynamic import Allowance, replace_signalled
from charts.limits.textbook import mewma_limit
from models.compute.arrays import Floats

_BATCH = 250  # paths
_RARE = 0.99  # the quantile of the paths beyond which the reference's rows belie an assumption
_DOUBTS = (
    "the reference's rows follow each other more closely than `window` allows for",
    "the reference's rows have long tails, as scores have with few events a period",
)


@dataclass(frozen=True, eq=False)
class TableChart:
    """The first `reference` rows give what is not known of `mean` and `covariance`. Each row is an average
    over `window` independent periods, of which it shares all but one with the row before.
    """

    reference: int
    window: int
    smoothing: float
    mean: Floats | None = None
    covariance: Floats | None = None

    def statistics(self, rows: Floats) -> tuple[Floats, Floats]:
        """After the reference: the statistic, and each column's smoothed distance in its standard errors."""
        centre, covariance = (each[0] for each in self._learn(rows[None, : self.reference]))
        smoothed, spread = rows[self.reference :] - centre, np.sqrt(np.diag(covariance))
        for at in range(len(smoothed)):
            smoothed[at] = self.smoothing * smoothed[at] + (1 - self.smoothing) * smoothed[at - 1] * (at > 0)
        smoothed /= spread * np.sqrt(self.smoothing / (2 - self.smoothing))
        return _forms(smoothed, np.linalg.inv(covariance / np.outer(spread, spread))), smoothed

    def limits(
        self, rows: Floats, arl0: float, paths: int, random: np.random.Generator
    ) -> tuple[Floats, str]:
        """For each row after the reference, with why they may be crossed more often than designed."""
        size, periods = rows.shape[1], len(rows) - self.reference
        if self.mean is not None and self.covariance is not None and self.window == 1 and not self.reference:
            return np.full(periods, mewma_limit(size, self.smoothing, arl0)), ""
        batches = [self._paths(size, random) for _ in range(-(-paths // _BATCH))]
        centre, precision, contents, oddities = map(np.concatenate, zip(*batches, strict=True))
        total, smoothed, allowance, limits = (
            contents.sum(axis=1),
            np.zeros_like(centre),
            Allowance(1 / arl0),
            [],
        )
        for period in range(periods):
            new, oldest = random.standard_normal(total.shape) / np.sqrt(self.window), period % self.window
            total += new - contents[:, oldest]
            contents[:, oldest] = new
            smoothed += self.smoothing * (total - centre - smoothed)
            statistics = _forms(smoothed, precision) * (2 - self.smoothing) / self.smoothing
            limits.append(allowance.limit(statistics))
            replace_signalled(statistics > limits[-1], random, centre, precision, contents, total, smoothed)
        is_odd = self._oddities(rows[None, : self.reference])[0] > np.quantile(oddities, _RARE, axis=0)
        return np.array(limits), " and ".join(np.array(_DOUBTS)[is_odd])

    def _paths(self, size: int, random: np.random.Generator) -> tuple[Floats, Floats, Floats, Floats]:
        """At the end of the reference: what each has learnt, the periods in its window, and its oddities."""
        periods = random.standard_normal((_BATCH, self.window + self.reference, size)) / np.sqrt(self.window)
        sums = periods.cumsum(axis=1)
        rows = sums[:, self.window :] - sums[:, : self.reference]
        known = (
            None if self.mean is None else np.zeros(size),
            None if self.covariance is None else np.eye(size),
        )
        centre, covariance = TableChart(self.reference, self.window, self.smoothing, *known)._learn(rows)
        precision: Any = np.linalg.inv(covariance)
        return centre, precision, periods[:, -self.window :].copy(), self._oddities(rows)

    def _learn(self, rows: Floats) -> tuple[Floats, Floats]:
        """By path. Overlapping rows hardly differ, but each step shows two of the window's periods."""
        paths = len(rows)
        centre = rows.mean(axis=1) if self.mean is None else np.tile(self.mean, (paths, 1))
        if self.covariance is not None:
            return centre, np.tile(self.covariance, (paths, 1, 1))
        news = self.news(rows)
        return centre, news.mT @ news / (self.reference - 1) * (self.window / 2 if self.window > 1 else 1)

    def news(self, rows: Floats) -> Floats:
        """By path, what each row adds to the others."""
        return np.diff(rows, axis=1) if self.window > 1 else rows - rows.mean(axis=1, keepdims=True)

    def _oddities(self, rows: Floats) -> Floats:
        """By path, the autocorrelation and Mardia's kurtosis of the news; 0 with too few rows to tell."""
        if self.reference < rows.shape[2] + 3:
            return np.zeros((len(rows), 2))
        white = np.linalg.qr(self.news(rows))[0]
        following, lengths = (white[:, 1:] * white[:, :-1]).sum(axis=(1, 2)), (white**2).sum(axis=2)
        return np.column_stack([following, (lengths**2).sum(axis=1)])


def _forms(vectors: Floats, precision: Floats) -> Floats:
    return ((vectors[:, None] @ precision)[:, 0] * vectors).sum(axis=1)
