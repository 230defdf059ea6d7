"""Finds what is readable but suspect.

Each period is compared with the one before it, also within a first delivery. A delivery is held when:

- skipped_period: a period between two others has no rows. In macro files that counts only if most steps are
  one period, and among dated actions only for a gap of more than three years and five usual steps.
- truncated: at least 5 obligors vanish without an exit, and their share exceeds the usual (median) one by the
  largest of `vanished_share`, 1.5 times the usual share and five standard errors, or is over halfway from it
  to 100%. With fewer than four periods the limit is 30%. Or a replacing file drops at least 10 rows, and more
  than `vanished_share` of them.
- resent: at least 5 rows, and 99.9% of a period's, repeat the covariates of the period before, although these
  change in three periods of four or the same exits come again.
- unit: the geometric mean of at least 10 values of a column changes by more than `unit_factor` and five
  standard errors, or most stored values are restated by such a factor. A macro covariate is suspect if it
  exceeds 25 times its largest earlier size, or falls about 100, 1,000 or a million times from a steady level
  without ever having changed sign.
- constant: a column has one value for all obligors, from which at least 10 differed in the period before, or
  most stored values are restated to one.
- missing: a column's missing share rises by more than `missing_jump` and four standard errors, or most stored
  values are restated as missing.
- ids: an id differs from one in another file only in leading zeros or case, and no file has both.
- lost_defaults: at least 10 stored defaults disappear, and more than half of those in their periods.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from models.compute.arrays import Bools, Floats, Ints
from models.data.exits import Exit
from models.data.periods import Calendar
from models.external.term_structure import falling
from monitor.config.data import CheckName
from monitor.config.settings import Config
from monitor.intake.checks.changes import DataChange
from monitor.intake.layouts.flags import doubt_about_outcome, looks_like_window_flag
from monitor.intake.layouts.merging import differ
from monitor.intake.layouts.rows import Dataset, loosely
from monitor.intake.totals import ByPeriod, Example, Faults, Found, FoundBy

FEWEST = 10  # obligors that must show a change before it is more than chance
_MACRO_FACTOR = 25
_UNUSUAL_LOSS = 0.3  # the vanished share that is suspect before a usual share is known
_GLANCE = 97  # one row in so many usually shows that a column varies


@dataclass(frozen=True)
class HoldReason:
    check: CheckName
    period: int
    subject: str  # a column or an id, where a period can have several
    message: str

    @property
    def key(self) -> tuple[str, int, str]:
        return self.check, self.period, self.subject


def gaps(calendar: Calendar, periods: Sequence[int], what: str, longest: int = 0) -> Iterator[HoldReason]:
    label = calendar.label
    for before, after in pairwise(periods):
        if after - before - 1 > longest:
            gap = calendar.stretch(before + 1, after - 1)
            message = f"there are {what} for {label(before)} and {label(after)}, but none for {gap}"
            yield HoldReason("skipped_period", after, what, message)


def series_units(calendar: Calendar, column: str, series: pd.Series) -> Iterator[HoldReason]:
    """Rates do fall a hundredfold in a year, so only a leap, or a fall from a steady level, is suspect."""
    sizes, before = series.abs(), series.shift()
    leap = sizes > _MACRO_FACTOR * sizes.shift().expanding(3).max().replace(0, np.inf)
    recent = sizes.shift().rolling(max(calendar.per_year // 2, 3))
    steady = (recent.max() < 1.5 * recent.min()) & (calendar.per_year > 1)
    steady &= before.expanding().min() * before.expanding().max() >= 0  # a return may pass through zero
    slipped = np.logical_or.reduce([(series / before).between(0.8 / by, 1.25 / by) for by in (100, 1e3, 1e6)])
    for period in series.index[leap | (steady & slipped)]:
        message = (
            f"{column!r} is {series[period]:g} in {calendar.label(period)}, after {before[period]:g}; "
            "has its unit changed?"
        )
        yield HoldReason("unit", int(period), column, message)


class PeriodProfile:
    """Arrays with one entry, a slot, for each period in which the book has rows.

    What concerns two rows of an obligor is counted in the slot of the second.
    """

    def __init__(self, dataset: Dataset, faults: Faults) -> None:
        self.dataset, self.faults, self.data = dataset, faults, dataset.config.data
        self.calendar = dataset.config.calendar
        self._fresh = slice(None) if dataset.counted_until < 0 else dataset.fresh
        counts = faults.total("size", ByPeriod.count(dataset.period[self._fresh]), lasting=True)
        self.periods: list[int] = faults.agreed(counts.periods.tolist())
        self.labels = [self.calendar.label(period) for period in self.periods]
        self.slot = (np.cumsum(counts.values > 0) - 1)[dataset.period - counts.first]
        self.size = counts.at(self.periods)
        # The row before is the same obligor's, in the slot before.
        self.follows = self._second((dataset.obligor[1:] == dataset.obligor[:-1]) & (np.diff(self.slot) == 1))
        self.stays = (dataset.flag == Exit.NONE) | bool(dataset.scored_rows)  # there a flag ends nothing
        # An exit's own row is no forecast origin under same_period, and often has no covariates.
        self.origin = self.stays | (self.data.event_timing == "next_period")
        self.origins = self._count("origins", self.origin)
        self.continued = self._count("stayed", self.follows)
        self.ranges = {
            column: self._range(column)
            for column in dataset.own_columns
            if column not in (*dataset.config.text_columns, *dataset.config.input_columns)
        }
        self.varying = faults.agreed(
            [name for name, (low, high) in self.ranges.items() if (low < high).any()]
        )

    def skipped(self) -> Iterator[HoldReason]:
        delivered = self.origins if self.data.has_events_file else self.size
        return gaps(self.calendar, [self.periods[at] for at in np.flatnonzero(delivered)], "rows")

    def of_scored_table(self) -> Iterator[HoldReason]:
        """Snapshots may be rarer than the periods, and applications do not come back."""
        if len(self.periods) > 2 and np.median(self.size) >= FEWEST:
            yield from gaps(self.calendar, self.periods, "rows", int(np.median(np.diff(self.periods))) - 1)
        of_snapshots = [*self.truncated(), *self.resent()]
        if self.continued.sum() > self.size[:-1].sum() / 2:
            yield from of_snapshots

    def truncated(self) -> Iterator[HoldReason]:
        least, last = self.data.checks.vanished_share, len(self.size) - 1
        due, came = self._count("due", self.stays)[:-1], self._second(self.stays[:-1]) & self.follows
        gone = due - self._count("came", came)[1:]
        leaving = due - self._count("came and stay", came & self.stays)[1:]
        for at in np.flatnonzero((gone > least * due) & (gone >= FEWEST / 2)):
            # Until its events have come, a period's exits look like vanishing.
            unexplained = self.data.has_events_file and (self.dataset.last_event or 0) < self.periods[at + 1]
            others = (due > 0) & (np.arange(last) != at)
            limit, usual = max(_UNUSUAL_LOSS, least), ""
            if others.sum() >= 2:
                middle = float(np.median((leaving if unexplained else gone)[others] / due[others]))
                limit = middle + max(least, 1.5 * middle, 5 * np.sqrt(middle / due[at]))
                limit, usual = min(limit, (1 + middle) / 2), f", against usually {middle:.1%}"
            if gone[at] > limit * due[at]:
                yield self._suspect(
                    "truncated",
                    at + 1,
                    f"{gone[at]:,} of {due[at]:,} obligors ({gone[at] / due[at]:.0%}) vanish without an exit "
                    f"in {self.labels[at + 1]}{usual}; is the file cut short, or are its ids written "
                    "differently?",
                )

    def resent(self) -> Iterator[HoldReason]:
        same = self.follows & self.origin
        for column in (name for name in self.varying if same.any()):
            values = self.dataset.values(column)
            same[1:] &= ~differ(values[1:], values[:-1])
        size = self.origins[1:]
        # Values from origination never move.
        moves = self._count("moved", self.follows & self.origin & ~same).any()
        changed = size - self._count("same", same)[1:]
        same_obligors = (self.continued[1:] == self.size[:-1]) & (np.diff(self.size) == 0)
        exits_return = (self._count("exits", ~self.stays)[:-1] > 0) & (self.data.after_exit == "refuse")
        for at in np.flatnonzero((changed <= size / 1000) & (size >= FEWEST / 2) & bool(self.varying)):
            # Ratings in a small portfolio, or yearly accounts in a monthly one, often stand still.
            others = np.delete(changed, at)
            restless = not len(others) or np.quantile(others, 0.25, method="lower") >= min(FEWEST, size[at])
            if (same_obligors[at] and exits_return[at]) or (
                restless and (same_obligors[at] or (len(others) >= 3 and moves))
            ):
                yield self._suspect(
                    "resent",
                    at + 1,
                    f"every row of {self.labels[at + 1]} has the values of {self.labels[at]}; was that file "
                    "sent again under a new date?",
                )

    def out_of_range(self) -> Iterator[HoldReason]:
        pds = {name for model in self.dataset.config.models.values() for name in model.pd_columns}
        for column in (name for name in self.ranges if name in pds):
            values = self.dataset.values(column)
            for at, found in self._find("outside", (column,), (values < 0) | (values > 1), values):
                message = (
                    f"{column!r} lies outside 0 to 1 in {found.count:,} of the rows of {self.labels[at]}, "
                    f"such as {found.first.text} in row {found.first.row}; is it in percent?"
                )
                yield self._suspect("pd_range", at, message, column)

    def falling_pds(self) -> Iterator[HoldReason]:
        terms = (model.term_columns.values() for model in self.dataset.config.models.values())
        for columns in dict.fromkeys(tuple(name for name in each if name in self.ranges) for each in terms):
            falls = falling([self.dataset.values(name) for name in columns]) if columns else ()
            for term, (column, wrong) in enumerate(zip(columns, falls, strict=True)):
                values = self.dataset.values(column)
                for at, found in self._find("falls", (*columns, term), wrong & self.origin, values):
                    message = (
                        f"{column!r} is below the PD for a shorter horizon in {found.count:,} of the rows of "
                        f"{self.labels[at]}, such as row {found.first.row}; pds takes cumulative PDs, not "
                        "yearly ones"
                    )
                    yield self._suspect("pd_range", at, message, f"{column} falls")

    def column_faults(self) -> Iterator[HoldReason]:
        for column, (low, _) in self.ranges.items():
            yield from self._missing_jumps(column)
            if column in self.varying:
                yield from self._constants(column)
                yield from self._units(column)
            else:
                yield from series_units(self.calendar, column, pd.Series(low, self.periods).dropna())

    def _missing_jumps(self, column: str) -> Iterator[HoldReason]:
        missing = self._count("missing", np.isnan(self.dataset.values(column)) & self.origin, column)
        size = np.maximum(self.origins, 1)
        share = missing / size
        pooled = (missing[1:] + missing[:-1]) / (size[1:] + size[:-1])
        chance = 4 * np.sqrt(pooled * (1 - pooled) * (1 / size[1:] + 1 / size[:-1]))
        for at in np.flatnonzero(np.diff(share) > np.maximum(self.data.checks.missing_jump, chance)) + 1:
            message = (
                f"{column!r} is missing in {share[at]:.0%} of the rows of {self.labels[at]}, "
                f"after {share[at - 1]:.0%}"
            )
            yield self._suspect("missing", at, message, column)

    def _constants(self, column: str) -> Iterator[HoldReason]:
        (low, high), values = self.ranges[column], self.dataset.values(column)
        went_flat = (low[1:] == high[1:]) & (low[:-1] < high[:-1]) & (self.size[1:] >= FEWEST)
        for at, value in self.faults.agreed([(at, low[at]) for at in np.flatnonzero(went_flat) + 1]):
            is_new = self.periods[at] > self.dataset.counted_until
            others = np.count_nonzero(np.abs(values[self.slot == at - 1] - value) > 0) * is_new
            if self.faults.about(column, self.periods[at]).count("varied", others, lasting=True) >= FEWEST:
                message = (
                    f"{column!r} is {low[at]:g} for every obligor in {self.labels[at]}, and varied before"
                )
                yield self._suspect("constant", at, message, column)

    def _units(self, column: str) -> Iterator[HoldReason]:
        """A unit multiplies every value, so it moves the mean of their logarithms."""
        sizes, slot = np.abs(self.dataset.values(column)[self._fresh]), self.slot[self._fresh]
        if not (usable := sizes > 0).all():
            sizes, slot = sizes[usable], slot[usable]
        logs = np.log(sizes, out=sizes)
        count, total, squares = (
            self._total(name, np.bincount(slot, each, len(self.size)), column)
            for name, each in (("sizes", None), ("logarithms", logs), ("squared logarithms", logs * logs))
        )
        mean, square = total / np.maximum(count, 1), squares / np.maximum(count, 1)
        variance = np.maximum(square - mean**2, 0) / np.maximum(count, 1)
        bound = np.maximum(np.log(self.data.checks.unit_factor), 5 * np.sqrt(variance[1:] + variance[:-1]))
        enough = np.minimum(count[1:], count[:-1]) >= FEWEST
        for at in np.flatnonzero(enough & (np.abs(np.diff(mean)) > bound)) + 1:
            message = (
                f"{column!r} is about {np.exp(mean[at] - mean[at - 1]):.3g} times as large in "
                f"{self.labels[at]} as in {self.labels[at - 1]}; has its unit changed?"
            )
            yield self._suspect("unit", at, message, column)

    def _second(self, pairs: Bools) -> Bools:
        """From an entry for each pair of rows to one for each row."""
        return np.r_[False, pairs][: len(self.slot)]

    def _total(
        self, name: str, by_slot: NDArray[Any], column: str = "", how: Literal["add", "fmin", "fmax"] = "add"
    ) -> NDArray[Any]:
        first, last = (self.periods[0], self.periods[-1]) if self.periods else (0, -1)
        values = np.full(last - first + 1, 0 if how == "add" else np.nan, by_slot.dtype)
        values[np.array(self.periods, np.int64) - first] = by_slot
        total = self.faults.about(column).total(name, ByPeriod(first, values, how), lasting=True)
        return total.at(self.periods)

    def _count(self, name: str, rows: Bools, column: str = "") -> Ints:
        by_slot = np.bincount(self.slot[rows & self.dataset.fresh], minlength=len(self.size))
        return self._total(name, by_slot, column)

    def _find(
        self, name: str, subject: tuple[object, ...], rows: Bools, values: Floats
    ) -> list[tuple[int, Found]]:
        """By slot, with the first rows' values."""
        positions, own = np.flatnonzero(rows & self.dataset.fresh), {}
        for period in np.unique(periods := self.dataset.period[positions]).tolist():
            chosen = positions[periods == period]
            own[str(period)] = self.faults.in_shard(self.dataset.rows, chosen, lambda at: f"{values[at]:g}")
        found = self.faults.about(*subject).total(name, FoundBy(own), lasting=True).of
        return [(at, found[str(period)]) for at, period in enumerate(self.periods) if str(period) in found]

    def _range(self, column: str) -> tuple[Floats, Floats]:
        """Each slot's least and greatest value where they are the same; otherwise two that differ."""
        values, slot = self.dataset.values(column)[self._fresh], self.slot[self._fresh]
        is_new = np.array(self.periods) > self.dataset.counted_until
        for step in (_GLANCE, 1):
            low, high = np.full((2, len(self.size)), np.nan)
            np.fmin.at(low, slot[::step], values[::step])
            np.fmax.at(high, slot[::step], values[::step])
            if (low < high)[is_new].all():
                break
        return self._total("least", low, column, "fmin"), self._total("greatest", high, column, "fmax")

    def _suspect(
        self, check: CheckName, slot: int | np.integer, message: str, column: str = ""
    ) -> HoldReason:
        return HoldReason(check, self.periods[slot], column, message)


