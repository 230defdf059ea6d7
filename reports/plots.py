"""What a figure shows, apart from how it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from models.periods import Calendar

Style = Literal["main", "second", "third", "fourth", "limit", "guide", "signal", "band", "bars", "outline"]
SERIES: tuple[Style, ...] = ("main", "second", "third", "fourth")


@dataclass(frozen=True, eq=False)
class Trace:
    """A line, marks or bars; a band runs from `y` to `upper`. Only traces with a label are in the legend."""

    style: Style
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    upper: ArrayLike = ()


@dataclass(frozen=True, eq=False)
class Plot:
    """x is in periods if there is a `calendar`. `restarts` are the periods at which a chart began anew."""

    title: str
    traces: Sequence[Trace]
    y_label: str
    calendar: Calendar | None = None
    x_label: str = ""
    note: str = ""
    scale: Literal["linear", "from_zero", "log", "percent", "shares"] = "linear"
    restarts: Sequence[float] = ()
    categories: Sequence[str] = ()


@dataclass(frozen=True)
class Absent:
    """Stands where a figure would, with the reason why there is none."""

    title: str
    reason: str
