"""A model's own intervals for a book of several shards, which has too many obligors to draw one by one.

What obligors share, such as estimation error or a frailty, is a random factor on the expected count. Given
the factor, the count is drawn from the sums of the book's PDs.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias
from zlib import crc32

import numpy as np
import pandas as pd
from scipy import special

from models.compute.arrays import Floats
from models.compute.parallel import map_on_cores
from models.compute.shards import Shards
from models.data.panel import Panel
from models.intervals.bootstrap import CountForecast, count_tables
from models.intervals.counts import CountDistribution, PdTotals
from models.intervals.shock import OwnRisk
from models.outlook import PORTFOLIO, Masks, Outlook, OutlookRequest
from models.protocol import Fit, Model

Key: TypeAlias = tuple[str, int]  # a segment and a horizon
_DRAWS, _STREAM = 20_000, 0x1A26
_NORMAL = special.ndtri((np.arange(2000) + 0.5) / 2000)


@dataclass(frozen=True, eq=False)
class BookRequest:
    """`masks` gives the `segments` of a shard's request, and `totals` has the book's sums."""

    request: OutlookRequest
    period: int
    masks: Masks
    totals: Mapping[Key, PdTotals]


class BookOutlook(NamedTuple):
    """`bounds` gives a numbered shard's columns lower_H and upper_H."""

    outlook: Outlook
    bounds: Callable[[int, Panel], Mapping[str, Floats]]


class SharedRisk(NamedTuple):
    """`covariates` is the share of the factor's variance that is not due to the parameters."""

    risk: OwnRisk
    covariates: float = 0.0


def book_outlook(model: Model, fit: Fit, book: Shards[Panel], asked: BookRequest) -> BookOutlook | None:
    """That of a book of one shard is the model's `outlook`."""
    longest = max(horizon for _, horizon in asked.totals)
    if len(book) > 1 and (error := model.estimation_error(fit, book, asked.request, asked.masks, longest)):
        risks = {}
        for (segment, horizon), totals in asked.totals.items():
            spread = error.counts[segment][horizon - 1] / (totals.expected or 1)
            risks[segment, horizon] = SharedRisk(OwnRisk(np.exp(min(spread, 3) * _NORMAL)))
        outlook, bounds = _from_risks(risks, asked, asked.request.replicates, error.caveat), error.bounds
        return BookOutlook(outlook, lambda _, panel: bounds(panel))

    def of_shard(panel: Panel) -> tuple[Outlook | None, pd.Index]:
        request = replace(asked.request, segments=asked.masks(panel))
        return model.outlook(fit, panel, request), panel.names_in(panel.as_of)

    own, obligors = book.on_sample(of_shard)
    return _from_sample(own, obligors, asked, len(book)) if own else None


def _from_sample(own: Outlook, obligors: pd.Index, book: BookRequest, shards: int) -> BookOutlook:
    """From the outlook of the first shard, whose obligors alone get intervals for their PDs."""
    columns: dict[str, Floats] = {}
    for horizon, rows in own.pds.groupby("horizon"):
        aligned = rows.set_index("obligor").reindex(obligors)
        columns |= {f"{side}_{horizon}": aligned[side].to_numpy() for side in ("lower", "upper")}

    def bounds(number: int, panel: Panel) -> Mapping[str, Floats]:
        return dict.fromkeys(columns, np.full(len(panel.rows_in(panel.as_of)), np.nan)) if number else columns

    if shards == 1:
        return BookOutlook(own, bounds)
    laws, risks = dict(iter(own.distribution.groupby(["segment", "horizon"]))), {}
    for row in own.intervals[own.intervals["expected"] > 0].itertuples():
        # The shares are those of the mixture, and the published law lacks that of the covariates.
        lacking = row.covariates if book.request.construction == "published" else 0.0
        law = CountDistribution.from_frame(laws[row.segment, row.horizon])
        risk = OwnRisk.of(law, row.expected, row.chance / max(1 - lacking, 1e-12))
        covariates = (row.covariates - lacking) / max(1 - row.chance - lacking, 1e-12)
        risks[row.segment, row.horizon] = SharedRisk(risk, covariates)
    return BookOutlook(_from_risks(risks, book, own.replicates, own.caveat), bounds)


def _from_risks(risks: Mapping[Key, SharedRisk], book: BookRequest, replicates: int, caveat: str) -> Outlook:
    """A segment without a risk of its own has the portfolio's."""
    level, keys = book.request.level, [key for key in book.totals if (PORTFOLIO, key[1]) in risks]

    def one(key: Key) -> CountForecast:
        (segment, horizon), totals = key, book.totals[key]
        risk, covariates = risks.get(key, risks[PORTFOLIO, horizon])
        seed = [_STREAM, book.request.seed, book.period, horizon, crc32(segment.encode())]
        random = np.random.default_rng(seed)
        factors = risk.draw(_DRAWS, random)
        issued = published = CountDistribution.from_draws(totals.draw(factors, random), level)
        if covariates:
            narrowed = factors.mean() + (factors - factors.mean()) * np.sqrt(max(1 - covariates, 0))
            published = CountDistribution.from_draws(totals.draw(narrowed, random), level)
        chance, shared = totals.expected - totals.squares, factors.var() * totals.expected**2
        variances = np.array([chance, shared * covariates, shared * (1 - covariates)])
        laws = issued, totals.independent(level), published
        return CountForecast(key, round(totals.obligors), totals.expected, laws, variances)

    nobody = pd.DataFrame(columns=["obligor", "horizon", "pd", "lower", "upper"])
    return Outlook(*count_tables(map_on_cores(one, keys), level), nobody, replicates, caveat)
