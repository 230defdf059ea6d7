"""How one data version differs from another, and the obligors and exits that a version has by period."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.data.exits import Exit
from models.data.periods import Calendar
from models.words import counted
from monitor.intake.layouts.merging import differ
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import ByPeriod, Faults, Range, Sum

if TYPE_CHECKING:
    from models.compute.tally import Tally

_WORDS = {
    "added": ("row", "added"),
    "removed": ("row", "removed"),
    "exit": ("exit flag", "corrected"),
    "lost": ("default", "removed"),
    "value": ("value", "corrected"),
}
_EXITS = {"defaults": Exit.DEFAULT, "other_exits": Exit.OTHER, "censored": Exit.CENSORED}


@dataclass(frozen=True)
class DataChange:
    """`what` is "added" or "removed" for rows, "exit", "lost" for defaults, or "value" with its column."""

    what: str
    column: str
    count: int
    first: int
    last: int
    share: float  # of the rows that could have changed
    ratio: float = 1.0  # the median of new over old, in size
    blanked: int = 0  # values that are missing now
    flattened: bool = False  # whether different values have all become one
    moved: int = 0  # values that were there, and have changed by more than rounding explains
    filled: int = 0  # values that were missing
    by_period: tuple[int, ...] = ()  # the count, from the first period on

    def share_until(self, period: int) -> float:
        return self.share * sum(self.by_period[: max(period - self.first + 1, 0)]) / self.count

    def describe(self, calendar: Calendar) -> str:
        noun, verb = _WORDS[self.what]
        of = f" of {self.column}" if self.column else ""
        return f"{counted(self.count, noun)}{of} {verb} ({calendar.stretch(self.first, self.last)})"


def compare(old: Dataset, new: Dataset, faults: Faults, until: int | None = None) -> list[DataChange]:
    """With `until`, only what was known as of that period."""
    changes = _Changes(faults, np.inf if until is None else until)
    if old.panel is not None and new.panel is not None:
        _compare_panels(old, new, changes)
    elif new.panel is not None:
        changes.count("added", new.period, new.fresh)
    elif old.panel is not None:
        changes.count("removed", old.period, np.ones(len(old.period), dtype=bool))
    return changes.found + compare_macro(old.macro, new.macro, until)


def compare_macro(old: pd.DataFrame, new: pd.DataFrame, until: int | None = None) -> list[DataChange]:
    changes, periods = _Changes(Faults({}), np.inf if until is None else until), old.index.union(new.index)
    if until is None:  # beyond the old series, a value is news and no correction
        periods = periods[periods <= old.index.max()]
    old, new = old.reindex(periods), new.reindex(periods)
    columns = ((name, old[name].to_numpy(), new[name].to_numpy()) for name in old if name in new)
    changes.values(periods.to_numpy(np.int64), columns)
    return changes.found


def _known_flags(dataset: Dataset, until: float) -> Ints:
    return np.where(
        dataset.period + dataset.flag_lag <= until, dataset.rows["flag"].to_numpy(np.int8), np.int8(0)
    )


@dataclass(frozen=True, eq=False)
class _Ratios(Sum):
    tallies: "tuple[Tally, ...]" = ()

    @classmethod
    def of(cls, before: Floats, after: Floats, *, thinned: bool) -> "_Ratios":
        with np.errstate(all="ignore"):
            ratios = np.abs(after / before)
        if not len(ratios := ratios[np.isfinite(ratios) & (ratios > 0)]):
            return cls()
        from models.compute.tally import Tally  # which loads SciPy, and few deliveries correct a value

        return cls((Tally.of(ratios, thinned=thinned),))

    def __add__(self, other: "_Ratios") -> "_Ratios":
        return _Ratios(self.tallies + other.tallies)

    def median(self) -> float:
        return float(self.tallies[0].joined(self.tallies).quantile(0.5)) if self.tallies else 1.0


@dataclass
class _Changes:
    """`period` is always that of the shard's rows which could have changed."""

    faults: Faults
    until: float
    found: list[DataChange] = field(default_factory=list)

    def count(self, what: str, period: Ints, changed: Bools) -> None:
        faults = self.faults.about(what)
        compared = faults.total("compared", ByPeriod.count(period))
        if change := self._change(what, period[changed], compared, faults):
            self.found.append(change)

    def values(self, period: Ints, columns: Iterable[tuple[str, Floats, Floats]]) -> None:
        """`columns` gives each one's name, and its values before and after."""
        compared = self.faults.total("compared", ByPeriod.count(period))
        for column, before, after in columns:
            changed = differ(before, after) & (period <= self.until)
            faults = self.faults.about("value", column)
            before, after = before[changed], after[changed]
            ratios = faults.total("ratios", _Ratios.of(before, after, thinned=faults.book.shards > 1))
            blanked = faults.count("blanked", np.isnan(after).sum())
            filled = faults.count("filled", np.isnan(before).sum())
            # A PD has its size in its first digits, and a score may have it in its last.
            slack = np.where(np.abs(before) < 1, np.fmax(0.05 * np.abs(before), 1e-4), 0.5)
            moved = faults.count("moved", (~np.isnan(before) & ~(np.abs(after - before) <= slack)).sum())
            ends = [np.fmin.reduce(each, initial=np.nan) for each in (before, -before, after, -after)]
            least = faults.total("corrected values", ByPeriod(0, np.array(ends), "fmin")).values
            if change := self._change("value", period[changed], compared, faults):
                flat = bool(not blanked and least[2] == -least[3] and least[0] < -least[1])
                change = replace(change, column=column, ratio=ratios.median(), blanked=blanked)
                self.found.append(replace(change, flattened=flat, moved=moved, filled=filled))

    def _change(self, what: str, when: Ints, compared: ByPeriod, faults: Faults) -> DataChange | None:
        if not (counts := faults.total("changed", ByPeriod.count(when[when <= self.until]))).size:
            return None
        first, last = counts.periods[[0, -1]].tolist()
        periods = np.arange(first, last + 1)
        share, each = counts.size / int(compared.at(periods).sum()), tuple(counts.at(periods).tolist())
        return DataChange(what, "", counts.size, first, last, share, by_period=each)


