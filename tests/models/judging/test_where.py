from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

from benchmarks.books import JUDGED, Economy, Issued, Loans
from models.judging.search import AMBER, detectable_in
from models.policy import Policy
from tests.models.judging.counted import check_groups, counted

PDS = (0.002, 0.01, 0.05, 0.15)


def book(error, size=10, **options):
    """Five years in five regions and three products. `error` is observed over expected defaults."""
    cells = [
        dict(zip(("cohort", "pd", "region", "product"), each, strict=True))
        for each in product(range(5), PDS, range(5), range(3))
    ]
    return counted([cell | {"expected": size, "observed": size * error(**cell)} for cell in cells], **options)


def findings(judged):
    return {
        (each.question, each.subject, each.colour)
        for each in check_groups(judged)[0]
        if each.colour != "green"
    }


@pytest.mark.parametrize(
    ("error", "found"),
    [
        (lambda **_: 1, set()),
        (lambda **_: 3, set()),  # that is the level's finding
        (lambda cohort, **_: 1 + cohort, set()),
        (lambda region, **_: 3 if region == 2 else 1, {("segment", "region=2", "red")}),
        (lambda region, **_: 0.3 if region == 2 else 1, {("segment", "region=2", "red")}),
        (
            lambda region, product, **_: 4 if (region, product) == (2, 1) else 1,
            {("segment", "region=2 and product=1", "red")},
        ),
        (
            lambda region, **_: {0: 3, 4: 0.3}.get(region, 1),
            {("segment", "region=0", "red"), ("segment", "region=4", "red")},
        ),
        (lambda pd, **_: 3 if pd < 0.005 else 1, {("shape", "PDs up to 0.2%", "red")}),
        (
            lambda pd, product, **_: (0.3 if pd > 0.1 else 1) * (2.5 if product == 0 else 1),
            {("shape", "PDs above 5%", "red"), ("segment", "product=0", "red")},
        ),
        (
            lambda cohort, region, **_: 3 if region == 2 and cohort < 4 else 1,
            {("segment", "region=2", "amber")},
        ),
    ],
)
@pytest.mark.parametrize("size", [10, 100])
def test_each_error_is_named_once_by_its_smallest_description(error, found, size):
    assert findings(book(error, size)) == found


def test_an_error_within_the_tolerance_is_green_however_large_the_book():
    def error(region, **_):
        return 1.2 if region == 2 else 1

    assert findings(book(error, 1e5)) == set()
    assert findings(book(error, 1e5, tolerance=1.1)) == {("segment", "region=2", "red")}


def test_of_two_halves_the_one_that_misses_its_own_pds_is_named():
    for wrong in (0, 1):
        cells = [
            {"cohort": 0, "pd": pd, "half": half, "expected": 500, "observed": 1500 if half == wrong else 500}
            for pd, half in product(PDS, (0, 1))
        ]
        assert findings(counted(cells)) == {("segment", f"half={wrong}", "red")}


@pytest.mark.parametrize(
    ("region", "rest", "colour"), [(0.3, 1, "amber"), (0.9, 0.3, "amber"), (3, 1, "red")]
)
def test_conservative_pds_are_red_only_where_they_are_too_low(region, rest, colour):
    judged = book(lambda **cell: region if cell["region"] == 2 else rest, conservative=True)
    assert findings(judged) == {("segment", "region=2", colour)}


def test_the_group_is_compared_with_the_book_by_an_exact_binomial_interval():
    (row,) = (
        each
        for each in check_groups(book(lambda region, **_: 1 + (region == 2), 1))[1]
        if each.group == "region=2"
    )
    exact = stats.binomtest(120, 360).proportion_ci()
    assert (row.observed, row.expected) == pytest.approx((120, 60))
    assert (row.relative, row.lower, row.upper) == pytest.approx((5 / 3, exact.low * 5, exact.high * 5))


