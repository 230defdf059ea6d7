"""scikit-learn's classifiers as models of PDs."""

import sys
from typing import get_args

import numpy as np
import pytest
from sklearn import ensemble, linear_model, naive_bayes, pipeline, preprocessing, tree

import pdwatch
from models.challengers.settings import ClassifierName
from tests.project import portfolio

READ = {"event_timing": "next_period", "other_exit_values": [2]}
COLUMNS = ["dtd", "ni_ta"]


def known_rows():
    panel = portfolio()[0].sort_values(["obligor", "period"])
    return panel, panel[panel["period"] < panel["period"].max()]


@pytest.mark.parametrize("name", get_args(ClassifierName))
def test_a_saved_classifier_gives_scikit_learns_own_probabilities(name, tmp_path):
    made = next(getattr(each, name) for each in (ensemble, linear_model, tree) if hasattr(each, name))
    wanted = {"n_estimators": 5, "max_depth": 4, "max_iter": 30}
    parameters = {key: value for key, value in wanted.items() if key in made().get_params()}
    panel, known = known_rows()
    model = pdwatch.Classifier(COLUMNS, name, parameters=parameters).fit(panel, **READ, horizon=1)
    peer = made(random_state=0, **parameters).fit(known[COLUMNS].to_numpy(), known["event"] == 1)
    expected = peer.predict_proba(panel[COLUMNS].to_numpy())[:, 1].clip(1e-6, 0.99)
    loaded = pdwatch.load_fit(model.save(tmp_path / "fit"))
    np.testing.assert_allclose(loaded.predict(panel)["pd_1"], expected, rtol=1e-9)


def test_any_object_fits_but_is_never_pickled(tmp_path):
    panel, known = known_rows()
    own = pipeline.make_pipeline(preprocessing.StandardScaler(), naive_bayes.GaussianNB())
    model = pdwatch.Classifier(COLUMNS, own).fit(panel, **READ, horizon=1)
    expected = own.fit(known[COLUMNS], known["event"] == 1).predict_proba(panel[COLUMNS])[:, 1]
    np.testing.assert_allclose(model.predict(panel)["pd_1"], expected.clip(1e-6, 0.99))
    with pytest.raises(ValueError, match="Pipeline cannot be saved without a pickle"):
        model.save(tmp_path / "fit")
    model = pdwatch.Classifier(COLUMNS, linear_model.LogisticRegression(C=5)).fit(panel, **READ, horizon=2)
    assert pdwatch.load_fit(model.save(tmp_path / "fit")).predict(panel).equals(model.predict(panel))


def test_its_pds_over_a_year_are_cumulative_incidences():
    """A tree without a split gives the share that defaulted, here counted from the rows."""
    panel = portfolio()[0].assign(flat=0.0)
    model = pdwatch.Classifier(["flat"], "DecisionTreeClassifier").fit(panel, **READ, horizon=12)
    step = panel["period"].rank(method="dense")
    ahead = step.where(panel["event"] == 1).groupby(panel["obligor"]).transform("max") - step
    first = (ahead == 0)[step < step.max()].mean()
    later = (ahead < 12)[(step <= step.max() - 12) & (ahead != 0)].mean()
    pds = model.predict(panel[:1]).iloc[0]
    assert pds[["pd_1", "pd_12"]].tolist() == pytest.approx([first, 1 - (1 - first) * (1 - later)])
    assert pds.is_monotonic_increasing and model.summary()["forward"].tolist() == [0, 1]


def test_faults_are_named(monkeypatch):
    with pytest.raises(ValueError, match="RandomForestClassifier"):
        pdwatch.Classifier(COLUMNS, "os.system")
    with pytest.raises(ValueError, match="max_depth"):
        pdwatch.Classifier(COLUMNS, "RandomForestClassifier", parameters={"max_depth": "deep"})
    slow = pdwatch.Classifier(COLUMNS, "LogisticRegression", parameters={"max_iter": 1})
    with pytest.warns(UserWarning, match="did not converge"):
        slow.fit(portfolio()[0], **READ, horizon=1)
    monkeypatch.setitem(sys.modules, "sklearn.linear_model", None)
    monkeypatch.delattr("sklearn.linear_model")
    with pytest.raises(ImportError, match=r"pdwatch\[sklearn\]"):
        pdwatch.Classifier(COLUMNS, "LogisticRegression")
