import csv
import io
import math
import re
from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.data.periods import Calendar
from reports.axes import x_axis, y_axis
from reports.figures import draw, plot_csv
from reports.plots import Plot, Trace, styled

MONTHS, JANUARY = Calendar(), 2020 * 12


def plot(*traces, **options):
    return Plot("Title", traces, "units", reading="Read it.", **options)


def points(path):
    """The points of each stretch of a line."""
    stretches = []
    for stretch in path.split("M")[1:]:
        numbers = [int(each) for each in re.findall(r"-?\d+", stretch)]
        stretches.append(list(zip(accumulate(numbers[::2]), accumulate(numbers[1::2]), strict=True)))
    return stretches


def cells(figure):
    return list(csv.reader(io.StringIO(plot_csv(figure), newline="")))


@pytest.mark.parametrize(
    ("scale", "values", "texts"),
    [
        ("linear", [-1, 2, 0], ["\u22121", "2", "0"]),
        ("linear", [-0.00005, 0.0001, 0], ["\u22120.00005", "0.0001", "0"]),
        ("from_zero", [1000, 4000, 2000], ["1,000", "4,000", "2,000"]),
        ("percent", [0.01, 0.04, 0.02], ["1%", "4%", "2%"]),
        ("log", [0.1, 100, 1], ["0.1", "100", "1"]),
        ("log_percent", [0.001, 0.1, 0.01], ["0.1%", "10%", "1%"]),
    ],
)
def test_a_point_lies_at_the_ticks_that_name_it(scale, values, texts):
    drawing = draw(plot(Trace("main", range(JANUARY, JANUARY + 3), values), calendar=MONTHS, scale=scale))
    across, up = {text: x for x, _, text in drawing.x_ticks}, {text: y for y, text in drawing.y_ticks}
    expected = [(across[f"2020-0{month}"], up[text]) for month, text in enumerate(texts, 1)]
    assert points(drawing.shapes[0].path) == [expected]
    assert expected[0][0] < expected[1][0] and expected[0][1] > expected[1][1]  # later is right, more is up


def test_a_gap_breaks_a_line_and_a_lone_point_still_shows():
    values = [1, 2, math.nan, 3, math.inf, *range(40)]
    [shape] = draw(plot(Trace("main", range(len(values)), values))).shapes
    assert [len(stretch) for stretch in points(shape.path)] == [2, 40]
    assert shape.dots.count("M") == 1


NUMBERS = st.floats(-1e30, 1e30, width=64, allow_subnormal=False) | st.sampled_from([math.nan, math.inf, 0.0])


@given(
    st.lists(NUMBERS, min_size=1, max_size=5),
    st.sampled_from(["linear", "from_zero", "log", "percent", "log_percent"]),
    st.sampled_from(["main", "limit", "signal", "band", "bars", "outline"]),
)
def test_any_numbers_give_ticks_and_a_drawing(values, scale, style):
    figure = plot(Trace(style, range(len(values)), values, upper=values), scale=scale)
    for axis in (x_axis(figure), y_axis(figure)):
        assert 1 <= len(set(axis.ticks.values())) == len(axis.ticks) <= 6
    assert all(re.fullmatch(r"[Mlhz\d -]*", shape.path + shape.dots) for shape in draw(figure).shapes)


def test_the_download_has_a_row_a_period_and_a_column_a_series():
    x = [JANUARY, JANUARY + 0.5, JANUARY + 1]
    figure = plot(
        Trace("band", x, [0.5, math.nan, 1], "band", [2, math.nan, 1_234_567]),
        Trace("main", x, [1 / 3, math.nan, -2]),
        Trace("guide", x, [1, 1, 1]),
        Trace("signal", x[2:], [-2], "signal"),
        calendar=MONTHS,
    )
    assert cells(figure) == [
        ["month", "band, lower", "band, upper", "units", "signal"],
        ["2020-01", "0.5", "2", "0.333333", ""],
        ["2020-02", "1", "1234567", "-2", "-2"],
    ]


def test_the_download_keeps_every_point_of_a_curve_that_rises_straight_up():
    figure = plot(Trace("main", [0, 0, 1], [0, 0.5, 1], "curve"), scale="shares")
    assert cells(figure)[1:] == [["0", "0"], ["0", "0.5"], ["1", "1"]]


def test_the_download_is_safe_in_a_spreadsheet():
    figure = plot(Trace("bars", [0, 1], [-1, 2], '=A1&"x"'), categories=["@cmd", "a;=B1\n"])
    assert cells(figure) == [["value", '\'=A1&"x"'], ["'@cmd", "-1"], ["a;=B1\n", "2"]]


def test_more_series_than_styles_go_into_further_plots():
    batches = list(styled(range(9)))
    assert [each for batch in batches for _, each in batch] == list(range(9))
    assert all(len(dict(batch)) == len(batch) for batch in batches)
