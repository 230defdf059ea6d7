"""Has the feed of an input frozen, changed its unit or gone missing? It is read off a sample of obligors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from models.causes.inputs import Inputs, joined, some_rows
from models.compute.arrays import Bools, Floats, Ints
from models.judging.cells import quotient
from models.sample.sample import Sample

OWN = "PD"  # the subject of a fault in the forecasts themselves
Fault = Literal["frozen", "unit", "missing"]
_ROWS = 30_000
_FEWEST = 30  # rows in a cohort
_LIVELY = 0.1  # the share of obligors whose value changes in a period, from which a pause is no chance
_FROZEN = 0.1  # of the changes that there were before
_MISSING_RISE = 0.2
_UNIT = 5.0


@dataclass(frozen=True)
class FeedFault:
    """From the cohort `since` on. `moved` is the factor by which the mean PD changed then."""

    column: str
    fault: Fault
    since: int
    moved: float
    lasts: bool


def feed_faults(sample: Sample, inputs: Inputs) -> Iterator[FeedFault]:
    """Those that the judged defaults of the last year can still show. They may be older than a restart."""
    periods, per_year = list(sample.followed), sample.calendar.per_year
    if len(periods) < 3:
        return
    share = _ROWS / max(sample.totals(periods).rows[0], 1)
    rows = joined(inputs.beside(sample.rows(periods)).sum(partial(some_rows, share, (), inputs.names)))
    cohorts, sizes = np.unique(rows.period, return_counts=True)
    if len(cohorts := cohorts[sizes >= _FEWEST]) < 3:
        return
    rows = rows.select(np.isin(rows.period, cohorts))
    rows = rows.take(np.lexsort((rows.period, rows.obligor)))
    cohort, recurs = np.searchsorted(cohorts, rows.period), np.r_[False, np.diff(rows.obligor) == 0]
    mean_pds = _means(cohort, rows.score.clip(0, 1), np.ones(len(rows), bool))
    for name, values in {**{name: rows.groups[name] for name in inputs.names}, OWN: rows.score}.items():
        for fault, faulty in _faults(values, cohort, recurs, name not in (*inputs.levels, OWN), per_year):
            run = _last_run(faulty)
            if run and cohorts[run[-1]] >= max(sample.as_of - sample.horizon - per_year, sample.since):
                before, after = mean_pds[[run[0] - 1, run[0]]].tolist()
                moved = after / before if sample.has_pds and before else 1.0
                yield FeedFault(name, fault, int(cohorts[run[0]]), moved, run.stop == len(cohorts))
                break


def _means(cohort: Ints, values: Floats | Bools, counted: Bools) -> Floats:
    sums, sizes = (np.bincount(cohort, np.where(counted, each, 0.0)).astype(float) for each in (values, 1.0))
    return quotient(sums, sizes)


def _faults(
    values: Floats, cohort: Ints, recurs: Bools, has_unit: bool, per_year: int
) -> Iterator[tuple[Fault, Bools]]:
    """For each, the cohorts that show it, against the first third of them."""
    known = np.isfinite(values)
    missing, usual = _means(cohort, ~known, np.ones(len(known), bool)), slice(max(cohort.max() // 3, 2))
    yield "missing", missing > np.median(missing[usual]) + _MISSING_RISE
    example = np.zeros(len(missing))
    example[cohort[known]] = values[known]
    is_constant = (_means(cohort, values != example[cohort], known) == 0) & (missing < 1)
    if is_constant[usual].all():  # a macro series
        return
    compared = recurs & known & np.roll(known, 1)
    changed = _means(cohort, values != np.roll(values, 1), compared)
    before = changed[1:][usual]
    is_still = (changed < _FROZEN * before.mean()) & (np.bincount(cohort, compared) >= _FEWEST)
    # What is updated only now and then is not frozen until it has missed a year.
    is_due = np.median(before) > _LIVELY or (before.mean() > _LIVELY / 2 and is_still[-per_year - 2 :].all())
    yield "frozen", (is_still & is_due) | is_constant
    if has_unit:
        counted = known & (values != 0)
        sizes = _means(cohort, np.log(np.abs(np.where(counted, values, 1))), counted)
        has_jumped = np.maximum.accumulate(np.abs(np.diff(sizes, prepend=sizes[0]))) > 0.8 * np.log(_UNIT)
        is_far = np.abs(sizes - np.median(sizes[usual])) > np.log(_UNIT)
        yield "unit", is_far & has_jumped & (np.bincount(cohort, counted) >= _FEWEST)


def _last_run(faulty: Bools) -> range:
    """Empty unless it is longer than any before."""
    edges = np.flatnonzero(np.diff(np.r_[0, faulty.astype(int), 0])).reshape(-1, 2)
    lengths = edges[:, 1] - edges[:, 0]
    if not len(edges) or edges[-1, 0] < 2 or lengths[-1] <= lengths[:-1].max(initial=-1) + 1:
        return range(0)
    return range(*edges[-1])
