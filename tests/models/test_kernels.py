import numpy as np
import pytest

from models.compute import parallel, vector_math
from models.data.exits import Exit
from models.intensity import kernels, sample
from models.intensity.sample import WindowRows, WindowSample

HORIZON = 5
REGRESSIONS = np.array([0, 1, 2, 3, 4, 5, 7, 8, 9])  # more than one group, and the last is not full


def test_exp_equals_numpy_and_saturates():
    values = np.r_[np.random.default_rng(0).uniform(-300, 300, 5000), 0, -300, 300, -1e300, 1e300]
    found = [vector_math.exp(value) for value in values]
    np.testing.assert_allclose(found, np.exp(np.clip(values, -300, 300)), rtol=1e-15)


def test_the_passes_exponentials_equal_numpy_and_saturate():
    values = np.r_[np.random.default_rng(0).uniform(-40, 40, 5000), 0, -300, 300, -1e300, 1e300]
    found, spare = np.empty((2, len(values)))
    kernels._exponentials(values, found, spare, len(values))
    np.testing.assert_allclose(found[:-4], np.exp(values[:-4]), rtol=5e-15)
    np.testing.assert_allclose(found[-4:], np.exp([-300, 300, -300, 300]), rtol=5e-14)


def test_log1p_equals_numpy():
    values = np.r_[0, np.geomspace(1e-130, 1, 300), np.linspace(0, 1, 1000)]
    np.testing.assert_allclose([vector_math.log1p(value) for value in values], np.log1p(values), rtol=1e-15)


def test_a_kernel_travels_by_name_so_that_a_worker_finds_it_compiled():
    cloudpickle = pytest.importorskip("cloudpickle")
    work = kernels.grouped_pass
    sent = cloudpickle.dumps(lambda: work)
    assert cloudpickle.loads(sent)() is work and b"numba" not in sent and b"grouped_pass" in sent


def test_event_score_equals_its_formula():
    values = np.r_[np.geomspace(1e-130, 699, 300), np.linspace(0.01, 0.2, 100)]
    found = [kernels._event_score(value) for value in values]
    np.testing.assert_allclose(found, values / np.expm1(values), rtol=2e-14)
    assert kernels._event_score(1e100) == 0


def test_rescale_equals_numpy():
    x, centre, factor = np.random.default_rng(0).normal(size=(50, 3)), np.arange(3.0), np.array([1, 2, 0.3])
    expected = (x - centre) * factor
    reach = kernels.rescale(x, centre, factor)
    np.testing.assert_array_equal(x, expected)
    np.testing.assert_array_equal(reach, np.abs(expected).max(axis=0))


@pytest.fixture(params=[1, 128, 129, 1500])
def case(request, monkeypatch):
    """Obligors of a few to hundreds of rows, which straddle blocks, in several chunks."""
    monkeypatch.setattr(sample, "_CHUNK", 400)
    rng, rows = np.random.default_rng(0), request.param
    x = np.c_[np.ones(rows), rng.normal(size=(rows, 3))]
    obligor = np.sort(rng.geometric(0.2, rows))
    lifetime, exit = rng.integers(1, 8, rows), rng.integers(0, 4, rows)
    coefficients = rng.normal(size=(len(REGRESSIONS), 4)) - [2, 0, 0, 0]
    return WindowSample(WindowRows(x, obligor, lifetime, exit), HORIZON), lifetime, exit, coefficients


def plain_outcomes(lifetime, exit, regression):
    """Which rows are in a regression, and which of those have the event."""
    other, forward = divmod(regression, HORIZON)
    outcome = np.where(lifetime == forward + 1, exit, Exit.NONE)
    used = (lifetime > forward) & ~((outcome == Exit.DEFAULT) & bool(other))
    return used, outcome[used] == (Exit.OTHER if other else Exit.DEFAULT)


def test_likelihood_pass_equals_numpy(case):
    sample, lifetime, exit, coefficients = case
    value, gradient, hessian = sample.likelihood(REGRESSIONS, coefficients, True)
    for k, regression in enumerate(REGRESSIONS):
        used, event = plain_outcomes(lifetime, exit, regression)
        x = sample.parts.load(0).x[used]
        rate = np.exp(x @ coefficients[k])
        survival, probability = np.exp(-rate), -np.expm1(-rate)
        slope = np.where(event, rate * survival / probability, -rate)
        curvature = np.where(event, rate * survival * (rate - probability) / probability**2, rate)
        assert (sample.rows[regression], sample.events[regression]) == (used.sum(), event.sum())
        np.testing.assert_allclose(value[k], np.where(event, np.log(probability), -rate).sum(), rtol=1e-12)
        np.testing.assert_allclose(gradient[k], slope @ x, rtol=0, atol=1e-10)
        np.testing.assert_allclose(hessian[k], x.T * curvature @ x, rtol=0, atol=1e-10)
    np.testing.assert_array_equal(sample.likelihood(REGRESSIONS, coefficients, False)[1], gradient)


def test_information_pass_equals_numpy(case):
    sample, lifetime, exit, coefficients = case
    information, outer, score = sample.information(REGRESSIONS, coefficients)
    for k, regression in enumerate(REGRESSIONS):
        used, event = plain_outcomes(lifetime, exit, regression)
        x, obligor = sample.parts.load(0).x[used], sample.parts.load(0).obligor[used]
        rate = np.exp(x @ coefficients[k])
        probability = -np.expm1(-rate)
        scores = ((event - probability) * rate / probability)[:, None] * x
        totals = (np.unique(obligor)[:, None] == obligor) @ scores
        weights = rate**2 * np.exp(-rate) / probability
        np.testing.assert_allclose(information[k], x.T * weights @ x, rtol=0, atol=1e-10)
        np.testing.assert_allclose(outer[k], totals.T @ totals, rtol=1e-10, atol=1e-10)
        np.testing.assert_allclose(score[k], totals.sum(axis=0), rtol=1e-10, atol=1e-10)


