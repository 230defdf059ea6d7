from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from models.judging.ratio import Ratio, cycle_variance
from tests.models.judging.counted import check_level, counted, years


@pytest.mark.parametrize(
    ("observed", "options", "colour", "words"),
    [
        ([100] * 5, {}, "green", "Defaults match the PDs"),
        ([400] * 5, {}, "red", "The PDs are too low"),
        ([30] * 5, {}, "red", "The PDs are too high"),
        ([30] * 5, {"conservative": True}, "amber", "meant to be conservative"),
        ([400] * 5, {"conservative": True}, "red", "The PDs are too low"),
        ([100, 100, 100, 100, 170], {}, "amber", "The credit cycle could explain this"),
        ([100, 100, 100, 100, 170], {"cycle": 0}, "red", "The PDs are too low"),
        ([150] * 5, {"tolerance": 1.5, "cycle": 0}, "green", "Defaults match the PDs"),
        ([200] * 5, {"tolerance": 2}, "grey", "The tolerance is too wide"),
        ([400, 400, 400, 400, 100], {}, "amber", "Defaults ran above the PDs in the past"),
        ([400, 400, 400, 400, 100], {"since": 4, "cycle": 0.1}, "green", "Defaults match the PDs"),
        ([400, 400, 400, 400, 130], {}, "amber", "much less far off"),
        ([400] * 5, {"since": 5}, "grey", "no default can have followed them yet"),
        ([500, 500, 500, 60, 25], {}, "red", "The PDs are too high"),  # once a crisis has passed
        ([130] * 5, {"cycle": 0.45}, "grey", "could also hide an error by a factor of two"),
        ([100] * 5, {"cycle": 1}, "grey", "tell an error from the credit cycle"),
    ],
)
def test_the_answer_to_a_hundred_expected_defaults_a_year(observed, options, colour, words):
    check = check_level(years(100, observed, **options))
    assert (check.colour, words in check.reason) == (colour, True), check.reason


def test_a_tenth_too_many_is_green_however_large_the_book():
    assert check_level(years(1e6, [1.1e6] * 5, cycle=0)).colour == "green"


def test_too_few_defaults_are_grey_and_not_green():
    check = check_level(years(4, [4] * 5))
    assert check.colour == "grey" and check.detectable > 2
    assert "Too few defaults" in check.reason


def test_the_interval_is_the_exact_one_for_a_poisson_count():
    check = check_level(years(21.1, [90]))
    assert check.value == pytest.approx(90 / 21.1)
    assert stats.poisson.sf(89, check.lower * 21.1) == pytest.approx(0.025)
    assert stats.poisson.cdf(90, check.upper * 21.1) == pytest.approx(0.025)


@pytest.mark.parametrize("per_year", [1, 4, 12])
def test_the_cycles_variance_is_its_mean_correlation_over_the_months(per_year):
    months = np.arange(60)
    mean = (0.95 ** np.abs(months[:, None] - months)).mean()
    assert cycle_variance(np.ones(5 * per_year), per_year, 0.3) == pytest.approx(0.09 * mean)
    assert cycle_variance(np.r_[np.zeros(3), 7.0], 12, 0.3) == pytest.approx(0.09)


@pytest.mark.parametrize(("observed", "side"), [(35, 1), (9, -1)])
def test_the_chance_of_a_count_is_that_of_simulated_cycles(observed, side):
    random = np.random.default_rng(0)
    counts = random.poisson(20 * random.lognormal(-0.045, 0.3, 400_000))
    simulated = np.mean(side * counts >= side * observed)
    assert Ratio(observed, 20, 0.09).chance(side) == pytest.approx(simulated, abs=0.002)


@pytest.mark.parametrize(("expected", "cycle"), [(30, 0), (150, 0.3), (5000, 0.3)])
def test_an_error_of_the_detectable_size_is_flagged_four_times_in_five(expected, cycle):
    factor = check_level(years(expected, [expected], cycle=cycle)).detectable
    random, variance = np.random.default_rng(0), cycle_variance(np.ones(1), 1, cycle)
    powers = []
    for error in (factor, 1 / factor):
        counts = random.poisson(expected * error * random.lognormal(-variance / 2, variance**0.5, 4000))
        powers.append(np.mean([Ratio(count, expected, 0).side(1.25) != 0 for count in counts]))
    assert min(powers) == pytest.approx(0.8, abs=0.05)


def test_the_cycle_is_not_blamed_when_only_the_pds_have_moved():
    cells = [
        {"cohort": year, "pd": pd, "expected": 1e4 * pd, "observed": 100}
        for year, pd in enumerate([0.01] * 4 + [0.005])
    ]
    assert "The PDs have moved, and the default rate has not" in check_level(counted(cells)).reason


def test_a_gap_from_before_a_restart_is_still_told():
    for since in (4, 5):
        assert (
            "before the restart, which no longer count, there were 1,"
            in check_level(years(100, [400] * 4 + [100], since=since)).reason
        )
    assert "restart" not in check_level(years(100, [100] * 5, since=4)).reason


def test_pds_that_have_stopped_are_not_green():
    book = years(100, [100] * 5)
    stopped = check_level(replace(book, sample=replace(book.sample, as_of=7)))
    assert (stopped.colour, stopped.headline) == ("grey", "no PD has been issued since 4")
