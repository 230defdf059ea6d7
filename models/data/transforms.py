"""How a covariate is turned into terms.

A mean includes the current period and uses the spell's values that exist, so a new obligor's trend starts at
0. A macro covariate is averaged over the calendar instead. Winsorizing bounds stay with the fit, and apply to
its forecasts.
"""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from models.settings import Settings


def _ordered_quantiles(quantiles: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= quantiles[0] < quantiles[1] <= 1:
        raise ValueError("give a lower and an upper quantile between 0 and 1, such as [0.005, 0.995]")
    return quantiles


Quantiles = Annotated[tuple[float, float], AfterValidator(_ordered_quantiles)]


class Transform(Settings):
    """How a covariate enters a model.

    Parameters
    ----------
    level : int, optional
        Replace it by its trailing mean over so many periods.
    trend : int, optional
        Add its distance from such a mean as a term.
    winsorize : pair of float, optional
        Clip it at these quantiles.

    Examples
    --------
    >>> import models
    >>> history = models.simulate(periods=36, default_rate=0.1).history()
    >>> model = models.ForwardIntensity(["dtd"], transforms={"dtd": models.Transform(level=12, trend=12)})
    >>> model.fit(history.as_of("2012-12"), window=24, horizon=1).hazard("default", 0).names
    ('intercept', 'dtd_level', 'dtd_trend')
    """

    level: Annotated[int, Field(ge=2)] | None = None
    trend: Annotated[int, Field(ge=2)] | None = None
    winsorize: Quantiles | None = None

    def terms(self, column: str) -> list[tuple[str, Literal["value", "level", "trend"], int]]:
        """Each resulting term's name, form and averaging length."""
        terms: list[tuple[str, Literal["value", "level", "trend"], int]] = [
            (f"{column}_level", "level", self.level) if self.level else (column, "value", 1)
        ]
        if self.trend:
            terms.append((f"{column}_trend", "trend", self.trend))
        return terms
