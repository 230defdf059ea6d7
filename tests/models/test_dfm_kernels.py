"""The factor model's kernels against plain NumPy."""

from itertools import pairwise

import numpy as np
import pytest

from models.dfm import em, kernels
from models.dfm.dynamics import Dynamics, build_series, simulate_series, smooth_factors
from models.dfm.normals import fill_normal

PERIODS = 40


@pytest.fixture(scope="module")
def levels():
    """An obligor covariate with gaps, and a macro one."""
    random = np.random.default_rng(0)
    values = random.standard_normal((301, PERIODS + 1))
    values[:-1][random.random((300, PERIODS + 1)) < 0.15] = np.nan
    return [values[:-1], values[-1:]]


@pytest.fixture(scope="module")
def series(levels):
    return build_series(levels, np.array([False, True]), np.array([[False, True], [False, False]]), 0, 28)


def cells(series):
    """Each observation's cell, unit and period."""
    cell, run, period = map(np.concatenate, zip(*map(series.cells_of, range(2)), strict=True))
    return cell, series.runs[run, 0], period


def some_dynamics(series, factors):
    random, units = np.random.default_rng(factors), len(series.covariate)
    return Dynamics(
        np.array([0.6, 0.8]),
        series.feeds * -0.2,
        0.9 * np.linalg.qr(random.standard_normal((factors, factors)))[0],
        random.standard_normal(units),
        random.standard_normal((units, factors)),
        random.uniform(0.5, 2, units),
    )


def surprises(series, dynamics):
    (cell, unit, period), pull = cells(series), dynamics.feedback @ series.macro_lags
    k = series.covariate[unit]
    expected = dynamics.intercept[unit] + dynamics.reversion[k] * series.lag[cell] + pull[k, period]
    return series.now[cell] - expected


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.Philox])
def test_normals_are_those_of_numpy_and_leave_its_stream_where_it_would(bits):
    """A million draws reach the tail 250 times."""
    ours, theirs = (np.random.Generator(bits(7)) for _ in range(2))
    assert ours.random(dtype=np.float32) == theirs.random(dtype=np.float32)  # which keeps half a word
    found = np.full(1_000_010, np.nan)
    fill_normal(ours, found, np.array([[1, 3], [5, 0], [9, 1_000_000]]))
    assert np.flatnonzero(np.isnan(found)).tolist() == [0, 4, 5, 6, 7, 8, 1_000_009]
    np.testing.assert_allclose(found[~np.isnan(found)], theirs.standard_normal(1_000_003), rtol=1e-12)
    np.testing.assert_array_equal(ours.random(5, np.float32), theirs.random(5, np.float32))


def test_the_cells_are_the_observations_that_follow_one(levels, series):
    values, (cell, _, period) = np.vstack(levels), cells(series)
    seen = ~np.isnan(values[:, 1:] + values[:, :-1])
    assert series.observations == seen.sum()
    np.testing.assert_array_equal(series.now[cell], values[:, 1:][seen])
    np.testing.assert_array_equal(series.lag[cell], values[:, :-1][seen])
    np.testing.assert_array_equal(period, np.nonzero(seen)[1])
    changes = [np.diff(series.values[at : at + length + 1]) for *_, at, length in series.runs[:-1]]
    typical = np.median([np.mean(each**2) for each in changes])
    assert em.variance_floor(series)[0] == pytest.approx(1e-3 * typical, rel=1e-12)


@pytest.mark.parametrize("factors", [1, 2, 3])
def test_collapse_equals_numpy(series, factors):
    dynamics, (_, unit, period) = some_dynamics(series, factors), cells(series)
    own = dynamics.intercept, dynamics.loadings, dynamics.variance
    terms = series.covariate, dynamics.reversion, dynamics.feedback @ series.macro_lags, *own
    evidence, precision, squares = kernels.collapse(series.runs, series.values, terms)
    errors, loadings = surprises(series, dynamics), dynamics.loadings[unit]
    weights = (period == np.arange(PERIODS)[:, None]) / dynamics.variance[unit]
    np.testing.assert_allclose(evidence[:-1].T, weights * errors @ loadings, atol=1e-10)
    np.testing.assert_allclose(precision[:-1], weights[:, None] * loadings.T @ loadings, atol=1e-10)
    assert squares == pytest.approx((weights @ errors**2).sum(), rel=1e-12)


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_the_units_products_equal_numpy(series, rows):
    (cell, unit, period), units = cells(series), len(series.covariate)
    shared = np.random.default_rng(rows).standard_normal((rows, PERIODS))
    x = np.vstack([shared[:, period], series.lag[cell], series.now[cell]])
    expected = np.stack([x[:, unit == each] @ x[:, unit == each].T for each in range(units)], axis=2)
    gram = np.full_like(expected, np.nan)
    kernels.sum_spans(series.runs, np.pad(shared[:, None] * shared, [(0, 0), (0, 0), (1, 0)]).cumsum(2), gram)
    gram[:rows, rows:] = kernels.cross_products(series.runs, series.values, shared, units)
    gram[rows:, rows:] = kernels.own_products(series.runs, series.values, units)
    upper = np.triu_indices(rows + 2)
    np.testing.assert_allclose(gram[upper], expected[upper], atol=1e-10)


