"""What a model issued in one period, as later runs read it back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models.compute.arrays import Bools, Floats
from models.protocol import Forecast, pd_horizons


@dataclass(frozen=True, eq=False)
class IssuedForecast:
    """One period's forecast, in the order of the panel's rows of that period; NaN for a row without one."""

    pds: Mapping[int, Floats]
    score: Floats | None
    widths: Mapping[int, Floats]  # of the PDs' intervals
    curve: np.ndarray | None  # the PDs for every horizon, in single precision, if the model has them

    @classmethod
    def align(cls, forecast: pa.Table, obligors: pa.Array, horizons: Sequence[int]) -> Self:
        """A restatement may have added or removed obligors since the forecast was issued."""
        then, names = forecast["obligor"].cast(pa.string()).combine_chunks(), forecast.column_names
        if not then.equals(obligors):
            forecast = forecast.take(pc.index_in(obligors, then))

        def aligned(column: str) -> Floats:
            return np.array(forecast[column].to_numpy(), np.float64)

        issued, ranks = pd_horizons(names), "score" in names
        kept = issued if ranks else [horizon for horizon in horizons if horizon in issued]
        widths = {
            each: aligned(f"upper_{each}") - aligned(f"lower_{each}")
            for each in kept
            if f"upper_{each}" in names
        }
        curve = (
            None if ranks else np.array([forecast[f"pd_{each}"].to_numpy() for each in issued], np.float32).T
        )
        return cls(
            {each: aligned(f"pd_{each}") for each in kept}, aligned("score") if ranks else None, widths, curve
        )

    @classmethod
    def given(cls, forecast: Forecast) -> Self:
        """From one that has the panel's rows."""
        pds = dict(zip(forecast.horizons, forecast.pds.T, strict=True))
        return cls(
            pds, forecast.score, {}, forecast.pds.astype(np.float32) if forecast.score is None else None
        )

    @property
    def unscored(self) -> Bools:
        """The rows without any forecast, whichever horizons are configured now."""
        return np.isnan(np.asarray(self.score if self.curve is None else self.curve[:, 0]))

    def without(self, rows: Bools) -> Self:
        """For a model that has a score."""
        assert self.score is not None
        pds = {horizon: np.where(rows, np.nan, values) for horizon, values in self.pds.items()}
        return replace(self, pds=pds, score=np.where(rows, np.nan, self.score))

    def ranking(self, horizon: int) -> Floats | None:
        return self.pds.get(horizon, self.score)
