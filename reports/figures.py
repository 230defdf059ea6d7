"""Makes a plot a figure of a page: numbered, laid out for templates/figure.html, and with its download.

A report has hundreds of small figures, and a plotting library would spend most of a run on them.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from math import isfinite, isnan
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reports.axes import Axis, x_axis, y_axis
from reports.exports import as_text
from reports.plots import FEW_POINTS, Plot, Style, Trace

# Whole numbers on this grid are finer than a screen shows, and keep the paths short.
_WIDTH, _HEIGHT = 720, 400
_TOP, _RIGHT, _BOTTOM = 46, 688, 336
_CHARACTER = 13  # the width of a digit
_LAYERS = {"band": 0, "bars": 0, "guide": 1, "main": 3, "signal": 4}
_Points = NDArray[np.float64]


@dataclass(frozen=True)
class Shape:
    style: Style
    path: str
    dots: str = ""


@dataclass(frozen=True)
class Drawing:
    left: int
    x_ticks: list[tuple[int, int, str]]  # where the tick is, where its text is, and the text
    y_ticks: list[tuple[int, str]]
    shapes: list[Shape]
    restarts: list[int]
    width: int = _WIDTH
    height: int = _HEIGHT
    top: int = _TOP
    right: int = _RIGHT
    bottom: int = _BOTTOM


def draw(plot: Plot) -> Drawing:
    across, up = x_axis(plot), y_axis(plot)
    left = 16 + _CHARACTER * max(3, *map(len, up.ticks.values()))
    x, y = _Ruler(across, left, _RIGHT), _Ruler(up, _BOTTOM, _TOP)
    traces = sorted(plot.traces, key=lambda trace: _LAYERS.get(trace.style, 2))
    return Drawing(
        left,
        [(place, _within_picture(place, text), text) for place, text in x.ticks()],
        y.ticks(),
        [_shape(trace, x, y, dotted=plot.scale != "shares") for trace in traces],
        [int(place) for place in x.place(plot.restarts)],
    )


@dataclass(frozen=True)
class _Ruler:
    axis: Axis
    start: int
    end: int

    def place(self, values: object) -> _Points:
        return np.rint(self.start + (self.end - self.start) * self.axis.share(np.asarray(values)))

    def ticks(self) -> list[tuple[int, str]]:
        return list(zip(map(int, self.place(list(self.axis.ticks))), self.axis.ticks.values(), strict=True))


def _within_picture(place: int, text: str) -> int:
    half = min(_CHARACTER * len(text), _WIDTH) // 2
    return min(max(place, half), _WIDTH - half)


def _shape(trace: Trace, across: _Ruler, up: _Ruler, *, dotted: bool) -> Shape:
    x, y = across.place(trace.x), up.place(trace.y)
    if trace.style == "band":
        return Shape("band", _band(x, y, up.place(trace.upper)))
    if trace.style in ("bars", "outline"):
        middle = np.asarray(trace.x, dtype=float)
        half = trace.step / 2
        edges = across.place(np.column_stack([middle - half, middle + half]).ravel())
        steps = y.repeat(2)
        if trace.style == "bars":
            return Shape("bars", _band(edges, up.place(np.zeros(len(steps))), steps))
        return Shape("outline", "".join(_line(edges[run], steps[run]) for run in _runs(edges + steps)))
    known = np.isfinite(x + y)
    if trace.style == "signal":
        return Shape("signal", _marks(x[known], y[known] - 8, "l8 8-8 8-8-8z"))
    runs = _runs(x + y)
    path = "".join(_line(x[run], y[run]) for run in runs if run.stop - run.start > 1)
    alone = [run.start for run in runs if run.stop - run.start == 1]
    if trace.style in ("limit", "guide"):
        return Shape(trace.style, path + _marks(x[alone] - 14, y[alone], "h28"))
    marked = known if dotted and len(x) <= FEW_POINTS else alone
    return Shape(trace.style, path, _marks(x[marked], y[marked], "h0"))


def _runs(values: _Points) -> list[slice]:
    """The stretches without a gap."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], np.isfinite(values), [False]]))).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def _line(x: _Points, y: _Points) -> str:
    points = np.column_stack([x, y]).astype(int)
    steps = " ".join(map(str, (points[1:] - points[:-1]).ravel().tolist())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{steps}"


def _band(x: _Points, lower: _Points, upper: _Points) -> str:
    paths = []
    for run in _runs(x + lower + upper):
        across, below, above = x[run], lower[run], upper[run]
        if len(across) == 1:
            across, below, above = across + np.array([-8, 8]), below.repeat(2), above.repeat(2)
        paths.append(
            _line(np.concatenate([across, across[::-1]]), np.concatenate([above, below[::-1]])) + "z"
        )
    return "".join(paths)


def _marks(x: _Points, y: _Points, mark: str) -> str:
    return "".join(f"M{left:.0f} {top:.0f}{mark}" for left, top in zip(x.tolist(), y.tolist(), strict=True))


@dataclass(frozen=True)
class Figure:
    """`places` has the x in the drawing of each row of the download, from which the page reads out values."""

    number: int
    drawing: Drawing
    file_name: str
    link: str
    places: str


@dataclass
class Figures:
    """Those of one page."""

    as_of: str
    count: int = 0
    _numbers: dict[tuple[str, str], int] = field(default_factory=dict)

    def earlier(self, plot: Plot, model: str) -> int:
        """The number of the figure that has shown the same; 0 if there is none."""
        return self._numbers.get((model, plot_csv(plot)), 0)

    def add(self, plot: Plot, model: str) -> Figure:
        self.count += 1
        across, text = _download(plot)
        self._numbers.setdefault((model, text), self.count)
        words = re.findall(r"\w+", f"{self.as_of} figure {self.count} {model} {plot.title}".lower())
        # The byte order mark tells a spreadsheet that names are in UTF-8.
        link, drawing = "data:text/csv," + quote("\ufeff" + text, safe=",", errors="replace"), draw(plot)
        places = " ".join(f"{x:.0f}" for x in _Ruler(x_axis(plot), drawing.left, _RIGHT).place(across))
        return Figure(self.count, drawing, "-".join(words)[:80] + ".csv", link, places)


def plot_csv(plot: Plot) -> str:
    """A row for each x and a column for each series, to six significant digits."""
    return _download(plot)[1]


@lru_cache(1)  # a figure is looked up before it is added
def _download(plot: Plot) -> tuple[list[float], str]:
    columns = list(_columns(plot))
    rows: dict[tuple[float, int], list[str]] = {}
    for position, (_, across, up) in enumerate(columns):
        seen: Counter[float] = Counter()  # a curve may rise straight up, and so have an x twice
        for x, y in zip(*(np.asarray(each, dtype=float).tolist() for each in (across, up)), strict=True):
            if isfinite(x) and not isnan(y):
                seen[x] = nth = seen.get(x, 0) + 1
                if (row := rows.get((x, nth))) is None:
                    row = rows[x, nth] = [""] * len(columns)
                row[position] = f"{y:.0f}" if y.is_integer() else f"{y:.6g}"
    cell = _quoted if plot.categories else str
    lines = [",".join(map(_quoted, [plot.x_name, *(name for name, _, _ in columns)]))]
    lines += [",".join([cell(plot.x_text(x)), *rows[x, nth]]) for x, nth in sorted(rows)]
    return [x for x, _ in sorted(rows)], "\n".join(lines) + "\n"


def _columns(plot: Plot) -> Iterator[tuple[str, ArrayLike, ArrayLike]]:
    for trace in plot.traces:
        name = trace.column or trace.label or plot.y_label
        if trace.style == "band":
            yield f"{name}, lower", trace.x, trace.y
            yield f"{name}, upper", trace.x, trace.upper
        elif trace.style != "guide" or trace.column or trace.label:
            yield name, trace.x, trace.y


def _quoted(text: str) -> str:
    """Always in quotes, since spreadsheets differ in what they take for a separator."""
    return '"' + as_text(text).replace('"', '""') + '"'
