from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from models.backtesting.schemes import out_of_sample, plan_folds, training_panel
from models.challengers.model import Cox
from models.external.settings import ExternalSettings
from models.intensity.model import ForwardIntensity

MODEL = ForwardIntensity(["dtd", "size"])


@pytest.fixture(scope="module")
def history(ragged, history_of):
    return history_of(ragged)


@pytest.mark.parametrize(("scheme", "window"), [("recursive", 14), ("rolling", 8)])
def test_forecasts_are_those_of_a_run_without_the_future(history, ragged, history_of, scheme, window):
    origin = history.calendar.parse("2013Q3")
    folds = plan_folds(history, scheme, [1, 4], first=origin, window=8, step=7)
    result = out_of_sample(history, MODEL, folds, [1, 4])
    panel = history_of(ragged[ragged["period"] <= "2013Q3"]).as_of(origin)
    expected = MODEL.fit(panel, window=window, horizon=4).predict(panel).to_frame().dropna()
    found = result.forecasts.query("horizon == 4")
    assert list(found["obligor"]) == list(expected["obligor"])
    np.testing.assert_allclose(found["pd"], expected["pd_4"])
    assert list(result.folds["reason"]) == ["", "", "", "the cohort has not matured"]
    whole = result.cohorts(4).lifetime >= 4
    np.testing.assert_array_equal(result.path(4).end[whole], result.cohorts(4).score[whole])


def test_the_circular_scheme_sees_all_but_its_block(history, ragged, history_of):
    fold = plan_folds(history, "circular", [4])[8]  # from 2012Q1
    panel = training_panel(history, fold)
    ahead = panel.period - fold.origin
    assert set(ahead) == {*range(-8, 0), *range(5, 16)}
    assert (ahead + panel.lifetime)[ahead < 0].max() == 0

    altered = ragged.copy()
    altered.loc[altered["period"].between("2012Q2", "2013Q1"), "dtd"] = 0.0
    altered.loc[altered["period"].between("2012Q1", "2012Q4") & (altered["event"] == 1), "event"] = 2
    before, after = (
        out_of_sample(each, MODEL, [fold], [4]).cohorts(4) for each in (history, history_of(altered))
    )
    np.testing.assert_array_equal(before.score, after.score)
    assert (before.exit != after.exit).any()


def test_an_executor_changes_nothing(history):
    folds = plan_folds(history, "circular", [2], step=8)
    with ThreadPoolExecutor(2) as pool:
        spread = out_of_sample(history, Cox(["dtd"]), folds, [2], executor=pool)
    pd.testing.assert_frame_equal(
        spread.forecasts, out_of_sample(history, Cox(["dtd"]), folds, [2]).forecasts
    )
    assert (spread.folds["scored"] > 0).all()


def test_an_external_score_and_a_failed_fit(history):
    folds = plan_folds(history, "recursive", [2], first=history.first_period)[:1]
    scores = out_of_sample(history, ExternalSettings(score="size", higher_is="safer").build(), folds, [2])
    assert scores.forecasts["pd"].isna().all() and scores.path(2) is None and len(scores.cohorts(2)) > 300
    assert "no row" in out_of_sample(history, MODEL, folds, [2]).folds["reason"][0]


def test_bad_plans_are_refused(history):
    with pytest.raises(ValueError, match="needs a window"):
        plan_folds(history, "rolling", [1])
    with pytest.raises(ValueError, match="cover the longest horizon"):
        plan_folds(history, "circular", [4], block=2)
