"""A book in several shards gives the results of the same book in one."""

import numpy as np
import pandas as pd
import pytest

import monitor
from models import simulate
from monitor.results import declared_tables
from monitor.workers import BookWorkers
from tests.models.test_shards import Elsewhere
from tests.project import Project

pytestmark = pytest.mark.slow
MODELS = {
    "fi": {"covariates": ["dtd", "ni_ta", "region"], "categorical": ["region"]},
    "bank": {"kind": "external", "pd": "pd", "pd_horizon": 3, "inputs": ["dtd", "region"]},
}
SMALL = {"shard_size": 250}
# Drawn at random, in another way for a large book.
DRAWN = (
    "intervals",
    "count_distributions",
    "own_distributions",
    "loss_intervals",
    "interval_scores",
    "loss_scores",
)
DRAWN += ("bootstrap", "power_curves", "width_regression", "watchlist", "approximations")


@pytest.fixture(scope="module")
def loans():
    rows = simulate(obligors=900, periods=30, default_rate=0.25, seed=1).panel.round(3)
    number = pd.factorize(rows["obligor"])[0]
    pds = (1 / (1 + np.exp(2.5 + 0.3 * rows["dtd"]))).round(3)
    return rows.assign(
        pd=pds, region=np.array(["north", "south", "west"])[number % 3], ead=100.0 + number % 50
    )


def run(folder, rows, data=(), **settings):
    settings = {"models": MODELS, "monitor": {"segments": ["region"]}, **settings}
    project = Project(folder, data={"exposure": "ead", **dict(data)}, **settings)
    project.ingest(rows)
    project.run()
    return project


@pytest.fixture(scope="module")
def both(tmp_path_factory, loans):
    """The large one's passes are sent away and back, as they are to a cluster."""
    settings = {"intervals": {"replicates": 300, "replay_replicates": 40}, "validation": {"bootstrap": 99}}
    whole = run(tmp_path_factory.mktemp("whole"), loans, **settings)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BookWorkers, "map", Elsewhere.map)
        return run(tmp_path_factory.mktemp("large"), loans, SMALL, **settings), whole


def assert_same_tables(large, whole, leave_out=DRAWN, **tolerance):
    faults = []
    for name in (name for name in declared_tables() if name not in leave_out):
        found, right = (each.table(name) for each in (large, whole))
        if name == "proposed_pds":
            found, right = (
                each.sort_values(["as_of", "model", "horizon", "obligor"], ignore_index=True)
                for each in (found, right)
            )
        prose = [column for column in ("reason", "sentence", "note") if column in right]
        try:
            pd.testing.assert_frame_equal(found.drop(columns=prose), right.drop(columns=prose), **tolerance)
        except AssertionError as error:
            faults.append(f"{name}: {str(error)[:400]}")
    assert not faults, "\n".join(faults)


def assert_same_charts(large, whole):
    """Returns the ratios of the limits of `slopes`. They come from drawn rows, which lie in another order."""
    found, right = (each.table("charts") for each in (large, whole))
    drawn = right["chart"] == "slopes"
    pd.testing.assert_frame_equal(found[~drawn], right[~drawn], rtol=1e-5)
    assert found["statistic"].to_numpy() == pytest.approx(right["statistic"], rel=1e-5)
    return (found["limit"] / right["limit"])[drawn]


def test_sums_are_exact(both):
    approximate = (
        "discrimination",
        "accuracy",
        "accuracy_fall",
        "cap",
        "segment_cap",
        "roc",
        "league",
        "paired_tests",
    )
    approximate += (
        "calibration",
        "calibration_tests",
        "proposals",
        "proposed_pds",
        "checks",
        "inputs",
        "input_bins",
    )
    assert_same_tables(*both, (*DRAWN, *approximate, "charts"), rtol=1e-5, atol=1e-8)
    assert both[0].table("failures").empty


def test_the_charts_have_the_same_statistics(both):
    """On the tests' 1,000 paths, each of the ten simulated limits has an error of about 10%."""
    assert assert_same_charts(*both).mean() == pytest.approx(1, abs=0.1)


def test_ranks_lie_within_the_bound_that_the_run_records(both):
    (found, right), bounds = (
        (each.table("discrimination", "2012-06") for each in both),
        both[0].table("approximations", "2012-06"),
    )
    errors = (found["estimate"] - right["estimate"]).abs()
    for (model, pooled), error in (
        errors.groupby([found["model"], found["cohorts"] == "pooled"]).max().items()
    ):
        subject = "ranks" if pooled else "cohort_ranks"
        assert error <= bounds.set_index(["model", "subject"])["bound"][model, subject] + 1e-12 < 0.005
    assert both[1].table("approximations").empty
    assert both[0].table("checks")["colour"].tolist() == both[1].table("checks")["colour"].tolist()


def test_the_report_names_the_approximations(both):
    pages = [(each.var / "archive/2012-06/r1/report.html").read_text("utf-8") for each in both]
    assert ["The book was read in 4 shards" in page for page in pages] == [True, False]