def test_few_defaults_are_grey():
    assert {each.colour for each in check_groups(book(lambda **_: 1, 0.2))[0]} == {"grey"}


def test_an_error_of_the_detectable_size_is_found_four_times_in_five():
    share, total, weight = 0.2, 700, 0.1
    factor, counts, level = (
        detectable_in(share, total, weight, 1.25),
        np.arange(total + 1),
        AMBER * weight / 2,
    )
    found = (stats.binom.sf(counts - 1, total, share * 1.25) < level) | (
        stats.binom.cdf(counts, total, share / 1.25) < level
    )
    powers = [
        stats.binom.pmf(counts[found], total, f * share / (f * share + 1 - share)).sum()
        for f in (factor, 1 / factor)
    ]
    assert min(powers) == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("values", [2, 30])
def test_the_error_rate_holds_however_many_groups_are_searched(values):
    """Without a tolerance, so that nothing but the allowance for their number protects the groups."""
    random, reds = np.random.default_rng(values), 0
    for _ in range(60):
        cells = [
            {"cohort": 0, "pd": 0.01, "a": a, "b": b, "expected": 8, "observed": random.poisson(8)}
            for a, b in product(range(values), repeat=2)
        ]
        reds += any(each.colour == "red" for each in check_groups(counted(cells, tolerance=1))[0])
    assert reds <= 5  # at the stated 2%, more than that happens once in a thousand


@pytest.fixture(scope="module")
def loans():
    return Loans(Economy(), 60, 0)


@pytest.mark.parametrize(
    ("wrong", "name"),
    [
        (lambda shard: shard.entered // 12 == 4, "vintage 4"),
        (lambda shard: np.isin(shard.entered // 12, (3, 4)), "vintages 3 to 4"),
        (lambda shard: (shard.period - shard.entered < 12) & (shard.entered > 0), "loan age under 1 year"),
        (lambda shard: (shard.entered // 12 == 4) & (shard.groups["region"] == 1), "region=B and vintage 4"),
    ],
)
def test_vintages_and_loan_ages_are_searched(loans, wrong, name):
    issued = Issued(loans)
    issued.shard = issued.shard.but(score=issued.shard.score / np.where(wrong(issued.shard), 5, 1))
    found = check_groups(issued.book(JUDGED[-1]))[0]
    assert [each.subject for each in found if each.colour == "red"] == [name]


def test_without_a_configured_segment_only_a_finding_is_told(loans):
    judged = Issued(loans).book(JUDGED[-1])
    assert [each.question for each in check_groups(replace(judged, groupings=judged.groupings[1:]))[0]] == [
        "shape"
    ]


def test_a_one_factor_recession_is_no_error_of_shape():
    economy, pds = Economy(correlation=0.15), Economy().true_pds[:, 0]
    cells = [
        {"cohort": 0, "pd": pd, "expected": 1e5 * pd * share, "observed": 1e5 * pd * share * factor}
        for pd, factor, share in zip(
            pds, economy.factors([2.5])[0], stats.norm.pdf(np.linspace(-2, 2, 10)), strict=True
        )
    ]
    assert findings(counted(cells, cycle=economy.policy.cycle)) == set()
    assert {colour for *_, colour in findings(counted(cells, cycle=0))} == {"red"}


def test_nothing_is_red_until_all_cohorts_are_open(loans):
    issued = Issued(loans, lambda pds, region, cohort: pds / np.where(region == 4, 20, 4))
    for months, colour in ((11, "amber"), (14, "red")):
        checks = issued.checks(60 + months, 60, ranking=False, policy=Policy())
        assert [each.colour for each in checks if each.question in ("level", "segment")] == [colour] * 2


def test_a_segment_whose_pds_are_zero_is_told_once(loans):
    issued = Issued(loans, lambda pds, region, cohort: pds * (region != 4))
    found = check_groups(issued.book(JUDGED[-1]))[0]
    assert [each.subject for each in found if each.colour in ("red", "amber")] == ["region=E"]
