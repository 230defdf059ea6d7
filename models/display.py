"""How a result shows itself at a prompt and in a notebook. matplotlib is loaded only for a plot."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import fields
from html import escape
from numbers import Integral, Real
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy  # its module special loads at its first use, which `ingest` never makes
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # so that annotations need no matplotlib

BLUE, RED, GREY = "#1d5a96", "#b3261e", "#66707a"
_LONGEST_TEXT, _MOST_ROWS = 100, 40


class Shown(ABC):
    """A result with a short `repr`, a table and a plot. A dataclass needs `repr=False` to inherit them."""

    def summary(self) -> pd.DataFrame:
        """The result as a table.

        Returns
        -------
        DataFrame
            One row with the result's main figures.

        Examples
        --------
        >>> import pdwatch
        >>> pdwatch.auc([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8]).summary()[["estimate", "defaults"]]
           estimate  defaults
        0      0.75         2
        """
        return pd.DataFrame([self._figures()])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import pdwatch
        >>> pdwatch.accuracy_ratio([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8]).plot().get_ylabel()
        'share of defaults'
        """
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        if reason := self._why_no_plot():
            draw_reason(ax, reason)
        else:
            self._draw(ax)
        return ax

    def __repr__(self) -> str:
        return described(type(self).__name__, self._figures())

    def _repr_html_(self) -> str:
        table, caption = self.summary(), self._caption()
        if len(table) > _MOST_ROWS:
            caption += f" The first {_MOST_ROWS} of {len(table):,} rows; summary() has them all."
        style = table.head(_MOST_ROWS).style.format(_cell).hide(axis="index")
        style = style.format_index(escape="html", axis="columns").set_caption(escape(caption))
        texts = [at for at, kind in enumerate(table.dtypes) if not pd.api.types.is_numeric_dtype(kind)]
        left = ["caption", *(f".col{at}" for at in texts)]
        style = style.set_table_styles([{"selector": each, "props": "text-align: left"} for each in left])
        return style.to_html()

    def _caption(self) -> str:
        return repr(self)

    def _figures(self) -> dict[str, Any]:
        """By default, the fields of a dataclass that hold one number or text."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {name: each for name, each in values.items() if isinstance(each, str | Real | np.bool_)}

    def _why_no_plot(self) -> str | None:
        """By default, the `reason` of a result that is not evaluable."""
        return getattr(self, "reason", None)

    @abstractmethod
    def _draw(self, ax: Axes) -> None: ...


class Estimate(Shown):
    """A result that `float`, `round` and a format such as `.3f` take for its `estimate`."""

    estimate: float

    def __float__(self) -> float:
        return float(self.estimate)

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)

    def __format__(self, form: str) -> str:
        return format(float(self), form) if form else str(self)


class ShownFit(Shown):
    """A fitted model of any kind."""

    @abstractmethod
    def coefficients(self) -> pd.DataFrame: ...

    @abstractmethod
    def diagnostics(self) -> pd.DataFrame: ...

    def summary(self) -> pd.DataFrame:
        """The `coefficients`, each with its 95% interval and the two-sided p-value of a true value of 0."""
        table = self.coefficients()
        lower, upper = normal_interval(table["estimate"], table["std_error"])
        p_value = 2 * scipy.special.ndtr(-(table["estimate"] / table["std_error"]).abs())
        return table.assign(lower=lower, upper=upper, p_value=p_value)

    def _figures(self) -> dict[str, Any]:
        parts = self.diagnostics()
        doubtful = parts["status"][parts["status"] != "converged"].value_counts()
        return {
            "terms": ", ".join(dict.fromkeys(self.coefficients()["term"])),
            "rows": int(parts["rows"].iloc[0]),
            "events": int(parts["events"].iloc[0]),
            "status": ", ".join(f"{count} {word}" for word, count in doubtful.items()) or "converged",
        }

    def _draw(self, ax: Axes) -> None:
        rows = self.summary().query("exit == 'default' and forward == 0").dropna(subset="estimate")
        if rows.empty:
            draw_reason(ax, self.diagnostics()["message"].iloc[0])
            return
        slopes = rows[rows["term"] != "intercept"] if len(rows) > 1 else rows
        draw_intervals(
            ax, slopes["term"], slopes["estimate"], slopes["lower"], slopes["upper"], "coefficient"
        )
        ax.axvline(0, linestyle=":", color=GREY)


def described(name: str, figures: Mapping[str, Any]) -> str:
    """Like a call, with rounded numbers and shortened text, and without what is empty."""
    parts = [
        f"{key}={_shortened(value)!r}" if isinstance(value, str) else f"{key}={written(value)}"
        for key, value in figures.items()
        if value is not None and not (isinstance(value, str) and not value)
    ]
    return f"{name}({', '.join(parts)})"


def normal_interval(estimate: Any, std_error: Any, level: float = 0.95) -> tuple[Any, Any]:
    reach = scipy.special.ndtri((1 + level) / 2) * std_error
    return estimate - reach, estimate + reach


def literal(text: object) -> str:
    """matplotlib would take what stands between two dollar signs for a formula."""
    return str(text).replace("$", r"\$")


def draw_reason(ax: Axes, reason: str) -> None:
    text = fill(literal(f"Not evaluable: {reason}"), 60)
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)


def draw_intervals(
    ax: Axes, names: Iterable[object], estimate: ArrayLike, lower: ArrayLike, upper: ArrayLike, label: str
) -> None:
    """A row for each name, the first at the top."""
    labels = [literal(name) for name in names]
    rows = np.arange(len(labels))
    (points,) = ax.plot(estimate, rows, "o")
    ax.hlines(rows, lower, upper, color=points.get_color())
    ax.set_yticks(rows, labels)
    ax.set(xlabel=label, ylim=(len(labels) - 0.5, -0.5))


def draw_curve(ax: Axes, x: ArrayLike, y: ArrayLike, x_label: str, y_label: str, label: str = "") -> None:
    """Of shares, beside the diagonal of a score that ranks by chance. Several curves can share the axes."""
    ax.plot(x, y, label=label)
    ax.plot([0, 1], [0, 1], ":", color=GREY)
    ax.set(xlabel=x_label, ylabel=y_label, xlim=(0, 1), ylim=(0, 1.01))
    if label:
        ax.legend(loc="lower right")


def draw_cap(ax: Axes, x: ArrayLike, y: ArrayLike, label: str = "") -> None:
    draw_curve(ax, x, y, "share of obligors, riskiest first", "share of defaults", label)


def draw_rates(ax: Axes, pds: ArrayLike, rates: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
    """Default rates against the PDs. Right PDs lie on the diagonal."""
    (points,) = ax.plot(pds, rates, "o")
    ax.vlines(pds, lower, upper, color=points.get_color())
    ax.axline((0, 0), slope=1, linestyle=":", color=GREY)
    ax.set(xlabel="mean PD", ylabel="default rate")


def draw_bars(ax: Axes, names: Iterable[object], series: Mapping[str, ArrayLike], label: str) -> None:
    """Each name has a bar of each series, side by side."""
    labels, width = [literal(name) for name in names], 0.8 / len(series)
    places = np.arange(len(labels))
    for number, (name, values) in enumerate(series.items()):
        ax.bar(places - 0.4 + (number + 0.5) * width, values, width, label=name)
    _name_ticks(ax, labels)
    ax.set_ylabel(label)
    if len(series) > 1:
        ax.margins(y=0.2)
        ax.legend(loc="upper left", ncols=len(series))


def draw_lines(ax: Axes, names: Iterable[object], series: Mapping[str, ArrayLike], label: str) -> None:
    """Over consecutive periods, which `names` labels."""
    for name, values in series.items():
        ax.plot(np.asarray(values, float), marker=".", label=literal(name))
    _name_ticks(ax, [literal(name) for name in names])
    ax.set_ylabel(label)
    if len(series) > 1:
        ax.legend()


def _name_ticks(ax: Axes, labels: list[str]) -> None:
    shown = range(0, len(labels), 1 + len(labels) // 13)
    ax.set_xticks(shown, [labels[at] for at in shown])
    if sum(len(labels[at]) + 2 for at in shown) > 60:
        for text in ax.get_xticklabels():
            text.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 3]}..."


def written(value: Any) -> str:
    """A number to four digits, or whole if it has more."""
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    return format(value, ".0f" if 1e4 <= abs(float(value)) < 1e15 else ".4g")


def _cell(value: Any) -> str:
    return "" if pd.isna(value) else escape(written(value))
