"""An estimator's intervals, its factors, and its file."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import pdwatch
from pdwatch._saving import SavedFit
from tests.project import Project, portfolio

READ = {"event_timing": "next_period", "other_exit_values": [2]}
SLOW = pytest.mark.slow


@pytest.fixture
def panel():
    return portfolio()[0]


def test_an_obligors_interval_is_that_of_statsmodels(panel):
    model = pdwatch.ForwardIntensity(["dtd"]).fit(panel, **READ, horizon=1)
    known = panel[panel["period"] < panel["period"].max()]
    family = sm.families.Binomial(sm.families.links.CLogLog())
    peer = sm.GLM(known["event"] == 1, sm.add_constant(known[["dtd"]]), family).fit()
    ours = model.predict(panel.sample(frac=1, random_state=0), level=0.9, replicates=4000)
    today = panel.loc[ours.index]
    theirs = peer.get_prediction(sm.add_constant(today[["dtd"]])).summary_frame(alpha=0.1)
    assert set(today["period"]) == {"2012-08"} and len(ours) == 300
    # The log PDs have errors of up to 0.3, and 4,000 draws find a quantile to 0.035 of that.
    np.testing.assert_allclose(ours, theirs[["mean", "mean_ci_lower", "mean_ci_upper"]], rtol=0.03)


@SLOW
def test_the_intervals_are_those_of_a_monitors_first_run(panel, tmp_path):
    kinds = {"fi": pdwatch.ForwardIntensity(["dtd", "ni_ta"]), "cox": pdwatch.Cox(["dtd"])}
    factors = {"difference": 0, "factors": 1, "paths": 64}
    kinds["dfm"] = pdwatch.SpotDfm(["dtd"], **factors)
    models = {"cox": {"kind": "cox"}, "dfm": {"kind": "spot_dfm", **factors}}
    project = Project(
        tmp_path, models={name: each | {"covariates": ["dtd"]} for name, each in models.items()}
    )
    project.ingest(panel)
    project.run("2012-01")
    asked = {"horizons": [1, 3], "as_of": "2012-01", "replicates": 10}
    for name, model in kinds.items():
        model.fit(panel, **READ, as_of="2012-01", window=24, horizon=3)
        ours = model.predict_count(panel, **asked).summary()
        issued = project.table("intervals", model=name).query("horizon != 2")
        np.testing.assert_allclose(ours, issued[list(ours)].astype(float), rtol=1e-6)
        if name != "cox":
            bounds = model.predict(panel, **asked, level=0.9)
            issued = project.table("pds", model=name, horizon=3).set_index("obligor")
            issued = issued.loc[panel.loc[bounds.index, "obligor"].astype(str), ["pd", "lower", "upper"]]
            np.testing.assert_allclose(bounds[["pd_3", "lower_3", "upper_3"]], issued, rtol=1e-6)


def test_a_count_without_the_shock_is_that_of_independent_defaults(panel):
    model = pdwatch.StepwiseLogit(["dtd"]).fit(panel, **READ, horizon=6)
    result, pds = model.predict_count(panel, 6), model.predict(panel, 6, as_of="2012-08")["pd_6"]
    counts = (np.random.default_rng(0).random((20_000, len(pds))) < pds.to_numpy()).sum(axis=1)
    (row,) = result.summary().itertuples()
    assert [row.own_lower, row.own_upper] == pytest.approx(np.quantile(counts, [0.05, 0.95]), abs=1)
    assert row.lower < row.own_lower < row.own_upper < row.upper
    assert result.plot().lines[0].get_ydata().tolist() == pytest.approx([pds.sum()])
    with pytest.raises(pdwatch.NotEvaluable, match="predict_count"):
        model.predict(panel, level=0.9)


def test_intervals_are_refused_without_the_windows_defaults(panel):
    model = pdwatch.ForwardIntensity(["dtd"]).fit(panel, **READ, horizon=2)
    with pytest.raises(ValueError, match="panel that the model was fitted on"):
        model.predict(panel[panel["period"] == "2012-08"], level=0.9)


@SLOW
def test_the_factors_and_loadings_are_those_that_made_the_data(panel):
    random, months = np.random.default_rng(0), sorted(set(panel["period"]))
    names = panel["obligor"].astype(str)
    factor = pd.Series(random.normal(size=len(months)), months)
    loading = pd.Series(random.uniform(0.5, 2, names.nunique()), names.unique())
    panel = panel.assign(
        x=panel["period"].map(factor) * names.map(loading) + random.normal(0, 0.1, len(panel))
    )
    model = pdwatch.SpotDfm(["x"], difference=0, factors=1, paths=64, min_history=12)
    model.fit(panel, **READ, horizon=2)
    assert model.summary().equals(model.fit_.summary())
    assert model.summary("factors").set_index("period")["factor_1"].corr(factor) > 0.95
    loadings = model.summary("loadings")
    assert loadings["obligor"].isna().sum() == 1
    assert loadings.dropna().set_index("obligor")["factor_1"].corr(loading) > 0.95


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("ForwardIntensity", {"transforms": {"dtd": pdwatch.Transform(level=3)}}),
        ("ForwardIntensity", {"term_structure": "nelson_siegel"}),
        ("Cox", {}),
        ("LogLogistic", {"lifetimes": "interval"}),
        ("StepwiseLogit", {}),
        pytest.param("SpotDfm", {"difference": 0, "factors": 1, "paths": 64}, marks=SLOW),
        pytest.param("Frailty", {"specification": "DSW-F", "particles": 64, "moves": 2}, marks=SLOW),
    ],
)
def test_a_loaded_fit_is_the_saved_one(kind, settings, panel, tmp_path):
    frame = panel.assign(zone=(panel.index % 2).astype("category")).rename(columns={"event": "fate"})
    model = getattr(pdwatch, kind)(["dtd", "zone"], **settings)
    model.fit(
        frame, **READ, event="fate", default_values=np.array([1]), horizon=np.int64(2), missing="median"
    )
    loaded = pdwatch.load_fit(model.save(tmp_path / "fit"))
    assert type(loaded) is type(model) and repr(loaded) == repr(model)
    assert loaded.summary().equals(model.summary())
    assert loaded.predict(frame, as_of="2012-08").equals(model.predict(frame, as_of="2012-08"))
    counts = [each.predict_count(frame, replicates=4).summary() for each in (model, loaded)]
    assert counts[0].equals(counts[1])


def test_a_damaged_or_foreign_file_is_named(panel, tmp_path):
    model = pdwatch.Cox(["dtd"]).fit(panel, **READ, horizon=2)
    content = (path := model.save(tmp_path / "fit")).read_bytes()
    replace(SavedFit.read(path), settings='{"kind": "later"}').write(path)
    for changed, words in [
        (path.read_bytes(), "the release that saved it"),
        (content[:-1], "damaged"),
        (content[:-1] + bytes([content[-1] ^ 1]), "damaged"),
        (pickle.dumps(model), "no fit that pdwatch has saved"),
        (b"", "no fit that pdwatch has saved"),
    ]:
        path.write_bytes(changed)
        with pytest.raises(ValueError, match=words):
            pdwatch.load_fit(path)