def test_intervals_from_gradients_agree_with_those_from_replicates(both):
    found, right = (each.table("intervals", "2012-06", model="fi") for each in both)
    for column in ("own_lower", "own_upper", "lower", "upper", "plug_in_lower", "plug_in_upper"):
        assert (found[column] - right[column]).abs().le(1 + 0.05 * right[column]).all()
    assert found["parameters"].to_numpy() == pytest.approx(right["parameters"], rel=0.3)
    found, right = (
        each.table("pds", "2012-06", model="fi").dropna().set_index(["obligor", "horizon"]) for each in both
    )
    widths = [np.log(each["upper"] / each["lower"]) for each in (found, right)]
    assert len(found) == len(right)
    assert (widths[0] / widths[1]).quantile([0.05, 0.95]).tolist() == pytest.approx([1, 1], abs=0.15)


def test_a_large_book_is_reproduced_and_verified(both):
    both[0].cli("reproduce")
    both[0].cli("verify")


def test_forecasts_are_read_back_when_the_number_of_shards_changes(tmp_path, loans, both):
    project = Project(tmp_path, data={"exposure": "ead"}, models=MODELS, monitor={"segments": ["region"]})
    project.ingest(loans)
    for period, size in (("2012-01", 1000), ("2012-03", 250), ("2012-04", 500), ("2012-06", 120)):
        project.configure(data={"shard_size": size})
        project.run(period)
    for name in ("outcomes", "flows"):
        pd.testing.assert_frame_equal(
            project.table(name, "2012-06"), both[1].table(name, "2012-06"), rtol=1e-5
        )


def test_no_result_depends_on_the_number_of_threads(tmp_path, loans, monkeypatch):
    projects = []
    for threads in (1, 5):
        monkeypatch.setattr(
            "models.compute.parallel.os.sched_getaffinity",
            lambda _, threads=threads: range(threads),
            raising=False,
        )
        projects.append(run(tmp_path / str(threads), loans[loans["period"] <= "2012-02"], SMALL))
    assert_same_tables(*projects, leave_out=(), check_exact=True)
    assert not list((projects[0].var / "scratch").iterdir())


def test_the_validation_of_a_large_book(both):
    found, right = (
        pd.read_csv(monitor.validate(each.config, step=2, bootstrap=0).with_name("tables") / "accuracy.csv")
        for each in both
    )
    assert len(right) > 20
    pd.testing.assert_frame_equal(found, right, rtol=0, atol=2e-3)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_scored_table_in_shards(tmp_path, loans, weighted):
    defaults = loans[loans["event"] == 1].set_index("obligor")["period"]
    month = pd.PeriodIndex(loans["period"], freq="M").asi8
    due = loans["obligor"].map(pd.Series(pd.PeriodIndex(defaults, freq="M").asi8, defaults.index))
    rows = loans.assign(bad=(due - month < 3).astype(int), weight=1.0 + (loans["region"] == "west"))
    data = dict.fromkeys(("event", "default_values", "other_exit_values", "event_timing"))
    data |= {"layout": "outcomes", "outcome": "bad", "outcome_window": 3} | (
        {"weight": "weight"} if weighted else {}
    )
    settings = {
        "models": {"fi": None, "bank": MODELS["bank"]},
        "monitor": {"segments": ["region"], "start": "2012-04", "horizons": [3]},
    }
    large, whole = (
        run(tmp_path / name, rows, data | size, **settings)
        for name, size in (("large", SMALL), ("whole", {}))
    )
    # A weighted sample is thinned for its PSI shard by shard.
    assert_same_tables(
        large,
        whole,
        (
            "approximations",
            "accuracy_fall",
            "charts",
            "inputs",
            "input_bins",
            *("drift", "drift_bins", "key_figures") * weighted,
        ),
        rtol=1e-5,
        atol=1e-8,
    )
    figures = (each.table("key_figures").query("figure != 'psi'") for each in (large, whole))
    pd.testing.assert_frame_equal(*figures, rtol=1e-5)
    assert_same_charts(large, whole)


@pytest.mark.parametrize("kind", ["cox", "spot_dfm", "frailty"])
def test_the_other_kinds_are_fitted_on_a_sample_and_give_every_obligor_a_pd(tmp_path, loans, kind):
    models = {"fi": {"kind": kind}}
    large, whole = (
        run(tmp_path / name, loans, size, models=models, monitor={"start": "2012-05"})
        for name, size in (("large", {"shard_size": 500}), ("whole", {}))
    )
    assert large.table("failures").empty
    assert "one obligor in 2" in large.table("approximations", subject="fit")["sentence"][0]
    found, right = (each.table("intervals", horizon=3) for each in (large, whole))
    assert found["obligors"].tolist() == right["obligors"].tolist()
    assert found[["expected", "lower", "upper"]].to_numpy() == pytest.approx(
        right[["expected", "lower", "upper"]].to_numpy(), rel=0.3
    )