def panel_hold_reasons(profile: PeriodProfile) -> list[HoldReason]:
    dataset, faults = profile.dataset, profile.faults
    found = [
        *_respelt_ids(dataset, faults),
        *profile.out_of_range(),
        *profile.falling_pds(),
        *profile.column_faults(),
    ]
    if dataset.config.data.layout == "actions":
        found += _stray_actions(dataset, faults)
    elif dataset.config.data.loans:  # a loan's values stand still, and a young book may be empty
        found += profile.truncated()
    elif dataset.scored_rows:
        found += profile.of_scored_table()
    else:
        found += [*profile.skipped(), *profile.truncated(), *profile.resent()]
    found += _misread_flag(dataset, min(profile.periods, default=0), faults)
    return [each for each in found if each.check not in dataset.config.data.checks.skip]


def macro_hold_reasons(config: Config, macro: pd.DataFrame) -> list[HoldReason]:
    found = [each for name in macro for each in series_units(config.calendar, name, macro[name].dropna())]
    # Quarterly figures may be meant for a monthly panel.
    if len(steps := np.diff(macro.index)) and np.median(steps) == 1:
        found += gaps(config.calendar, macro.index.tolist(), "macro rows")
    return [each for each in found if each.check not in config.data.checks.skip]


def change_hold_reasons(config: Config, changes: Sequence[DataChange]) -> list[HoldReason]:
    """A file that restates the whole history can be wrong without any period standing out."""
    checks, found = config.data.checks, []
    for change in changes:
        text, many = change.describe(config.calendar), change.count >= FEWEST
        if change.what == "removed" and many and change.share > checks.vanished_share:
            message = f"{text}, {change.share:.0%} of those stored; is the file cut short?"
            found.append(HoldReason("truncated", change.first, "", message))
        if change.what == "lost" and many and change.share > 0.5:
            message = f"{text}, {change.share:.0%} of those stored; does the file hold the survivors only?"
            found.append(HoldReason("lost_defaults", change.first, "", message))
        # A macro series has few values, so there a short run that changes throughout is enough.
        wholesale = change.share > 0.5 and (many or (change.count >= 3 and change.share == 1))
        if wholesale and change.blanked > change.count / 2:
            message = f"{text}, {change.blanked:,} of them to missing; has the column been lost?"
            found.append(HoldReason("missing", change.first, change.column, message))
        if wholesale and change.flattened:
            message = f"{text}, all to one value; has the column been lost?"
            found.append(HoldReason("constant", change.first, change.column, message))
        if wholesale and abs(np.log(change.ratio)) > np.log(checks.unit_factor):
            message = f"{text}, to about {change.ratio:.3g} times the stored ones; has its unit changed?"
            found.append(HoldReason("unit", change.first, change.column, message))
    return [each for each in found if each.check not in checks.skip]


