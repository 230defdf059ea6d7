"""benchmarks/verdicts.py in small. Each bound holds for nearly any seed at the rates that it measures."""

import pandas as pd
import pytest

from benchmarks.books import JUDGED, Economy, Issued, Loans
from benchmarks.verdicts import one_book
from models.judging.verdict import Check, status_of


def study(books, economies, sizes, models):
    return pd.concat(one_book(seed, economies, sizes, models) for seed in range(books))


@pytest.mark.slow
def test_right_pds_are_seldom_red_where_the_textbook_tests_are():
    assert study(4, ["cycle 0.3"], [12], ["right"])["red"].sum() <= 1
    large = study(1, ["no cycle"], [400], ["10% off"])
    assert large[["red", "jeffreys", "hosmer_lemeshow"]].to_numpy().tolist() == [[False, True, True]]


def test_plainly_wrong_pds_are_red_and_the_region_is_named():
    results = study(2, ["growing"], [12], ["a quarter", "three times", "random", "flat", "one region 0.3"])
    assert results["red"].all() and results["named"].dropna().all()


def test_mended_pds_are_not_red_a_year_later_even_if_defaults_come_early():
    assert not study(1, ["early"], [400], ["mended"])[["red", "red_if_recorded"]].any(axis=None)


def test_a_small_book_is_never_said_to_hold_with_halved_pds():
    for seed in range(5):
        halved = Issued(Loans(Economy(), 1, seed), lambda pds, *_: pds / 2)
        assert status_of(halved.checks(JUDGED[-1])) != "holds"


def test_the_verdict_follows_from_the_colours():
    def verdict(**colours):
        return status_of(Check(question, "", colour=colour) for question, colour in colours.items())

    assert verdict(level="grey", segment="red", ranking="amber") == "action"
    assert verdict(level="grey", ranking="green", stability="amber") == "watch"
    assert verdict(level="green", ranking="grey") == verdict(level="grey", ranking="green") == "not_evaluable"
    assert verdict(level="green", shape="grey", ranking="green", stability="grey") == "holds"
    assert verdict(ranking="green") == "holds"
