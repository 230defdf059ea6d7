"""Why PDs moved, against the path integral; and errors that count periods, against simulation."""

import numpy as np
import pytest
from scipy import signal

import models
from models.data.terms import design_matrix
from models.issuing.changes import OTHER, REFIT, Movers, parts_of_fits
from models.issuing.response import Response
from models.issuing.support import period_inflation

COLUMNS = ["dtd", "ni_ta", "tbill"]


@pytest.fixture(scope="module")
def history():
    return models.simulate(obligors=400, periods=40, default_rate=0.2, seed=2).history()


def split(history, model, columns):
    panel = history.as_of("2013-04")
    old, new = (model.fit(history.as_of(each), window=24, horizon=6) for each in ("2012-10", "2013-04"))
    before, after = (panel.rows_in(panel.as_of - each) for each in (1, 0))
    _, one, other = np.intersect1d(panel.obligor[before], panel.obligor[after], return_indices=True)
    x = [design_matrix(new.terms, panel, rows) for rows in (before[one], after[other])]
    movers = Movers(old.pds_of(x[0], 6), new.pds_of(x[1], 6), before[one], after[other])
    assert np.allclose(movers.after, new.predict(panel).pds[other, 5], rtol=1e-12)
    effects = parts_of_fits(panel, movers, Response.of(old, 6), Response.of(new, 6), columns)
    return movers.with_the_rest(effects), movers, (old, new), x


@pytest.mark.parametrize("kind", ["ForwardIntensity", "Cox", "StepwiseLogit"])
def test_the_parts_add_up_and_are_those_along_the_straight_path(history, kind):
    parts, movers, fits, x = split(history, getattr(models, kind)(COLUMNS), COLUMNS)
    assert (
        np.allclose(sum(parts.values()), movers.after - movers.before) and np.abs(parts[OTHER]).max() < 1e-9
    )

    step, refits = (x[1] - x[0]) / 50, [fits[1].pds_of(each, 6) - fits[0].pds_of(each, 6) for each in x]
    assert np.allclose(parts[REFIT], np.mean(refits, axis=0))
    for at, name in enumerate(COLUMNS, 1):
        half = step * (np.arange(4) == at) / 2
        points = [x[0] + (each + 0.5) * step for each in range(50)]
        exact = (
            sum(fit.pds_of(each + half, 6) - fit.pds_of(each - half, 6) for fit in fits for each in points)
            / 2
        )
        assert np.abs(parts["covariate", name] - exact).sum() < 0.02 * np.abs(exact).sum()


def test_the_order_of_the_covariates_changes_nothing(history):
    one, other = (split(history, models.ForwardIntensity(each), each)[0] for each in (COLUMNS, COLUMNS[::-1]))
    assert all(np.allclose(one[part], other[part], atol=1e-9) for part in one)


@pytest.mark.parametrize(("shock", "periods", "months"), [(0.0, 60, 1), (0.4, 60, 1), (0.4, 8, 12)])
def test_an_error_that_counts_periods_covers_the_truth(shock, periods, months):
    random, covered, plainly = np.random.default_rng(0), [], []

    def series(persistence):
        steps = random.standard_normal(periods + 200) * np.sqrt(1 - persistence**2)
        return signal.lfilter([1], [1, -persistence], steps)[200:]

    for _ in range(200):
        x = np.c_[np.ones(periods), series(0.97**months)]
        observed, slopes = random.poisson(50 * np.exp(shock * series(0.9**months))), np.array([np.log(50), 0])
        for _ in range(8):
            expected = np.exp(x @ slopes)
            covariance = np.linalg.inv(x.T * expected @ x)
            slopes = slopes + covariance @ x.T @ (observed - expected)
        error = np.sqrt(covariance[1, 1])
        covered.append(abs(slopes[1]) < 1.96 * error * period_inflation(x, observed, expected, months)[1])
        plainly.append(abs(slopes[1]) < 1.96 * error)
    assert 0.9 <= np.mean(covered) < 1 and (np.mean(plainly) < 0.7 or not shock)


def test_the_guard_acts_on_forecasts_and_not_on_the_estimates_or_the_charts(history):
    panel = history.as_of("2013-04")
    plain, guarded = (
        models.ForwardIntensity(COLUMNS, guard=each).fit(panel, window=24, horizon=2)
        for each in (False, True)
    )
    assert plain.coefficients().equals(guarded.coefficients())
    assert plain.hazard("default", 0).terms == guarded.hazard("default", 0).terms
    today = panel.period == panel.as_of

    def mean_pd(fit, dtd):
        return fit.predict(
            panel.with_columns({"dtd": np.where(today, dtd, panel.delivered["dtd"])})
        ).pds.mean()

    lowest = panel.delivered["dtd"][panel.window_rows(24)].min()
    assert mean_pd(guarded, lowest - 3) == mean_pd(guarded, lowest) > mean_pd(guarded, lowest + 1)
    assert mean_pd(plain, lowest - 3) > mean_pd(plain, lowest)
