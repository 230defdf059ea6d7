from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from models.compute.shards import Shards
from models.data.periods import Calendar
from models.judging.ranking import check_ranking
from models.policy import Policy
from models.sample.cohorts import Cohorts
from tests.models.judging.counted import sample_of, worded


def cohort(ratio, defaults, period=0):
    """Two normal samples at their quantiles, whose accuracy ratio is `ratio`."""
    bad, good = (special.ndtri((np.arange(size) + 0.5) / size) for size in (defaults, 2000))
    score, size = np.r_[bad + np.sqrt(2) * special.ndtri((1 + ratio) / 2), good], defaults + 2000
    return Cohorts(
        np.arange(size), np.full(size, period), score, np.ones(size, int), (np.arange(size) < defaults) * 1
    )


def judged(matured, latest, **policy):
    """The window's rows and the last year's are each given outright."""
    sample = sample_of(latest, Calendar("yearly"), 1, 1)
    vars(sample)["window"] = replace(sample.window, periods=[-1, 0], rows=Shards.of(matured))
    return worded(check_ranking(sample, Policy(**policy)))


@pytest.mark.parametrize(
    ("whole", "latest", "defaults", "colour", "words"),
    [
        (0.6, 0.6, 100, "green", "ranks well enough"),
        (0.2, 0.2, 100, "amber", "ranks poorly"),
        (0.0, 0.0, 900, "red", "hardly separates"),
        (0.0, 0.0, 30, "amber", "ranks poorly"),
        (-0.6, -0.6, 100, "red", "the wrong way round"),
        (0.0, 0.6, 900, "amber", "in the past"),
        (0.5, 0.0, 900, "red", "hardly separates"),
        (0.6, 0.6, 5, "grey", "too few defaults"),
        (0.2, 0.2, 5, "grey", "too few defaults"),
        (0.6, 0.6, 0, "grey", "too few defaults"),
    ],
)
def test_the_answer(whole, latest, defaults, colour, words):
    (check,) = judged(cohort(whole, defaults), cohort(latest, defaults))
    assert (check.colour, words in check.reason) == (colour, True), check.reason
    assert check.colour != "green" or (
        check.detectable <= 2 and check.value == pytest.approx(whole, abs=0.01)
    )


def test_open_cohorts_are_judged_but_are_at_most_amber():
    latest = cohort(0, 900)
    (check,) = judged(latest.select(np.zeros(len(latest), bool)), latest)
    assert (check.subject, check.colour) == ("harrell_c", "amber")


@pytest.mark.parametrize(
    ("amber", "red", "colour"), [(0.3, 0.2, "green"), (0.5, 0.2, "amber"), (0.7, 0.6, "red")]
)
def test_the_banks_own_limits_hold_for_both_measures(amber, red, colour):
    rows, limits = cohort(0.48, 900), {"amber": amber, "red": red}
    ratio, ks = judged(rows, rows, accuracy_ratio=limits, ks=limits)
    assert (ratio.colour, ks.subject, ks.colour) == (colour, "ks", colour)
    assert ks.value == pytest.approx(2 * special.ndtr(special.ndtri(0.74) / np.sqrt(2)) - 1, abs=0.005)
