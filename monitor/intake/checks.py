"""Finds what is readable but suspect, by comparing each period with the one before it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.arrays import Bools, Floats
from models.exits import Exit
from monitor.config.data import CheckName
from monitor.intake.changes import Change
from monitor.intake.dataset import Dataset

_FEWEST = 10  # obligors that must show a change before it is more than chance
_SAMPLE = 400  # values a period from which a column's size is judged
_UNUSUAL_LOSS = 0.3  # the vanished share that is suspect before a usual share is known
_MACRO_FACTOR = 25


@dataclass(frozen=True)
class Suspicion:
    check: CheckName
    period: int
    column: str
    message: str

    @property
    def key(self) -> tuple[str, int, str]:
        return self.check, self.period, self.column


def suspicions(dataset: Dataset) -> list[Suspicion]:
    found = []
    if dataset.panel is not None:
        profile = _Profile(dataset)
        found += [*profile.out_of_range(), *profile.column_faults()]
        if dataset.config.data.layout != "actions":
            found += [*profile.skipped(), *profile.truncated(), *profile.resent()]
    for column in dataset.macro:
        found += _macro_units(dataset, column, dataset.macro[column].dropna())
    return [each for each in found if each.check not in dataset.config.data.checks.skip]


def suspect_changes(dataset: Dataset, changes: Sequence[Change]) -> list[Suspicion]:
    """A file that restates the whole history can be wrong without any period standing out."""
    checks, found = dataset.config.data.checks, []
    for change in changes:
        text = change.describe(dataset.config.calendar)
        if change.what == "removed" and change.count >= _FEWEST and change.share > checks.vanished_share:
            message = f"{text}, {change.share:.0%} of those stored; is the file cut short?"
            found.append(Suspicion("truncated", change.first, "", message))
        rescaled = abs(np.log(change.ratio)) > np.log(checks.unit_factor)
        if rescaled and change.share > 0.5 and (change.count >= _FEWEST or change.last - change.first >= 2):
            message = f"{text}, to about {change.ratio:.3g} times the stored ones; has its unit changed?"
            found.append(Suspicion("unit", change.first, change.column, message))
    return [each for each in found if each.check not in checks.skip]


class _Profile:
    """Arrays with one entry for each period that has rows."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self.checks = dataset, dataset.config.data.checks
        self.label = dataset.config.calendar.label
        age = (dataset.period - dataset.period.min()).astype(np.int16)
        self.order = np.argsort(age, kind="stable")
        counts = np.bincount(age)
        self.periods = (np.flatnonzero(counts) + dataset.period.min()).tolist()
        self.slot = (np.cumsum(counts > 0) - 1)[age]
        self.size = counts[counts > 0]
        self.starts = np.cumsum(self.size) - self.size
        # Row i + 1 is the same obligor in the next period that has rows.
        self.continues = (dataset.obligor[1:] == dataset.obligor[:-1]) & (np.diff(self.slot) == 1)
        self.stays = dataset.rows["flag"].to_numpy() == Exit.NONE
        self.varying: list[str] = []

    def _count(self, rows: Bools) -> Floats:
        return np.bincount(self.slot[: len(rows)][rows], minlength=len(self.size)).astype(np.float64)

    def skipped(self) -> Iterator[Suspicion]:
        for before, after in zip(self.periods, self.periods[1:], strict=False):
            if after > before + 1:
                gap = self.label(before + 1) + f" to {self.label(after - 1)}" * (after > before + 2)
                message = (
                    f"there are rows for {self.label(before)} and {self.label(after)}, but none for {gap}"
                )
                yield Suspicion("skipped_period", after, "", message)

    def truncated(self) -> Iterator[Suspicion]:
        due, gone = self._count(self.stays), self._count(self.stays[:-1] & ~self.continues)
        gone[self.slot[-1]] += self.stays[-1]
        shares = (gone / np.maximum(due, 1))[:-1]
        for at in np.flatnonzero((shares > self.checks.vanished_share) & (gone[:-1] >= _FEWEST / 2)):
            limit, usual = max(_UNUSUAL_LOSS, self.checks.vanished_share), ""
            if len(shares) > 2:
                middle = float(np.median(np.delete(shares, at)))
                limit = middle + max(self.checks.vanished_share, 1.5 * middle, 5 * np.sqrt(middle / due[at]))
                limit, usual = min(limit, (1 + middle) / 2), f", against usually {middle:.1%}"
            if shares[at] > limit:
                message = (
                    f"{gone[at]:,.0f} of {due[at]:,.0f} obligors ({shares[at]:.0%}) vanish without an exit in "
                    f"{self.label(self.periods[at + 1])}{usual}; is the file cut short, or are its ids written differently?"
                )
                yield Suspicion("truncated", self.periods[at + 1], "", message)

    def resent(self) -> Iterator[Suspicion]:
        if not self.varying:
            return
        same = self.continues.copy()
        for column in self.varying:
            values = self.dataset.values(column)
            same &= (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
            if not same.any():
                return
        repeats = (self._count(same)[:-1] >= 0.999 * self.size[1:]) & (self.size[1:] >= _FEWEST / 2)
        same_obligors = self.size[:-1] == self.size[1:]
        # Where yearly accounts fill a monthly panel, most months repeat the last.
        usual = repeats.sum() - 1 > 0.2 * len(repeats)
        for at in np.flatnonzero(
            repeats & (same_obligors & (self._count(~self.stays)[:-1] > 0) | (not usual))
        ):
            after, before = self.label(self.periods[at + 1]), self.label(self.periods[at])
            message = (
                f"every row of {after} has the values of {before}; was that file sent again under a new date?"
            )
            yield Suspicion("resent", self.periods[at + 1], "", message)

    def out_of_range(self) -> Iterator[Suspicion]:
        models = self.dataset.config.models.values()
        for column in {name for model in models for name in model.pd_columns} & set(self.dataset.own_columns):
            values = self.dataset.values(column)
            outside = (values < 0) | (values > 1)
            for at in np.flatnonzero(counts := self._count(outside)):
                row = int((outside & (self.slot == at)).argmax())
                message = (
                    f"{counts[at]:,.0f} PDs in {column!r} lie outside 0 to 1 in {self.label(self.periods[at])}, such "
                    f"as {values[row]:g} in row {self.dataset.rows['row'].iat[row]}; are they in percent?"
                )
                yield Suspicion("pd_range", self.periods[at], column, message)

    def column_faults(self) -> Iterator[Suspicion]:
        # An exit's own row is no forecast origin under same_period, and often has no covariates.
        origin = (self.stays | (self.dataset.config.data.event_timing == "next_period"))[self.order]
        origins = np.add.reduceat(origin, self.starts, dtype=np.int64)
        place = np.arange(len(self.order)) - np.repeat(self.starts, self.size)
        sample = np.flatnonzero(place % np.repeat(self.size // _SAMPLE + 1, self.size) == 0)
        for column in self.dataset.own_columns:
            values = self.dataset.values(column)[self.order]
            missing = np.add.reduceat(np.isnan(values) & origin, self.starts, dtype=np.int64)
            yield from self._missing_jumps(column, missing, origins)
            low, high = np.fmin.reduceat(values, self.starts), np.fmax.reduceat(values, self.starts)
            if not (low < high).any():
                yield from _macro_units(self.dataset, column, pd.Series(low, self.periods).dropna())
                continue
            self.varying.append(column)
            yield from self._constants(column, values, low, high)
            yield from self._units(column, values[sample], self.slot[self.order[sample]])

    def _missing_jumps(self, column: str, missing: Floats, origins: Floats) -> Iterator[Suspicion]:
        size = np.maximum(origins, 1)
        share = missing / size
        pooled = (missing[1:] + missing[:-1]) / (size[1:] + size[:-1])
        chance = 4 * np.sqrt(pooled * (1 - pooled) * (1 / size[1:] + 1 / size[:-1]))
        for at in np.flatnonzero(np.diff(share) > np.maximum(self.checks.missing_jump, chance)) + 1:
            period = self.periods[at]
            message = f"{column!r} is missing in {share[at]:.0%} of the rows of {self.label(period)}, after {share[at - 1]:.0%}"
            yield Suspicion("missing", period, column, message)

    def _constants(self, column: str, values: Floats, low: Floats, high: Floats) -> Iterator[Suspicion]:
        for at in (
            np.flatnonzero((low[1:] == high[1:]) & (low[:-1] < high[:-1]) & (self.size[1:] >= _FEWEST)) + 1
        ):
            before = values[self.starts[at - 1] : self.starts[at]]
            if np.count_nonzero((before != low[at]) & ~np.isnan(before)) >= _FEWEST:
                period = self.periods[at]
                message = (
                    f"{column!r} is {low[at]:g} for every obligor in {self.label(period)}, and varied before"
                )
                yield Suspicion("constant", period, column, message)

    def _units(self, column: str, values: Floats, slot: Floats) -> Iterator[Suspicion]:
        """A unit multiplies every value, so it moves the mean of their logarithms."""
        usable = np.abs(values) > 0
        logs, slot = np.log(np.abs(values[usable])), slot[usable].astype(np.int64)
        count = np.bincount(slot, minlength=len(self.size))
        mean, square = (
            np.bincount(slot, each, len(count)) / np.maximum(count, 1) for each in (logs, logs**2)
        )
        variance = np.maximum(square - mean**2, 0) / np.maximum(count, 1)
        bound = np.maximum(np.log(self.checks.unit_factor), 5 * np.sqrt(variance[1:] + variance[:-1]))
        enough = np.minimum(count[1:], count[:-1]) >= _FEWEST
        for at in np.flatnonzero(enough & (np.abs(np.diff(mean)) > bound)) + 1:
            message = (
                f"{column!r} is about {np.exp(mean[at] - mean[at - 1]):.3g} times as large in "
                f"{self.label(self.periods[at])} as in {self.label(self.periods[at - 1])}; has its unit changed?"
            )
            yield Suspicion("unit", self.periods[at], column, message)


def _macro_units(dataset: Dataset, column: str, series: pd.Series) -> Iterator[Suspicion]:
    """Rates really do fall a hundredfold in a year, so only a leap, or a fall from a steady level, is suspect."""
    calendar, sizes = dataset.config.calendar, series.abs()
    leap = sizes > _MACRO_FACTOR * sizes.shift().expanding(3).max().replace(0, np.inf)
    recent = sizes.shift().rolling(max(calendar.per_year // 2, 3))
    steady = (recent.max() < 1.5 * recent.min()) & (calendar.per_year > 1)
    ratio = series / series.shift()
    slipped = np.logical_or.reduce([ratio.between(0.8 / unit, 1.25 / unit) for unit in (100, 1e3, 1e6)])
    for period in series.index[leap | (steady & slipped)]:
        before = series.shift()[period]
        message = f"{column!r} is {series[period]:g} in {calendar.label(period)}, after {before:g}; has its unit changed?"
        yield Suspicion("unit", int(period), column, message)
