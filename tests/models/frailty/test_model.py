"""The frailty model as a whole, on simulated panels."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.frailty_study import distance, one_panel, spread_of, whole
from models import FrailtySettings, simulate
from models.frailty.estimation import PosteriorEstimator
from models.frailty.fit import FrailtyFit, degeneracy
from models.frailty.forecast import Intensities
from models.frailty.likelihood import OriginRows
from models.outlook import OutlookRequest
from monitor.store.codec import decode, encode

HORIZON = 4
SETTINGS = {"covariates": ["dtd"], "particles": 400, "filter_particles": 32}


def model(**changes):
    return FrailtySettings(**SETTINGS | changes).build()


@pytest.fixture(scope="module")
def simulation():
    return simulate(
        obligors=400, periods=50, first="2005Q1", frequency="quarterly", default_rate=0.2, frailty=0.7
    )


@pytest.fixture(scope="module")
def history(simulation):
    return simulation.history()


@pytest.fixture(scope="module")
def earlier(history):
    return decode(encode(whole(model(), history, history.last_period - 1, horizon=HORIZON)[0]), FrailtyFit)


@pytest.fixture(scope="module")
def updated(history, earlier):
    return whole(model(), history, history.last_period, earlier, HORIZON)


@pytest.mark.slow
def test_an_update_agrees_with_a_fit_from_scratch_at_a_fraction_of_the_moves(history, earlier, updated):
    (fit, _), (scratch, _) = updated, whole(model(seed=1), history, history.last_period, horizon=HORIZON)
    assert fit.posterior.ends == (*earlier.posterior.ends, 49)
    assert distance(fit.posterior.means[-1] - scratch.posterior.means[-1], spread_of(fit)) < 0.25
    moves = [sum(step.moves for step in each.posterior.steps) for each in (fit, scratch)]
    assert 10 * moves[0] < moves[1]


@pytest.mark.slow
def test_restated_data_move_the_stored_particles_to_the_new_estimate(simulation, earlier):
    history = replace(simulation, panel=simulation.panel.eval("dtd = 1.3 * dtd")).history()
    fit, _ = whole(model(), history, history.last_period - 1, earlier, HORIZON)
    assert [step.stage for step in fit.posterior.steps[:2]] == ["reweight", "rebuild"]
    slopes = [
        each.coefficients().query("exit == 'default' and term == 'dtd'")["estimate"]
        for each in (fit, earlier)
    ]
    np.testing.assert_allclose(1.3 * slopes[0], slopes[1], rtol=0.01)


@pytest.mark.slow
def test_without_frailty_the_sampler_finds_the_direct_fit_and_the_exact_mean(history):
    settings = FrailtySettings(**SETTINGS | {"specification": "DSW", "particles": 1000})
    fit, panel = whole(settings.build(), history, history.last_period, horizon=HORIZON)
    posterior, layout, spread = fit.posterior, fit.posterior.layout, spread_of(fit)
    direct = layout.standardised(fit.plain.structures[0].values(np.arange(HORIZON) / 4))
    assert distance(posterior.means[-1, :, :2] - direct, spread[:, :2]) < 0.25

    particles = posterior.cloud.particles
    wide = stats.multivariate_t(particles.mean(axis=0), 1.5 * np.cov(particles.T), 5, seed=0)
    draws, origins = (
        wide.rvs(20_000),
        OriginRows.of(panel, fit.terms, posterior.first, layout.centre, layout.scale),
    )
    likelihood = PosteriorEstimator(settings, layout, origins, None, HORIZON).likelihood(direct, [49])
    weights = special.softmax(likelihood.log_posteriors(draws)[0] - wide.logpdf(draws))
    exact = layout.coefficients(draws, HORIZON).stacked() @ weights
    assert distance(posterior.means[-1] - exact, spread) < 3 / np.sqrt(1000)


def test_the_tables_show_the_true_frailty_and_a_longer_tail(simulation, updated):
    fit, panel = updated
    tables = model().tables(fit, panel)
    path = tables["frailty_path"].merge(simulation.truth)
    assert len(path) == 49
    assert path["median"].corr(path["frailty"]) > 0.8
    assert tables["likelihood_gains"]["gain"].sum() > 100
    tails, year = tables["default_tails"].iloc[-1], tables["default_distribution"].query("horizon == 4")
    assert tails["expected"] == pytest.approx(fit.predict(panel).pds[:, -1].sum())
    assert tails["correlated"] > 1.3 * tails["independent"]
    assert year["correlated"].sum() == pytest.approx(1, abs=0.003)
    assert tables["sampler"].loc[0, ["updated", "degenerate"]].tolist() == [True, ""]
    assert tables["sampler"].at[0, "approximation_error"] < 0.1


def test_pds_and_counts_agree_with_simulated_lifetimes():
    random, draws = np.random.default_rng(0), 40_000
    rates = Intensities(random.uniform(1e-4, 0.3, (12, 3)), random.uniform(0, 0.2, (12, 3)))
    shocks = random.normal(size=(3, 40)).cumsum(axis=0) / 2
    alive, defaulted = np.ones((12, draws), bool), np.zeros((12, draws), bool)
    for h, shock in enumerate(np.tile(shocks, draws // 40)):
        clocks = random.standard_exponential((2, 12, draws))
        defaulted |= alive & (clocks[0] < rates.default[:, h, None] * np.exp(shock))
        alive &= ~defaulted & (clocks[1] > rates.other[:, h, None])
    np.testing.assert_allclose(rates.pds(shocks)[:, -1], defaulted.mean(axis=1), atol=0.01)
    correlated, independent = rates.count_masses(shocks, [3])
    np.testing.assert_allclose(
        correlated[0], np.bincount(defaulted.sum(axis=0), minlength=13) / draws, atol=0.007
    )
    apart = random.permuted(defaulted, axis=1).sum(axis=0)
    np.testing.assert_allclose(independent[0], np.bincount(apart, minlength=13) / draws, atol=0.007)


def test_an_old_fit_goes_on_filtering(simulation, history, earlier):
    """The same obligors get higher PDs after a quarter with many more defaults."""
    panel, before = simulation.panel, history.calendar.label(history.last_period - 1)
    hit = panel.index[(panel["period"] == before) & (panel["event"] == 0)][:150]
    gone = panel["obligor"].isin(panel.loc[hit, "obligor"]) & (panel["period"] > before)
    wave = replace(
        simulation, panel=panel.assign(event=panel["event"].mask(panel.index.isin(hit), 1))[~gone]
    ).history()
    calm, stressed = (earlier.predict(each.as_of(history.last_period)).to_frame() for each in (history, wave))
    both = calm.merge(stressed, on="obligor")
    assert (np.log1p(-both["pd_1_y"]) / np.log1p(-both["pd_1_x"]) > 1.2).all()


def test_intervals_are_centred_on_the_pds_and_know_their_sources(updated):
    fit, panel = updated
    outlook = model().outlook(fit, panel, OutlookRequest((HORIZON,), 49, replicates=100))
    row = outlook.intervals.iloc[-1]
    assert row.lower < row.plug_in_lower < row.expected < row.plug_in_upper < row.upper
    assert row.covariates > max(row.chance, row.parameters) > min(row.chance, row.parameters) > 0
    assert (outlook.pds["lower"] < outlook.pds["pd"]).all() and (
        outlook.pds["pd"] < outlook.pds["upper"]
    ).all()


def test_a_collapsed_cloud_is_flagged(updated):
    posterior = updated[0].posterior
    copies = replace(posterior.cloud, particles=posterior.cloud.particles[np.arange(400) % 7])
    assert "of the 400 particles differ" in degeneracy(replace(posterior, cloud=copies))


def test_too_few_moves_are_flagged(history):
    fit, _ = whole(model(moves=1, particles=64), history, history.first_period + 20, horizon=HORIZON)
    assert "the last moves" in degeneracy(fit.posterior)


@pytest.mark.parametrize(
    ("changes", "periods", "reason"),
    [
        ({}, 3, "at least 4 periods and 10 defaults"),
        ({"specification": "PC-M", "macro": "dtd"}, 20, "dtd, which differs between the obligors"),
    ],
)
def test_a_fit_that_cannot_be_made_says_why(history, changes, periods, reason):
    fit, panel = whole(model(**changes), history, history.first_period + periods, horizon=2)
    assert fit.diagnostics().loc[0, "status"] == "failed"
    assert reason in fit.diagnostics().loc[0, "message"]
    assert np.isnan(fit.predict(panel).pds).all()
    assert fit.coefficients().query("exit == 'default'")["estimate"].isna().all()


@pytest.mark.parametrize(
    "changes", [{"specification": "PC-M"}, {"macro": "dtd"}, {"specification": "PC-M", "macro": "x"}]
)
def test_the_macro_covariate_goes_with_its_specification(changes):
    with pytest.raises(ValueError, match="macro"):
        model(**changes)


@pytest.mark.slow
def test_the_coverage_study_in_small():
    years, about = one_panel(
        0, months=48, years=3, covariates=["dtd"], particles=128, filter_particles=32, moves=4
    )
    by_model = years.groupby("model").mean()
    assert about["correlation"] > 0.8
    assert by_model.at["PC-F", "width"] > 2 * by_model.at["plain", "width"]
    assert by_model.at["PC-F", "covered"] >= by_model.at["plain", "covered"]
