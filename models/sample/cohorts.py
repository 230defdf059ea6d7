"""Scores as they were issued, beside what then happened to each obligor."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from models.compute.arrays import BLOCK, Bools, Floats, Ints, chosen, first_rows
from models.compute.inputs import aligned, as_floats
from models.compute.shards import Shards
from models.data.exits import Exit
from models.display import Shown, draw_bars

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REQUIRED = ("obligor", "period", "score", "lifetime", "exit")
_FURTHER = ("exposure", "entered", "in_default", "grade", "width", "path")


@dataclass(frozen=True, eq=False, repr=False)
class Cohorts(Shown):
    """One row for each obligor and origin. The rows of one origin are a cohort (Orth 2012, section 2.4.2).

    Series that have the same labels are matched by them. Everything else is read by position.

    Parameters
    ----------
    obligor : array-like of int
        Codes, which need not be consecutive.
    period : array-like of int
        The origin, at whose end the score was issued.
    score : array-like
        Higher is riskier. Only the order matters, so an infinite score is allowed.
    lifetime : array-like of int
        The periods from the origin to the exit, or to the last observed period; at least 1.
    exit : array-like
        How the lifetime ends, as `Exit` codes. True, or 1.0, is a default.
    weight : array-like, optional
        The obligors that each row stands for, if the rows are a sample. Weights enlarge the counts, and add
        no evidence.
    exposure, entered, in_default, grade, width, path, groups : optional
        What the monitor knows besides. No function of the library needs them.

    Examples
    --------
    >>> import models
    >>> models.Cohorts([1, 2, 1], [0, 0, 1], [0.02, 0.3, 0.03], [13, 1, 12], [0, 1, 0])
    Cohorts(rows=3, obligors=2, cohorts=2)
    """

    obligor: Ints
    period: Ints
    score: Floats
    lifetime: Ints
    exit: Ints
    _: KW_ONLY
    weight: Floats | None = None
    # The monitor adds what it knows of these. Until a `Sample` has chosen among its rows, the score is NaN
    # where there was no forecast, and the lifetime 0 where the outcome never came.
    exposure: Floats | None = None  # the money at risk
    entered: Ints | None = None  # the period of the obligor's first row
    in_default: Bools | None = None  # the obligor was in default already, so the row is no forecast
    grade: Floats | None = None  # a rating's place on its scale, the safest first
    width: Floats | None = None  # of the PD's interval
    path: Floats | None = None  # the cumulative PD at the start and at the end of the lifetime's last period
    groups: Mapping[str, Floats] = field(default_factory=dict)  # by column, a number for each value

    def __post_init__(self) -> None:
        names = [*_REQUIRED] if self.weight is None else [*_REQUIRED, "weight"]
        for name, values in zip(names, aligned(*(getattr(self, name) for name in names)), strict=True):
            object.__setattr__(self, name, _column(name, values))
        lengths = {name: len(getattr(self, name)) for name in names}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise ValueError(f"The columns must be equally long, but {found}.")
        self._refuse(np.isnan(self.score), "score is missing", "Leave out the rows without a score.")
        self._refuse(
            self.lifetime < 1,
            "lifetime is below 1",
            "Leave out the rows that were not followed for at least one period.",
        )
        codes = ", ".join(f"{kind.value} ({kind.name.lower()})" for kind in Exit)
        self._refuse(
            (self.exit < min(Exit)) | (self.exit > max(Exit)), "exit is unknown", f"Use one of {codes}."
        )
        if self.weight is not None:
            is_wrong = ~(np.isfinite(self.weight) & (self.weight > 0))
            self._refuse(is_wrong, "weight is not a number above 0", "Leave out those rows.")

    def __len__(self) -> int:
        return len(self.score)

    @classmethod
    def unchecked(cls, *columns: np.ndarray, **optional: Any) -> "Cohorts":
        """From columns that have the right types and values already. Nothing is copied."""
        cohorts = object.__new__(cls)
        vars(cohorts).update(dict(zip(_REQUIRED, columns, strict=True)), groups={})
        vars(cohorts).update(optional)
        return cohorts

    def but(self, **columns: Any) -> "Cohorts":
        """With other values, unchecked, in some columns."""
        cohorts = object.__new__(Cohorts)
        vars(cohorts).update(vars(self), **columns)
        return cohorts

    def bare(self) -> "Cohorts":
        """With only the columns that a statistic reads, so that choosing rows copies no others."""
        return self.but(**dict.fromkeys(_FURTHER), groups={})

    def weighted(self, values: Floats | Bools) -> Floats | Bools:
        return values if self.weight is None else values * self.weight

    def reweighted(self, factor: Floats) -> "Cohorts":
        return self.but(weight=self.weighted(factor))

    def in_money(self) -> "Cohorts":
        """Each row counts for its exposure, and for nothing if that is missing or negative."""
        return self.reweighted(np.zeros(len(self)) if self.exposure is None else np.fmax(self.exposure, 0))

    def known_pds(self) -> Floats:
        """0 for a row without one."""
        missing = np.isnan(self.score)
        return np.where(missing, 0.0, self.score) if missing.any() else self.score

    def defaulted(self, horizon: int) -> Bools:
        return self.ended(Exit.DEFAULT, horizon)

    def ended(self, kind: Exit, horizon: int) -> Bools:
        """In this way, within the horizon."""
        return (self.exit == kind.value) & (self.lifetime <= horizon)  # an enum would widen the whole column

    def periods_seen(self, horizon: int, estimator: str) -> Ints:
        """For how much of the horizon a row's PD counts. One that leaves is seen for a part only, unless its
        PD allows for that.
        """
        lost = self.ended(Exit.CENSORED, horizon)
        if estimator == "life_table":
            lost |= self.ended(Exit.OTHER, horizon)
        seen, rows = np.full(len(lost), horizon), np.flatnonzero(lost)
        seen[rows] = self.lifetime[rows]
        return seen

    def by_period(self) -> "Cohorts":
        """In the order of their periods."""
        is_sorted = (self.period[1:] >= self.period[:-1]).all()
        return self if is_sorted else self.take(np.argsort(self.period, kind="stable"))

    def starts(self, periods: Sequence[int] | Ints) -> Ints:
        """Of rows in the order of their periods, where each of these begins."""
        return first_rows(self.period, periods)

    def between(self, first: int, stop: int) -> "Cohorts":
        """Of rows in the order of their periods, the cohorts from `first` up to the one before `stop`."""
        return self.take(slice(*self.starts([first, max(first, stop)])))

    def blocks(self) -> Iterator["Cohorts"]:
        """At least one. Each is short enough for its columns to stay in the processor's cache."""
        if len(self) <= BLOCK:
            return iter([self])
        return (self.take(slice(first, first + BLOCK)) for first in range(0, len(self), BLOCK))

    def rows_in(self, periods: Sequence[int] | Ints) -> Ints | slice:
        """Those of some cohorts, for `take`."""
        return chosen(np.isin(self.period, periods))

    @property
    def last_seen(self) -> int:
        """The last period to which any row was followed. There is at least one row."""
        return int((self.period + self.lifetime).max())

    def select(self, mask: Bools) -> "Cohorts":
        """Keep some of the rows.

        Parameters
        ----------
        mask : array of bool
            One for each row.

        Returns
        -------
        Cohorts
            The rows where `mask` is true.

        Examples
        --------
        >>> import models
        >>> cohorts = models.Cohorts([1, 2, 1], [0, 0, 1], [0.02, 0.3, 0.03], [13, 1, 12], [0, 1, 0])
        >>> cohorts.select(cohorts.period == 0).score.tolist()
        [0.02, 0.3]
        """
        mask = np.asarray(mask)
        if mask.dtype != np.bool_ or mask.shape != self.score.shape:
            raise ValueError(f"mask must hold one boolean for each of the {len(self)} rows.")
        return self.take(chosen(mask))

    def take(self, rows: Ints | slice) -> "Cohorts":
        columns = {name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return self.but(**columns, groups={name: each[rows] for name, each in self.groups.items()})

    @property
    def periods(self) -> Ints:
        """The cohorts that have a row, in ascending order."""
        changes = np.flatnonzero(self.period[1:] != self.period[:-1])
        return np.unique(np.r_[self.period[:1], self.period[changes + 1]])

    def _refuse(self, wrong: Bools, problem: str, remedy: str) -> None:
        if wrong.any():
            first = wrong.argmax()
            raise ValueError(
                f"{problem} in {wrong.sum()} of {len(self)} rows, first in row {first} "
                f"(obligor {self.obligor[first]}, period {self.period[first]}). {remedy}"
            )

    def summary(self) -> pd.DataFrame:
        """A row for each cohort, with its rows and how many of them ever default or leave otherwise."""
        ends = {"defaults": self.exit == Exit.DEFAULT, "other_exits": self.exit == Exit.OTHER}
        return (
            pd.DataFrame({"period": self.period, "rows": 1, **ends}).groupby("period", as_index=False).sum()
        )

    def _figures(self) -> dict[str, Any]:
        return {"rows": len(self), "obligors": len(pd.unique(self.obligor)), "cohorts": len(self.periods)}

    def _draw(self, ax: "Axes") -> None:
        table = self.summary()
        draw_bars(ax, table["period"], {name: table[name] for name in ("rows", "defaults")}, "rows")


def periods_of(book: Shards[Cohorts]) -> Ints:
    return np.unique(np.concatenate(list(book.map(lambda cohorts: cohorts.periods))))


def _column(name: str, values: object) -> np.ndarray:
    column = np.asarray(values)
    if column.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {column.shape}.")
    if column.dtype == object:
        column = pd.Series(column).infer_objects().to_numpy()
    if column.size and column.dtype.kind not in "biuf":
        wanted = "numbers" if name in ("score", "weight") else "integers"
        raise ValueError(f"{name} must hold {wanted}, but holds {column.dtype}. Convert it first.")
    if name in ("score", "weight"):
        return as_floats(column)
    if column.dtype.kind == "f":
        # From there on, neighbouring whole numbers are stored alike.
        exact = np.abs(column) <= 2.0 ** (np.finfo(column.dtype).nmant + 1)
        if (wrong := ~exact | (column != np.floor(column))).any():
            raise ValueError(f"{name} must hold integers, but row {wrong.argmax()} has {column[wrong][0]}.")
    return column.astype(np.int64, copy=False)
