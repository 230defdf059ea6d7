"""Simulated books of loans whose true PDs are known, as the five questions read them.

Five years of history are followed by two that are judged monthly. Loans have one of ten grades and one of
five regions, and a fifth of them repay each year.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from models.compute.shards import Shards
from models.data.exits import Exit
from models.data.periods import Calendar
from models.judging.book import Book
from models.judging.groupings import LoanAge, Segment, Vintage
from models.judging.level import check_level
from models.judging.ranking import check_ranking
from models.judging.where import check_groups
from models.policy import Policy
from models.sample.cohorts import Cohorts
from models.sample.sample import Sample

CALENDAR, HORIZON, WINDOW = Calendar(), 12, 60
JUDGED = range(WINDOW + 1, WINDOW + 25)
PERIODS = JUDGED.stop
RATES = 0.022 * np.exp(np.linspace(-2.25, 2.25, 10))  # of default, a year, by grade
SHARES = (
    np.exp(-(np.linspace(-2.25, 2.25, 10) ** 2) / 2) / np.exp(-(np.linspace(-2.25, 2.25, 10) ** 2) / 2).sum()
)
GROUPINGS = (Segment("region", dict(enumerate("ABCDE"))), Vintage(CALENDAR, 0), LoanAge(CALENDAR, 0))
_REPAYING = 0.2 / 12
_RANKED_LOANS = 15_000  # the ranking of a larger book is judged on a sample, which can only cost power


@dataclass(frozen=True)
class Economy:
    """`cycle` multiplies all default rates alike, and `correlation` is that of a one-factor cycle. Both have
    a persistence of 0.95 a month. With `early`, a new loan is nine times as risky as one that is a year old.
    """

    cycle: float = 0.0
    correlation: float = 0.0
    growth: float = 0.0  # a year
    early: bool = False

    def factors(self, shocks):
        """On each grade's default rate, by shock. Their mean is 1."""
        shocks = np.asarray(shocks)[:, None]
        probits = (special.ndtri(RATES) + np.sqrt(self.correlation) * shocks) / np.sqrt(1 - self.correlation)
        return special.ndtr(probits) / RATES * np.exp(self.cycle * shocks - self.cycle**2 / 2)

    def seasoning(self, age):
        return 1 + 8 * self.early * np.maximum(1 - age / 12, 0) ** 2

    @cached_property
    def policy(self):
        """The default one, with `cycle` set to match a one-factor cycle."""
        if not self.correlation:
            return Policy()
        rates = self.factors(special.ndtri(np.linspace(0.0005, 0.9995, 1000))) @ (SHARES * RATES)
        return Policy(cycle=round(float(np.log(rates).std()), 2))

    @cached_property
    def true_pds(self):
        """By grade and age in months, with repayment as a competing risk, on average over the cycle."""
        ages = np.arange(HORIZON + 1)[:, None] + np.arange(HORIZON)
        chance = RATES[:, None, None] * self.seasoning(ages) / 12
        stays = (1 - chance) * (1 - _REPAYING)
        return (chance * stays.cumprod(axis=2) / stays).sum(axis=2)


