"""Puts obligors into ordered grades, by a rating or by a master scale on their PDs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas import DataFrame

from models.backtesting.calibration import checked_pds
from models.compute.arrays import Bools, Floats, Ints, chosen
from models.compute.frames import as_arrays, plain
from models.compute.inputs import as_floats, band_of, shares_labels
from models.compute.shards import Shards
from models.display import Axes, Shown, draw_bars
from models.sample.cohorts import Cohorts
from models.sample.outcomes import OtherExits, binary_outcomes, defaulted_within
from models.sample.selection import periods_apart
from models.sample.weights import Counts, pooled_effect

_OF_THE_BOOK = ("book_obligors", "book_defaults", "design_effect")


@dataclass(frozen=True, eq=False, repr=False)
class Graded(Shown):
    """Cohorts with each row's grade. `from_ratings` and `MasterScale.grade` make them.

    Parameters
    ----------
    cohorts : Cohorts
        The scores, and what followed them.
    names : tuple of str
        The grades, safest first.
    grade : array of int
        Each row's position in `names`.
    pd : array of float
        Each row's PD; NaN if it has none.

    Examples
    --------
    >>> import models
    >>> cohorts = models.Cohorts([1, 2, 3], [0, 0, 0], [0, 0, 1], [12, 12, 5], [0, 0, 1])
    >>> models.Graded.from_ratings(cohorts, ["A", "B"])
    Graded(rows=3, grades='A, B')
    """

    cohorts: Cohorts
    names: tuple[str, ...]
    grade: Ints
    pd: Floats

    def __post_init__(self) -> None:
        as_arrays(self, "grade", "pd")

    @classmethod
    def from_ratings(
        cls, cohorts: Cohorts, names: Sequence[str], pds: Sequence[float] | None = None
    ) -> "Graded":
        """Grade cohorts whose score is a rating.

        Parameters
        ----------
        cohorts : Cohorts
            The score is the rating's position in `names`, from 0.
        names : list of str
            The grades, safest first.
        pds : list or Series, optional
            The grades' PDs at one horizon: in the order of `names`, or labelled with them.

        Returns
        -------
        Graded
            The same rows.

        Examples
        --------
        >>> import models
        >>> cohorts = models.Cohorts([1, 2, 3], [0, 0, 0], [0, 0, 1], [12, 12, 5], [0, 0, 1])
        >>> models.Graded.from_ratings(cohorts, ["A", "B"], [0.01, 0.05]).pd.tolist()
        [0.01, 0.01, 0.05]
        """
        names, pds = plain(names), plain(pds)
        _check_names(names)
        if (stray := ~np.isin(cohorts.score, np.arange(len(names)))).any():
            raise ValueError(
                f"A score must be a position from 0 to {len(names) - 1}, not {cohorts.score[stray][0]:g}."
            )
        if isinstance(pds, pd.Series) and shares_labels(pds.index, pd.Index(list(names))):
            labelled = pds.rename(str)
            pds = [labelled[str(name)] for name in names if str(name) in labelled]
        assigned = np.full(len(names), np.nan) if pds is None else checked_pds(as_floats(pds))
        if assigned.shape != (len(names),):
            raise ValueError(f"pds must hold one PD for each of the {len(names)} grades.")
        grade = cohorts.score.astype(np.int64)
        return cls(cohorts, tuple(names), grade, assigned[grade])

    def select(self, mask: Bools) -> "Graded":
        """Keep some of the rows.

        Parameters
        ----------
        mask : array of bool
            One for each row.

        Returns
        -------
        Graded
            The rows where `mask` is true.

        Examples
        --------
        >>> import models
        >>> cohorts = models.Cohorts([1, 2, 3], [0, 0, 0], [0, 0, 1], [12, 12, 5], [0, 0, 1])
        >>> models.Graded.from_ratings(cohorts, ["A", "B"]).select([True, False, True]).grade.tolist()
        [0, 1]
        """
        cohorts, rows = self.cohorts.select(mask), chosen(np.asarray(mask))
        return Graded(cohorts, self.names, self.grade[rows], self.pd[rows])

    def in_periods(self, periods: Sequence[int] | Ints) -> "Graded":
        """The rows of these cohorts."""
        rows = self.cohorts.rows_in(periods)
        return Graded(self.cohorts.take(rows), self.names, self.grade[rows], self.pd[rows])

    def summary(self) -> DataFrame:  # in this class, `pd` is the field
        """A row for each grade, with its rows and their mean PD."""
        columns = None, self.cohorts.weight, self.cohorts.weighted(self.pd)
        rows, size, total = (np.bincount(self.grade, each, len(self.names)) for each in columns)
        return pd.DataFrame({"grade": self.names, "rows": rows, "pd": total / np.where(rows, size, np.nan)})

    def _figures(self) -> dict[str, Any]:
        return {"rows": len(self.grade), "grades": ", ".join(map(str, self.names))}

    def _draw(self, ax: Axes) -> None:
        draw_bars(ax, self.names, {"rows": self.summary()["rows"]}, "rows")


@dataclass(frozen=True, repr=False)
class MasterScale(Shown):
    """Grade i takes the PDs above `bounds[i - 1]` and up to `bounds[i]`. The outer grades are open.

    A PD that single precision cannot tell from a bound lies on it.

    Parameters
    ----------
    names : tuple of str
        The grades, safest first.
    bounds : tuple of float
        The rising PDs between them, one fewer than there are grades.

    Examples
    --------
    >>> import models
    >>> models.MasterScale(("A", "B", "C"), (0.005, 0.03))
    MasterScale(names='A, B, C', bounds='0.005, 0.03')
    """

    names: tuple[str, ...]
    bounds: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("names", "bounds"):
            object.__setattr__(self, name, tuple(plain(getattr(self, name))))
        _check_names(self.names)
        if len(self.bounds) != len(self.names) - 1 or not (np.diff([0, *self.bounds, 1]) > 0).all():
            raise ValueError(
                f"{len(self.names)} grades need {len(self.names) - 1} rising bounds between 0 and 1."
            )

    @classmethod
    def geometric(cls, grades: int = 10, lowest: float = 0.0005, highest: float = 0.128) -> "MasterScale":
        """Grades named 1, 2, ... with bounds a constant factor apart; by default each doubles the last.

        Parameters
        ----------
        grades : int, default 10
            How many, at least 3.
        lowest : float, default 0.0005
            The first bound.
        highest : float, default 0.128
            The last bound.

        Returns
        -------
        MasterScale
            The scale.

        Examples
        --------
        >>> import models
        >>> models.MasterScale.geometric(4, 0.001, 0.1).bounds
        (0.001, 0.01, 0.1)
        """
        if grades < 3 or not 0 < lowest < highest < 1:
            raise ValueError("Give at least 3 grades, and 0 < lowest < highest < 1.")
        bounds = tuple(float(f"{bound:.6g}") for bound in np.geomspace(lowest, highest, grades - 1))
        return cls(tuple(str(number + 1) for number in range(grades)), bounds)

    def grade_of(self, pds: ArrayLike) -> Ints:
        """Find each PD's grade.

        Parameters
        ----------
        pds : array-like
            From 0 to 1.

        Returns
        -------
        ndarray of int
            Positions in `names`; -1 for a missing PD.

        Examples
        --------
        >>> import models
        >>> models.MasterScale(("A", "B", "C"), (0.005, 0.03)).grade_of([0.005, 0.2]).tolist()
        [0, 2]
        """
        values = checked_pds(pds)
        return np.where(np.isnan(values), -1, band_of(values, self.bounds))

    def grade(self, cohorts: Cohorts) -> Graded:
        """Grade cohorts by their PDs.

        Parameters
        ----------
        cohorts : Cohorts
            The score is a PD at the scale's horizon.

        Returns
        -------
        Graded
            The same rows.

        Examples
        --------
        >>> import models, pdwatch
        >>> book = pdwatch.simulate_scores()
        >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
        >>> models.MasterScale(("A", "B"), (0.02,)).grade(cohorts).summary()["rows"].tolist()
        [12039, 7961]
        """
        return Graded(cohorts, self.names, self.grade_of(cohorts.score), checked_pds(cohorts.score))

    def summary(self) -> pd.DataFrame:
        """A row for each grade, with the PDs that bound it."""
        return pd.DataFrame({"grade": self.names, "above": [0, *self.bounds], "up_to": [*self.bounds, 1]})

    def _figures(self) -> dict[str, Any]:
        bounds = ", ".join(f"{bound:g}" for bound in self.bounds)
        return {"names": ", ".join(map(str, self.names)), "bounds": bounds}

    def _draw(self, ax: Axes) -> None:
        draw_bars(ax, self.names, {"bound": [*self.bounds, 1]}, "highest PD")
        ax.set_yscale("log")


def grade_counts(
    graded: Graded | Shards[Graded], horizon: int, *, other_exits: OtherExits = "non_default"
) -> pd.DataFrame:
    """Count each grade's obligors and defaults, in cohorts that do not overlap.

    The rows counted are those of the accuracy ratio.

    Parameters
    ----------
    graded : Graded
        The cohorts with their grades.
    horizon : int
        The periods within which a default counts.
    other_exits : {"non_default", "drop"}, default "non_default"
        Whether an other exit within the horizon counts as a non-default, or is left out.

    Returns
    -------
    DataFrame
        Columns period, grade, obligors, defaults and pd (their mean). Every grade has a row in every period.
        With weights, obligors and defaults count the sample's rows, and book_obligors and book_defaults sum
        their weights. Those sums divided by design_effect are the counts on which the tests rest.

    Examples
    --------
    >>> import models, pdwatch
    >>> book = pdwatch.simulate_scores()
    >>> cohorts = models.Cohorts(book.id, 0 * book.id, book.pd, book.months, book.default_12m)
    >>> graded = models.MasterScale(("A", "B"), (0.02,)).grade(cohorts)
    >>> models.grade_counts(graded, 12)["defaults"].tolist()
    [118, 410]
    """
    book = Shards.of(graded)
    apart = np.array(periods_apart(book.view(lambda shard: shard.cohorts), horizon)[::-1], np.int64)
    names = book.on_sample(lambda shard: shard.names)

    def by_cell(shard: Graded) -> Counts:
        shard = shard.in_periods(apart)
        shard = shard.select(binary_outcomes(shard.cohorts, horizon, other_exits).used)
        rows, shape = shard.cohorts, (len(apart), len(names))
        cell = apart.searchsorted(rows.period) * len(names) + shard.grade
        return Counts.of(cell, shape, defaulted_within(rows, horizon), rows.weight, shard.pd)

    cells = book.sum(by_cell)
    used, (obligors, defaults) = cells.obligors.any(axis=1), cells.counted
    mean_pd = cells.expected / np.where(cells.obligors > 0, cells.obligors, np.nan)
    columns: dict[str, np.ndarray] = {"obligors": obligors, "defaults": defaults, "pd": mean_pd}
    if cells.rows is not None:
        columns |= zip(_OF_THE_BOOK, (cells.obligors, cells.defaults, cells.effect_under_pds), strict=True)
    keys = {"period": np.repeat(apart[used], len(names)), "grade": names * int(used.sum())}
    return pd.DataFrame(keys | {name: each[used].ravel() for name, each in columns.items()})


def checked_counts(counts: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """A table of counts, which must also have `columns`, with all that `grade_counts` gives for weights."""
    is_weighted = counts.columns.isin(_OF_THE_BOOK).any()
    needed = ["grade", "obligors", "defaults", *columns, *(_OF_THE_BOOK if is_weighted else ())]
    if absent := [name for name in needed if name not in counts]:
        raise ValueError(f"counts has no column {absent[0]!r}.")
    obligors, defaults = (counts[name].to_numpy(np.float64) for name in ("obligors", "defaults"))
    whole = (np.floor(obligors) == obligors) & (np.floor(defaults) == defaults)
    if (wrong := ~(whole & (defaults >= 0) & (defaults <= obligors))).any():
        row = int(wrong.argmax())
        raise ValueError(
            f"Row {row} of counts has defaults = {defaults[row]:g} and obligors = {obligors[row]:g}. "
            "Both must be whole numbers, with no more defaults than obligors."
        )
    table = counts[needed].assign(obligors=obligors.astype(np.int64), defaults=defaults.astype(np.int64))
    return (
        table
        if is_weighted
        else table.assign(book_obligors=obligors, book_defaults=defaults, design_effect=1.0)
    )


def pooled_counts(counts: pd.DataFrame, expected: Floats | None = None) -> dict[str, Any]:
    """Some rows of `checked_counts` together. Without their `expected` defaults they share one PD."""
    sums = {name: counts[name].sum() for name in ("obligors", "defaults", "book_obligors", "book_defaults")}
    effect = pooled_effect(counts["design_effect"].to_numpy(), counts["book_obligors"].to_numpy(), expected)
    return sums | {"design_effect": effect}


def _check_names(names: Sequence[str]) -> None:
    if not len(names) or len(set(names)) < len(names):
        raise ValueError("names must list at least one grade, and each only once.")
