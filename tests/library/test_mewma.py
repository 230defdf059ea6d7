"""The chart of a user's own table, against a published limit and simulated run lengths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdwatch
from charts.table import TableChart

MIX = np.array([[1.0, 0.0, 0.0], [40.0, 25.0, 0.0], [0.01, -0.02, 0.01]])


def rolling(random, periods, window):
    """Means over a window of correlated columns on unlike scales."""
    draws = pd.DataFrame(random.normal(size=(periods + window - 1, 3)) @ MIX.T + 7)
    return draws.rolling(window).mean().dropna().to_numpy()


def test_with_known_parameters_it_is_the_published_chart():
    """Prabhu and Runger (1997) give 8.64 for two columns, a smoothing of 0.1 and a run length of 200."""
    rows, covariance = np.random.default_rng(0).normal(size=(20, 2)), np.array([[2.0, 0.5], [0.5, 1.0]])
    table = pdwatch.mewma(rows, window=1, mean=[0.1, 0.2], covariance=covariance).summary()
    assert table["limit"].tolist() == pytest.approx([8.64] * 20, abs=0.01)
    smoothed = pd.DataFrame(np.vstack([[0, 0], rows - [0.1, 0.2]])).ewm(alpha=0.1, adjust=False).mean()[1:]
    expected = [each @ np.linalg.solve(covariance * 0.1 / 1.9, each) for each in smoothed.to_numpy()]
    assert table["statistic"].tolist() == pytest.approx(expected)


def test_without_smoothing_the_first_limit_is_hotellings():
    rows = rolling(np.random.default_rng(1), 21, 1)
    limit = pdwatch.mewma(rows, window=1, reference=20, smoothing=1, arl0=10).summary()["limit"][0]
    share = stats.f.sf(limit * 20 * 17 / (3 * 21 * 19), 3, 17)
    assert share == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / 4000))


@pytest.mark.parametrize(
    ("window", "reference", "covariance"), [(1, 12, None), (24, 20, None), (24, 1, MIX @ MIX.T / 24)]
)
def test_stable_tables_signal_at_the_stated_rate(window, reference, covariance):
    random, periods, tables = np.random.default_rng(2), 30, 1500
    design = {"window": window, "reference": reference, "covariance": covariance}
    limits = pdwatch.mewma(rolling(random, reference + periods, window), **design, arl0=50).summary()["limit"]
    chart = TableChart(reference, window, 0.1, None, covariance)
    runs = np.array(
        [chart.statistics(rolling(random, reference + periods, window))[0] for _ in range(tables)]
    )
    for first in (10, periods):
        due, share = 1 - 0.98**first, (runs > limits.to_numpy())[:, :first].any(axis=1).mean()
        assert share == pytest.approx(due, abs=3 * np.sqrt(due * (1 - due) * (1 / tables + 1 / 4000)))


def test_it_warns_of_an_unstated_overlap_and_of_few_events():
    random = np.random.default_rng(3)
    with pytest.warns(UserWarning, match="more closely than `window`"):
        pdwatch.mewma(rolling(random, 70, 24), window=1, reference=60)
    scores = [random.lognormal(size=(random.poisson(1), 3)).sum(axis=0) for _ in range(130)]
    with pytest.warns(UserWarning, match="few events"):
        assert "long tails" in pdwatch.mewma(scores, window=1, reference=120).caveat


def test_a_shift_is_found_named_and_drawn():
    months = pd.period_range("2020-01", periods=60, freq="M")
    table = pd.DataFrame(np.random.default_rng(4).normal(size=(60, 2)), months, ["dtd", "size"])
    table.loc["2024-01":, "size"] += 4
    result = pdwatch.mewma(table, window=1, reference=45)
    assert months[48] <= result.first_signal <= months[51] and not result.caveat
    assert result.summary()["furthest"].iloc[-1] == "size"
    assert result.plot().lines[0].get_ydata().tolist() == result.summary()["statistic"].tolist()
    mean = pd.Series({"size": 4.0, "dtd": 0.0})  # matched by its labels
    assert pdwatch.mewma(table[48:], window=1, mean=mean, covariance=np.eye(2)).first_signal is None


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda t: t, {"reference": 4}, "at least 5 rows"),
        (lambda t: t, {"reference": 30}, "no row to chart"),
        (lambda t: t.assign(b=0.1), {}, "constant"),
        (lambda t: t.assign(b=2 * t["a"]), {}, "repeat others"),
        (lambda t: t.mask(t > 1), {}, "finite in every period"),
        (lambda t: t.assign(b="x"), {}, "must hold numbers"),
        (lambda t: t, {"mean": [0]}, "shape"),
        (lambda t: t.set_axis(pd.date_range("2020", periods=30)[::-1]), {}, "out of order"),
    ],
)
def test_a_bad_table_is_refused(change, options, words):
    table = pd.DataFrame(np.random.default_rng(5).normal(size=(30, 2)), columns=["a", "b"])
    with pytest.raises(ValueError, match=words):
        pdwatch.mewma(change(table), window=1, **{"reference": 20} | options)