class Loans:
    """A book with about so many `defaults` a month."""

    def __init__(self, economy, defaults, seed):
        random, self.economy = np.random.default_rng(seed), economy
        shocks = [random.standard_normal()]
        for _ in range(PERIODS):
            shocks.append(0.95 * shocks[-1] + np.sqrt(1 - 0.95**2) * random.standard_normal())
        rates = RATES * economy.factors(shocks) / 12
        growth = (1 + economy.growth) ** ((np.arange(PERIODS) - WINDOW) / 12)
        sizes = np.rint(
            defaults * 12 / (0.9 * SHARES @ RATES) / (1.5 if economy.early else 1) * growth
        ).astype(int)
        capacity = 5 * sizes.max()
        self.grade, self.noise = (random.choice(len(RATES), capacity, p=SHARES) for _ in range(2))
        self.region = random.integers(5, size=capacity)
        self.entered, self.end = np.zeros(capacity, int), np.full(capacity, PERIODS + HORIZON)
        self.exit, self.live = np.zeros(capacity, int), []
        live, used = np.arange(0), 0
        for period, size in enumerate(sizes):
            new = np.arange(used, used := used + max(size - len(live), 0))
            self.entered[new] = period if period else -random.geometric(_REPAYING, len(new)) + 1
            self.live.append(live := np.r_[live, new])
            chance = rates[period + 1, self.grade[live]] * economy.seasoning(period - self.entered[live])
            draws = random.random((2, len(live)))
            self.exit[live] = np.select([draws[0] < chance, draws[1] < _REPAYING], [Exit.DEFAULT, Exit.OTHER])
            self.end[live[self.exit[live] > 0]] = period + 1
            live = live[self.exit[live] == 0]
        self._rows = {}

    def panel(self, first):
        """As a delivery with the true PDs, whose months begin with the period `first`."""
        loan, month = np.concatenate(self.live), np.repeat(np.arange(PERIODS), list(map(len, self.live)))
        return pd.DataFrame(
            {
                "obligor": loan,
                "period": np.array([CALENDAR.label(first + each) for each in range(PERIODS)])[month],
                "event": np.where(self.end[loan] == month + 1, self.exit[loan], 0),
                "region": np.array(list("ABCDE"))[self.region[loan]],
                "pd": self.economy.true_pds[
                    self.grade[loan], np.minimum(month - self.entered[loan], HORIZON)
                ],
            }
        )

    def rows(self, shuffled):
        """Loans that are alike, as one row: cohort, grade, region, age, lifetime, count."""
        if shuffled not in self._rows:
            parts, grades, shape = (
                [],
                self.noise if shuffled else self.grade,
                (10, 5, PERIODS + 1, HORIZON + 1),
            )
            for period, live in enumerate(self.live):
                age, ages = period - self.entered[live], np.arange(PERIODS + 1)
                # An age stands for all that have its whole years and its vintage.
                alike = np.maximum(ages // 12 * 12, period % 12 + 1 + (ages - period % 12 - 1) // 12 * 12)
                alike = np.where((ages >= period) | ((ages < 12) & self.economy.early), ages, alike)
                age = alike[np.minimum(age, max(period, HORIZON))]
                wait = np.where(self.exit[live] == Exit.DEFAULT, self.end[live] - period, HORIZON + 1)
                key = np.ravel_multi_index(
                    (grades[live], self.region[live], age, np.minimum(wait, HORIZON + 1) - 1), shape
                )
                keys, counts = np.unique(key, return_counts=True)
                parts.append([np.full(len(keys), period), *np.unravel_index(keys, shape), counts])
            self._rows[shuffled] = np.concatenate(parts, axis=1)
        return self._rows[shuffled]


def _sample(rows, first, as_of, since):
    return Sample(Shards.of(rows), range(first, as_of), CALENDAR, HORIZON, as_of, as_of - WINDOW, since=since)


class Issued:
    """A model's PDs for these loans. `distort(pds, region, cohort)` makes them from the true ones."""

    def __init__(self, loans, distort=lambda pds, region, cohort: pds, shuffled=False):
        self.loans, self.distort, self.shuffled, self.policy = loans, distort, shuffled, loans.economy.policy
        cohort, self.grade, region, age, wait, count = loans.rows(shuffled)
        self.shard = Cohorts.unchecked(
            *(np.arange(len(cohort)), cohort, self._pds(self.grade, region, age, cohort)),
            *(wait + 1, np.where(wait < HORIZON, Exit.DEFAULT, Exit.NONE)),
            weight=count.astype(float),
            entered=np.maximum(cohort - age, 0),
            groups={"region": region.astype(float)},
        )

    def book(self, as_of, since=0, policy=None):
        first = max(as_of - WINDOW - HORIZON + 1, 0)
        sample = _sample(self.shard.between(first, as_of), first, as_of, since)
        return Book(sample, policy or self.policy, GROUPINGS)

    def checks(self, as_of, since=0, *, ranking=True, policy=None):
        book = self.book(as_of, since, policy)
        found = [check_level(book), *check_groups(book)[0]]
        if ranking:
            first = max(as_of - WINDOW, since)
            found += check_ranking(
                _sample(self._cohorts(first, as_of, as_of), first, as_of, since), book.policy
            )
        return found

    def _pds(self, grade, region, age, cohort):
        return np.minimum(
            self.distort(self.loans.economy.true_pds[grade, np.minimum(age, HORIZON)], region, cohort), 1
        )

    def _cohorts(self, first, stop, as_of):
        loans, step = self.loans, 1 + len(self.loans.live[WINDOW]) // _RANKED_LOANS
        parts = [live[live % step == 0] for live in loans.live[first : max(stop, first)]]
        loan = np.concatenate([np.arange(0), *parts])
        cohort = np.repeat(np.arange(first, first + len(parts)), list(map(len, parts)))
        grade = (loans.noise if self.shuffled else loans.grade)[loan]
        pds = self._pds(grade, loans.region[loan], cohort - loans.entered[loan], cohort)
        end = loans.end[loan]
        return Cohorts(
            loan, cohort, pds, np.minimum(end, as_of) - cohort, np.where(end <= as_of, loans.exit[loan], 0)
        )
