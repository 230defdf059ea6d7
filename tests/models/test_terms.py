import numpy as np
import pytest

from models.data.terms import design_matrix, learn_terms
from models.data.transforms import Transform


def design(panel, column, window=100, **transform):
    terms = learn_terms(panel, window, [column], {column: Transform(**transform)})
    return terms, design_matrix(terms, panel, np.arange(len(panel.period)))


@pytest.mark.parametrize("length", [2, 5])
def test_level_and_trend_equal_plain_means(ragged, history_of, length):
    panel = history_of(ragged).as_of("2011Q4")
    values = panel.covariates["dtd"]
    expected = np.full(len(values), np.nan)
    for row in np.flatnonzero(~np.isnan(values)):
        age = panel.period[row] - panel.period
        expected[row] = np.nanmean(values[(panel.spell == panel.spell[row]) & (age >= 0) & (age < length)])
    terms, x = design(panel, "dtd", level=length, trend=length)
    assert [(term.name, term.macro) for term in terms] == [("dtd_level", False), ("dtd_trend", False)]
    np.testing.assert_allclose(x, np.c_[np.ones(len(x)), expected, values - expected], rtol=0, atol=1e-13)


def test_a_macro_level_is_the_same_for_old_and_new_obligors(ragged, history_of):
    panel = history_of(ragged).as_of("2015Q4")
    terms, x = design(panel, "tbill", level=4)
    means = ragged.groupby("period").tbill.first().rolling(4, min_periods=1).mean().to_numpy()
    assert terms[0].macro
    np.testing.assert_allclose(x[:, 1], means[panel.period - panel.since], rtol=1e-13)


def test_the_trend_of_a_constant_is_exactly_zero(yearly):
    rows = [(name, year, 0, x) for name, x in [("a", 0.1), ("b", 0.7)] for year in range(2000, 2010)]
    terms, x = design(yearly(rows).as_of(2009), "x", trend=7)
    assert [term.name for term in terms] == ["x", "x_trend"]
    assert not x[:, 2].any()


def test_bounds_come_from_the_window_and_hold_outside_it(yearly):
    rows = [(k, year, 0, k * size) for year, size in [(2000, 9), (2001, 1), (2002, -9)] for k in range(101)]
    panel = yearly(rows).as_of(2002)
    (term,), x = design(panel, "x", window=1, winsorize=(0.1, 0.8))
    assert (term.lower, term.upper) == (10, 80)
    np.testing.assert_array_equal(x[:, 1], np.clip(panel.covariates["x"], 10, 80))


def test_a_window_without_values_gives_no_bounds(yearly):
    panel = yearly([("a", 2000, 0, np.nan), ("a", 2001, 0, 3)]).as_of(2001)
    (term,), x = design(panel, "x", winsorize=(0.1, 0.9))
    assert (term.lower, x[1, 1]) == (None, 3)
