"""Simulated obligor panels with a known truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from models.compute.arrays import Floats
from models.data.history import History
from models.data.periods import Calendar, Frequency
from models.display import Axes, Shown, draw_lines

State = TypeVar("State", float, Floats)


@dataclass(frozen=True)
class Change:
    """From `period` on, a term's default coefficient is `factor` times what it was.

    For the term "intercept" it is the default intensity that is multiplied. A changed slope leaves the
    portfolio's total intensity as it would have been, so it changes who defaults and not how many.

    Parameters
    ----------
    term : str
        "intercept", or one of the simulation's covariates.
    period : str
        The label of the first period whose defaults are affected.
    factor : float
        The multiple.
    ramp : int, default 1
        The change is spread evenly over this many periods.

    Examples
    --------
    >>> import models
    >>> halved = models.Change("dtd", "2010-03", 0.5)
    >>> models.simulate(obligors=100, periods=3, changes=[halved]).truth["dtd"].round(2).tolist()
    [-0.6, -0.3, -0.3]
    """

    term: str
    period: str
    factor: float
    ramp: int = 1


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Shown):
    """`panel` has the columns obligor, period, event (1 default, 2 other exit) and the obligor covariates.

    An event is flagged on the last row before it (`event_timing = "next_period"`). `macro` has a row a
    period. `truth` has, for the defaults of each period, the coefficients per year, the frailty and the
    expected number of defaults.
    """

    frequency: Frequency
    panel: pd.DataFrame
    macro: pd.DataFrame
    truth: pd.DataFrame

    @property
    def covariates(self) -> list[str]:
        return [*self.panel.columns[3:], *self.macro.columns[1:]]

    def history(self) -> History:
        return History.from_frame(
            self.panel.merge(self.macro, on="period"),
            obligor="obligor",
            period="period",
            event="event",
            covariates=self.covariates,
            event_timing="next_period",
            frequency=self.frequency,
            other_exit_values=(2,),
        )

    def summary(self) -> pd.DataFrame:
        """A row for each period, with its defaults beside the number that the truth expects."""
        defaults = (self.panel["event"] == 1).groupby(self.panel["period"]).sum().to_numpy()
        return self.truth[["period", "expected_defaults"]].assign(defaults=defaults)

    def _figures(self) -> dict[str, Any]:
        first, last = self.macro["period"].iloc[[0, -1]]
        return {
            "first": first,
            "last": last,
            "rows": len(self.panel),
            "covariates": ", ".join(self.covariates),
        }

    def _draw(self, ax: Axes) -> None:
        table = self.summary()
        series = {"observed": table["defaults"], "expected": table["expected_defaults"]}
        draw_lines(ax, table["period"], series, "defaults")


@dataclass(frozen=True)
class _Covariate:
    """Its slopes and its move with the credit cycle are per standard deviation."""

    name: str
    mean: float
    spread: float
    default_slope: float
    other_slope: float
    quality: float = 0.0  # its correlation with the obligor's overall health
    cycle: float = 0.0
    skew: float = 0.0


_OBLIGOR_COVARIATES = (
    _Covariate("dtd", 4.0, 2.0, -1.2, 0.05, quality=0.6, cycle=0.15),
    _Covariate("cash_ta", 0.15, 0.06, -0.3, -0.05, quality=0.2, skew=0.3),
    _Covariate("ni_ta", 0.02, 0.06, -0.35, -0.1, quality=0.5, cycle=0.1),
    _Covariate("size", 6.0, 1.8, -0.2, -0.25, quality=0.4),
    _Covariate("market_to_book", 1.8, 0.6, -0.1, 0.0, quality=0.2, cycle=0.1, skew=0.3),
    _Covariate("sigma", 0.35, 0.12, 0.25, 0.1, quality=-0.5, cycle=-0.15, skew=0.3),
)
_MACRO_COVARIATES = (
    _Covariate("tbill", 3.0, 1.0, -0.08, 0.03, cycle=0.4),
    _Covariate("sp500_return", 0.08, 0.15, -0.12, 0.05, cycle=0.7),
)
# Persistence from one month to the next.
_CYCLE_PERSISTENCE, _MACRO_PERSISTENCE, _OBLIGOR_PERSISTENCE = 0.96, 0.93, 0.97
_BURN_IN_YEARS = 4


def simulate(
    *,
    obligors: int = 1000,
    periods: int = 180,
    first: str = "2010-01",
    frequency: Frequency = "monthly",
    default_rate: float = 0.03,
    other_exit_rate: float = 0.08,
    frailty: float = 0.0,
    frailty_persistence: float = 0.9,
    changes: Sequence[Change] = (),
    extra_covariates: int = 0,
    seed: int = 0,
) -> Simulation:
    """Simulate a portfolio of firms, in which newcomers replace those that leave.

    Parameters
    ----------
    obligors : int, default 1000
        How many are alive in each period.
    periods : int, default 180
        How many periods there are.
    first : str, default "2010-01"
        The label of the first.
    frequency : {"monthly", "quarterly", "yearly"}, default "monthly"
        The length of a period.
    default_rate, other_exit_rate : float, default 0.03 and 0.08
        Average yearly intensities at the start, in a neutral economy. The default rate drifts slowly down
        from there, as weak obligors leave first.
    frailty : float, default 0
        The standard deviation of an unobserved AR(1) term in every obligor's log default intensity.
    frailty_persistence : float, default 0.9
        That term's coefficient per period.
    changes : list of Change, optional
        Changes to plant.
    extra_covariates : int, default 0
        Adds weak obligor covariates named x1, x2, ...
    seed : int, default 0
        The same seed gives the same portfolio.

    Returns
    -------
    Simulation
        With the DataFrames `panel`, `macro` and `truth`, and `history()`.

    Examples
    --------
    >>> import models
    >>> models.simulate(obligors=100, periods=12).panel.columns.tolist()
    ['obligor', 'period', 'event', 'dtd', 'cash_ta', 'ni_ta', 'size', 'market_to_book', 'sigma']
    """
    if (
        obligors < 1
        or periods < 1
        or default_rate <= 0
        or min(other_exit_rate, frailty, extra_covariates) < 0
    ):
        raise ValueError("obligors, periods and default_rate must be positive, and no other size negative")
    if not -1 < frailty_persistence < 1:
        raise ValueError("frailty_persistence must lie between -1 and 1")
    calendar = Calendar(frequency)
    begin = calendar.parse(first)
    extras = [_Covariate(f"x{k + 1}", 0.0, 1.0, 0.1 * (-1) ** k, 0.0) for k in range(extra_covariates)]
    economy = _Economy([*_OBLIGOR_COVARIATES, *extras], obligors, calendar, np.random.default_rng(seed))
    names = [each.name for each in economy.covariates]
    factors = _planted_factors(changes, ["intercept", *names], calendar, begin + 1 + np.arange(periods))
    economy.settle(default_rate, other_exit_rate)
    shock = frailty * economy.random.standard_normal()

    ids, events, values, truth = [], [], [], []
    for factor in factors:
        shock = _autoregress(shock, frailty_persistence, frailty * economy.random.standard_normal())
        x = economy.covariate_values()
        coefficients = economy.default_coefficients(x, factor)
        default = np.exp(coefficients[0] + x @ coefficients[1:] + shock) / calendar.per_year
        ids.append(economy.ids.copy())
        values.append(x)
        events.append(economy.advance(default, economy.other_intensity(x)))
        truth.append([*coefficients, shock, -np.expm1(-default).sum()])

    labels = [calendar.label(period) for period in range(begin, begin + periods + 1)]
    own = len(names) - len(_MACRO_COVARIATES)
    panel = pd.DataFrame(np.concatenate(values)[:, :own], columns=names[:own])
    panel.insert(0, "event", np.concatenate(events))
    panel.insert(0, "period", np.array(labels[:-1], dtype=object).repeat(obligors))
    codes, numbers = pd.factorize(np.concatenate(ids))
    panel.insert(0, "obligor", np.array([f"F{k + 1:06d}" for k in range(len(numbers))], dtype=object)[codes])
    macro = pd.DataFrame([x[0, own:] for x in values], columns=names[own:])
    macro.insert(0, "period", labels[:-1])
    known = pd.DataFrame(truth, columns=["intercept", *names, "frailty", "expected_defaults"])
    known.insert(0, "period", labels[1:])
    return Simulation(frequency, panel, macro, known)


def _planted_factors(
    changes: Sequence[Change], names: list[str], calendar: Calendar, periods: np.ndarray
) -> Floats:
    factors = np.ones((len(periods), len(names)))
    for change in changes:
        if change.term not in names:
            raise ValueError(f"no term {change.term!r} to change; there are {', '.join(names)}")
        if change.ramp < 1 or (change.term == "intercept" and change.factor <= 0):
            raise ValueError("a change needs a ramp of at least 1, and a positive factor for the intercept")
        progress = np.clip((periods - calendar.parse(change.period) + 1) / change.ramp, 0, 1)
        factors[:, names.index(change.term)] *= 1 + (change.factor - 1) * progress
    return factors


def _autoregress(state: State, persistence: float, noise: State) -> State:
    return persistence * state + np.sqrt(1 - persistence**2) * noise


class _Economy:
    """The hidden state: a credit cycle, the macro covariates' own moves, and each obligor's traits."""

    def __init__(
        self, own: list[_Covariate], size: int, calendar: Calendar, random: np.random.Generator
    ) -> None:
        self.covariates = [*own, *_MACRO_COVARIATES]
        self.random, self.per_year, self.own = random, calendar.per_year, len(own)
        self.mean, self.spread, self.quality, self.loading, self.skew = (
            np.array([getattr(each, field) for each in self.covariates])
            for field in ("mean", "spread", "quality", "cycle", "skew")
        )
        self.default_slopes = np.array([each.default_slope for each in self.covariates]) / self.spread
        self.other_slopes = np.array([each.other_slope for each in self.covariates]) / self.spread
        self.default_intercept = self.other_level = 0.0
        self.ids = np.arange(size)
        self.lasting, self.passing = self._traits(size), self._traits(size)
        self.cycle, self.macro = np.zeros(1), np.zeros(len(_MACRO_COVARIATES))

    def settle(self, default_rate: float, other_exit_rate: float) -> None:
        """Age the portfolio in a neutral economy, and set the intercepts that give the wanted rates."""
        intercepts, levels = [], []
        for _ in range(_BURN_IN_YEARS * self.per_year):
            self.cycle[:], self.macro[:] = 0.0, 0.0
            x = self.covariate_values()
            default, other = np.exp(x @ self.default_slopes), np.exp(x @ self.other_slopes)
            intercepts.append(np.log(default_rate / default.mean()))
            levels.append(other_exit_rate / other.mean())
            self.advance(np.exp(intercepts[-1]) * default / self.per_year, levels[-1] * other / self.per_year)
        self.default_intercept = float(np.mean(intercepts[len(intercepts) // 2 :]))
        self.other_level = float(np.mean(levels[len(levels) // 2 :]))
        self.cycle, self.macro = self.random.standard_normal(1), self.random.standard_normal(len(self.macro))

    def covariate_values(self) -> Floats:
        standard = np.empty((len(self.ids), len(self.covariates)))
        standard[:, : self.own] = (self.lasting + self.passing) / np.sqrt(2)
        standard[:, self.own :] = np.sqrt(1 - self.loading[self.own :] ** 2) * self.macro
        standard += self.loading * self.cycle
        skewed = self.skew > 0
        standard[:, skewed] = np.expm1(self.skew[skewed] * standard[:, skewed]) / self.skew[skewed]
        return self.mean + self.spread * standard

    def default_coefficients(self, x: Floats, factor: Floats) -> Floats:
        slopes = self.default_slopes * factor[1:]
        same_total = np.exp(x @ self.default_slopes).sum() / np.exp(x @ slopes).sum()
        return np.r_[self.default_intercept + np.log(factor[0] * same_total), slopes]

    def other_intensity(self, x: Floats) -> Floats:
        return self.other_level * np.exp(x @ self.other_slopes) / self.per_year

    def advance(self, default: Floats, other: Floats) -> np.ndarray:
        """Move one period on, and return each obligor's event."""
        clocks = self.random.standard_exponential((2, len(self.ids)))
        event = np.where(clocks[0] < default, 1, np.where(clocks[1] < other, 2, 0))
        months, normal = 12 / self.per_year, self.random.standard_normal
        self.cycle = _autoregress(self.cycle, _CYCLE_PERSISTENCE**months, normal(1))
        self.macro = _autoregress(self.macro, _MACRO_PERSISTENCE**months, normal(len(self.macro)))
        self.passing = _autoregress(self.passing, _OBLIGOR_PERSISTENCE**months, self._traits(len(self.ids)))
        gone = np.flatnonzero(event)
        self.ids[gone] = self.ids.max() + 1 + np.arange(len(gone))
        self.lasting[gone], self.passing[gone] = self._traits(len(gone)), self._traits(len(gone))
        return event

    def _traits(self, count: int) -> Floats:
        quality = self.quality[: self.own]
        draws = self.random.standard_normal((count, self.own + 1))
        return quality * draws[:, :1] + np.sqrt(1 - quality**2) * draws[:, 1:]
