"""What a model's earlier forecasts tell today's intervals. All of it was known at the end of this period."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Floats
from models.intervals.record import CohortCourse, CourseSums, Record, default_weight, staying
from models.outlook import PORTFOLIO, RecordEntry
from models.sample.cohorts import Cohorts
from models.sample.sample import Sample
from monitor.running.loading.in_default import within_intervals
from monitor.running.loading.model import MonitoredModel
from monitor.running.loading.restarts import Restart
from monitor.running.loading.window import Issued, Key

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
    """One pass over every obligor that an interval was issued for.

    It gives the courses of those that were heard of again, by segment and cohort, and the PDs of the
    `revised` cohorts, by cohort and period of entry.
    """
    statistic = CourseSums(periods, sample.estimator)
    segments = model.source.segments
    followed, fit_issues = set(sample.followed), model.kind.fit_issues

    def partials(rows: Cohorts) -> tuple[dict[tuple[str, int], Floats], Floats]:
        sums, by_entry = {}, np.zeros((len(revised), len(revised)))
        for cohort in sorted(followed.union(revised)):
            own = rows.between(cohort, cohort + 1)
            within = within_intervals(own, fit_issues)
            if cohort in revised:
                assert own.entered is not None
                at, pds = cohort - revised.start, np.where(within, own.weighted(own.known_pds()), 0.0)
                by_entry[at] = np.bincount((own.entered - revised.start).clip(0, at), pds, len(revised))
            if cohort in followed:
                own = own.bare().but(groups=own.groups).select(within & (own.lifetime > 0))
                sums[PORTFOLIO, cohort] = statistic.partial(bare := own.bare())
                for segment, mask in segments.masks(own.groups).items():
                    sums[segment, cohort] = statistic.partial(bare.take(np.flatnonzero(mask)))
        return sums, by_entry

    found, by_entry = sample.issued.sum(partials)
    courses: dict[str, dict[int, CohortCourse]] = defaultdict(dict, {PORTFOLIO: {}})
    for (segment, cohort), sums in found.items():
        courses[segment][cohort] = statistic.finish(sums)
    return courses, by_entry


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