def _misread_flag(dataset: Dataset, first: int, faults: Faults) -> Iterator[HoldReason]:
    config, counted = dataset.config, None if dataset.counted_until < 0 else ~dataset.fresh
    doubt = looks_like_window_flag(dataset.rows, config, faults, counted)
    if window := config.outcome_periods:
        doubt = doubt_about_outcome(
            dataset.obligor, dataset.period, dataset.flag == Exit.DEFAULT, window, faults
        )
        if doubt:
            doubt += '. If it marks the period of a default, name it in [data] event, with layout = "rows"'
    if doubt:
        yield HoldReason("outcome_flag", first, "", f"{config.data.event or config.data.outcome!r} {doubt}")


def _stray_actions(dataset: Dataset, faults: Faults) -> Iterator[HoldReason]:
    """A mistyped year would carry every rating forward to it."""
    dated, calendar = dataset.period[~dataset.rows.duplicated(["delivery", "row"])], dataset.config.calendar
    periods = faults.total("dates of actions", ByPeriod.count(dated)).periods
    usual = int(np.median(np.diff(periods))) if len(periods) > 2 else 0
    return gaps(calendar, periods.tolist(), "actions", max(3 * calendar.per_year, 5 * usual))


def _respelt_ids(dataset: Dataset, faults: Faults) -> Iterator[HoldReason]:
    by_delivery = faults.total("respelt", FoundBy(dict(_respelt_in_shard(dataset)))).of
    for delivery in sorted(by_delivery, key=int):
        found = by_delivery[delivery]
        message = (
            f"ids such as {found.first.obligor!r} ({found.count:,} in all) are written like "
            f"{found.first.text!r} in an earlier file, and would count as other obligors; have they "
            "lost leading zeros or changed case?"
        )
        yield HoldReason("ids", found.first.period, delivery, message)


def _respelt_in_shard(dataset: Dataset) -> Iterator[tuple[str, Found]]:
    """Ids that differ only in leading zeros or case, unless one file shows that they are two obligors."""
    if (alike := dataset.alike_ids).empty:
        return
    frames = [each for each in (dataset.rows, dataset.events) if each is not None and len(each)]
    rows = pd.concat(
        each.loc[each["obligor"].isin(alike), ["obligor", "delivery", "period"]].astype({"obligor": str})
        for each in frames
    )
    rows = rows.drop_duplicates(["obligor", "delivery"]).sort_values(["delivery", "obligor"])
    rows["loose"] = loosely(rows["obligor"])
    rows = rows[~rows["loose"].isin(rows["loose"][rows.duplicated(["loose", "delivery"])])]
    rows = rows.drop_duplicates("obligor")
    rows["former"] = rows.groupby("loose")["obligor"].transform("first")
    for delivery, found in rows[rows["obligor"] != rows["former"]].groupby("delivery"):
        first = found.iloc[0]
        example = Example(first["obligor"], int(first["period"]), "", 0, first["former"])
        yield str(delivery), Found(len(found), (example,))
