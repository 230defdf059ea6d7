import numpy as np
import pandas as pd
import pytest

from models.intensity.model import ForwardIntensity
from models.simulation import Change, simulate

CHANGES = [Change("dtd", "2015-01", 0.5), Change("intercept", "2015-01", 2.0)]


@pytest.fixture(scope="module")
def changed():
    return simulate(obligors=2000, periods=120, default_rate=0.08, changes=CHANGES)


def test_the_seed_alone_decides():
    first, again, other = (simulate(obligors=50, periods=12, frailty=0.5, seed=seed) for seed in (1, 1, 2))
    for table in ("panel", "macro", "truth"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(again, table), check_exact=True)
        assert not getattr(first, table).equals(getattr(other, table))


def test_newcomers_replace_those_that_leave(changed):
    panel = changed.panel
    assert set(panel.groupby("period").size()) == {2000}
    last = ~panel.obligor.duplicated(keep="last")
    assert not panel.event[~last].any()
    assert panel.event[last & (panel.period < "2019-12")].all()
    entries = (~panel.obligor.duplicated()).groupby(panel.period).sum()
    exits = (panel.event > 0).groupby(panel.period).sum()
    assert entries.tolist()[1:] == exits.tolist()[:-1]


@pytest.mark.parametrize(
    ("frequency", "first", "per_year"),
    [("monthly", "1900-01", 12), ("quarterly", "1900Q1", 4), ("yearly", "1900", 1)],
)
def test_rates_are_yearly_at_every_frequency(frequency, first, per_year):
    # The rates are set for the start in a neutral economy, so average over the economies of many short runs.
    intensities, events = [], []
    for seed in range(25):
        run = simulate(obligors=600, periods=2 * per_year, first=first, frequency=frequency, seed=seed)
        panel, truth = run.panel.merge(run.macro), run.truth.iloc[0]
        intensities.append(np.exp(truth.intercept + sum(truth[n] * panel[n] for n in run.covariates)))
        events.append(panel.event)
    intensity, event = np.concatenate(intensities), np.concatenate(events)
    assert intensity.mean() == pytest.approx(0.03, rel=0.3)
    expected = -np.expm1(-intensity / per_year).sum()
    assert abs((event == 1).sum() - expected) < 3 * np.sqrt(expected)
    assert (event == 2).mean() * per_year == pytest.approx(0.08, rel=0.15)


def test_defaults_are_as_many_as_the_truth_expects(changed):
    expected = changed.truth.expected_defaults.sum()
    assert abs((changed.panel.event == 1).sum() - expected) < 3 * np.sqrt(expected)


@pytest.mark.parametrize(("as_of", "window"), [("2014-12", 59), ("2019-12", 60)])
def test_the_fit_recovers_the_slopes_before_and_after_a_change(changed, as_of, window):
    fit = ForwardIntensity(changed.covariates).fit(changed.history().as_of(as_of), window=window, horizon=1)
    truth = changed.truth.set_index("period").loc[as_of, changed.covariates].to_numpy(float)
    estimate, std_error = fit.regressions[0].estimate[1:], fit.regressions[0].std_error[1:]
    assert (np.abs(estimate - truth) < 3.5 * std_error).all()
    assert truth[0] == (-0.6 if as_of < "2015" else -0.3)
    assert std_error[0] < 0.03


def test_a_slope_changes_who_defaults_and_the_intercept_how_many():
    stable, slope, level = (
        simulate(obligors=500, periods=12, default_rate=0.001, changes=changes)
        for changes in ([], [Change("dtd", "2010-07", 0.5)], [Change("intercept", "2010-07", 2.0)])
    )
    before = stable.truth.period < "2010-07"
    for simulation, factor in ((slope, 1), (level, 2)):
        pd.testing.assert_frame_equal(simulation.truth[before], stable.truth[before])
        ratio = (simulation.truth.expected_defaults / stable.truth.expected_defaults)[~before].iloc[0]
        assert ratio == pytest.approx(factor, rel=0.01)


def test_a_ramp_spreads_a_change_evenly():
    truth = simulate(obligors=20, periods=6, changes=[Change("dtd", "2010-03", 0.0, ramp=4)]).truth
    np.testing.assert_allclose(truth.dtd / truth.dtd[0], [1, 0.75, 0.5, 0.25, 0, 0])


def test_frailty_has_its_size_and_persistence_and_drives_defaults():
    simulation = simulate(obligors=100, periods=1500, default_rate=0.2, frailty=0.6, frailty_persistence=0.7)
    frailty = simulation.truth.frailty
    assert frailty.std() == pytest.approx(0.6, abs=0.06)
    assert frailty.autocorr() == pytest.approx(0.7, abs=0.06)
    revealed = simulation.macro.assign(frailty=frailty)
    history = type(simulation)("monthly", simulation.panel, revealed, simulation.truth).history()
    model = ForwardIntensity([*simulation.covariates, "frailty"])
    regression = model.fit(history.as_of(history.last_period), window=1500, horizon=1).regressions[0]
    assert abs(regression.estimate[-1] - 1) < 3 * regression.std_error[-1] < 0.2


def test_extra_covariates_and_no_other_exits():
    simulation = simulate(obligors=200, periods=24, other_exit_rate=0, extra_covariates=2)
    assert simulation.covariates[-4:] == ["x1", "x2", "tbill", "sp500_return"]
    assert set(simulation.panel.event) == {0, 1}
    assert not simulation.truth.frailty.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"obligors": 0}, "must be positive"),
        ({"default_rate": 0}, "must be positive"),
        ({"frailty": -1}, "negative"),
        ({"frailty_persistence": 1}, "between -1 and 1"),
        ({"first": "2010Q1"}, "not a monthly period"),
        ({"changes": [Change("rating", "2012-01", 2)]}, "no term 'rating'.*dtd"),
        ({"changes": [Change("intercept", "2012-01", 0)]}, "positive factor"),
        ({"changes": [Change("dtd", "2012-01", 2, ramp=0)]}, "ramp of at least 1"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**arguments)
