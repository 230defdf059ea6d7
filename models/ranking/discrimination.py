"""How well a score ranks obligors: the accuracy ratio and Harrell's C.

The definitions are those of Orth (2012), "Multi-Period Credit Default Prediction: A Survival Analysis
Approach", sections 2.1 and 2.4, adapted to discrete periods. Both measures run from -1 to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import get_args
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from models.compute.shards import Shards
from models.compute.tally import Tally
from models.display import Axes, Shown, draw_intervals
from models.ranking.curves import REVERSED, ScoreCounts
from models.ranking.indices import Index, Measurement
from models.ranking.pairs import Average
from models.sample.cohorts import Cohorts
from models.sample.outcomes import MEASURES, NO_PAIR, Measure, OtherExits, obstacle
from models.sample.sample import Subsample

ALL_INDICES: list[tuple[Measure, Average]] = list(product(MEASURES, get_args(Average)))


@dataclass(frozen=True, repr=False)
class Concordance(Shown):
    """Concordant minus discordant share of the usable pairs, among the `rows` that the measure uses.

    `std_error` is the delete-one-obligor jackknife. It is NaN when one obligor is in every usable pair,
    as a sole defaulter is. When there is no usable pair, `estimate` is NaN too and `reason` says why.
    The three counts ignore weights.
    """

    estimate: float
    std_error: float
    usable_pairs: int
    rows: int
    defaults: int
    reason: str | None = None

    @property
    def hint(self) -> str | None:
        """A warning if the score seems to point the wrong way."""
        return direction_hint(self.estimate, self.std_error)

    def _draw(self, ax: Axes) -> None:
        ends = [self.estimate - self.std_error], [self.estimate + self.std_error]
        draw_intervals(ax, ["estimate"], [self.estimate], *ends, "concordance, with one standard error")


class SampleAccuracy:
    """The measures of one subsample. Each is computed once, so that all who ask get the same value."""

    def __init__(self, part: Subsample) -> None:
        self._rows, self._horizon, self._other_exits = part.bare, part.horizon, part.other_exits
        self._indices: dict[tuple[Measure, Average], Index] = {}
        self._scores: ScoreCounts | None = None

    @property
    def indices(self) -> list[Index]:
        """`ALL_INDICES`, from one sort."""
        return self._measured(ALL_INDICES, self.scores.whole if len(self._rows) > 1 else None)

    def pooled(self, measure: Measure) -> Index:
        return self._measured([(measure, "pooled")])[0]

    @property
    def scores(self) -> ScoreCounts:
        self._scores = self._scores or ScoreCounts.of(self._rows, self._horizon, self._other_exits)
        return self._scores

    def _measured(self, wanted: Sequence[tuple[Measure, Average]], tally: Tally | None = None) -> list[Index]:
        # Over one period, both measures have the same pairs.
        is_alike = self._horizon == 1 and self._other_exits == "non_default"
        keys = [(MEASURES[0] if is_alike else measure, average) for measure, average in wanted]
        if new := [each for each in dict.fromkeys(keys) if each not in self._indices]:
            measurement = Measurement(self._horizon, new, other_exits=self._other_exits, tally=tally)
            self._indices |= zip(new, measurement.of(self._rows), strict=True)
        return [
            replace(index, pairs=replace(index.pairs, no_pair=NO_PAIR[measure]))
            for index, (measure, _) in zip(map(self._indices.__getitem__, keys), wanted, strict=True)
        ]


_MEASURED: WeakKeyDictionary[Subsample, SampleAccuracy] = WeakKeyDictionary()


def accuracy_of(part: Subsample) -> SampleAccuracy:
    return _MEASURED.setdefault(part, SampleAccuracy(part))


def harrell_c(cohorts: Cohorts | Shards[Cohorts], horizon: int) -> Concordance:
    """Harrell's C over all rows, ignoring what happens after the horizon (Orth 2012, eq. 2.14).

    A pair is usable when one row defaults within the horizon, its last period included, and the other
    outlives it. Leaving otherwise in the period of the default counts as outliving it; defaulting in the
    same period does not. Tied scores count as neither concordant nor discordant. The c that R and
    lifelines print is (estimate + 1) / 2.

    Parameters
    ----------
    cohorts : Cohorts
        The scores, and what followed them.
    horizon : int
        The periods within which a default counts.

    Returns
    -------
    Concordance
        With an `estimate` from -1 to 1 and its `std_error`, or the `reason` why there are none.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> round(models.harrell_c(cohorts, 12).estimate, 2)
    0.53
    """
    return by_group(*Measurement(horizon, [("harrell_c", "pooled")]).of(cohorts))[0]


def accuracy_ratio(
    cohorts: Cohorts | Shards[Cohorts], horizon: int, *, other_exits: OtherExits = "non_default"
) -> Concordance:
    """The accuracy ratio, 2 AUC - 1, over all rows for default within the horizon (Orth 2012, eq. 2.2).

    Rows lost from view before the horizon are left out. Other exits within the horizon, its last period
    included, count as non-defaults, or with `other_exits="drop"` are left out too, as Orth does. Tied
    scores count as neither concordant nor discordant.

    Parameters
    ----------
    cohorts : Cohorts
        The scores, and what followed them.
    horizon : int
        The periods within which a default counts.
    other_exits : {"non_default", "drop"}, default "non_default"
        Whether an other exit within the horizon counts as a non-default, or is left out.

    Returns
    -------
    Concordance
        With `estimate` and `std_error`, or the `reason` why there are none.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> round(models.accuracy_ratio(cohorts, 12).estimate, 2)
    0.54
    """
    measurement = Measurement(horizon, [("accuracy_ratio", "pooled")], other_exits=other_exits)
    return by_group(*measurement.of(cohorts))[0]


def concordance_table(indices: Sequence[Index]) -> pd.DataFrame:
    """Both measures for each cohort and pooled, from `ALL_INDICES`.

    The columns are `measure`, `period` (missing in the pooled row, which follows the cohorts) and the
    fields of `Concordance`, with an empty `reason` where the measure is evaluable.
    """
    results: list[Concordance] = []
    periods: list[int | None] = []
    for index in (each for pair in zip(indices[1::2], indices[::2], strict=True) for each in pair):
        results += by_group(index)
        periods += [None] if index.pairs.periods is None else index.pairs.periods.tolist()
    columns = {field.name: [getattr(row, field.name) for row in results] for field in fields(Concordance)}
    columns["reason"] = [row.reason or "" for row in results]
    measures = np.repeat(MEASURES, len(results) // len(MEASURES))
    return pd.DataFrame({"measure": measures, "period": pd.array(periods, dtype="Int64"), **columns})


def direction_hint(estimate: float, std_error: float) -> str | None:
    """A warning when a measure is more than two standard errors below zero, else None."""
    return REVERSED if estimate + 2 * std_error < 0 else None


def by_group(index: Index) -> list[Concordance]:
    results, pairs = [], index.pairs
    columns = (pairs.net, pairs.usable, index.errors, *pairs.counts)
    for net, usable, std_error, count, rows, defaults in zip(
        *(each.tolist() for each in columns), strict=True
    ):
        if usable:
            results.append(Concordance(net / usable, std_error, count, rows, defaults))
            continue
        reason = obstacle(rows, defaults, pairs.no_pair)
        results.append(Concordance(np.nan, np.nan, 0, rows, defaults, reason))
    return results
