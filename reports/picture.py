"""Draws a plot as a PNG, for mails and Word documents, which show no SVG. Only this needs matplotlib."""

import io
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.axes import Axis, x_axis, y_axis
from reports.plots import FEW_POINTS, Plot, Trace

_BLUE, _LIGHT_BLUE, _RED, _GREY = "#1d5a96", "#a9c6e3", "#b3261e", "#66707a"
_ORANGE, _PALE_BLUE = "#b45f06", "#d3e2f1"
_STYLES: dict[str, dict[str, Any]] = {
    "main": {"color": _BLUE, "linewidth": 1.6, "marker": "o", "markersize": 2, "zorder": 3},
    "second": {
        "color": _ORANGE,
        "linewidth": 1.5,
        "linestyle": (0, (3, 1.7)),
        "marker": "o",
        "markersize": 2,
    },
    "third": {
        "color": "#2b7a4b",
        "linewidth": 1.8,
        "linestyle": (0, (1, 1.5)),
        "marker": "o",
        "markersize": 2,
    },
    "fourth": {"color": "#6b4c9a", "linewidth": 1.3, "linestyle": "dashdot", "marker": "o", "markersize": 2},
    "outline": {"color": _ORANGE, "linewidth": 1.5},
    "limit": {"color": _RED, "linewidth": 1.0, "linestyle": (0, (7, 3)), "marker": "_", "markersize": 3},
    "guide": {"color": _GREY, "linewidth": 0.9, "linestyle": (0, (1, 2))},
    "signal": {"color": _RED, "linestyle": "none", "marker": "D", "markersize": 4, "zorder": 4},
}
_SETTINGS: Any = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "text.parse_math": False,
    "text.usetex": False,
}


def png(plot: Plot) -> bytes:
    across, up, output = x_axis(plot), y_axis(plot), io.BytesIO()
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(figsize=(5.0, 2.9), layout="constrained")
        axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1), xlabel=plot.x_name)
        axes.set_title(
            plot.y_label, loc="left", fontsize=9, style="italic"
        )  # upright, a long one would not fit
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(_GREY)
        axes.tick_params(colors="#39424b", length=2)
        axes.grid(axis="y", color="#e6e9ec", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.set_xticks(across.share(list(across.ticks)), list(across.ticks.values()))
        axes.set_yticks(up.share(list(up.ticks)), list(up.ticks.values()))
        drawn = [_draw(axes, each, across, up, is_dotted=plot.scale != "shares") for each in plot.traces]
        for place in across.share(np.asarray(plot.restarts)):
            axes.axvline(place, color="#1c2329", linewidth=0.9)
            axes.text(place, 1, " restart", va="top", fontsize=8)
        if named := [each for each in zip(drawn, plot.traces, strict=True) if each[1].label]:
            # Given by hand, since matplotlib hides a label that starts with an underscore.
            handles, labels = [each for each, _ in named], [trace.label for _, trace in named]
            columns = 4 if sum(map(len, labels)) < 50 else 2
            figure.legend(
                handles, labels, fontsize=8, frameon=False, loc="outside lower center", ncols=columns
            )
        figure.savefig(output, format="png", dpi=220, metadata={"Software": None})
    return output.getvalue()


def _draw(axes: Axes, trace: Trace, across: Axis, up: Axis, *, is_dotted: bool) -> Any:
    x, y = across.share(trace.x), up.share(trace.y)
    left, right = (across.share(np.asarray(trace.x) + side * trace.step / 2) for side in (-1, 1))
    if trace.style == "bars":
        base = up.share(0)
        return axes.bar(x, y - base, 0.9 * (right - left), base, color=_LIGHT_BLUE)
    if trace.style == "band":
        # A band of one point would have no width.
        x = np.concatenate([left, right]) if len(x) == 1 else x
        return axes.fill_between(x, y, up.share(trace.upper), color=_PALE_BLUE, linewidth=0)
    if trace.style == "outline":
        return axes.plot(np.column_stack([left, right]).ravel(), y.repeat(2), **_STYLES["outline"])[0]
    style = _STYLES[trace.style]
    if trace.style != "signal" and (len(x) > FEW_POINTS or not is_dotted):
        style = style | {"marker": None}
    return axes.plot(x, y, **style)[0]
