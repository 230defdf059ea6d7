"""The common shock, against numerical integration, brute force and simulated truth."""

import numpy as np
import pytest
from scipy import stats

from models.data.exits import Exit
from models.intervals.counts import CountDistribution, ExposureSums, PdSums, PdTotals, poisson_binomial
from models.intervals.record import CourseSums, Record, default_weight, staying
from models.intervals.shock import OwnRisk, Shock, learn_shock, revision_variances, timing
from models.sample.cohorts import Cohorts

NOTHING = np.empty(0)


def next_year(shock):
    return shock.ahead(np.array([1.0]), np.ones((1, 1)))[0]


def shard_of(pds, lifetime=1, exit=Exit.NONE, **sizes):
    size = len(pds)
    return Cohorts.unchecked(
        np.arange(size),
        np.zeros(size, int),
        np.array(pds),
        np.full(size, lifetime),
        np.full(size, exit),
        **sizes,
    )


def test_without_a_record_the_factor_averages_one():
    assert next_year(learn_shock(NOTHING, NOTHING, NOTHING)).expectation == pytest.approx(1)


@pytest.mark.parametrize(("expected", "observed"), [(0.3, 0), (40, 0), (4, 55), (20_000, 9000)])
def test_one_count_gives_the_posterior_that_integration_does(expected, observed):
    shock = learn_shock(np.zeros(1), np.array([float(expected)]), np.array([float(observed)]))
    logs, size = np.linspace(-9, 5, 20_001), shock.size[:12, None]
    joint = stats.norm.logpdf(logs, -(size**2) / 2, size) + stats.poisson.logpmf(
        observed, expected * np.exp(logs)
    )
    prior = stats.norm.pdf(np.log(size), np.log(0.4), 0.7)
    masses = np.exp(joint - joint.max()) * (0.75 * prior / prior.sum() + 0.25 * (size == size.min()))
    assert shock.weight.reshape(5, 12).sum(axis=0) == pytest.approx(
        masses.sum(axis=1) / masses.sum(), abs=1e-3
    )
    assert shock.weight @ shock.mean == pytest.approx(masses.sum(axis=0) @ logs / masses.sum(), abs=1e-3)


