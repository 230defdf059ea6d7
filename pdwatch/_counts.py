"""The number of defaults with its interval, as a monitor issues it before it has a record."""

from dataclasses import dataclass
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd

from models.display import Axes, Shown
from models.intervals.counts import CountDistribution, PdTotals
from models.intervals.shock import OwnRisk, draw_shocks, learn_shock, revision_variances, timing
from models.outlook import NEGLIGIBLE_SHARE, PORTFOLIO, Outlook, OutlookRequest
from models.protocol import Forecast, NotEvaluable

_DRAWS, _STREAM = 20_000, 0x540C  # those of the monitor, whose first intervals these must equal


@dataclass(frozen=True, eq=False, repr=False)
class DefaultCount(Shown):
    as_of: str
    level: float
    intervals: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """A row for each horizon. `own_lower` and `own_upper` are without the common shock."""
        return self.intervals.copy()

    def _figures(self) -> dict[str, Any]:
        return {"as_of": self.as_of, "level": self.level, **self.intervals.to_dict("records")[-1]}

    def _draw(self, ax: Axes) -> None:
        rows = self.intervals
        for prefix, label in (("", f"{100 * self.level:g}% interval"), ("own_", "without a common shock")):
            bounds = rows[f"{prefix}lower"], rows[f"{prefix}upper"]
            ax.vlines(rows["horizon"], *bounds, linewidth=7 if prefix else 2, alpha=0.4, label=label)
        ax.plot(rows["horizon"], rows["expected"], marker="o", label="expected")
        ax.set(xlabel="horizon", ylabel="defaults")
        ax.legend(loc="upper left")


def count_intervals(
    forecast: Forecast, own: Outlook | None, request: OutlookRequest, period: int, per_year: int
) -> pd.DataFrame:
    """At each horizon that has PDs. The common shock has its prior, since no forecast has been scored."""
    columns = (each[~np.isnan(each)] for each in forecast.pds.T[: max(request.horizons)])
    totals = [PdTotals(len(each), each.sum(), each @ each) for each in columns if len(each)]
    if not totals:
        raise NotEvaluable("No obligor has a PD.")
    horizons, nothing, level = list(range(1, len(totals) + 1)), np.empty(0), request.level
    shares, _ = timing(
        horizons, np.array([each.expected / each.obligors for each in totals]), np.ones(len(totals))
    )
    shocks = learn_shock(nothing, nothing, nothing).ahead(np.array(horizons) / per_year, shares)
    has_paths = own and (own.intervals["covariates"] > NEGLIGIBLE_SHARE).any()
    revisions = revision_variances(horizons, {}, {}, period, per_year) * (not has_paths)
    rows = []
    for horizon, total, shock, revision in zip(horizons, totals, shocks, revisions, strict=True):
        law, risk = total.independent(level), OwnRisk.none()
        if own:
            law = CountDistribution.from_frame(own.distribution[own.distribution["horizon"] == horizon])
            risk = OwnRisk.of(law, total.expected, own.intervals["chance"].iloc[horizon - 1])
        random = np.random.default_rng([_STREAM, request.seed, period, horizon, crc32(PORTFOLIO.encode())])
        factors = draw_shocks([shock.widened(revision).beyond(risk.spread**2)], _DRAWS, random)
        shocked = CountDistribution.from_draws(total.draw(factors * risk.draw(_DRAWS, random), random), level)
        rows.append((horizon, total.obligors, total.expected, *shocked.interval(level), *law.interval(level)))
    return pd.DataFrame(
        rows, columns=["horizon", "obligors", "expected", "lower", "upper", "own_lower", "own_upper"]
    )
