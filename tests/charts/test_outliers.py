"""Wrong values are planted in a book whose truth is known. `arl0` is high, so chance alone signals rarely."""

import numpy as np
import pytest

from charts.control import ControlCharts
from charts.diagnosis.outliers import is_explained_away
from charts.points import Point
from models.data.transforms import Transform
from models.external.settings import ExternalSettings
from models.intensity.model import ForwardIntensity
from monitor.store.codec import decode, encode
from tests.charts.loans import SLOPE, START, follow, loans, plant, plant_in_defaulters

STRICT = {"arl0": 2000, "paths": 10_000}
SAFE = tuple(f"safe{k}" for k in range(5))


def book(**options):
    return loans(**{"size": 3000, "quarters": START + 5, **options})


def of_chart(signals, chart):
    return [(words, diagnosis) for name, words, diagnosis in signals if name == chart]


def assert_blamed(signals, chart, who, *phrases):
    assert of_chart(signals, chart)
    for words, diagnosis in of_chart(signals, chart):
        assert set(diagnosis.outliers) == set(diagnosis.wild) == who
        assert (diagnosis.shifts, diagnosis.factor) == ((), None)
        assert all(phrase in words.sentence for phrase in (*diagnosis.outliers[:5], *phrases))
        assert "coefficient" not in words.sentence


@pytest.mark.parametrize(
    ("edit", "phrase"),
    [
        (lambda frame: plant(frame, 800), "ltv = 800 in"),
        (lambda frame: plant(frame, 1e6), "ltv = 1000000 in"),
        (lambda frame: plant(frame, 800, last=START), "ltv = 800 in 2018Q1,"),
        (lambda frame: plant(frame, 800, SAFE[:3]), "ltv = 800 in"),
        (lambda frame: plant(frame, -999, column="income"), "income = -999 in"),
        (lambda frame: plant_in_defaulters(frame, -999, count=2), "ltv = -999 in 2018Q1"),
    ],
    ids=["survivor", "million", "one row", "three loans", "other covariate", "defaulters"],
)
def test_a_signal_of_wrong_values_names_them_and_no_slope(edit, phrase):
    frame = book()
    who = edit(frame)
    signals = follow(frame, show=("slopes", "window", "window_terms", "t2"), **STRICT)[1]
    for chart in ("slopes", "window", "window_terms", "t2"):
        assert_blamed(signals, chart, who, phrase)


def test_a_wrong_value_in_the_reference_window_is_named_after_it_has_gone():
    frame = book(size=6000)
    who = plant(frame, 1e4, first=0, last=1)
    signals = follow(frame, show=("slopes",), **STRICT)[1]
    assert_blamed(signals, "slopes", who, "2015Q1 to 2015Q2", "The reference was fitted on")


def test_wrong_values_can_explain_the_level():
    """Twenty survivors that are sure to default, in a book that expects a handful of defaults."""
    frame = book(size=2000, rate=0.003, safe=20)
    who = plant(frame, 5000, [f"safe{k}" for k in range(20)])
    charts, signals = follow(frame, show=("level",), **STRICT)
    assert_blamed(signals, "level", who, "and 15 more have such values")
    assert charts.twin.level.observed == charts.level.observed


def test_an_inert_wrong_value_is_not_blamed():
    frame = book()
    who = plant(frame, 800)
    plant(frame, -999, ["safe1"])  # very safe, and it survives as such a loan should
    assert_blamed(follow(frame, show=("slopes",), **STRICT)[1], "slopes", who)


def test_a_wrong_value_is_named_as_delivered_and_not_as_its_trailing_mean():
    frame = book()
    who = plant(frame, 1e5, last=START)
    model = ForwardIntensity(("ltv", "income"), transforms={"ltv": Transform(level=2)})
    assert_blamed(
        follow(frame, model, show=("slopes",), **STRICT)[1], "slopes", who, "ltv = 100000 in 2018Q1,"
    )