def test_sweep_regresses_each_unit_without_its_aliased_terms():
    x = np.random.default_rng(0).standard_normal((300, 5, 20))
    x[7, 1] = 2 * x[7, 0]
    products = x @ x.mT
    gram = np.ascontiguousarray(np.where(np.tri(5, k=-1), np.nan, products).transpose(1, 2, 0))
    kernels.sweep(gram, 3)
    for unit in (0, 7, 255, 256, 299):
        kept, inverse = np.ix_(*[[0, 2] if unit == 7 else [0, 1, 2]] * 2), np.zeros((3, 3))
        inverse[kept] = np.linalg.inv(products[unit][kept])
        slopes, found = inverse @ products[unit, :3, 3:], gram[:, :, unit]
        np.testing.assert_allclose(np.triu(found[:3, :3]), -np.triu(inverse), atol=1e-12)
        np.testing.assert_allclose(found[:3, 3:], slopes, atol=1e-12)
        np.testing.assert_allclose(found[3:, 3:], products[unit, 3:, 3:] - products[unit, 3:, :3] @ slopes)


@pytest.mark.parametrize("factors", [1, 3])
def test_a_simulated_history_has_the_generators_draws_as_its_shocks(series, factors):
    dynamics, random = some_dynamics(series, factors), np.random.default_rng(1)
    history, (_, unit, period) = simulate_series(dynamics, series, np.random.default_rng(1)), cells(series)
    common = random.standard_normal((PERIODS, factors))
    for before, now in pairwise(common):
        now += dynamics.transition @ before
    expected = (dynamics.loadings[unit] * common[period]).sum(axis=1)
    expected += np.sqrt(dynamics.variance[unit]) * random.standard_normal(len(unit))
    np.testing.assert_allclose(surprises(history, dynamics), expected, atol=1e-11)
    np.testing.assert_array_equal(history.lag[series.runs[:, 2]], series.lag[series.runs[:, 2]])


def test_a_book_without_any_move_has_no_cells():
    still = build_series([np.ones((3, 9))], np.array([False]), np.zeros((1, 1), bool), 0, 6)
    fitted = em.estimate(
        still, *em.cold_start(still, em.innovations(still), 1), em.variance_floor(still), 3, 0
    )
    history = simulate_series(fitted.dynamics, still, np.random.default_rng(0))
    assert history.observations == 0 and np.isfinite(smooth_factors(fitted.dynamics, history).mean).all()


@pytest.mark.parametrize("obligors", [1, 256, 300])
def test_path_pds_equal_numpy(obligors):
    random, horizon, paths, shift = np.random.default_rng(0), 4, 3, np.array([False, True, False])
    base, common = random.normal(-4, 1, (2, horizon, obligors)), random.normal(size=(2, horizon, paths))
    weights, slopes = random.normal(size=(3, obligors)), random.normal(size=(2, 3))
    drivers = random.normal(size=(3, horizon, paths + obligors))
    read = np.array([[drivers[w, :, shift[w] * i :][:, :paths] for i in range(obligors)] for w in range(3)])
    moves = np.einsum("ew,wi,wihp->eihp", slopes, weights, read)
    default, other = np.exp(base.mT[..., None] + common[:, None] + moves)
    before = np.pad((default + other).cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])[:, :-1]
    expected = (np.exp(-before) * -np.expm1(-default)).cumsum(axis=1)
    for wanted in (expected, expected.sum(axis=2, keepdims=True)):
        pds = np.zeros(wanted.shape)
        kernels.add_path_pds((base, common, weights, drivers, slopes, shift), pds)
        np.testing.assert_allclose(pds, wanted, rtol=1e-12)
