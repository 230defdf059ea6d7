"""The PSI of a few grades' PDs, and the user's own bins: in the library, in `assess` and in the run."""

import json

import numpy as np
import pandas as pd
import pytest

import pdwatch
from models.stability import population_stability
from monitor.errors import UsageError
from tests.project import Project, portfolio

GRADES = np.array(list("ABCDE"))
PDS, SIZES = np.array([0.005, 0.015, 0.04, 0.1, 0.25]), [311, 474, 594, 412, 209]
MIGRATED = [100, 300, 500, 700, 400]
WORDS = ["strong", "good", "fair", "weak", "poor"]
SCALES = {
    "five grades": (PDS, SIZES),
    "a master scale": (0.0003 * 1.4 ** np.arange(22), [5, 20, 60, 100, *[400] * 14, 90, 30, 4, 1]),
    "with rows in default": (np.r_[0, PDS[:-1], 0.5], [40, *SIZES]),
    "in percent": (100 * PDS, SIZES),
    "log odds": (np.log(PDS / (1 - PDS)), SIZES),
}


def by_hand(before, now):
    was, has = (np.array(each) / sum(each) for each in (before, now))
    return (has - was) @ np.log(has / was)


def scored(sizes=SIZES, factor=1.0):
    """Simulated, with as many defaults in each grade as its PD says."""
    place = np.repeat(np.arange(5), sizes)
    rank = np.concatenate([np.arange(size) / size for size in sizes])
    columns = {
        "grade": GRADES[place],
        "pd": (factor * PDS[place]).round(6),
        "default_12m": (rank < PDS[place]) * 1,
    }
    return pd.DataFrame({"customer_id": np.arange(len(place)), **columns})


def psi_in(result):
    return result.key_figures.query("figure == 'psi'")["value"].item()


@pytest.mark.parametrize("factor", [1.02, 0.98, 1.0001, 1.05])
@pytest.mark.parametrize("scale", SCALES)
def test_a_small_move_of_every_grade_is_no_drift(scale, factor):
    reference = np.repeat(*SCALES[scale])
    result = pdwatch.psi(reference, reference * factor)
    assert result.estimate == 0
    assert "count as one" in result.note


@pytest.mark.parametrize("factor", [1, 1.02, 0.85, [1.1, 0.97, 1, 1.2, 0.9]])
def test_a_migration_shows_at_its_own_size_whether_or_not_the_pds_moved(factor):
    result = pdwatch.psi(np.repeat(PDS, SIZES), np.repeat(PDS * factor, MIGRATED))
    assert result.estimate == pytest.approx(by_hand(SIZES, MIGRATED))


@pytest.mark.parametrize("factor", [2, 0.5, 1.5])
@pytest.mark.parametrize("scale", ["five grades", "a master scale", "in percent"])
def test_a_large_move_of_all_pds_shows(scale, factor):
    reference = np.repeat(*SCALES[scale])
    result = pdwatch.psi(reference, reference * factor)
    assert result.estimate > (0.25 if factor != 1.5 else result.limit)


def test_either_sample_may_pool_several_revisions():
    one, pooled = (
        np.repeat(PDS, SIZES),
        np.concatenate([np.repeat(PDS * each, SIZES) for each in (1, 1.02, 1.04)]),
    )
    assert pdwatch.psi(one, pooled).estimate == pdwatch.psi(pooled, one * 1.05).estimate == 0


def test_a_floor_among_continuous_pds_may_move_too():
    reference = np.maximum(np.geomspace(1e-4, 0.3, 5000), 0.001)
    assert pdwatch.psi(reference, reference * 1.02).estimate < 0.005


@pytest.mark.parametrize(
    ("before", "now"),
    [
        ([20, 40], [21, 41]),
        ([0.1, 0.9], [0.1, 1]),
        ([600, 620, 640, 9999], [640, 640, 640, 9999]),
        ([0.01, 0.2, 0.24], [0.0102, 0.245, 0.245]),
    ],
)
def test_neighbouring_codes_scores_and_grades_stay_apart(before, now):
    assert pdwatch.psi(np.repeat(before, 300), np.repeat(now, 300)).estimate > 1