@pytest.mark.parametrize(
    ("settings", "column", "value"),
    [({"score": "ltv", "higher_is": "riskier"}, "ltv", 9999), ({"pd": "pd"}, "pd", 1)],
)
def test_a_wrong_external_score_is_named(settings, column, value):
    frame = book()
    frame["pd"] = -np.expm1(-0.08 * np.exp(SLOPE * (frame["ltv"] - 75) - 0.3 * frame["income"]))
    who = plant(frame, value, SAFE[:2], column=column)
    model = ExternalSettings(kind="external", **settings).build()
    assert_blamed(
        follow(frame, model, show=("slopes",), **STRICT)[1], "slopes", who, f"{column} = {value} in"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrong",
    [
        {"value": 800},
        {"value": 1e6},
        {"value": 1e30},
        {"value": -40, "column": "income"},
        {"value": 800, "first": 3, "last": 6},
        {"value": 1e6, "first": 0},  # which blinds the chart: the slope is fitted to this loan alone
    ],
    ids=str,
)
def test_a_real_change_of_slope_is_measured_as_if_there_were_no_wrong_value(wrong):
    frame = book(slope=0.06)
    truth = of_chart(follow(frame, show=("slopes",))[1], "slopes")[-1][1]
    plant(frame, **wrong)
    words, found = of_chart(follow(frame, show=("slopes",))[1], "slopes")[-1]
    assert (found.outliers, found.left_out) == ((), ("safe0",))
    assert words.headline == "the effect of ltv on defaults has strengthened"
    assert "leaves out" in words.sentence
    assert found.shifts[0].after == pytest.approx(truth.shifts[0].after, rel=0.01)
    assert found.factor == pytest.approx(truth.factor, rel=0.02)


def test_a_real_change_of_level_is_diagnosed_beside_a_wrong_value():
    frame = book(level=3)
    who = plant(frame, 800)
    signals = follow(frame, show=("slopes", "level"), **STRICT)[1]
    assert_blamed(signals, "slopes", who)
    words, diagnosis = of_chart(signals, "level")[-1]
    assert (words.headline, diagnosis.outliers) == ("more defaults than expected", ())


@pytest.mark.parametrize("change", [{"slope": -0.01}, {"level": 2.5}], ids=str)
def test_a_real_change_is_not_blamed_on_a_harmless_wrong_value(change):
    frame = book(**change)
    plant(frame, 999, column="income")
    signals = follow(frame, show=("slopes", "level"))[1]
    assert signals
    assert not any(diagnosis.outliers or diagnosis.left_out for _, _, diagnosis in signals)


def test_ordinary_covariates_and_rare_flags_have_no_outlier():
    frame = book(quarters=START + 2)
    frame["flag"] = frame["loan"].str.endswith("00").astype(float)
    frame["grade"] = (frame["income"] * 2).round()
    charts = follow(frame, covariates=("ltv", "flag", "grade"), show=("slopes",))[0]
    assert (charts.outliers, charts.twin) == ((), None)


def test_a_long_tail_is_seldom_taken_for_wrong_values():
    frame = book(quarters=START + 2, spread=lambda random, size: random.lognormal(size=size) / 2)
    beyond = (frame["ltv"] > frame["ltv"].mean() + 6.5 * frame["ltv"].std()).sum()
    assert len(follow(frame, show=("slopes",))[0].outliers) < beyond / 10


def test_a_signal_by_a_hair_is_not_explained_away_by_a_hair():
    assert not is_explained_away(Point("slopes", 10.2, 10), Point("slopes", 9.9, 10))
    assert is_explained_away(Point("slopes", 20, 10), Point("slopes", 9.9, 10))
    assert not is_explained_away(Point("slopes", 900, 10), Point("slopes", 10.1, 10))


def test_stored_charts_keep_their_twin():
    frame = book(quarters=START + 3)
    plant(frame, 800)
    charts = follow(frame)[0]
    stored = decode(encode(charts), ControlCharts)
    assert (stored.outliers, stored.finder) == (charts.outliers, charts.finder)
    assert stored.wild == charts.outliers != ()
    assert encode(stored.twin) == encode(charts.twin)
