import numpy as np
import pandas as pd
import pytest
from scipy import stats

from charts.limits.textbook import mewma_limit, mewma_run_length


def simulated_run_lengths(dimension, smoothing, limit, shift, paths=10_000):
    rng = np.random.default_rng(0)
    smoothed = np.zeros((paths, dimension))
    lengths, period = [], 0
    while len(smoothed):
        period += 1
        observed = rng.normal(shift / np.sqrt(dimension), size=smoothed.shape)
        smoothed = (1 - smoothing) * smoothed + smoothing * observed
        signal = (smoothed**2).sum(axis=1) * (2 - smoothing) / smoothing > limit
        lengths += [period] * signal.sum()
        smoothed = smoothed[~signal]
    return np.array(lengths)


def test_limits_and_run_lengths_agree_with_r(shared):
    # spc::mewma.crit(smoothing, arl0, dimension) and spc::mewma.arl(smoothing, limit, dimension, delta = 1)
    reference = pd.read_csv(shared / "reference/mewma_limits.csv")
    rows = list(reference.itertuples())
    limits = [mewma_limit(row.dimension, row.smoothing, row.arl0) for row in rows]
    run_lengths = [mewma_run_length(row.dimension, row.smoothing, row.limit, 1.0) for row in rows]
    assert len(rows) == 18
    np.testing.assert_allclose(limits, reference.limit, rtol=1e-6)
    np.testing.assert_allclose(run_lengths, reference.arl_at_shift_1, rtol=1e-4)


@pytest.mark.parametrize("shift", [0.0, 0.5, 2.0])
@pytest.mark.parametrize(("dimension", "smoothing"), [(1, 0.02), (1, 0.3), (2, 0.1), (5, 0.02)])
def test_run_length_agrees_with_simulation(dimension, smoothing, shift):
    limit = mewma_limit(dimension, smoothing, 100)
    lengths = simulated_run_lengths(dimension, smoothing, limit, shift)
    computed = mewma_run_length(dimension, smoothing, limit, shift)
    assert computed == pytest.approx(lengths.mean(), abs=4 * stats.sem(lengths))


@pytest.mark.parametrize("dimension", [1, 2, 13])
def test_without_smoothing_it_is_the_chi_square_chart(dimension):
    limit = stats.chi2.isf(1 / 200, dimension)
    assert mewma_limit(dimension, 1, 200) == pytest.approx(limit)
    assert mewma_limit(dimension, 1 - 1e-6, 200) == pytest.approx(limit)
    assert mewma_run_length(dimension, 1, limit) == pytest.approx(200)
    expected = 1 / stats.ncx2.sf(limit, dimension, 1.5**2)
    assert mewma_run_length(dimension, 1, limit, 1.5) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("dimension", "smoothing", "arl0"), [(1, 0.5, 1.01), (1, 0.005, 500), (13, 0.02, 200), (40, 0.2, 1e6)]
)
def test_no_shift_and_a_vanishing_shift_both_give_arl0(dimension, smoothing, arl0):
    limit = mewma_limit(dimension, smoothing, arl0)
    assert mewma_run_length(dimension, smoothing, limit) == pytest.approx(arl0)
    assert mewma_run_length(dimension, smoothing, limit, 1e-9) == pytest.approx(arl0)


def test_a_huge_shift_signals_at_once():
    assert mewma_run_length(4, 0.1, 12.7, 100.0) == 1


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (mewma_limit, (0, 0.1, 200), "dimension must be"),
        (mewma_limit, (2.5, 0.1, 200), "dimension must be"),
        (mewma_limit, (2, 0, 200), "smoothing must be"),
        (mewma_limit, (2, 1.1, 200), "smoothing must be"),
        (mewma_limit, (2, 0.1, 1), "arl0 must be"),
        (mewma_limit, (2, 0.1, np.nan), "arl0 must be"),
        (mewma_run_length, (2, 0.1, 0), "limit must be"),
        (mewma_run_length, (2, 0.1, 8, -1), "shift is a distance"),
        (mewma_run_length, (2, 0.1, 100), "Lower the limit"),
        (mewma_run_length, (2, 1, 60, 0.1), "Lower the limit"),
        (mewma_run_length, (2, 1e-6, 8), "Raise the smoothing"),
    ],
)
def test_bad_arguments_are_refused(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
