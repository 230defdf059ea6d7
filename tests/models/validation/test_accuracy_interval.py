from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.accuracy_interval import LAWS, TARGET, coverage
from models import Cohorts, accuracy_table, cluster_bootstrap, league_table, paired_test
from models.ranking.inference import accuracy_interval


def ranked(defaulters):
    """200 obligors, of which those at these places from the top default."""
    place = np.arange(200)
    return Cohorts(place, np.zeros(200, int), -place, np.ones(200, int), 1 * np.isin(place, defaulters))


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("defaults", [3, 10])
@pytest.mark.parametrize("ratio", [0.3, 0.8])
def test_the_interval_covers_from_three_defaults_on(law, defaults, ratio):
    # The true coverage is at least 95% in these cases, which is five standard errors above the target.
    found = coverage(law, ratio, defaults, 1500, np.random.default_rng(0))
    assert (found["ours"] >= TARGET).all() and (found["normal"] < found["ours"]).all()


def test_two_defaults_at_the_very_top_prove_little():
    cohorts = ranked([0, 1])
    for table in (accuracy_table(cohorts, 1), league_table({"only": cohorts}, 1)[0]):
        assert table[["estimate", "std_error", "upper"]].to_numpy().tolist() == [[1, 0, 1]] * 4
        assert table["lower"].between(-0.5, 0.5).all()
    resampled = cluster_bootstrap(cohorts, 1, replicates=50)
    assert (resampled.lower, resampled.upper) == (table["lower"][0], 1)


@pytest.mark.parametrize("level", [0.95, 0.998])
def test_with_many_defaulters_the_interval_is_the_normal_one(level):
    expected = stats.norm.interval(level, 0.6, 0.003)
    assert accuracy_interval(0.6, 0.003, 20_000, level) == pytest.approx(expected, abs=1e-4)


def test_a_reversed_score_has_the_mirrored_interval():
    lower, upper = accuracy_interval(0.7, 0.1, 5)
    assert accuracy_interval(-0.7, 0.1, 5) == pytest.approx((-upper, -lower))
    assert 0.7 - lower > upper - 0.7 > 0


def test_no_standard_error_gives_no_interval_and_nonsense_is_refused():
    assert np.isnan([accuracy_interval(0.5, np.nan, 1), accuracy_interval(np.nan, np.nan, 0)]).all()
    with pytest.raises(ValueError, match="from -1 to 1"):
        accuracy_interval(60, 5, 10)


def test_a_difference_on_few_defaulters_follows_students_law():
    first = ranked([0, 9, 40])
    row = paired_test(first, replace(first, score=first.score - 8 * first.exit * first.obligor**0.5), 1).iloc[
        0
    ]
    law = stats.t(2, row["estimate"], row["std_error"])
    assert (row["lower"], row["upper"]) == pytest.approx(law.interval(0.95))
    assert row["p_value"] == pytest.approx(2 * min(law.cdf(0), law.sf(0)))
