"""A simulated steady book whose true PDs are known, as an event panel's sample and as a scored table's."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from models.data.exits import Exit
from models.data.periods import Calendar
from models.judging.book import Book
from models.judging.groupings import groupings_of
from models.judging.level import check_level
from models.judging.ranking import check_ranking
from models.judging.where import check_groups
from models.policy import Policy
from models.sample.cohorts import Cohorts
from tests.models.judging.counted import sample_of

QUARTERS = Calendar("quarterly")


@dataclass(frozen=True)
class Loans:
    """`rows` have the true share that defaults within the horizon, and `life_table` the PD of a stayer."""

    rows: Cohorts
    life_table: np.ndarray
    horizon: int
    as_of: int

    def flagged(self):
        """As a scored table with every flag whose window has ended."""
        rows, ended = self.rows, self.rows.period + self.horizon <= self.as_of
        exit = np.where(rows.defaulted(self.horizon), Exit.DEFAULT, Exit.CENSORED) * ended
        return rows.but(lifetime=np.minimum(self.horizon, self.as_of - rows.period), exit=exit)

    def book(self, rows, *, flags=False, assumed=False, window=20, **options):
        first, months = self.as_of - window, 3 * self.horizon * flags
        sample = sample_of(rows, QUARTERS, self.horizon, self.as_of, first, outcome_months=months, **options)
        return Book(sample, Policy(), groupings_of({"region": {}}, QUARTERS, 0), assumed)


@cache
def loans(size=8000, quarters=24, horizon=4, leaving=0.03, rate=0.009, seed=0):
    """Each loan keeps its quarterly chance of default, and a new one takes the place of each that ends."""
    random, parts, live, used = np.random.default_rng(seed), [], np.arange(0), 0
    capacity = size * quarters
    chance = rate * np.exp(0.9 * random.normal(size=capacity).clip(-2.2, 2.2) - 0.4)
    fails, leaves = random.geometric(chance), random.geometric(leaving, capacity)
    entered = np.zeros(capacity, int)
    for period in range(quarters):
        new = np.arange(used, used := used + size - len(live))
        entered[new] = period
        parts.append(live := np.r_[live, new])
        live = live[entered[live] + np.minimum(fails, leaves)[live] > period + 1]
    loan, period = np.concatenate(parts), np.arange(quarters).repeat(size)
    end, own = (entered + np.minimum(fails, leaves))[loan], chance[loan]
    exit = np.where(fails <= leaves, Exit.DEFAULT, Exit.OTHER)[loan] * (end <= quarters)
    stays = (1 - own) * (1 - leaving)
    rows = Cohorts.unchecked(
        *(loan, period, own * (1 - stays**horizon) / (1 - stays), np.minimum(end, quarters) - period, exit),
        entered=entered[loan],
        groups={"region": loan % 4.0},
    )
    return Loans(rows, 1 - (1 - own) ** horizon, horizon, quarters)


def findings(book):
    return [check_level(book), *check_groups(book)[0], *check_ranking(book.sample, book.policy)]


def colours(book):
    """Each question's most urgent."""
    order = ["green", "grey", "amber", "red"]
    return {
        each.question: each.colour for each in sorted(findings(book), key=lambda f: order.index(f.colour))
    }
