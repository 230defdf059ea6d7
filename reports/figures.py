"""Makes a plot a figure of a page: numbered, drawn, and with its numbers to download."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite, isnan
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

from reports import drawing
from reports.exports import as_text
from reports.plots import Plot


@dataclass(frozen=True)
class Figure:
    number: int
    drawing: drawing.Drawing
    file_name: str
    link: str


@dataclass
class Figures:
    """Those of one page."""

    as_of: str
    count: int = 0

    def add(self, plot: Plot, model: str) -> Figure:
        self.count += 1
        words = re.findall(r"\w+", f"{self.as_of} figure {self.count} {model} {plot.title}".lower())
        # The byte order mark tells a spreadsheet that names are in UTF-8.
        content = quote("\ufeff" + plot_csv(plot), safe=",", errors="replace")
        return Figure(
            self.count, drawing.draw(plot), "-".join(words)[:80] + ".csv", f"data:text/csv,{content}"
        )


def plot_csv(plot: Plot) -> str:
    """A row for each x and a column for each series, to six significant digits."""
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
    return "\n".join(lines) + "\n"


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
