"""What a model's earlier forecasts tell today's intervals. All of it was known at the end of this period."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from models.compute.arrays import Floats
from models.intervals.record import CohortCourse, CourseSums, Record, default_weight, staying
from models.outlook import PORTFOLIO, RecordEntry
from models.sample.cohorts import Cohorts
from models.sample.kept import sums_by_cohort
from models.sample.sample import Sample
from monitor.running.loading.in_default import within_intervals
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.restarts import Restart
from monitor.running.loading.window import Issued, Key
from monitor.segments import Segments

_YEARS_KEPT = 15  # by then an entry has less than 4% of its weight


@dataclass(frozen=True, eq=False)
class ModelRecord:
    """`segments` reach as far back as the window, and `portfolio` beyond it. An entry is one period's flow,
    or if defaults have no dates a whole cohort, whose defaults came within the `overlap` before it.
    """

    portfolio: Record
    segments: dict[str, Record]
    staying: Floats
    default_weight: float
    later: dict[int, Floats]  # as `revision_variances` takes it
    overlap: int


def read_record(
    model: MonitoredModel, issued: Issued, restart: Restart, horizons: tuple[int, ...]
) -> ModelRecord:
    """Of the PDs at the shortest of the `horizons`, since they were last recalibrated or replaced.

    The window's part is counted afresh, so that defaults which are reported late enter it.
    """
    shortest, sample = horizons[0], issued.samples[horizons[0]]
    as_of = sample.as_of
    since = max(restart.recalibrated, restart.approved if model.settings.refit == "never" else -1)
    revised = range(max(since, sample.first), as_of) if len(horizons) > 1 else range(0)
    courses, by_entry = _sums(model, sample, horizons[-1], revised)
    build = Record.of_flows if sample.timed else Record.of_matured
    records = {
        segment: build({cohort: each for cohort, each in own.items() if cohort >= since}, shortest, as_of)
        for segment, own in courses.items()
    }
    recent, edge = records.pop(PORTFOLIO), as_of - model.config.window_at(as_of)
    earlier = _stored_record(model, as_of - 1)
    oldest = max(since + 1, as_of - _YEARS_KEPT * model.config.calendar.per_year)
    earlier = earlier.select((earlier.period >= oldest) & (earlier.period <= edge))
    whole = earlier.followed_by(recent.select(recent.period > edge))
    cohorts = courses[PORTFOLIO]
    return ModelRecord(
        whole,
        records,
        staying(cohorts, horizons[-1], as_of),
        default_weight(cohorts),
        later=_later_forecasts(by_entry, revised, sample),
        overlap=0 if sample.timed else shortest,
    )


def _later_forecasts(by_entry: Floats, revised: range, sample: Sample) -> dict[int, Floats]:
    """The obligors that had entered by a cohort's period are taken to be its own."""
    sums = by_entry.cumsum(axis=1)
    sums[~np.isin(revised, sample.periods)] = np.nan
    return {cohort: sums[at:, at] for at, cohort in enumerate(revised)}


def _sums(
    model: MonitoredModel, sample: Sample, periods: int, revised: range
) -> tuple[dict[str, dict[int, CohortCourse]], Floats]:
    """Of every obligor that an interval was issued for.

    It gives the courses of those that were heard of again, by segment and cohort, and the PDs of the
    `revised` cohorts, by cohort and period of entry.
    """
    statistic, fit_issues = CourseSums(periods, sample.estimator), model.kind.fit_issues
    work = partial(_courses, statistic, model.source.segments, fit_issues)
    courses: dict[str, dict[int, CohortCourse]] = defaultdict(dict, {PORTFOLIO: {}})
    for cohort, own in sums_by_cohort(sample.issued, sample.followed, periods, work).items():
        for segment, sums in own.items():
            courses[segment][cohort] = statistic.finish(sums)
    by_entry = np.zeros((len(revised), len(revised)))
    ages = partial(_pds_by_age, model.source.first_period, fit_issues)
    for cohort, pds in sums_by_cohort(sample.issued, revised, 1, ages).items():
        at = cohort - revised.start
        by_entry[at] = np.bincount((at - np.arange(len(pds))).clip(0), pds, len(revised))
    return courses, by_entry


def _courses(
    statistic: CourseSums, segments: Segments, fit_issues: bool, _: int, rows: Cohorts
) -> dict[str, Floats]:
    rows = (
        rows.bare().but(groups=rows.groups).select(within_intervals(rows, fit_issues) & (rows.lifetime > 0))
    )
    bare, masks = rows.bare(), segments.masks(rows.groups)
    own = {segment: bare.take(np.flatnonzero(mask)) for segment, mask in masks.items()}
    return {segment: statistic.partial(each) for segment, each in {PORTFOLIO: bare, **own}.items()}


def _pds_by_age(first_period: int, fit_issues: bool, cohort: int, rows: Cohorts) -> Floats:
    """By the periods since the obligors entered."""
    assert rows.entered is not None
    pds = np.where(within_intervals(rows, fit_issues), rows.weighted(rows.known_pds()), 0.0)
    oldest = max(cohort - first_period, 0)
    return np.bincount((cohort - rows.entered).clip(0, oldest), pds, oldest + 1).astype(float)


def _stored_record(model: MonitoredModel, last: int) -> Record:
    """The latest one of the year before: a period without PDs stores none."""
    calendar = model.config.calendar
    for period in range(last, last - calendar.per_year - 1, -1):
        if len(rows := model.stored.read(RecordEntry, period, period)):
            break
    periods = np.array([calendar.parse(label) for label in rows["period"]], int)
    return Record(periods, *(rows[name].to_numpy(float) for name in ("expected", "observed", "dispersion")))


class Coverage:
    """How many of the window's intervals have matured, and how many of them covered."""

    def __init__(self, issued: Issued) -> None:
        self._counts: Counter[tuple[Key, bool]] = Counter()
        self._losses: Counter[tuple[Key, bool]] = Counter()
        for origin, defaults in issued.defaults().items():
            cohort = issued.counts[origin]
            for key, came in defaults.items():
                self._counts[key, cohort.rows[key].lower <= came.counted <= cohort.rows[key].upper] += 1
                if key in cohort.losses:
                    self._losses[key, cohort.losses[key].covers(came.exposure)] += 1

    def of_counts(self, key: Key) -> dict[str, int]:
        return _columns(self._counts, key)

    def of_losses(self, key: Key) -> dict[str, int]:
        return _columns(self._losses, key)


def _columns(tally: Counter[tuple[Key, bool]], key: Key) -> dict[str, int]:
    return {"earlier": tally[key, True] + tally[key, False], "earlier_covered": tally[key, True]}