def test_own_edges_are_used_as_they_are():
    reference, current = np.repeat(PDS, SIZES), np.repeat(PDS, MIGRATED)
    for edges in ([0.015, 0.1], [0, 0.015, 0.1, 1], np.float32([-np.inf, 0.015, 0.1, np.inf])):
        result = pdwatch.psi(reference, current, bins=edges)
        assert result.estimate == pytest.approx(by_hand([785, 1006, 209], [400, 1200, 400]))
    crossed = population_stability(reference, reference * 1.02, bins=[0.015])
    assert crossed.psi == pytest.approx(by_hand([785, 1215], [311, 1689]))
    assert pdwatch.psi(reference, current, bins=[0.9]).reason == "both samples lie in one and the same bin"


def test_a_scale_gives_each_grade_a_bin_in_its_order():
    result = pdwatch.psi(
        np.repeat(WORDS, [3, 4, 50, 60, 70]), np.repeat(WORDS, [5, 2, 70, 60, 50]), scale=WORDS
    )
    assert result.summary()["bin"].tolist() == WORDS
    assert result.estimate == pytest.approx(by_hand([3, 4, 50, 60, 70], [5, 2, 70, 60, 50]))
    assert pdwatch.psi([1, 2, 10], [10, 2, None], scale=[10, 2, 1]).summary()["bin"].tolist() == [
        "10",
        "2",
        "1",
    ]


@pytest.mark.parametrize(
    ("values", "arguments", "message"),
    [
        (PDS, {"bins": [0.1, 0.01]}, "rising edges"),
        (PDS, {"bins": ["A", "B"]}, "rising edges"),
        (PDS, {"bins": []}, "rising edges"),
        (WORDS, {"bins": [0.1]}, "are for numbers"),
        (WORDS, {"scale": WORDS[1:]}, "'strong' is not in scale"),
        (WORDS, {"scale": [*WORDS, "Good"]}, "each once"),
    ],
)
def test_wrong_bins_are_refused(values, arguments, message):
    with pytest.raises(ValueError, match=message):
        pdwatch.psi(values, values, **arguments)


def test_assess_tells_revised_pds_from_a_migration_and_a_doubling():
    results = [
        pdwatch.assess(each, baseline=scored())
        for each in (scored(factor=1.02), scored(MIGRATED, 1.02), scored(factor=2))
    ]
    assert [psi_in(each) for each in results[:2]] == [0, pytest.approx(by_hand(SIZES, MIGRATED))]
    checks = [each.checks.set_index("subject").loc["population_drift"] for each in results]
    assert [each["colour"] for each in checks] == ["green", "amber", "amber"]
    assert "count as one" in checks[0]["reason"]


def test_assess_takes_edges_for_a_score_as_the_file_has_it():
    now, before = (
        each.assign(points=each["grade"].map(dict(zip(GRADES, range(700, 200, -100), strict=True))))
        for each in (scored(MIGRATED), scored())
    )
    result = pdwatch.assess(now, baseline=before, score="points", higher_is="safer", bins=[400])
    assert psi_in(result) == pytest.approx(by_hand([621, 1379], [1100, 900]))


def test_the_command_takes_bins_and_a_grade_order(tmp_path):
    project, words = Project(tmp_path), dict(zip(GRADES, WORDS, strict=True))

    def assess(now, before, *flags, status=0):
        files = project.write(now, "now.csv"), "--baseline", project.write(before, "before.csv")
        return project.cli("assess", *files, "--json", "--out", tmp_path / "a.html", *flags, status=status)

    def psi(outcome):
        return next(
            each["value"] for each in json.loads(outcome.out)["key_figures"] if each["figure"] == "psi"
        )

    by_pd = assess(scored(MIGRATED), scored(), "--bins", "0.02,0.2")
    assert psi(by_pd) == pytest.approx(by_hand([785, 1006, 209], [400, 1200, 400]))
    rated = [each.drop(columns="pd").replace({"grade": words}) for each in (scored(MIGRATED), scored())]
    assert "--scale" in assess(*rated, status=2).err
    by_grade = assess(*rated, "--scale", ", ".join(WORDS).upper())
    assert psi(by_grade) == pytest.approx(by_hand(SIZES, MIGRATED))
    assert json.loads(by_grade.out)["auc"] == pytest.approx(json.loads(by_pd.out)["auc"])
    assert "lacks the grade 'poor'" in assess(*rated, "--scale", ",".join(WORDS[:-1]), status=2).err
    assert "from 0 to 1" in assess(scored(), scored(), "--bins", "1,5", status=2).err
    assert "edges such as" in assess(scored(), scored(), "--bins", "A;B", status=2).err


