import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from charts.control import ControlCharts, reference_window
from charts.kinds import WINDOW_CHARTS
from charts.scores.period_score import full_score
from charts.settings import ChartSettings
from models.simulation import Change

ALL = ("slopes", "level", *WINDOW_CHARTS)


def follow(portfolio, charts, months):
    """The points of each month, by chart."""
    exit, forward, done = charts.reference.exit, charts.reference.forward, charts.as_of - portfolio.start
    return [
        {
            point.chart: point
            for point in charts.observe(portfolio.panel(month), portfolio.hazard(month, exit, forward))
        }
        for month in range(done + 1, done + months + 1)
    ]


def assert_evaluated(point):
    assert point.reason == ""
    assert math.isfinite(point.statistic)
    assert math.isfinite(point.limit)


def assert_not_evaluable(point, reason):
    assert reason in point.reason
    assert math.isnan(point.statistic)
    assert not point.signal


@pytest.mark.parametrize(("exit", "forward"), [("default", 0), ("default", 3), ("other", 0), ("other", 2)])
def test_every_chart_runs_and_explains_itself(portfolio, exit, forward):
    simulated = portfolio(other_exit_rate=0.25)
    charts = simulated.charts(exit, forward, show=ALL)
    months = follow(simulated, charts, 3)
    for points in months:
        assert tuple(points) == ALL
        for point in points.values():
            assert_evaluated(point)
    for point in months[-1].values():
        diagnosis = charts.diagnose(point, simulated.panel(3), simulated.hazard(3, exit, forward))
        assert simulated.start < diagnosis.change_period <= simulated.start + 3
        assert diagnosis.change_period in diagnosis.plausible_periods
        assert all(each.lower < each.after < each.upper for each in diagnosis.shifts)


@pytest.mark.parametrize(("exit", "forward"), [("default", 0), ("default", 3), ("other", 0), ("other", 2)])
def test_the_reference_window_is_the_sample_of_the_fit(stable, exit, forward):
    reference = stable.hazard(0, exit, forward)
    periods = reference_window(reference, stable.panel(), stable.window)
    scores = [full_score(each.x, reference.linear_predictor(each.x), each.event) for each in periods]
    np.testing.assert_allclose(sum(each.value for each in scores), 0, atol=1e-5)
    np.testing.assert_allclose(
        np.linalg.inv(sum(each.information for each in scores)), reference.covariance, rtol=1e-6
    )


@pytest.mark.parametrize("chart", ALL)
def test_a_chart_does_not_depend_on_which_others_are_shown(stable, chart):
    alone, among = (follow(stable, stable.charts(show=show), 3) for show in ((chart,), ALL))
    assert alone == [{chart: points[chart]} for points in among]


def test_stored_charts_carry_on_alike(stable):
    charts = stable.charts(show=ALL)
    follow(stable, charts, 2)
    stored = pickle.dumps(charts)
    assert follow(stable, charts, 2) == follow(stable, pickle.loads(stored), 2)


def test_the_seed_moves_the_limits_and_not_the_statistic(stable):
    first, second = (follow(stable, stable.charts(seed=seed), 1)[0]["slopes"] for seed in (0, 1))
    assert first.statistic == second.statistic
    assert first.limit != second.limit


def test_a_point_signals_exactly_when_a_band_does(portfolio):
    """A few stable months and then a crisis, so that both answers come up."""
    simulated = portfolio(changes=[Change("intercept", "2010-05", 20), Change("dtd", "2010-05", 0)])
    months = follow(simulated, simulated.charts(), 12)
    level, terms = ([points[chart] for points in months] for chart in ("level", "window_terms"))
    assert [each.signal for each in level] == [each.band.signal for each in level]
    assert [each.signal for each in terms] == [any(band.signal for band in each.terms) for each in terms]
    assert {each.signal for each in level} == {each.signal for each in terms} == {False, True}


def test_periods_come_in_order(stable):
    with pytest.raises(ValueError, match="as of 2010-02 next"):
        stable.charts().observe(stable.panel(2))


def test_too_few_events_are_not_evaluable(portfolio):
    simulated = portfolio(covariates=["dtd"], window=6, default_rate=0.03)
    points = simulated.charts(show=ALL).observe(simulated.panel(1))
    assert len(points) == len(ALL)
    for point in points:
        assert_not_evaluable(point, "at least 10 are needed")


