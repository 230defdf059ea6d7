"""Expected loss and capital of today's obligors, with the PDs in use and with each correction."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from models.causes.terms import within
from models.compute.arrays import Floats
from models.compute.shards import Shards
from models.grades.capital import basel_capital
from models.judging.groupings import Range
from models.policy import Pricing
from models.remedies.correction import Correction
from models.results import ResultTable
from models.sample.cohorts import Cohorts

LGD, MATURITY = "(lgd)", "(maturity)"  # their columns, if there are any


class Cost(ResultTable, name="costs", validation=True):
    """One year's `expected_loss` and IRB `capital` of today's obligors, with the PDs in use and with the
    chosen remedy: for the `portfolio`, and for each group that has a finding. Unless they are `in_money`,
    each obligor has an exposure of 1. So many obligors have `no_exposure` and count for nothing, and so many
    are `assumed` to have the configured loss given default or maturity, as their own is missing or
    impossible.
    """

    subject: str
    obligors: float
    exposure: float
    expected_loss: float
    remedied_loss: float
    capital: float
    remedied_capital: float
    in_money: bool
    no_exposure: int
    assumed: int


class Prices(NamedTuple):
    """`figures` are by correction, group, and sum of the PDs, expected loss and capital.

    `sizes` are by group, and obligors, exposure, rows without one and rows with an assumed value.
    """

    figures: Floats
    sizes: Floats


def prices(
    today: Shards[Cohorts],
    corrections: Sequence[Correction],
    groups: Mapping[str, Sequence[Range]],
    pricing: Pricing,
    years: float,
) -> Prices:
    """The PDs cover so many `years`, and are brought to one at a constant hazard."""
    return today.sum(partial(_prices, corrections, list(groups.values()), pricing, years))


def _prices(
    corrections: Sequence[Correction],
    groups: Sequence[Sequence[Range]],
    pricing: Pricing,
    years: float,
    rows: Cohorts,
) -> Prices:
    ones = np.ones(len(rows))
    lgd, maturity = (
        rows.groups.get(LGD, pricing.lgd * ones),
        rows.groups.get(MATURITY, pricing.maturity * ones),
    )
    has_lgd, has_maturity = (lgd >= 0) & (lgd <= 1), (maturity >= 0) & np.isfinite(maturity)
    lgd, maturity = np.where(has_lgd, lgd, pricing.lgd), np.where(has_maturity, maturity, pricing.maturity)
    exposure = ones if rows.exposure is None else rows.exposure
    weight, money = (np.asarray(rows.weighted(each), np.float64) for each in (ones, np.fmax(exposure, 0)))
    members, figures = np.array([within(each, rows) for each in groups], float), []
    for correction in corrections:
        pds = correction.applied(rows).clip(0, 1)
        yearly = np.maximum(pds if years == 1 else 1 - (1 - pds) ** (1 / years), pricing.pd_floor)
        capital = basel_capital(
            yearly, lgd=lgd, maturity=maturity.clip(1, 5), exposure_class=pricing.exposure_class
        )
        figures.append(members @ np.array([weight * pds, money * lgd * yearly, money * capital]).T)
    is_assumed = ~has_lgd | (~has_maturity & (pricing.exposure_class == "corporate"))
    return Prices(np.array(figures), members @ np.array([weight, money, ~(exposure >= 0), is_assumed]).T)