def _row_keys(obligor: Ints, dataset: Dataset) -> Ints:
    """An obligor that defaults and cures within a period has two rows in it."""
    key = (obligor.astype(np.int64) << 17) + 2 * dataset.period
    key[1:] += (np.diff(dataset.period) == 0) & (np.diff(dataset.obligor) == 0)
    return key


def _obligors_in(new: Dataset, old: Dataset) -> Ints:
    return new.rows["obligor"].cat.categories.get_indexer(old.rows["obligor"].cat.categories)


def same_rows(old: Dataset, new: Dataset) -> tuple[Bools, Ints]:
    """Which old rows are still there, and their positions among the new ones."""
    old_key, new_key = _row_keys(_obligors_in(new, old)[old.obligor], old), _row_keys(new.obligor, new)
    position = np.searchsorted(new_key, old_key)
    kept = np.append(new_key, np.iinfo(np.int64).max)[position] == old_key
    return kept, position[kept]


def _compare_panels(old: Dataset, new: Dataset, changes: _Changes) -> None:
    in_new, (kept, position) = _obligors_in(new, old), same_rows(old, new)
    both, added = old.period[kept], np.ones(len(new.period), dtype=bool)
    added[position] = False
    changes.count("added", new.period, added)
    changes.count("removed", old.period, ~kept)
    before, after = _known_flags(old, changes.until), _known_flags(new, changes.until)
    # A scored table's flag that arrives when it is due corrects nothing.
    arrives = (before[kept] == Exit.NONE) & bool(new.scored_rows) & np.isinf(changes.until)
    changes.count("exit", both, (before[kept] != after[position]) & ~arrives)
    # A default that has only moved to another period is not lost.
    was = before == Exit.DEFAULT
    lost = ~np.isin(in_new[old.obligor[was]], new.obligor[after == Exit.DEFAULT])
    changes.count("lost", old.period[was], lost)
    # An exit from an events file takes the place of a row, which corrects none of its values.
    if old.config.data.has_events_file:
        alike = before[kept] == after[position]
        kept[kept], position, both = alike, position[alike], both[alike]
    names = [name for name in old.own_columns if name in new.own_columns]
    changes.values(both, ((name, old.values(name)[kept], new.values(name)[position]) for name in names))


def counts_by_period(dataset: Dataset, faults: Faults, as_of: int | None = None) -> pd.DataFrame:
    """As they were known in a period, by default the last with rows. The index has every period up to it."""
    span = faults.total("counted periods", Range.of(dataset.period))
    as_of = faults.agreed(span.high) if as_of is None else as_of
    periods = dict.fromkeys(["obligors", *_EXITS], np.empty(0, np.int64))
    if len(dataset.period):
        panel = dataset.history_with({}).as_of(as_of)
        periods = {"obligors": panel.period}
        periods |= {name: panel.exit_periods[panel.exit_kinds == kind] for name, kind in _EXITS.items()}
    index = np.arange(span.low, as_of + 1)
    return pd.DataFrame(
        {
            name: faults.about(name).total("by period", ByPeriod.count(each)).at(index)
            for name, each in periods.items()
        },
        index,
    )