def test_a_short_history_has_slopes_but_no_level(portfolio):
    simulated = replace(portfolio(covariates=["dtd"], window=3, default_rate=0.5), window=120)
    points = follow(simulated, simulated.charts(), 2)[-1]
    assert_not_evaluable(points["level"], "has 3 periods, and 4 are needed")
    assert_evaluated(points["slopes"])
    assert_evaluated(points["window"])


@pytest.mark.parametrize("covariates", [(), ("tbill",)])
def test_without_an_obligor_level_covariate_only_slopes_is_not_evaluable(stable, covariates):
    simulated = replace(stable, covariates=covariates)
    charts = simulated.charts(show=ALL)
    points = follow(simulated, charts, 2)[-1]
    with pytest.raises(ValueError, match="no statistic"):
        charts.diagnose(points["slopes"], simulated.panel(2))
    assert_not_evaluable(points.pop("slopes"), "no obligor-level covariate")
    for point in points.values():
        assert_evaluated(point)


def test_periods_without_defaults_silence_slopes_and_alarm_level(portfolio):
    def no_more_defaults(panel):
        panel.loc[(panel.period >= "2010-01") & (panel.event == 1), "event"] = 2

    simulated = portfolio(edit=no_more_defaults)
    charts = simulated.charts()
    months = follow(simulated, charts, 8)
    for points in months:
        assert_not_evaluable(points["slopes"], "says nothing about the slopes")
    level = months[-1]["level"]
    assert level.band.value == 0
    assert level.signal
    assert charts.diagnose(level, simulated.panel(8)).shifts[0].upper < charts.reference.estimate[0]


def test_a_period_without_covariates_is_not_evaluable_and_the_charts_go_on(portfolio):
    def lose_a_delivery(panel):
        panel.loc[panel.period.isin(["2009-05", "2010-02"]), "dtd"] = np.nan

    simulated = portfolio(edit=lose_a_delivery)
    _, lost, after = follow(simulated, simulated.charts(), 3)
    assert_not_evaluable(lost["slopes"], "no obligor with all covariates")
    assert_not_evaluable(lost["level"], "no obligor with all covariates")
    for point in after.values():
        assert_evaluated(point)


def test_level_counts_the_defaults_of_obligors_with_a_missing_covariate(portfolio):
    def lose_some(panel):
        panel.loc[panel.obligor.str.endswith(("1", "2", "3")), "dtd"] = np.nan

    simulated = portfolio(edit=lose_some)
    charts, panel = simulated.charts(), simulated.panel()
    counts = [charts.level.expectation.count(each) for each in reference_window(charts.reference, panel, 36)]
    defaults = np.count_nonzero(panel.exit_kinds == 1)
    assert sum(each.observed for each in counts) == defaults
    assert sum(each.expected for each in counts) == pytest.approx(defaults, rel=0.02)


def test_the_window_charts_pass_on_why_there_is_no_refit(stable):
    charts = stable.charts(show=("window",))
    assert_not_evaluable(charts.observe(stable.panel(1), "the fit failed")[0], "the fit failed")
    other_terms = replace(stable, covariates=("dtd",)).hazard(2)
    assert_not_evaluable(charts.observe(stable.panel(2), other_terms)[0], "the same terms")
    assert_evaluated(follow(stable, charts, 1)[0]["window"])


def test_the_default_settings_need_no_argument(stable):
    charts = ControlCharts.start(stable.hazard(), stable.panel(), stable.window)
    assert [point.chart for point in charts.observe(stable.panel(1))] == list(ChartSettings().show)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"paths": 500}, "at least 5 times arl0"),
        ({"show": ["slopes"]}, "alerting.charts has 'level'"),
        ({"forwards": [0, 0]}, "lists a value twice"),
        ({"alerting": {"forwards": [11]}}, "add it to forwards"),
    ],
)
def test_contradictory_settings_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        ChartSettings(**settings)


def test_by_default_only_slopes_and_level_of_next_periods_defaults_alert():
    covers = ChartSettings().alerting.covers
    assert covers("slopes", "default", 0)
    assert covers("level", "default", 0)
    assert not any(
        [covers("window", "default", 0), covers("level", "other", 0), covers("level", "default", 1)]
    )