def test_a_scale_orders_the_grades_beside_a_pd_and_needs_a_rating():
    assert pdwatch.assess(scored(), scale=list("EDCBA")).grades["grade"].tolist() == list("EDCBA")
    with pytest.raises(UsageError, match="`rating=`"):
        pdwatch.assess(scored().drop(columns="grade"), scale=list("AB"))
    with pytest.raises(UsageError, match="`baseline=`"):
        pdwatch.assess(scored(), bins=5)


def monitored(folder, **monitor):
    own = {"kind": "external", "pd": "pd", "pd_horizon": 1, "inputs": ["word"], "categorical": ["word"]}
    models = {"fi": None, "own": own, "rated": {"kind": "external", "rating": "grade", "scale": list(GRADES)}}
    monitor = {"start": "2012-02", "window": 2, "horizons": [1], **monitor}
    return Project(folder, monitor=monitor, models=models, data={"checks": {"skip": ["resent"]}})


@pytest.mark.slow
def test_the_runs_drift_counts_revised_pds_as_their_grades_and_takes_own_bins(tmp_path):
    project = monitored(tmp_path)
    months = {
        "2012-01": scored(),
        "2012-02": scored(),
        "2012-03": scored(factor=1.02),
        "2012-04": scored(MIGRATED, 1.02),
    }
    panel = pd.concat(each.assign(period=period, event=0) for period, each in months.items())
    project.ingest(
        panel.assign(
            obligor=panel["customer_id"], word=panel["grade"].map(dict(zip(GRADES, WORDS, strict=True)))
        )
    )
    project.run("2012-03")
    assert project.table("drift", "2012-03")["psi"].tolist() == [0] * 3
    assert project.table("drift_bins", "2012-03", variable="pd")["bin"][0] == "0.005 or 0.0051"
    project.configure(monitor={"psi_bins": {"pd": [0.02, 0.2], "word": WORDS, "grade": list(GRADES)}})
    project.run()
    coarse, fine = by_hand([785, 1006, 209], [400, 1200, 400]), by_hand(SIZES, MIGRATED)
    found = project.table("drift", "2012-04").set_index("variable")["psi"].to_dict()
    assert found == pytest.approx({"pd": coarse, "word": fine, "grade": fine})
    assert project.table("drift_bins", "2012-04", variable="word")["bin"].tolist() == WORDS
    assert project.table("drift_bins", "2012-04", variable="grade")["bin"].tolist() == list(GRADES)


@pytest.mark.parametrize(
    ("bins", "message"),
    [
        ({"pb": 5}, "no model has"),
        ({"pd": [0.2, 0.1]}, "rising"),
        ({"pd": ["A"]}, "rising"),
        ({"pd": 1}, "at least 2"),
        ({"word": 4}, "two grades"),
    ],
)
def test_wrong_bins_in_the_configuration_are_refused(tmp_path, bins, message):
    with pytest.raises(UsageError, match=message):
        _ = monitored(tmp_path, psi_bins=bins).config


@pytest.mark.slow
def test_a_fitted_models_pds_and_covariates_take_own_bins(tmp_path):
    project = Project(tmp_path, monitor={"psi_bins": {"issued_pd": [0.05], "dtd": 3}})
    project.ingest(portfolio(periods=26)[0])
    project.run()
    bins = project.table("drift_bins", "2012-02").groupby("variable")["bin"].agg(list)
    assert (bins["PD over 3 months"], len(bins["dtd"])) == (["up to 0.05", "over 0.05"], 3)


def test_pds_that_scatter_around_their_grades_are_no_drift_unless_they_migrate():
    random, grades = np.random.default_rng(0), np.array([0.002, 0.005, 0.01, 0.03, 0.08, 0.2])
    before, scatter = random.choice(grades, 3000), random.uniform(0.98, 1.02, 3000)
    assert float(pdwatch.psi(before, before * scatter)) == 0
    later = random.choice(grades, 3000, p=[0.05, 0.05, 0.1, 0.2, 0.3, 0.3])
    assert float(pdwatch.psi(before, later * scatter)) == float(pdwatch.psi(before, later)) > 0.25
