import numpy as np
import pytest
from scipy import signal
from statsmodels.tsa.stattools import acf

from charts.limits.tolerance import tolerance_interval
from charts.settings import UsualRangeSettings
from charts.usual_range import usual_range
from models.protocol import NotEvaluable

SETTINGS = UsualRangeSettings()


def series(coefficient):
    shocks = np.sqrt(1 - coefficient**2) * np.random.default_rng(0).normal(size=120)
    return np.exp(-4 + 0.2 * signal.lfilter([1], [1, -coefficient], shocks))


@pytest.mark.parametrize("law", ["lognormal", "smallest_extreme_value"])
def test_it_is_the_interval_for_both_tails_at_the_estimated_autocorrelation(law):
    values = series(0.8)
    found = usual_range(values, law, SETTINGS, seed=0)
    request = {"law": law, "content": 0.95, "control": "tails", "replicates": 5000, "seed": 1}
    allowed = tolerance_interval(values, **request, autocorrelation=found.autocorrelation)
    ignored = tolerance_interval(values, **request)
    assert (found.law, found.periods) == (law, 120)
    plain = acf(np.log(values) if law == "lognormal" else values, nlags=1)[1]
    assert found.autocorrelation == pytest.approx((120 * plain + 1) / (120 - 4))
    width = allowed.upper - allowed.lower
    assert (found.lower, found.upper) == pytest.approx((allowed.lower, allowed.upper), abs=0.02 * width)
    assert found.lower < ignored.lower < ignored.upper < found.upper


def test_gaps_are_closed_up():
    values = series(0.5)
    with_gaps = np.insert(values, [0, 30, 30, 120], np.nan)
    assert usual_range(with_gaps, "lognormal", SETTINGS, 0) == usual_range(values, "lognormal", SETTINGS, 0)


@pytest.mark.parametrize("law", ["lognormal", "smallest_extreme_value"])
@pytest.mark.parametrize(
    "values", [np.linspace(0.1, 0.9, 12), np.r_[np.ones(30), 0.5], np.tile([0.2, 0.9], 6)]
)
def test_awkward_series_have_a_finite_range_around_their_median(values, law):
    found = usual_range(values, law, SETTINGS, 0)
    assert -np.inf < found.lower < np.median(values) < found.upper < np.inf


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ([], "in 0 of the reference periods"),
        ([*range(1, 12), np.nan], "in 11 of the reference periods, and 12 are needed"),
        ([0.3] * 20, "0.3 in every reference period"),
        ([0.3, 0.1 + 0.2] * 10, "0.3 in every reference period"),
        (range(20), "fell to 0, and the lognormal law needs positive values"),
        ([*range(1, 20), np.inf], "infinite"),
    ],
)
def test_not_evaluable(values, reason):
    with pytest.raises(NotEvaluable, match=reason):
        usual_range(np.array(values, dtype=float), "lognormal", SETTINGS, 0)


def test_an_unknown_law_is_the_callers_mistake():
    with pytest.raises(ValueError, match="law must be one of"):
        usual_range(series(0), "cauchy", SETTINGS, 0)
