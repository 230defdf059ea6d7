"""The one place that decides which rows count. Every layout and `assess` build a `Sample`, and every
statistic of the verdict, the scoring, the validation and the filing reads one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any

from models.compute.arrays import Bools
from models.compute.shards import Shards, added
from models.data.periods import Calendar
from models.sample.cohorts import Cohorts
from models.sample.counting import Standing, Totals, standing_of
from models.sample.kept import sums_by_cohort
from models.sample.outcomes import Estimator, OtherExits

LATEST_COHORT, LAST_YEAR, WINDOW = "latest_cohort", "last_year", "window"


@dataclass(frozen=True, eq=False)
class Subsample:
    """The rows that count in some cohorts."""

    name: str
    periods: Sequence[int]
    rows: Shards[Cohorts]
    horizon: int
    other_exits: OtherExits

    @cached_property
    def size(self) -> int:
        return self.rows.sum(len)

    @cached_property
    def bare(self) -> Shards[Cohorts]:
        return self.rows.view(Cohorts.bare)

    def within(self, mask: Callable[[Cohorts], Bools]) -> "Subsample":
        rows = self.rows.view(lambda rows: rows.bare().select(mask(rows))).kept()
        return replace(self, rows=rows)


@dataclass(frozen=True, eq=False)
class Sample:
    """One model's forecasts over one horizon, as they were issued, beside what had followed by `as_of`.

    issued: every obligor's row in the cohorts of `periods`, in their order, whether it counts or not.
    first: the window's first cohort. Earlier ones were still open then.
    since: the first cohort after an approval or a recalibration.
    live_from: earlier rows are the model's development sample, and `issued` has them before the `periods`.
    outcome_months: if a default has no date, the months for which its flag stands; otherwise 0.
    delivered: by period, the rows that the data have, whether or not they were at risk.
    dated: false if the rows have no dates, and so are all in one cohort.
    was_silent: the outcomes had stopped a period ago, so that only a default shows that they have resumed.
    """

    issued: Shards[Cohorts]
    periods: Sequence[int]
    calendar: Calendar
    horizon: int
    as_of: int
    first: int
    has_pds: bool = True
    estimator: Estimator = "incidence"
    other_exits: OtherExits = "non_default"
    since: int = -1
    outcome_months: int = 0
    delivered: Mapping[int, int] = field(default_factory=dict)
    dated: bool = True
    live_from: int = -1
    was_silent: bool = False

    @property
    def timed(self) -> bool:
        """Whether obligors are followed period by period, so that an open cohort is evidence too."""
        return not self.outcome_months

    @property
    def span(self) -> str:
        """The horizon in words."""
        return self.calendar.span(self.horizon) if self.timed else Calendar().span(self.outcome_months)

    def label(self, period: int) -> str:
        return self.calendar.label(period) if self.dated else ""

    @cached_property
    def sums(self) -> dict[int, Totals]:
        """By cohort."""
        found = sums_by_cohort(
            self.issued, self.periods, self.horizon, partial(_totals, self.horizon, self.estimator)
        )
        return {period: Totals(**each) for period, each in found.items()}

    def totals(self, periods: Sequence[int]) -> Totals:
        return reduce(added, (self.sums[period] for period in periods), Totals())

    @cached_property
    def followed(self) -> list[int]:
        """The cohorts of which anything has been heard, or still can be."""
        return [each for each in self.periods if self.sums[each].rows[: Standing.NO_OUTCOME].any()]

    @cached_property
    def matured(self) -> list[int]:
        return [each for each in self.followed if each + self.horizon <= self.as_of]

    @cached_property
    def evidence(self) -> list[int]:
        """The cohorts in which a default could have been seen."""
        return self.followed if self.timed else self.matured

    @cached_property
    def year_ago(self) -> int:
        """The first of a year of cohorts that ends with the newest evidence."""
        newest = self.as_of - 1 if self.timed else max(self._with_forecasts, default=self.as_of)
        return newest - self.calendar.per_year + 1

    @property
    def start(self) -> int:
        """The window's first cohort. Without open cohorts to tell of the last year, it holds a year more."""
        return self.first if self.timed else min(self.first, max(self.year_ago, min(self.periods, default=0)))

    @cached_property
    def latest_cohort(self) -> Subsample:
        """The last cohort whose horizon has passed, whatever has been decided since."""
        return self.subsample(LATEST_COHORT, self._with_forecasts[-1:])

    @cached_property
    def last_year(self) -> Subsample:
        first = max(self.start, self.since, self.year_ago)
        return self.subsample(LAST_YEAR, [each for each in self.evidence if each >= first])

    @cached_property
    def window(self) -> Subsample:
        """The window's matured cohorts, since any restart."""
        periods = [each for each in self.whole_window.periods if each >= self.since]
        return self.whole_window if periods == self.whole_window.periods else self.subsample(WINDOW, periods)

    @cached_property
    def whole_window(self) -> Subsample:
        """Also those from before a restart, so that the past stays visible cohort by cohort."""
        return self.subsample(WINDOW, [each for each in self.matured if each >= self.start])

    def subsample(self, name: str, periods: Sequence[int]) -> Subsample:
        return Subsample(name, periods, self.rows(periods), self.horizon, self.other_exits)

    def rows(
        self, periods: Sequence[int], *, unscored: bool = False, of: Shards[Cohorts] | None = None
    ) -> Shards[Cohorts]:
        """Those that count in these cohorts, and if `unscored` also those that only lack a forecast.

        `of` stands in for `issued`, and has the same rows with further columns.
        """
        first, stop = (periods[0], periods[-1] + 1) if periods else (0, 0)
        worst = Standing.NO_FORECAST if unscored else Standing.JUDGED
        rows = (of or self.issued).view(lambda rows: rows.between(first, stop))
        if list(periods) != list(range(first, stop)):
            rows = rows.view(lambda rows: rows.take(rows.rows_in(periods)))
        if self.totals(periods).rows[worst + 1 :].any():
            rows = rows.view(lambda rows: rows.select(standing_of(rows) <= worst.value))
        return rows

    @property
    def _with_forecasts(self) -> list[int]:
        return [each for each in self.matured if self.sums[each].rows[Standing.JUDGED]]


def _totals(horizon: int, estimator: Estimator, _: int, rows: Cohorts) -> dict[str, Any]:
    return vars(Totals.of(rows, horizon, estimator))
