"""A book's risk sets as the charts read them. Those of a large book are condensed, shard by shard.

A shard hands over every obligor that had the event, and a weighted sample of the others. The weights are
calibrated (Deville and Särndal 1992) so that the sample has the totals of all of the shard's obligors: their
number, their expected events, and the reference's score. So the reference is judged on every loan, and the
sample only matters for how the score would change under other coefficients.
"""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from charts.scores.period_score import capped_intensity
from models.compute.arrays import Floats
from models.compute.shards import Shards
from models.data.panel import Panel
from models.hazard import Hazard, RiskSet, probability

_OTHERS_PER_EVENT = 8
# Of the whole book, in a period. Above the larger number there is one for each event.
_FEWEST_OTHERS, _MOST_OTHERS = 4_000, 16_000
_OTHERS_PER_TOTAL = 8  # in a shard, so that calibrating moves no weight far
_EVEN_SHARE = 0.3  # of the chance to be sampled, since a safe obligor matters under other coefficients
_LIGHTEST = 0.1

# Every signal's diagnosis asks for the same periods.
_CONDENSED: WeakKeyDictionary[Shards[Panel], dict[tuple[object, ...], RiskSet]] = WeakKeyDictionary()


def risk_sets(reference: Hazard, book: Shards[Panel], periods: Sequence[int]) -> list[RiskSet]:
    if (count := len(book)) == 1:
        return [reference.risk_set(book.load(0), period) for period in periods]
    known = _CONDENSED.setdefault(book, {})
    key = (reference.exit, reference.forward, reference.terms, reference.estimate.tobytes())
    missing = [period for period in periods if (*key, period) not in known]

    def of_shard(numbered: tuple[int, Panel]) -> list[RiskSet]:
        number, panel = numbered
        return [
            condensed(
                reference.risk_set(panel, period), reference, count, np.random.default_rng([number, period])
            )
            for period in missing
        ]

    if missing:
        for period, parts in zip(missing, zip(*book.numbered().map(of_shard), strict=True), strict=True):
            known[*key, period] = _joined(parts)
    return [known[*key, period] for period in periods]


def added_variance(events: int) -> float:
    """By what share sampling would raise a score's variance, were the weights not calibrated."""
    return 1.5 * events / _others(events)  # 1.5 allows for the even share, and for favouring outlying rows


def condensed(whole: RiskSet, reference: Hazard, shards: int, random: np.random.Generator) -> RiskSet:
    """One of so many shards' risk set, with a sample in place of the obligors that had no event."""
    x, others = whole.x, np.flatnonzero(~whole.event)
    wanted = max(_others(int(whole.event.sum()) * shards) / shards, _OTHERS_PER_TOTAL * (x.shape[1] + 3))
    weight = np.ones(len(x))
    if len(others) > wanted:
        predictor = reference.linear_predictor(x)
        others = others[np.argsort(predictor[others], kind="stable")]  # so the sample is even across risks
        weight[others] = _weights(x[others], predictor[others], reference.outcomes_per_year, wanted, random)
    kept = np.r_[np.flatnonzero(whole.event), others[weight[others] > 0]]
    return replace(whole, x=x[kept], event=whole.event[kept], weight=weight[kept])


def _others(events: int) -> int:
    return max(_FEWEST_OTHERS, min(_OTHERS_PER_EVENT * events, max(events, _MOST_OTHERS)))


def _weights(
    x: Floats, predictor: Floats, per_year: float, wanted: float, random: np.random.Generator
) -> Floats:
    """Zero for the rows that are left out. A row is the likelier to be taken, the more it adds to a score."""
    intensity = capped_intensity(predictor)
    share = intensity / intensity.sum()
    centred = x - share @ x
    squares = centred**2
    variance = share @ squares
    varies = variance > 1e-20 * (share @ x) ** 2  # the intercept and macro terms do not
    pull = share * (
        1 + squares @ np.divide(1, variance, np.zeros_like(variance), where=varies) / max(varies.sum(), 1)
    )
    chance = _chances(pull / pull.sum() + _EVEN_SHARE / len(x), wanted)
    taken = np.flatnonzero(
        (np.diff(np.floor(np.cumsum(chance) + random.random()), prepend=0) > 0) | (chance == 1)
    )

    columns = [np.ones(len(x)), intensity, probability(predictor), probability(predictor + np.log(per_year))]
    totals = np.r_[[each.sum() for each in columns], (intensity @ centred)[varies]]
    sample = np.column_stack(
        [*(each[taken] for each in columns), intensity[taken, None] * centred[taken][:, varies]]
    )
    first = 1 / chance[taken]
    freedom = np.sqrt(first * (first - 1))  # a row that was certain to be taken stands for itself alone
    free = freedom[:, None] * sample
    scale = np.maximum(np.linalg.norm(free, axis=0), 1e-300)
    moves = np.linalg.lstsq((free / scale).T, (totals - first @ sample) / scale, rcond=1e-6)[0]
    weight = np.zeros(len(x))
    weight[taken] = np.maximum(first + freedom * moves, _LIGHTEST)
    return weight


def _chances(sizes: Floats, wanted: float) -> Floats:
    """In proportion to the sizes, but at most 1, and about `wanted` in all."""
    certain = np.zeros(len(sizes), dtype=bool)
    while True:
        chance = sizes * (wanted - certain.sum()) / sizes[~certain].sum()
        if not (chance[~certain] > 1).any():
            return np.where(certain, 1.0, chance)
        certain |= chance > 1


def _joined(parts: Sequence[RiskSet]) -> RiskSet:
    return RiskSet(
        np.concatenate([each.x for each in parts]),
        np.concatenate([each.event for each in parts]),
        sum(each.incomplete for each in parts),
        sum(each.incomplete_events for each in parts),
        sum(each.absent_events for each in parts),
        np.concatenate([np.asarray(each.weight) for each in parts]),
    )
