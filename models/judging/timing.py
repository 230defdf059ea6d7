"""When within their horizon a book's defaults come.

A PD that allows for other exits is used up early, since few obligors are left by the end of a long horizon.
That part of the timing follows from the exits, and needs neither defaults nor matured cohorts. The rest is
the seasoning of those who stay. Within cohorts a credit cycle can feign it, and within periods a change of
the PDs can, so only as much counts as shows in both.
"""

from functools import partial

import numpy as np

from models.compute.arrays import Floats
from models.compute.shards import Shards
from models.data.exits import Exit
from models.judging.flows import Flows, Timing
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing
from models.sample.sample import Sample

_SEASONINGS = np.linspace(-3, 3, 121)  # the log of the factor from the horizon's start to its end
_CLEARLY = 2.0  # in log-likelihood
_WIDEST = 2.0  # if new loans may differ from the others by more than this seasoning, little is known


def is_uneven(sample: Sample) -> bool:
    """Within a year the timing matters little, unless most obligors leave and their PDs allow for it."""
    if not sample.timed or not sample.has_pds or not sample.evidence or sample.horizon == 1:
        return False
    totals = sample.totals(sample.matured)
    most_leave = sample.estimator == "incidence" and totals.left > totals.rows[Standing.JUDGED] / 2
    return sample.horizon > sample.calendar.per_year or most_leave


def timing_of(flows: Flows, rows: Shards[Cohorts], sample: Sample) -> Timing:
    """From the `flows` that spend evenly. A PD is still spent in full by the end of its horizon."""
    layout, per_year, elapsed = flows.layout, sample.calendar.per_year, np.linspace(0, 1, sample.horizon)
    ending, leaving = rows.sum(partial(_endings, layout.horizon, layout.estimator == "incidence"))
    at_risk = ending[::-1].cumsum()[::-1]
    usual = leaving.sum() / max(at_risk.sum(), 1e-100)  # for the ages that no cohort has reached
    staying = 1 - np.divide(leaving, at_risk, out=np.full(layout.horizon, usual), where=at_risk > 0)
    timing = np.r_[1, staying[:-1].cumprod()].clip(1e-6)
    timing *= np.exp(_seasoning(flows, timing) * elapsed)
    known = flows.timing._replace(usual=timing / timing.mean())
    if layout.horizon <= per_year or (gap := _gap_by_age(rows, sample)) > _WIDEST:
        return known
    # A new loan's first months can differ in any case, as when a default takes 90 days of arrears.
    fresh = np.maximum(1 - (np.arange(layout.horizon) + 0.5) / per_year, 0) ** 2
    return known._replace(
        early=(1 + fresh) * np.exp(-gap * elapsed), late=(1 - fresh) * np.exp(gap * elapsed)
    )


def _gap_by_age(rows: Shards[Cohorts], sample: Sample) -> float:
    """By how much seasoning, at most, a loan in its first year differs from an older one. It is read from
    the waits for the matured cohorts' defaults, which a wrong PD does not move.
    """
    horizon, last, per_year = sample.horizon, sample.as_of - sample.horizon, sample.calendar.per_year

    def waits(own: Cohorts) -> Floats:
        own = own.select(own.defaulted(horizon) & (own.period <= last))
        is_new = np.zeros(len(own), bool) if own.entered is None else own.period - own.entered < per_year
        parts = [(own.lifetime[each] / horizon, own.obligor[each]) for each in (is_new, ~is_new)]
        return np.array([[len(wait), wait.sum(), wait @ wait, len(np.unique(who))] for wait, who in parts])

    count, total, squares, defaulters = rows.sum(waits).T
    if not count.all() or (variance := squares.sum() / count.sum() - (total.sum() / count.sum()) ** 2) <= 0:
        return np.inf
    return float((np.ptp(total / count) + np.sqrt(variance * (1 / defaulters).sum())) / variance)


def _endings(horizon: int, with_other_exits: bool, rows: Cohorts) -> Floats:
    """By period since issue, the PDs of the rows last seen in it, and of those that thereby use theirs up."""
    pds, last = rows.weighted(rows.known_pds()), np.minimum(rows.lifetime, horizon) - 1
    leaves = (rows.exit == Exit.DEFAULT) | ((rows.exit == Exit.OTHER) & with_other_exits)
    leaves &= rows.lifetime <= horizon
    return np.array([np.bincount(last, pds, horizon), np.bincount(last[leaves], pds[leaves], horizon)], float)


def _seasoning(flows: Flows, timing: Floats) -> float:
    horizon, seen = flows.layout.horizon, flows.period <= flows.layout.as_of
    # A default is in every open cohort, and is evidence only once.
    observed, expected = flows.observed.sum(axis=2) / horizon, flows.expected.sum(axis=2) * timing * seen
    tilts = np.outer(np.linspace(0, 1, horizon), _SEASONINGS)
    tilted, fit = expected[..., None] * np.exp(tilts), observed.sum(axis=0) @ tilts
    ends = []
    for counts, means in (
        (observed.sum(axis=1), tilted.sum(axis=1)),
        (flows.by_period(observed), flows.by_period(tilted)),
    ):
        likelihood = fit - counts @ np.log(np.maximum(means, 1e-100))
        plausible = _SEASONINGS[likelihood >= likelihood.max() - _CLEARLY]
        ends.append((plausible[0], plausible[-1], _SEASONINGS[likelihood.argmax()]))
    lower, upper, best = np.array(ends).T
    return float(best[np.abs(best).argmin()]) if lower.min() > 0 or upper.max() < 0 else 0.0
