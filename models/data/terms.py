"""Turns covariates into a model's terms: levels, trends and winsorising."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from models.compute.arrays import Floats, Ints
from models.compute.jit import kernel
from models.compute.parallel import map_on_cores
from models.compute.shards import Shards
from models.compute.tally import Tally
from models.data.panel import Panel, is_common
from models.data.transforms import Transform

INTERCEPT = "intercept"
# A PD of exactly 0 or 1 has no complementary log-log.
_PD_BOUNDS = (1e-8, 1 - 1e-8)
_CHUNK = 16_384  # rows of a design matrix that stay in cache while their columns are filled


@dataclass(frozen=True)
class Guard:
    """From the period `since` on, a term is held to a range, and is drawn toward a mean."""

    since: int
    lowest: float
    highest: float
    mean: float
    kept: float


@dataclass(frozen=True)
class Term:
    """One column of a design matrix. Its bounds are learnt on the fit's window and stay with the fit."""

    name: str
    column: str
    form: Literal["value", "level", "trend", "score", "cloglog"] = "value"
    periods: int = 1
    macro: bool = False
    lower: float | None = None
    upper: float | None = None
    guard: Guard | None = field(default=None, kw_only=True)

    def values(self, panel: Panel, rows: Ints) -> Floats:
        values = self._unbounded(panel, rows)
        values = values if self.lower is None else np.clip(values, self.lower, self.upper)
        if not (guard := self.guard):
            return values
        held = values.clip(guard.lowest, guard.highest)
        return np.where(
            panel.period[rows] < guard.since, values, held + (1 - guard.kept) * (guard.mean - held)
        )

    @property
    def unguarded(self) -> "Term":
        return replace(self, guard=None) if self.guard else self

    def learnt(self, book: Shards[Panel], window: int, winsorize: tuple[float, float] | None) -> "Term":
        """The term with what it takes from the window: whether it is macro, and its bounds."""
        term = replace(self, macro=is_common(book, self.column))
        if winsorize is None:
            return term
        tally = Tally.over(book, lambda panel: term._unbounded(panel, panel.window_rows(window)))
        if not tally.size:
            return term
        lower, upper = tally.quantile(winsorize).tolist()
        return replace(term, lower=lower, upper=upper)

    def _unbounded(self, panel: Panel, rows: Ints) -> Floats:
        if self.form == "score":
            return panel.delivered[self.column][rows]
        if self.form == "cloglog":
            return np.log(-np.log1p(-np.clip(panel.delivered[self.column][rows], *_PD_BOUNDS)))
        values = panel.covariates[self.column]
        if self.form == "value":
            return values[rows]
        level = self._level(panel, rows)
        return level if self.form == "level" else values[rows] - level

    def _level(self, panel: Panel, rows: Ints) -> Floats:
        series = panel.common_series(self.column) if self.macro else None
        if series is None:
            return _trailing_mean(
                panel.covariates[self.column], panel.spell, panel.period, rows, self.periods
            )
        # Averaged over each obligor's own rows, a macro covariate would differ between old and new obligors.
        steps = np.arange(len(series))
        means = _trailing_mean(series, np.zeros_like(steps), steps, steps, self.periods)
        return means[panel.period[rows] - panel.since]


@dataclass(frozen=True)
class LevelTerm(Term):
    """1 for the levels of a categorical covariate that `keys` lists or, if `negated`, for all the others."""

    keys: tuple[str, ...] = ()
    negated: bool = False

    def values(self, panel: Panel, rows: Ints) -> Floats:
        values = panel.covariates[self.column][rows]
        listed = np.isin(values, panel.labels_of(self.column).numbers(self.keys))
        return np.where(np.isnan(values), np.nan, listed != self.negated)


def level_positions(terms: Sequence[Term]) -> tuple[int, ...]:
    """The design matrix's columns that mark levels."""
    return tuple(at for at, term in enumerate(terms, 1) if isinstance(term, LevelTerm))


def same_levels(first: Sequence[Term], second: Sequence[Term]) -> bool:
    """Whether two fits code their categorical covariates alike."""
    one, other = ([term for term in terms if isinstance(term, LevelTerm)] for terms in (first, second))
    return one == other


def check_request(panel: Panel, covariates: Sequence[str], window: int, horizon: int) -> None:
    if not isinstance(panel, Panel):
        raise TypeError(
            f"fit takes a Panel from History.as_of, not a {type(panel).__name__}. The models of "
            "`import pdwatch`, such as pdwatch.ForwardIntensity, take a DataFrame."
        )
    for name, periods in (("horizon", horizon), ("window", window)):
        if periods < 1:
            raise ValueError(f"the {name} must be at least one period")
    if absent := [name for name in covariates if name not in panel.covariates]:
        raise ValueError(f"the panel has no covariate {absent[0]!r}")


def learn_terms(
    panel: Panel | Shards[Panel], window: int, covariates: Sequence[str], transforms: Mapping[str, Transform]
) -> tuple[Term, ...]:
    terms = []
    for column in covariates:
        transform = transforms.get(column, Transform())
        for name, form, periods in transform.terms(column):
            terms.append(
                Term(name, column, form, periods).learnt(Shards.of(panel), window, transform.winsorize)
            )
    return tuple(terms)


def design_matrix(terms: Sequence[Term], panel: Panel, rows: Ints) -> Floats:
    """The intercept and the terms, a row for each of `rows`; NaN where a covariate is missing."""
    x = np.empty((len(rows), len(terms) + 1))

    def fill(first: int) -> None:
        part = slice(first, first + _CHUNK)
        x[part, 0] = 1.0
        for position, term in enumerate(terms, 1):
            x[part, position] = term.values(panel, rows[part])

    map_on_cores(fill, range(0, len(rows), _CHUNK))
    return x


@kernel
def _trailing_mean(values: Floats, spell: Ints, period: Ints, rows: Ints, length: int) -> Floats:
    """The mean of a spell's values over the last `length` periods, the row's own included."""
    means = np.empty(len(rows))
    for position, row in enumerate(rows):
        total, count, earlier = 0.0, 0, row
        while earlier >= 0 and spell[earlier] == spell[row] and period[earlier] > period[row] - length:
            if not np.isnan(values[earlier]):
                total += values[earlier] - values[row]  # exact for a constant, whose trend must be 0
                count += 1
            earlier -= 1
        means[position] = values[row] + total / count
    return means
