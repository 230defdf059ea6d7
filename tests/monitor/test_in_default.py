"""Obligors in default at the start are no forecasts, however the bank marks them. All books are simulated."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from tests.project import BY, Project

pytestmark = pytest.mark.usefixtures("no_figures")
GRADES, PDS = ["A", "B", "C"], [0.01, 0.05, 0.2]
EVENTS = dict.fromkeys(("event", "default_values", "other_exit_values", "event_timing"))
SCORED = EVENTS | {"layout": "outcomes", "outcome": "flag", "outcomes_until": "2023"}
BY_PD = {"kind": "external", "pd": "pd"}
RATING = {"kind": "external", "rating": "grade"}


def snapshots(size, *, noise=False, flagged=0.0, share=0.04):
    """Four years of new loans. Of those in default, a share is `flagged` as a default too."""
    random = np.random.default_rng(1)
    grade, bad = random.choice(3, size, p=[0.5, 0.3, 0.2]), random.random(size) < share
    risk = np.take(PDS, random.permutation(grade) if noise else grade)
    return pd.DataFrame(
        {
            "obligor": np.arange(size),
            "period": 2019 + np.arange(size) % 4,
            "pd": np.where(bad, 1, np.take(PDS, grade)),
            "grade": np.where(bad, "X", np.take(GRADES, grade)),
            "plain": np.take(PDS, grade),
            "score": np.where(bad, 9, grade),
            "status": np.where(bad, "Workout", "current"),
            "days": np.where(bad, 120, 15 * grade),
            "flag": 1 * (random.random(size) < np.where(bad, flagged, risk)),
        }
    )


def monitored(folder, rows, data, start="2023", **models):
    project = Project(
        folder,
        data={"frequency": "yearly"} | data,
        monitor={"start": start, "window": 4, "horizons": [1]},
        models={"fi": None, **models},
    )
    if project.ingest(rows).state == "held":
        project.cli("deliveries", "accept", 1, *BY)
    project.cli("run")
    assert project.table("failures").empty
    return project


def figures(project, model="bank"):
    return project.table("key_figures", "2023", sample="window", model=model).set_index("figure")["value"]


def test_noise_beside_rows_in_default_needs_action(tmp_path):
    rows = snapshots(12_000, noise=True, flagged=0.98)
    project, own = monitored(tmp_path, rows, SCORED, bank=BY_PD), rows[rows["pd"] < 1]
    ratio = 2 * roc_auc_score(own["flag"], own["pd"]) - 1
    assert abs(ratio) < 0.06 and figures(project)["accuracy_ratio"] == pytest.approx(ratio)
    assert "Action needed" in project.cli("status", status=None).out


def test_right_pds_beside_rows_in_default_hold(tmp_path):
    project = monitored(tmp_path, snapshots(12_000), SCORED, bank=BY_PD)
    assert "Holds" in project.cli("status", status=None).out


@pytest.mark.parametrize("name", ["mixed_flags", "pd_9999"])
def test_the_level_is_red_without_the_rows_in_default(tmp_path, request, name):
    rows = pd.read_csv(request.path.with_name("in_default_cases") / f"{name}.csv.gz")
    rows = rows.rename(columns={"customer_id": "obligor", "default_12m": "flag"}).assign(period=2022)
    project = monitored(tmp_path, rows, SCORED, bank=BY_PD)
    found = figures(project)
    assert (found["obligors"], found["defaults"]) == (2000, 199)
    assert 2000 * found["mean_pd"] == pytest.approx(70.9, abs=0.05)
    assert (found["accuracy_ratio"] + 1) / 2 == pytest.approx(0.749, abs=5e-4)
    assert "red" in set(project.table("checks", question="level")["colour"])


WAYS = {
    "a PD": ({}, {"bank": BY_PD}),
    "a named grade": ({}, {"bank": RATING | {"scale": [*GRADES, "X"], "default_grades": ["x"]}}),
    "a grade's PD": ({}, {"bank": RATING | {"scale": [*GRADES, "X"], "scale_pds": [*PDS, 1]}}),
    "a status": ({"in_default_when": {"status": "workout"}}, {"bank": BY_PD | {"pd": "plain"}}),
    "days": ({"in_default_when": {"days": {"at_least": 90}}}, {"bank": BY_PD | {"pd": "plain"}}),
    "a rival": ({}, {"bank": {"kind": "external", "score": "score", "higher_is": "riskier"}, "rival": BY_PD}),
}
WATCHED = [
    "coefficients",
    "charts",
    "drift",
    "intervals",
    "interval_scores",
    "models",
    "watchlist",
    "capital",
]


@pytest.mark.parametrize(
    "way", [each if each == "a status" else pytest.param(each, marks=pytest.mark.slow) for each in WAYS]
)
@pytest.mark.parametrize("scored", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_results_are_those_of_the_book_without_them(tmp_path, way, scored):
    rows, (data, models) = snapshots(2400, flagged=0.5, share=0.1), WAYS[way]
    rows = pd.concat([rows, rows[rows["period"] == 2022].assign(period=2023, obligor=lambda own: -own.index)])
    data, performing = data | (SCORED if scored else {"event": "flag"}), rows[rows["pd"] < 1]
    whole = monitored(tmp_path / "whole", rows, data, "2022", **models)
    without = monitored(tmp_path / "without", performing, data, "2022", **models)
    for name in ("key_figures", "supervisory_tests", *WATCHED):
        pd.testing.assert_frame_equal(whole.table(name), without.table(name), obj=name, rtol=1e-6)
    lines = whole.table("reconciliation", "2023", sample="latest_cohort", model="bank").set_index("item")
    assert lines.at["already_in_default", "rows"] == len(rows.query("period == 2022 and pd == 1"))
    assert "Reproduced" in whole.cli("reproduce").err


@pytest.mark.slow
def test_a_fitted_model_learns_nothing_from_them_and_gives_them_no_pd(tmp_path):
    rows = snapshots(3000, flagged=0.5, share=0.1).assign(period=lambda own: 2019 + own["obligor"] % 5)
    data = {"event": "flag", "in_default_when": {"status": "workout"}}
    model = {"kind": "forward_intensity", "covariates": ["score"]}
    whole = monitored(tmp_path / "whole", rows, data, "2022", bank=model)
    without = monitored(tmp_path / "without", rows[rows["pd"] < 1], data, "2022", bank=model)
    for name in ("coefficients", "key_figures", "pds", "models"):
        pd.testing.assert_frame_equal(whole.table(name), without.table(name), obj=name, rtol=1e-6)
    whole.cli("validate")


def test_a_status_that_no_row_has_is_named(tmp_path):
    data = SCORED | {"frequency": "yearly", "in_default_when": {"status": "work-out"}}
    monitor = {"start": "2023", "window": 4, "horizons": [1]}
    project = Project(
        tmp_path, data=data, monitor=monitor, models={"fi": None, "bank": BY_PD | {"pd": "plain"}}
    )
    project.ingest(snapshots(200))
    assert "No row has 'work-out' in 'status'" in project.cli("run").err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"in_default_when": {"event": 1}}}, "every default would be left out"),
        ({"models": {"bank": BY_PD | {"default_grades": ["D"]}}}, "goes with rating and scale"),
        ({"models": {"bank": RATING | {"scale": GRADES, "default_grades": ["D"]}}}, "not on the scale"),
        ({"models": {"bank": RATING | {"scale": GRADES, "default_grades": ["B", "C"]}}}, "two grades"),
    ],
)
def test_a_key_that_cannot_be_meant_is_refused(tmp_path, changes, message):
    assert message in Project(tmp_path, **changes).cli("status", status=2).err
