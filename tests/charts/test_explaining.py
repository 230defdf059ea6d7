import math

import pytest

from charts.diagnosis.shifts import Diagnosis, Shift, explain_level, explain_shift
from models.data.periods import Calendar

YEARS = Calendar("yearly")


def diagnosis(*shifts):
    return Diagnosis(shifts, 2010, (2009, 2010, 2011), (0.01, 0.02), (0.1, 0.05))


def test_a_level_signal_is_told_as_a_ratio():
    shift = Shift("intercept", -3, -3 + math.log(2), -3 + math.log(1.5), -3 + math.log(2.5), True)
    assert explain_level(diagnosis(shift), "default", 0, YEARS) == (
        "more defaults than expected",
        "Since 2010 (plausibly 2009 to 2011), defaults have run at 2.00 times the number that the reference "
        "expects (95% interval 1.50 to 2.50), which takes the portfolio's annualised PD from 1.00% to 2.00%.",
    )


@pytest.mark.parametrize(
    ("after", "word"), [(-0.3, "weakened"), (-0.9, "strengthened"), (0.05, "weakened"), (0.4, "changed sign")]
)
def test_a_slope_is_told_by_its_size(after, word):
    shifts = Shift("dtd", -0.6, after, after - 0.1, after + 0.1, True), Shift("size", 1, 2, 1.5, 2.5, True)
    headline, sentence = explain_shift(diagnosis(*shifts), "default", 0, YEARS)
    assert headline == f"the effect of dtd on defaults has {word}"
    assert "size moved too" in sentence


def test_a_change_at_the_edge_of_what_was_seen_may_be_older():
    shift = Shift("dtd", -0.6, -0.3, -0.4, -0.2, True)
    assert explain_shift(diagnosis(shift), "other", 0, YEARS, 2009)[1].startswith("Since 2011 at the latest,")
