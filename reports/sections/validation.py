"""The full validation's figures and tables, and the tests of the rating scale itself."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import isnan
from typing import TypeVar

import numpy as np

from models.grades.capital import PORTFOLIO
from reports.content import Content, grouped
from reports.plots import Plot, Trace, curve_plot, styled
from reports.sections.view import ModelView, in_order
from reports.tables.accuracy import NotchCount, RocPoint
from reports.tables.calibration import Bucket
from reports.tables.grades import Capital, GradePd, LongRunRate, Migration, ScaleTest

_Column = TypeVar("_Column")
Matrix = tuple[list[_Column], dict[str, list[float]]]  # its columns, and each grade's row


@dataclass(frozen=True)
class NotchPair:
    model: str
    against: str
    basis: str
    horizon: int
    obligors: int
    same: float
    within_one: float
    mean: float


def notch_pairs(content: Content) -> list[NotchPair]:
    pairs = []
    for key, rows in grouped(
        content.rows(NotchCount), lambda row: (row.model, row.against, row.basis, row.horizon)
    ).items():
        steps, sizes = np.array([(row.notches, row.obligors) for row in rows]).T
        means = np.array([steps == 0, abs(steps) <= 1, steps]) @ sizes / sizes.sum()
        pairs.append(NotchPair(*key, int(sizes.sum()), *means))
    return pairs


def roc_curves(view: ModelView) -> list[Plot]:
    """In a monthly report, the whole book's would repeat its CAP curve."""
    plots, span = [], view.calendar.span
    drawn = (row for row in view.rows(RocPoint) if row.segment != PORTFOLIO or not view.content.verdicts)
    for segment, points in grouped(drawn, lambda row: row.segment).items():
        for batch in styled(in_order(points, lambda row: row.horizon)):
            curves = []
            reading = (
                "The higher the curve, the better. Kolmogorov-Smirnov (KS) is its greatest gap from the "
                "diagonal, on either side."
            )
            for style, (horizon, rows) in batch:
                x, y = [row.false_alarm_rate for row in rows], [row.hit_rate for row in rows]
                curves.append(Trace(style, x, y, f"{span(horizon)}, KS {rows[0].ks:.2f}"))
                if rows[0].note:
                    reading += f" Over {span(horizon)}, {rows[0].note}."
            x_label, y_label = "share of non-defaulters flagged", "share of defaulters flagged"
            plots.append(curve_plot(f"ROC curves: {segment}", curves, x_label, reading, y_label))
    return plots


def calibration_figures(view: ModelView) -> list[Plot]:
    return [_calibration(view, *each) for each in in_order(view.rows(Bucket), lambda row: row.horizon)]


def _calibration(view: ModelView, horizon: int, rows: list[Bucket]) -> Plot:
    x, margin = range(len(rows)), view.z * np.array([row.std_error for row in rows])
    observed = np.array([row.observed for row in rows])
    rate = "cumulative incidence" if rows[0].estimator == "incidence" else "life table"
    return Plot(
        f"Calibration over {view.calendar.span(horizon)}",
        [
            Trace("band", x, (observed - margin).clip(0), view.band_label, observed + margin),
            Trace("main", x, observed, "observed"),
            Trace("second", x, [row.predicted for row in rows], "mean PD"),
        ],
        "default rate (log scale)",
        x_label="bucket, lowest PDs first",
        reading=f"Right PDs stay within the band. Observed is the {rate}; a 0 lies on the axis.",
        scale="log_percent",
        categories=[str(each + 1) for each in x],
    )


def grade_table(view: ModelView) -> Matrix[int]:
    """A row a grade, and a column a horizon."""
    return _crossed((row.grade, row.horizon, row.pd) for row in view.rows(GradePd))


def capital_by_grade(view: ModelView) -> Matrix[str]:
    """The one-year PDs, with a row a grade and a column an estimator."""
    return _crossed(
        (row.grade, row.estimator, row.pd) for row in view.rows(Capital) if row.segment == "portfolio"
    )


def migration_table(view: ModelView) -> Matrix[str]:
    return _crossed((row.from_grade, row.to_grade, row.obligors) for row in view.rows(Migration))


def _crossed(cells: Iterable[tuple[str, _Column, float]]) -> Matrix[_Column]:
    """In the order in which they appear, which is that of the scale."""
    values = {(grade, column): value for grade, column, value in cells}
    grades, columns = (
        dict.fromkeys(grade for grade, _ in values),
        dict.fromkeys(column for _, column in values),
    )
    return list(columns), {grade: [values.get((grade, each), np.nan) for each in columns] for grade in grades}


@dataclass(frozen=True)
class ScaleQuestion:
    asks: str
    flaw: str


SCALE_QUESTIONS = {
    "order": ScaleQuestion(
        "Do default rates rise with the grade?", "default rates do not rise with every grade"
    ),
    "neighbours": ScaleQuestion("Do neighbouring grades differ?", "some neighbouring grades do not differ"),
    "homogeneity": ScaleQuestion("Is each grade homogeneous?", "some grades are not homogeneous"),
    "long_run": ScaleQuestion(
        "Do the PDs match the long-run default rates?", "PDs miss their long-run default rates"
    ),
    "overrides": ScaleQuestion("Did the overrides rank better?", "the overrides ranked worse than the model"),
}


def scale_summaries(view: ModelView) -> list[ScaleTest]:
    return [row for row in view.rows(ScaleTest) if row.grade == PORTFOLIO]


def grade_test(view: ModelView, test: str, grade: str) -> ScaleTest | None:
    """None where the grade has no such test."""
    return next(
        (row for row in view.rows(ScaleTest) if row.test == test and row.grade == grade != PORTFOLIO), None
    )


def long_run_plots(view: ModelView) -> list[Plot]:
    rows = [row for row in view.rows(LongRunRate) if row.grade != PORTFOLIO and row.cohorts]
    x, pds = range(len(rows)), [row.pd for row in rows]
    lower = [
        row.lower if row.lower > row.rate / 30 else 0 for row in rows
    ]  # or one default would set the axis
    traces = [
        Trace("band", x, lower, "95% interval", [row.upper for row in rows]),
        Trace("main", x, [row.rate for row in rows], "long-run default rate"),
        *([] if all(map(isnan, pds)) else [Trace("second", x, pds, "PD")]),
    ]
    return [
        Plot(
            "Long-run default rate by grade",
            traces,
            "default rate (log scale)",
            x_label="grade, safest first",
            reading="The rate should rise with the grade, and a PD should lie near it. A 0 lies on the axis.",
            scale="log_percent",
            categories=[row.grade for row in rows],
        )
    ]