def test_a_regression_alone_gets_the_sums_that_it_gets_among_others(case):
    sample, _, _, coefficients = case
    together = (
        *sample.likelihood(REGRESSIONS, coefficients, True),
        *sample.information(REGRESSIONS, coefficients),
    )
    for k in range(len(REGRESSIONS)):
        own = REGRESSIONS[k : k + 1], coefficients[k : k + 1]
        for alone, expected in zip(
            (*sample.likelihood(*own, True), *sample.information(*own)), together, strict=True
        ):
            np.testing.assert_allclose(alone[0], expected[k], rtol=1e-12, atol=1e-10)


@pytest.mark.parametrize("size", [1, 4, 5, 6, 13])
def test_obligors_that_leave_get_the_same_sums_in_groups_as_alone(size):
    """Lifetimes fall along each obligor's rows, so the later groups leave out some of them, or all."""
    rng, lengths, regressions = np.random.default_rng(size), [1, 2, 7, 128, 131, 1, 300, 12], np.arange(24)
    obligor = np.repeat(np.arange(len(lengths)), lengths)
    lifetime = np.concatenate([np.arange(each, 0, -1) for each in lengths])
    x = np.c_[np.ones(len(obligor)), rng.normal(size=(len(obligor), size - 1))]
    window = WindowSample(WindowRows(x, obligor, lifetime, (obligor + 1) % 4), 12)
    coefficients = rng.normal(size=(24, size)) / 2 - 3 * np.eye(size)[0]
    together = (
        *window.likelihood(regressions, coefficients, True),
        *window.information(regressions, coefficients),
    )
    for pair in regressions.reshape(2, -1).T:
        own = pair, coefficients[pair]
        alone = (*window.likelihood(*own, True), *window.information(*own))
        for ours, expected in zip(together, alone, strict=True):
            np.testing.assert_allclose(ours[pair], expected, rtol=1e-12, atol=1e-10)


def test_an_overflow_spoils_the_same_sums_in_any_company():
    x, lifetime = np.c_[np.ones(40), np.r_[np.arange(39.0), 1e200]], np.arange(40, 0, -1)
    window = WindowSample(WindowRows(x, np.zeros(40, int), lifetime, np.full(40, Exit.DEFAULT)), 12)
    spoilt = [
        np.isnan(window.likelihood(each, np.tile([-3.0, 0], (len(each), 1)), True)[2][-1]).tolist()
        for each in (np.arange(12), np.array([0, 1, 11]), np.array([10, 11]))
    ]
    assert spoilt[0] == spoilt[1] == spoilt[2]


def test_derivatives_equal_finite_differences(case):
    sample, _, _, coefficients = case
    _, gradient, hessian = sample.likelihood(REGRESSIONS, coefficients, True)
    for term, shift in enumerate(1e-5 * np.eye(4)):
        up, down = (sample.likelihood(REGRESSIONS, coefficients + s, False) for s in (shift, -shift))
        np.testing.assert_allclose((up[0] - down[0]) / 2e-5, gradient[:, term], rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose((down[1] - up[1]) / 2e-5, hessian[:, term], rtol=1e-6, atol=1e-6)


def test_sums_do_not_depend_on_the_number_of_cores(case, monkeypatch):
    sample, _, _, coefficients = case
    results = []
    for cores in (1, 3):
        monkeypatch.setattr(parallel.os, "sched_getaffinity", lambda _, n=cores: range(n), raising=False)
        results.append(sample.information(REGRESSIONS, coefficients))
    for sums in zip(*results, strict=True):
        np.testing.assert_array_equal(*sums)


@pytest.mark.parametrize(
    ("predictor", "exit", "expected"),
    [
        (-40.0, Exit.DEFAULT, -40),
        (-40.0, Exit.NONE, -np.exp(-40)),
        (40.0, Exit.DEFAULT, 0),
        (40.0, Exit.NONE, -np.exp(40)),
        (-5000.0, Exit.DEFAULT, -5000),
    ],
)
def test_an_extreme_predictor_has_a_finite_log_likelihood(predictor, exit, expected):
    sample = WindowSample(WindowRows(np.ones((1, 1)), np.array([0]), np.array([1]), np.array([exit])), 1)
    arguments = np.array([0]), np.array([[predictor]])
    value, gradient, hessian = sample.likelihood(*arguments, True)
    np.testing.assert_allclose(value, expected, rtol=1e-14)
    assert all(np.isfinite(sums).all() for sums in (gradient, hessian, *sample.information(*arguments)))


@pytest.mark.parametrize("intercept", [-30.0, -7.0, -1.5, 3.0])
def test_cumulative_pds_agree_with_numpy(intercept):
    random = np.random.default_rng(0)
    x = np.column_stack([np.ones(300), random.standard_normal((300, 2))])
    coefficients = np.column_stack([np.full(10, intercept), random.standard_normal((10, 2))])
    default, other = np.split(np.exp(coefficients @ x.T), 2)
    exposure = np.vstack([np.zeros(300), np.cumsum(default + other, axis=0)[:-1]])
    expected = np.cumsum(np.exp(-exposure) * -np.expm1(-default), axis=0)
    np.testing.assert_allclose(kernels.cumulative_pds(x, coefficients), expected, rtol=1e-13)
