"""The replay has no look-ahead, the formula is the remedy, and the prices are Basel's."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from benchmarks.market import Counts
from benchmarks.scorecards import CALENDAR, FIRST, Scorecard
from models import basel_capital
from models.causes.inputs import Inputs, challenger_column
from models.judging.level import check_level
from models.remedies.correction import Correction, RemedyTerm
from reports.wording import formula, words_of
from tests.models.causes.books import Judged, rows_of, with_columns

RIGHT = Scorecard(obligors=6000)


def test_the_record_of_no_change_is_a_recount():
    rows = rows_of(Scorecard("quarter", obligors=900, months=50))
    judged = Judged(rows)
    none = judged.case.remedies[0]
    own = rows.between(CALENDAR.parse(none.first), CALENDAR.parse(none.last) + 1)
    frame = pd.DataFrame({"cohort": own.period, "pd": own.score, "default": own.defaulted(12)})
    sums = frame.groupby("cohort").sum()
    assert judged.inquiry.draw.is_whole and (none.remedy, none.cohorts) == ("none", len(sums))
    assert none.level_error == pytest.approx(np.exp(np.log(sums["default"] / sums["pd"]).abs().mean()))
    assert none.log_loss == pytest.approx(
        -np.log(frame["pd"].where(frame["default"], 1 - frame["pd"])).mean()
    )
    assert (
        judged.case.chosen.log_loss < none.log_loss
        and judged.case.chosen.level_error < 1.5 < none.level_error
    )


def test_later_defaults_do_not_change_what_a_remedy_would_have_issued():
    rows = rows_of(Scorecard("quarter", obligors=900, months=50))
    late = (rows.period + rows.lifetime >= FIRST + 24) & (rows.obligor % 2 == 0)
    years = [
        Judged(each, inputs=Inputs()).table("remedy_years").set_index(["remedy", "last"])["mean_pd"]
        for each in (rows, rows.but(exit=np.where(late & (rows.exit == 1), 2, rows.exit)))
    ]
    for remedy in ("level", "slope"):
        assert years[0][remedy, "2019-12"] == pytest.approx(years[1][remedy, "2019-12"], rel=1e-9)
        assert years[0][remedy, "2020-12"] > 1.05 * years[1][remedy, "2020-12"]


def test_the_level_is_that_of_the_open_cohorts_with_a_half_life_of_six_months():
    rows = rows_of(Scorecard("quarter", obligors=1500, months=30))
    judged, as_of = Judged(rows, inputs=Inputs()), FIRST + 29
    past, observed, spent = rows.between(FIRST, as_of), 0.0, 0.0
    for age in range(1, 13):
        period = past.period + age
        weight = (period <= as_of) * 0.5 ** ((as_of - period) / 6) / np.minimum(period - FIRST, 12)
        observed, spent = observed + weight @ ((past.exit == 1) & (past.lifetime == age)), spent + weight / 12
    shift = optimize.brentq(
        lambda each: spent @ special.expit(special.logit(past.score) + each) - observed, 0, 3
    )
    assert judged.case.correction.intercept == pytest.approx(shift, abs=0.002)


def test_the_printed_formula_gives_the_proposed_pds():
    judged = Judged(rows_of(Scorecard("halved", 23, 6000)))
    terms = RemedyTerm.read(judged.table("remedy_terms").query("remedy == 'inputs'"))
    today, (x1,) = judged.today.load(0), [each for each in terms if each.term == "x1"]
    text = formula(terms).partition("= ")[2].replace("\u00d7", "*")
    values = {"logit": special.logit, "PD": today.score, "x1": today.groups["x1"].clip(x1.lower, x1.upper)}
    by_hand = special.expit(eval(text, values))
    assert np.allclose(by_hand, Correction.stored(terms).applied(today), rtol=1e-9)
    assert by_hand.mean() == pytest.approx(judged.case.chosen.mean_pd)


def test_a_ranking_that_has_gone_is_said_to_be_beyond_a_correction_unless_a_challenger_has_one():
    rows = rows_of(RIGHT)
    noise = rows.but(score=0.036 * np.exp(np.sin(rows.obligor * 1.3)) / 1.27)
    judged = Judged(noise, inputs=Inputs())
    assert judged.case.chosen.remedy == "none"
    assert all(
        "No correction brings the ranking back" in words.action
        for colour, words in judged.accusing()
        if colour == "red"
    )
    column = challenger_column("new")
    judged = Judged(with_columns(noise, **{column: rows.score}), inputs=Inputs(challengers={"new": column}))
    assert judged.case.chosen.remedy == "challenger:new"
    assert judged.accusing()[0][1].action.startswith("Use the PDs of the model new")


def test_regulatory_pds_aim_at_the_long_run_and_are_never_lowered():
    rows = rows_of(Scorecard(obligors=15_000))
    calm = (rows.exit == 1) & (rows.period + rows.lifetime > FIRST + 41) & (rows.obligor % 3 > 0)
    rows = rows.but(exit=np.where(calm, 2, rows.exit))
    assert Judged(rows, inputs=Inputs()).case.chosen.mean_pd < 0.6 * rows.score.mean()
    assert Judged(rows, inputs=Inputs(), conservative=True).case.chosen.remedy == "none"
    judged = Judged(rows.but(score=rows.score / 4), inputs=Inputs(), conservative=True)
    long_run = judged.book.compare(judged.book.spans.window).default_rate
    assert judged.case.chosen.mean_pd == pytest.approx(long_run, rel=0.1)
    today = judged.today.load(0)
    assert (judged.case.correction.applied(today) >= today.score).all()


def test_pds_that_were_mended_without_a_record_are_not_corrected_twice():
    rows = rows_of(RIGHT)
    for months, why in ((0, "changed"), (8, "unbeaten")):
        judged = Judged(
            rows.but(score=rows.score / np.where(rows.period < FIRST + 59 - months, 4, 1)), inputs=Inputs()
        )
        assert judged.case.chosen.mean_pd == pytest.approx(rows.score.mean(), rel=0.3)
        assert judged.case.why_none == why


@pytest.mark.parametrize(
    ("exposure_class", "weights"),
    [
        ("corporate", [29.65, 92.32, 149.86]),
        ("mortgage", [10.69, 56.40, 148.22]),
        ("revolving", [2.71, 17.22, 54.75]),
        ("other_retail", [11.16, 45.77, 66.42]),
    ],
)
def test_risk_weights_are_those_of_the_basel_accord(exposure_class, weights):
    """Annex 5 of Basel II, for PDs of 0.1%, 1% and 5%."""
    capital = basel_capital([0.001, 0.01, 0.05], exposure_class=exposure_class)
    assert 1250 * capital == pytest.approx(weights, abs=0.011)


def test_a_benchmark_proves_a_wrong_level_and_excuses_a_right_one():
    books = [Counts(0.15, seed) for seed in range(12)]

    def reds(model, benchmark):
        return sum(check_level(each.book(84, model, benchmark)).colour == "red" for each in books)

    assert reds("a quarter", "none") <= 6 and reds("a quarter", "0.9") >= 9
    assert reds("right", "0.9") <= 1 and reds("right, follows the cycle", "0.9") == 0
    assert reds("a quarter", "useless") == reds("a quarter", "none")
    claims = [check_level(each.book(84, "right", "0.9")) for each in books]
    economy = next(each for each in claims if each.claim == "level_economy")
    assert "The market's default rate (market) accounts for" in words_of(economy, CALENDAR).summary


def test_a_stated_long_run_mean_stands_in_for_a_long_history():
    books = [Counts(0.15, seed, years=8) for seed in range(12)]

    def reds(model, **policy):
        return sum(check_level(each.book(84, model, "0.9", **policy)).colour == "red" for each in books)

    assert (
        reds("a quarter") < reds("a quarter", benchmark_mean=0.02) and reds("right", benchmark_mean=0.02) <= 1
    )
