"""Another processor rounds otherwise. No result may move visibly with the last bits of what it rests on."""

from dataclasses import replace

import numpy as np
import pytest

import models
from charts.diagnosis.shifts import annual_rates
from charts.limits.rolling import WindowContents
from charts.limits.tolerance import tolerance_interval
from charts.scores.period_score import Score
from models.hazard import Hazard, RiskSet, intensity
from models.intensity.curves import NearestCurves
from models.intensity.estimation import Regression
from models.intensity.outlook import per_period
from monitor.running.charting.model_charts import _metrics
from tests.project import Project, portfolio


def nudged(values, times=20):
    """Copies that differ in their last bits."""
    random = np.random.default_rng(0)
    return [values * (1 + 1e-15 * random.standard_normal(values.shape)) for _ in range(times)]


def assert_all_alike(results, tolerance):
    np.testing.assert_allclose(results, [results[0]] * len(results), rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_a_tolerance_interval(seed):
    values = np.random.default_rng(seed).standard_normal(20)
    found = [
        tolerance_interval(values, control="tails", autocorrelation=each, replicates=1000, seed=seed)
        for each in nudged(np.array(0.4))
    ]
    assert_all_alike([(each.lower, each.upper) for each in found], 1e-12)


def test_the_scores_that_leave_a_window_whose_macro_terms_are_nearly_collinear():
    random = np.random.default_rng(0)
    macro = np.column_stack([np.ones(3), [0.0, 1.0, 2.0], [0.0, 1.0, 2.005]])
    rows = np.concatenate([macro[:, None].repeat(50, axis=1), random.standard_normal((3, 50, 1))], axis=2)
    entering = Score(np.zeros(4), np.eye(4), np.ones(1000), np.empty(0), np.empty(0), 0)
    moves = [
        WindowContents(np.zeros((3, 4)), each.mT @ each / 150, age=3).move(
            entering, 5, np.random.default_rng(1)
        )
        for each in nudged(rows)
    ]
    assert_all_alike([each.leaving_noise for each in moves], 1e-7)


def test_curves_with_a_slow_decay_over_half_a_year():
    random = np.random.default_rng(0)
    centre, information = random.standard_normal((6, 2)), np.tile([[50.0, 5.0], [5.0, 40.0]], (6, 1, 1))
    found = [
        NearestCurves(each, np.zeros((6, 2)), information, 12)._given(np.log([10.0, 10.0]))
        for each in nudged(centre)
    ]
    assert_all_alike([np.r_[curves.values.ravel(), slope] for curves, _, slope in found], 1e-11)


def test_parameter_draws_whatever_signs_the_eigenvectors_get(monkeypatch):
    covariance = np.cov(np.random.default_rng(0).standard_normal((4, 9)))
    regression = Regression("default", 0, 900, 30, "converged", "", np.ones(4), np.ones(4), covariance)
    root, eigh = per_period(regression, 12)[1], np.linalg.eigh
    np.testing.assert_allclose(root @ root.T, covariance)
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (eigh(matrix)[0], eigh(matrix)[1] * [1, -1, 1, -1]))
    np.testing.assert_allclose(per_period(regression, 12)[1], root)


def test_the_charts_take_obligors_as_tied_that_differ_by_rounding():
    """Half of the obligors are risky, and they have 15 of the 20 defaults."""
    hazard = Hazard("default", 0, (), np.array([-3.0, 1.0]), np.eye(2), 1)
    x, event = np.column_stack([np.ones(200), np.arange(200) < 100]), np.isin(range(200), range(85, 105))
    changed = np.linspace(-3, -1, 200)
    for each in nudged(x, 3):
        assert _metrics(hazard, RiskSet(each, event))[1] == pytest.approx(15 / 20 - 85 / 180)
        assert annual_rates(hazard, each, changed)[1][1] == pytest.approx(
            -np.expm1(-np.exp(changed[:100])).mean()
        )


@pytest.mark.parametrize("kind", [models.ForwardIntensity, models.StepwiseLogit])
def test_equal_obligors_have_equal_pds(kind):
    """BLAS rounds the last few rows of a matrix otherwise than the rest, once it has about eight columns."""
    panel = models.simulate(obligors=203, periods=24, default_rate=0.3).history().as_of("2011-12")
    names, random = [f"x{number}" for number in range(9)], np.random.default_rng(0)

    def having(draw):
        columns = {name: draw(len(panel.obligor)) for name in names}
        return replace(panel, delivered=columns, covariates=columns)

    fit = kind(names).fit(having(random.random), window=20, horizon=6)
    for _ in range(10):
        pds = fit.predict(having(lambda rows: np.full(rows, random.random()))).pds
        assert np.isfinite(pds).all() and (pds == pds[0]).all()


def test_pds_that_stand_still_do_not_move_when_they_are_reproduced(tmp_path, monkeypatch):
    panel = portfolio()[0]
    project = Project(
        tmp_path,
        data={"checks": {"skip": ["constant"]}},
        models={"fi": {"covariates": ["notch"], "refit": "never"}},
    )
    project.ingest(panel.assign(notch=panel.groupby("obligor")["dtd"].transform("first").round().clip(1, 5)))
    project.run("2012-02")
    monkeypatch.setattr("models.intensity.fit.intensity", lambda each: intensity(each) * (1 + 1e-15))
    project.cli("reproduce")