def test_the_factor_on_a_years_count_is_that_of_simulated_paths():
    size, persistence, random = 0.6, 0.3, np.random.default_rng(0)
    shock = Shock(*(np.array([each]) for each in (size, persistence, 1.0, 0.5, 0.04)))
    shares, step = np.arange(1, 13) / 78, persistence ** (1 / 12)
    state, factor = random.normal(0.5, 0.2, 200_000), 0
    for share in shares:
        state = (
            step * state
            - (1 - step) * size**2 / 2
            + random.normal(0, size * np.sqrt(1 - step**2), len(state))
        )
        factor += share * np.exp(state)
    (ours,) = shock.ahead(np.arange(1, 13) / 12, shares[None])
    assert ours.expectation == pytest.approx(factor.mean(), rel=0.005)
    tails = [0.05, 0.95]
    assert np.quantile(ours.draw(20_000, random), tails) == pytest.approx(
        np.quantile(factor, tails), rel=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize(("size", "bias"), [(0.0, 1), (0.5, 1), (0.5, 3)])
def test_intervals_cover_under_simulated_shocks_and_errors(size, bias):
    random, covered, totals = np.random.default_rng(1), [], PdTotals(1e4, 50, 0.5)
    for _ in range(300):
        logs = [random.normal(0, size)]
        for _ in range(20):
            logs.append(0.85 * logs[-1] + random.normal(0, size * np.sqrt(1 - 0.85**2)))
        *record, outcome = random.poisson(50 * bias * np.exp(logs))
        shock = learn_shock(np.arange(-19, 1) / 4, np.full(20, 50.0), np.array(record, float))
        factors = shock.ahead(np.array([0.25]), np.ones((1, 1)))[0].draw(2000, random)
        lower, upper = CountDistribution.from_draws(totals.draw(factors, random), 0.9).interval(0.9)
        covered.append(lower <= outcome <= upper)
    assert 0.86 <= np.mean(covered) <= 0.97


def test_a_record_from_the_future_or_with_a_gap_is_refused():
    with pytest.raises(ValueError, match="beyond time 0"):
        learn_shock(np.ones(1), np.ones(1), np.ones(1))
    with pytest.raises(ValueError, match="finite"):
        learn_shock(np.zeros(1), np.array([np.nan]), np.ones(1))


@pytest.mark.slow
@pytest.mark.parametrize("horizons", [(1, 2, 6, 12), (3, 5, 12)])
@pytest.mark.parametrize("yearly_move", [0.1, 0.3])
def test_the_revisions_to_come_are_those_of_a_simulated_random_walk(yearly_move, horizons):
    random, shortest = np.random.default_rng(0), horizons[0]
    rates = np.exp(random.normal(0, yearly_move / np.sqrt(12), (300, 120)).cumsum(axis=1))
    told = [
        revision_variances(
            horizons,
            {cohort: rate * np.array(horizons) for cohort, rate in enumerate(each)},
            {cohort: shortest * each[cohort:] for cohort in range(120)},
            120,
            12,
        )
        for each in rates
    ]
    walks = random.normal(0, yearly_move / np.sqrt(12), (100_000, 12)).cumsum(axis=1)
    held = (walks - walks[:, :1])[:, np.arange(12) // shortest * shortest]
    truth = np.array([held[:, :horizon].mean(axis=1).var() for horizon in horizons])
    years = (1 - 0.8**10) / -np.log(0.8)  # of discounted evidence, beside the prior's one
    expected = truth * (years + (0.3 / yearly_move) ** 2) / (years + 1)
    assert np.mean(told, axis=0) == pytest.approx(expected, rel=0.05)


def test_a_wrong_term_structure_is_a_revision_and_a_falling_one_that_comes_true_is_none():
    def variance(issued):
        later = {cohort: np.array([4.0, 2.0])[: 30 - cohort] for cohort in range(30)}
        later[3], later[4] = np.array([4.0, np.nan]), np.zeros(2)
        return revision_variances((1, 2), dict.fromkeys(later, np.array(issued)), later, 30, 1)

    start = revision_variances((1, 2), {}, {}, 30, 1)
    assert start == pytest.approx([0, 0.3**2 / 4])
    assert variance([4.0, 6.0]) == pytest.approx(start / 5, rel=0.01)
    assert variance([4.0, 9.0]) - variance([4.0, 6.0]) == pytest.approx([0, 0.8 * np.log(1.5) ** 2], rel=0.01)


def test_risk_that_the_model_has_itself_is_not_added_again():
    random = np.random.default_rng(0)
    law = CountDistribution.from_draws(random.poisson(100 * random.lognormal(-0.045, 0.3, 200_000)), 0.9)
    own = OwnRisk.of(law, 100, chance=100 / (100 + 1e4 * np.expm1(0.09)))
    assert own.spread == pytest.approx(0.3, abs=0.015)
    for size, total in ((0.25, 0.3), (0.5, 0.5)):
        shock = Shock(*(np.array([each]) for each in (size, 0.5, 1.0, -(size**2) / 2, size**2)))
        factors = own.draw(20_000, random) * next_year(shock).beyond(own.spread**2).draw(20_000, random)
        assert np.log(factors).std() == pytest.approx(total, abs=0.015)


@pytest.mark.parametrize(
    "pds", [np.full(40, 0.3), np.geomspace(1e-4, 0.4, 3000), np.r_[np.ones(5), np.full(900, 0.01)]]
)
def test_the_law_from_sums_is_close_to_the_exact_one(pds):
    exact = CountDistribution.from_masses(poisson_binomial(pds), 0.9).interval(0.9)
    totals = PdSums().over([shard_of(pds[:7]), shard_of(np.r_[pds[7:], np.nan])])
    assert totals.independent(0.9).interval(0.9) == pytest.approx(exact, abs=1)
    draws = totals.draw(np.ones(20_000), np.random.default_rng(0))
    assert CountDistribution.from_draws(draws, 0.9).interval(0.9) == pytest.approx(exact, abs=1)
    assert totals.draw(np.full(5, 1e6), np.random.default_rng(0)).max() == len(pds)


def test_pds_of_zero_give_no_defaults():
    assert PdSums().over([shard_of(np.zeros(9))]).independent(0.9).interval(0.9) == (0, 0)


def test_a_law_from_draws_has_their_quantiles_also_for_millions():
    draws = np.random.default_rng(0).lognormal(14, 0.5, 4000).round()
    expected = np.quantile(draws, [0.05, 0.95], method="inverted_cdf")
    assert CountDistribution.from_draws(draws, 0.9).interval(0.9) == tuple(expected)


@pytest.mark.parametrize("giant", [1.0, 2000.0])
def test_the_loss_from_sums_is_that_of_drawing_every_loan(giant):
    random = np.random.default_rng(0)
    pds, sizes = random.uniform(0, 0.08, 500), random.lognormal(0, 1.2, 500)
    pds[0], sizes[0] = 0.07, giant
    factors = random.lognormal(0, 0.4, 20_000)
    brute = (random.random((len(factors), 500), np.float32) < factors[:, None] * pds) @ sizes
    parts = [shard_of(pds[rows], exposure=sizes[rows]) for rows in (slice(99), slice(99, None))]
    totals = ExposureSums().over([*parts, shard_of([0.5, 0.5, np.nan], exposure=np.array([np.nan, -4, 9]))])
    assert totals.expected.sum() == pytest.approx(pds @ sizes) and totals.obligors.sum() == 500
    tails = [0.05, 0.5, 0.95]
    assert np.quantile(totals.draw(np.tile(factors, 5), random), tails) == pytest.approx(
        np.quantile(brute, tails), rel=0.04
    )


def course(weight=None):
    """Four loans with a PD of 0.2 over two periods. One defaults in each, and one repays in the first."""
    exits = np.array([Exit.DEFAULT, Exit.DEFAULT, Exit.OTHER, Exit.NONE, Exit.DEFAULT])
    shard = Cohorts.unchecked(
        np.arange(5),
        np.zeros(5, int),
        np.r_[np.full(4, 0.2), np.nan],
        np.array([1, 2, 1, 2, 1]),
        exits,
        weight=weight,
    )
    return CourseSums(2, "life_table").over([shard.take(slice(2)), shard.take(slice(2, None))])


def test_the_record_averages_the_open_cohorts_and_stops_at_its_period():
    record = Record.of_flows({10: course(), 11: course()}, 2, as_of=12)
    assert list(record.period) == [11, 12]
    assert list(record.expected) == pytest.approx([0.4, (0.3 + 0.4) / 2])
    assert list(record.observed) == [1, 1]


def test_leavers_and_weights_are_read_from_the_record():
    assert list(staying({10: course()}, 2, as_of=12)) == pytest.approx([1, 0.75])
    assert default_weight({10: course(np.array([3.0, 3, 10, 10, 7]))}) == 3
    shares, stays = timing((2, 4), np.array([0.2, 0.3]), np.array([1, 1, 0.5, 0.5]))
    assert list(stays) == pytest.approx([1, 0.25 / 0.3])
    assert list(shares[1]) == pytest.approx([0.4, 0.4, 0.1, 0.1])


def test_overlapping_cohorts_of_a_scored_table_count_once():
    record = Record.of_matured(dict.fromkeys(range(9), course()), 2, as_of=7)
    assert list(record.apart(2).period) == [3, 5, 7]
