"""The `[charts]` table."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, model_validator

from charts.kinds import CHARTS
from models.data.exits import EXIT_NAMES, ExitName
from models.settings import Settings

if TYPE_CHECKING:
    ChartName = str
else:
    ChartName = Literal[tuple(CHARTS)]
_PATHS_PER_RUN_LENGTH = 25
_Share = Annotated[float, Field(gt=0.5, lt=1)]


class Alerting(Settings):
    """A signal raises an alert when its chart, exit and forward start are all listed."""

    charts: tuple[ChartName, ...] = ("slopes", "level")
    exits: tuple[ExitName, ...] = ("default",)
    forwards: tuple[NonNegativeInt, ...] = (0,)

    def covers(self, chart: str, exit: str, forward: int) -> bool:
        return chart in self.charts and exit in self.exits and forward in self.forwards


class UsualRangeSettings(Settings):
    content: _Share = 0.95
    confidence: _Share = 0.9


class ChartSettings(Settings):
    """How the control charts are drawn, and which of them raise alerts.

    Parameters
    ----------
    smoothing : float, default 0.1
        The weight of the latest period. Smaller finds small changes sooner.
    arl0 : float, default 200
        The mean number of periods to a false alarm on each chart.
    paths : int, optional
        The simulated in-control paths behind each limit.
    seed : int, default 0
        The same seed gives the same limits.
    show, exits, forwards : tuple
        The charts to run, and the exits and forward starts that they watch.
    alerting, usual_range : dict, optional
        The tables of these names under `[charts]`; see docs/configuration.md.

    Examples
    --------
    >>> import charts
    >>> charts.ChartSettings(smoothing=0.2, arl0=100).path_count
    2500
    """

    smoothing: Annotated[float, Field(gt=0, le=1)] = 0.1
    arl0: Annotated[float, Field(ge=5, le=10_000)] = 200
    paths: Annotated[int, Field(le=1_000_000)] | None = None
    seed: NonNegativeInt = 0
    show: tuple[ChartName, ...] = ("slopes", "level", "window", "window_terms")
    exits: tuple[ExitName, ...] = EXIT_NAMES
    forwards: tuple[NonNegativeInt, ...] = (0,)
    alerting: Alerting = Alerting()
    usual_range: UsualRangeSettings = UsualRangeSettings()

    @property
    def path_count(self) -> int:
        """Enough in-control paths that about 25 of them cross the limit in each period."""
        return self.paths or max(2000, round(_PATHS_PER_RUN_LENGTH * self.arl0))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.paths is not None and self.paths < 5 * self.arl0:
            raise ValueError(f"paths must be at least 5 times arl0 ({5 * self.arl0:.0f}) to find the limit")
        for key, shown in (("charts", "show"), ("exits", "exits"), ("forwards", "forwards")):
            listed = getattr(self, shown)
            if len(set(listed)) < len(listed):
                raise ValueError(f"{shown} lists a value twice")
            if absent := [each for each in getattr(self.alerting, key) if each not in listed]:
                raise ValueError(
                    f"alerting.{key} has {absent[0]!r}: add it to {shown}, or set alerting.{key}"
                )
        return self
