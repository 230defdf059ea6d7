"""Draws plots with matplotlib, as inline SVG for pages and as PNG for e-mails."""

import io
import re
import warnings
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib import ticker
from matplotlib.figure import Figure

from models.periods import Calendar
from reports.plots import Plot, Trace

_BLUE, _ORANGE, _GREEN, _PURPLE, _RED, _GREY = (
    "#1d5a96",
    "#b45f06",
    "#2b7a4b",
    "#6b4c9a",
    "#b3261e",
    "#66707a",
)
# Styles differ in dashes or shape as well as in colour. The legend in report.css mirrors them.
_LINES: dict[str, dict[str, Any]] = {
    "main": {"color": _BLUE, "linewidth": 1.6, "zorder": 3},
    "second": {"color": _ORANGE, "linewidth": 1.4, "linestyle": (0, (4, 1.5))},
    "third": {"color": _GREEN, "linewidth": 1.6, "linestyle": (0, (1, 1.2))},
    "fourth": {"color": _PURPLE, "linewidth": 1.0},
    "limit": {"color": _RED, "linewidth": 1.0, "linestyle": (0, (4, 2))},
    "guide": {"color": _GREY, "linewidth": 0.9, "linestyle": (0, (1, 2))},
    "signal": {"color": _RED, "linestyle": "none", "marker": "D", "markersize": 4, "zorder": 4},
}
_SETTINGS: Any = {
    "svg.fonttype": "none",
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.useoffset": False,
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_FEW_POINTS = 30


class Canvas:
    """One figure for many plots: making the axes and their ticks is most of matplotlib's work."""

    def __init__(self) -> None:
        with matplotlib.rc_context(_SETTINGS):
            self._figure = Figure(figsize=(5.0, 2.6))
            self._axes = axes = self._figure.add_axes((0.14, 0.18, 0.82, 0.78))
            axes.spines[["top", "right"]].set_visible(False)
            axes.spines[["left", "bottom"]].set_color(_GREY)
            axes.tick_params(colors="#39424b", length=2, labelsize=9)
            axes.grid(axis="y", color="#e6e9ec", linewidth=0.6)
            axes.set_axisbelow(True)
            axes.xaxis.set_label_coords(0.5, -0.14)
            axes.yaxis.set_label_coords(-0.145, 0.5)
            axes.set_title("", y=1)  # a fixed place spares measuring every label
        self._drawn = 0

    def svg(self, plot: Plot) -> Markup:
        self._drawn += 1
        text = self._save(plot, "svg", metadata=_NO_METADATA).decode()
        text = re.sub(
            r'<style.*?</style>| id="(?!m[0-9a-f]{10}|p[0-9a-f]{10})\w+"',
            "",
            text[text.index("<svg") :],
            flags=re.S,
        )
        text = re.sub(r"(?<=[\d])(\.\d\d)\d{3,4}(?=[ \"),\n])", r"\1", text)
        opening = '<svg viewBox="0 0 360 187.2" aria-hidden="true">'
        return Markup(opening + re.sub(r"\s*\n\s*", " ", text[text.index(">") + 1 :]))

    def png(self, plot: Plot) -> bytes:
        return self._save(plot, "png", dpi=220, metadata={"Software": None})

    def _save(self, plot: Plot, form: str, **options: Any) -> bytes:
        axes, output = self._axes, io.BytesIO()
        with (
            matplotlib.rc_context({**_SETTINGS, "svg.hashsalt": str(self._drawn)}),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, in its own fonts
            for artist in [*axes.lines, *axes.collections, *axes.patches, *axes.texts]:
                artist.remove()
            for trace in plot.traces:
                self._draw(trace)
            for period in plot.restarts:
                axes.axvline(period, color="#1c2329", linewidth=0.9)
                axes.text(period, 1, " restart", transform=axes.get_xaxis_transform(), va="top", fontsize=8)
            bottom = 0.17 if plot.x_label else 0.1
            axes.set_position((0.15, bottom, 0.81, 0.96 - bottom))
            self._scale_x(plot)
            self._scale_y(plot)
            if form == "png":
                axes.legend(fontsize=8, frameon=False, loc="best")
            self._figure.savefig(output, format=form, **options)
        return output.getvalue()

    def _draw(self, trace: Trace) -> None:
        x, y = np.asarray(trace.x, dtype=float), np.asarray(trace.y, dtype=float)
        label = trace.label or None
        if trace.style == "band":
            upper = np.asarray(trace.upper, dtype=float)
            if len(x) == 1:
                x, y, upper = x[0] + np.array([-0.15, 0.15]), y.repeat(2), upper.repeat(2)
            self._axes.fill_between(x, y, upper, color="#d3e2f1", linewidth=0, label=label)
        elif trace.style in ("bars", "outline"):
            left, filled = x - 0.5, trace.style == "bars"
            edges = np.append(left, left[-1] + 1)
            self._axes.stairs(
                y,
                edges,
                fill=filled,
                color="#a9c6e3" if filled else _ORANGE,
                linewidth=1.4 * (not filled),
                label=label,
            )
        else:
            style = dict(_LINES[trace.style])
            if trace.style not in ("signal", "guide"):
                known = np.pad(np.isfinite(y), 1)
                alone = known[1:-1] & ~known[:-2] & ~known[2:]
                few = len(x) <= _FEW_POINTS and trace.style != "limit"
                style |= {
                    "marker": "_" if trace.style == "limit" else "o",
                    "markersize": 8 if trace.style == "limit" else 2.6,
                }
                style["markevery"] = (alone | few).tolist()
            self._axes.plot(x, y, label=label, **style)

    def _scale_x(self, plot: Plot) -> None:
        axes = self._axes
        low, high = _range([trace.x for trace in plot.traces])
        axes.set_xlabel(plot.x_label, fontsize=9)
        if plot.scale == "shares":
            axes.set_xlim(0, 1)
            axes.set_xticks(np.linspace(0, 1, 6), [f"{share:.0%}" for share in np.linspace(0, 1, 6)])
            return
        margin = max(0.5, 0.02 * (high - low))
        axes.set_xlim(low - margin, high + margin)
        if plot.calendar:
            ticks = _period_ticks(int(low), int(high), plot.calendar)
            axes.set_xticks(ticks, [plot.calendar.label(period) for period in ticks])
        else:
            ticks = sorted({0, (len(plot.categories) - 1) // 2, len(plot.categories) - 1})
            axes.set_xticks(ticks, [plot.categories[position] for position in ticks])

    def _scale_y(self, plot: Plot) -> None:
        axes = self._axes
        values = [each for trace in plot.traces for each in (trace.y, trace.upper)]
        low, high = _range(values, positive=plot.scale == "log")
        axes.set_ylabel(plot.y_label, fontsize=9)
        if plot.scale == "log":
            axes.set_ylim(low / 1.3, high * 1.3)
            axes.set_yscale("log")
            steps = (1, 3) if high < 1000 * low else (1,)
            axes.yaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
            axes.yaxis.set_minor_locator(ticker.NullLocator())
        else:
            if axes.get_yscale() != "linear":
                axes.set_yscale("linear")
            low = low if plot.scale == "linear" else min(low, 0)
            margin = 0.06 * (high - low) or 0.1 * abs(high) or 1.0
            axes.set_ylim(low - margin * (plot.scale == "linear"), high + margin)
            axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        unit, factor = ("%", 100) if plot.scale in ("percent", "shares") else ("", 1)
        axes.yaxis.set_major_formatter(
            lambda value, _: f"{factor * value:,.6g}{unit}".replace("-", "\N{MINUS SIGN}")
        )


def _range(arrays: list[Any], *, positive: bool = False) -> tuple[float, float]:
    values = np.concatenate([np.asarray(each, dtype=float) for each in arrays])
    values = values[np.isfinite(values) & ((values > 0) | (not positive))]
    return (float(values.min()), float(values.max())) if len(values) else (0.5, 1.0)


def _period_ticks(first: int, last: int, calendar: Calendar) -> list[int]:
    """At most six, on round periods."""
    year = calendar.per_year
    parts = [step for step in (1, 2, 3, 6) if step < year and year % step == 0]
    for step in (*parts, *(year * years for years in (1, 2, 3, 5, 10, 20, 50, 100, 2000))):
        if len(ticks := range(-(-first // step) * step, last + 1, step)) <= 6:
            break
    return list(ticks) or [first]
