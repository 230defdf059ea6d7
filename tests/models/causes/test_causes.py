"""The true cause comes first, and right PDs have none. `benchmarks.causes` has the rates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

from benchmarks.scorecards import CALENDAR, FIRST, WEIGHTS, Scorecard
from models.causes.inputs import LOGIT, Inputs
from models.causes.ranking import ranked_causes
from models.causes.regression import Regression
from tests.models.causes.books import Judged, rows_of, with_columns

RIGHT = Scorecard(obligors=6000)


def faulty(fault, since=23, obligors=6000):
    return rows_of(Scorecard(fault, since, obligors))


@pytest.mark.parametrize(
    ("fault", "cause", "remedy"),
    [
        ("halved", ("input", "x1", "weaker"), "inputs"),
        ("omitted", ("input", "x6", "omitted"), "inputs"),
        ("steep", ("slope", "PD", "steep"), "slope"),
        ("south", ("group", "region=south", "low"), "group"),
        ("quarter", ("level", "portfolio", "low"), "level"),
    ],
)
def test_the_true_cause_is_the_only_one_and_has_its_remedy(fault, cause, remedy):
    judged = Judged(faulty(fault))
    assert judged.causes == [cause] and judged.case.chosen.remedy == remedy
    assert len({words.action for _, words in judged.accusing()}) == 1
    if since := judged.case.causes[0].since:
        assert abs(CALENDAR.parse(since) - FIRST - 23) <= 9


@pytest.mark.parametrize(
    ("factor", "causes"), [(4.0, ["economy", "level"]), (1.3, ["level", "economy"]), (0.5, ["level"])]
)
def test_the_economys_surprise_leads_if_it_explains_half_of_the_level(factor, causes):
    judged = Judged(faulty("quarter"))
    inquiry = replace(judged.inquiry, surprises=dict.fromkeys(range(FIRST, FIRST + 48), factor))
    found = ranked_causes(inquiry, [each for each in judged.findings if each.question == "level"]).causes
    assert [each.cause for each in found] == causes
    assert all(each.effect == pytest.approx(factor) for each in found if each.cause == "economy")


@pytest.mark.parametrize(("fault", "name"), [("frozen", "x1"), ("unit", "x2")])
def test_a_faulty_feed_is_named_with_its_month_before_any_default_shows_it(fault, name):
    judged = Judged(faulty(fault, since=57, obligors=2000))
    assert judged.causes[0] == ("data", name, fault) and judged.case.causes[0].since == "2022-10"
    assert [(colour, words.action[:26]) for colour, words in judged.accusing()] == [
        ("amber", f"Have the feed of {name} mended")
    ]


def test_a_feed_that_went_missing_explains_the_error_that_follows():
    assert Judged(faulty("missing", obligors=15_000)).causes[0] == ("data", "x1", "missing")


def test_right_pds_have_no_cause_and_no_remedy_whatever_is_wrong_with_an_unused_input():
    rows = rows_of(RIGHT)
    unused, late = rows.groups["x6"], rows.period > FIRST + 40
    columns = {
        "wild": np.where(rows.obligor % 500 == 0, 1e200, unused),
        "yearly": np.sin(rows.obligor * 7.0 + rows.period // 12),
        "frozen": np.where(late, np.sin(rows.obligor * 1.0), unused),
        "macro": rows.period * 1.0,
        "absent": np.full(len(rows), np.nan),
        "rare": (rows.obligor % 300 == 0) * 1.0,
    }
    judged = Judged(with_columns(rows, **columns))
    assert not judged.accusing() and not judged.causes and judged.case.chosen.remedy == "none"
    assert {each.name for each in judged.inquiry.terms}.isdisjoint({"macro", "absent"})


def test_a_large_error_along_an_input_is_red_though_level_and_ranking_pass():
    judged = Judged(faulty("omitted", since=0, obligors=15_000))
    colours = {
        each.question: each.colour
        for each in judged.findings
        if each.subject in ("x6", "portfolio", "accuracy_ratio")
    }
    assert (colours["level"], colours["ranking"], colours["segment"]) == ("green", "green", "red")
    assert "the input x6 matters, but the PDs leave it out" in [
        words.headline for _, words in judged.accusing()
    ]


def test_an_error_within_the_tolerance_is_no_finding():
    assert not Judged(faulty("omitted", since=0, obligors=15_000), tolerance=2.5).causes


def test_a_mended_error_is_amber_and_needs_no_remedy():
    rows = rows_of(Scorecard(obligors=15_000))
    off = special.expit(special.logit(rows.score) + 0.6 * rows.groups["x6"] - 0.3)
    judged = Judged(rows.but(score=np.where(rows.period < FIRST + 40, off, rows.score)))
    assert [each.claim for each in judged.findings if each.subject == "x6"] == ["input_past"]
    assert judged.case.chosen.remedy == "none"


def test_a_curved_effect_and_a_category_are_found():
    rows = rows_of(RIGHT)
    noise = np.sin(rows.obligor * 1.7)
    judged = Judged(
        with_columns(rows, arch=noise).but(score=rows.score * np.where(np.abs(noise) < 0.55, 0.45, 1.3))
    )
    assert judged.causes[0][:2] == ("input", "arch")
    channel = rows.obligor // 5 % 4 * 1.0
    wrong = with_columns(rows, channel=channel).but(score=rows.score / np.where(channel == 2, 2.5, 1))
    judged = Judged(wrong, inputs=Inputs(["x1", "channel"], {"channel": dict(enumerate("abcd"))}))
    assert judged.causes[0][:2] == ("input", "channel")
    assert any(words.summary.startswith("For channel=c ") for _, words in judged.accusing())


def test_too_steep_pds_in_a_book_that_is_under_predicted_are_called_that():
    rows = rows_of(Scorecard(obligors=15_000))
    judged = Judged(rows.but(score=special.expit(1.7 * special.logit(rows.score) + 0.8)))
    headlines = [words.headline for _, words in judged.accusing()]
    assert "the PDs are too steep" in headlines and not any("high" in each for each in headlines)
    assert judged.causes[0] == ("slope", "PD", "steep")


def test_a_gap_in_one_segment_is_not_put_down_to_the_cycle():
    rows = rows_of(RIGHT)
    judged = Judged(rows.but(score=rows.score / np.where(rows.groups["region"] >= 3, 4, 1)))
    assert [each[0] for each in judged.causes] == ["group", "group"]
    rows = rows_of(Scorecard(obligors=15_000))
    rows = with_columns(rows, region=np.minimum(rows.groups["region"], 3))
    judged = Judged(rows.but(score=rows.score / np.where(rows.groups["region"] == 3, 5, 1)))
    level = judged.accusing()[0][1]
    assert level.headline.endswith("because of region=south") and "cycle" not in level.reason


def test_the_weights_are_those_of_the_model_and_of_the_truth():
    weights = Judged(faulty("halved", since=0, obligors=15_000)).table("input_weights").set_index("term")
    # Over a year the inputs fade, so all weights are somewhat below those of one month.
    assert np.allclose(weights["in_pds"] / weights["in_pds"]["x1"], np.r_[WEIGHTS, 0] / WEIGHTS[0], atol=0.03)
    truth = weights["in_pds"] * [0.5, 1, 1, 1, 1, 1]
    assert (abs(weights["in_defaults"] - truth) < 0.8 * (weights["upper"] - weights["lower"])).all()
    assert weights["upper"]["x1"] < weights["in_pds"]["x1"]


def test_the_bins_add_up_to_the_book_and_shards_change_nothing():
    whole, parts = (Judged(faulty("halved"), shards=count) for count in (1, 3))
    assert not whole.inquiry.draw.is_whole
    sums = whole.table("input_ratios").query("input == 'x2'")[["observed", "expected"]].sum()
    assert np.allclose(sums, whole.book.flows.totals(whole.book.spans.window))
    for name in ("remedies", "remedy_terms", "remedy_years", "input_weights", "input_ratios", "costs"):
        pd.testing.assert_frame_equal(whole.table(name), parts.table(name), rtol=1e-7)


def test_the_regression_agrees_with_statsmodels():
    inquiry = Judged(rows_of(Scorecard("halved", obligors=1500, months=20))).inquiry
    draw, terms = inquiry.draw, [each.amount for each in inquiry.terms[:2]]
    matured = draw.book.flows.period[:, -1:] <= draw.book.sample.as_of
    regression = Regression(draw, np.broadcast_to(matured * 1.0, draw.book.flows.period.shape))
    rows = draw.rows.take(regression.at)
    x = np.c_[
        np.transpose([each.values(rows) for each in terms]), pd.get_dummies(rows.period).to_numpy(float)
    ]
    model = sm.GLM(rows.defaulted(12), x, sm.families.Binomial(), offset=rows.groups[LOGIT])
    peer = model.fit(cov_type="cluster", cov_kwds={"groups": rows.obligor, "use_correction": False})
    fitted, scales = regression.fit(terms, 1e-9), draw.scales(terms)
    assert np.allclose(fitted.coefficients / scales, peer.params[:2], atol=2e-4)
    assert np.allclose(regression.std_errors(fitted) / scales, peer.bse[:2], rtol=2e-3)


@pytest.mark.slow
def test_right_pds_seldom_have_an_input_blamed_under_a_cycle():
    books = (
        Judged(rows_of.__wrapped__(replace(RIGHT, obligors=3000, cycle=0.3), seed)) for seed in range(20)
    )
    assert sum(any(cause in ("input", "data") for cause, *_ in each.causes) for each in books) <= 2
