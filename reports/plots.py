"""What a figure shows, apart from how it is drawn."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeVar

from numpy.typing import ArrayLike

from models.data.periods import Calendar

Style = Literal["main", "second", "third", "fourth", "limit", "guide", "signal", "band", "bars", "outline"]
FEW_POINTS = 30  # a line with no more has each of them marked
_SERIES: tuple[Style, ...] = ("main", "second", "third", "fourth")
_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Trace:
    """A line, marks or bars; a band runs from `y` to `upper`.

    `label` names it in the legend and in the download, unless `column` gives another name there. A guide
    with neither is only decoration, and is not downloaded.
    """

    style: Style
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    upper: ArrayLike = ()
    column: str = ""
    step: float = 1  # the width of a bar


@dataclass(frozen=True, eq=False)
class Plot:
    """`y_label` gives the units, `reading` says how to read such a figure, and `remark` what this one shows.

    x is a period if there is a `calendar`, a position in `categories` if there are any, and else a number.
    `restarts` are the periods at which a chart began anew.
    """

    title: str
    traces: Sequence[Trace]
    y_label: str
    calendar: Calendar | None = None
    _: KW_ONLY
    reading: str = ""
    remark: str = ""
    x_label: str = ""
    scale: Literal["linear", "from_zero", "log", "percent", "log_percent", "shares"] = "linear"
    restarts: Sequence[float] = ()
    categories: Sequence[str] = ()

    @property
    def x_name(self) -> str:
        return self.x_label or (self.calendar.unit if self.calendar else "value")

    def x_text(self, x: float) -> str:
        if self.calendar:
            return self.calendar.label(int(x))
        return self.categories[int(x)] if self.categories else f"{x:.6g}"


@dataclass(frozen=True)
class Absent:
    """Stands where a figure would, with the reason why there is none."""

    title: str
    reason: str


def curve_plot(
    title: str, curves: Iterable[Trace], x_label: str, reading: str, y_label: str = "share of defaults"
) -> Plot:
    """One share against another, beside the diagonal of chance."""
    traces = [*curves, Trace("guide", [0, 1], [0, 1], "chance")]
    return Plot(title, traces, y_label, x_label=x_label, reading=reading, scale="shares")


def styled(series: Iterable[_T]) -> Iterator[list[tuple[Style, _T]]]:
    """The series in batches, one a plot, so that no two lines of a plot look alike."""
    remaining = iter(series)
    while batch := list(zip(_SERIES, remaining, strict=False)):
        yield batch
