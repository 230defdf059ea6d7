"""Each accused group's flows and the vintage curves, against counts made loan by loan."""

import numpy as np
import pandas as pd
import pytest

from models.data.exits import Exit
from models.judging.findings import Finding
from models.judging.groupings import Range
from models.judging.trends import GroupFlow, VintagePoint, trends
from models.judging.where import check_groups
from models.results import Results
from tests.models.judging.simulated import loans

BOOK = loans(leaving=1e-9, rate=0.02)  # the obligors of the first quarter are of no known vintage


def judged(rows, flags=False):
    book = BOOK.book(rows, flags=flags, window=24)
    found = [each for each in check_groups(book)[0] if each.ranges]
    return found, Results(trends(book, found))


@pytest.mark.parametrize("flags", [False, True])
def test_a_groups_flows_add_up_to_the_figures_of_its_finding(flags):
    rows = BOOK.flagged() if flags else BOOK.rows
    [finding], tables = judged(rows.but(score=rows.score / np.where(rows.groups["region"] == 2, 3, 1)), flags)
    flows = tables[GroupFlow].frame
    flows = flows[flows["period"].between(finding.figure.first, finding.figure.last)].sum(numeric_only=True)
    own, rest = finding.facts["own"], finding.facts["rest"]
    assert finding.subject == "region=2" and own.ratio > 2.5
    assert flows[
        ["observed", "expected", "at_risk", "rest_observed", "rest_expected"]
    ].tolist() == pytest.approx([own.observed, own.expected, own.at_risk, rest.observed, rest.expected])


@pytest.mark.parametrize("flags", [False, True])
def test_a_vintage_curve_is_the_share_of_its_loans_that_have_defaulted(flags):
    rows = BOOK.rows
    curves = judged(BOOK.flagged() if flags else rows, flags)[1][VintagePoint].frame
    curve = curves[curves["vintage"] == "vintage 2"].set_index("age")
    new = rows.select((rows.period == rows.entered) & (rows.entered // 4 == 2))
    for age in (4, 8, 12) if flags else range(1, 13):  # all of them have been seen for three years
        share = np.mean((new.exit == Exit.DEFAULT) & (new.lifetime <= age))
        assert curve.loc[age, "observed"] == pytest.approx(share)
    assert curve.loc[4, "expected"] == pytest.approx(new.score.mean())
    assert curve.loc[4, "in_view"] == len(new)
    assert curve.loc[12, "expected"] == pytest.approx(curve.loc[12, "observed"], rel=0.15)


def test_a_young_vintage_is_not_diluted_by_loans_that_are_not_yet_so_old():
    rows = BOOK.rows
    curve = judged(rows)[1][VintagePoint].frame.query("vintage == 'vintage 5'").set_index("age")
    new = pd.DataFrame(
        vars(rows.bare().select((rows.period == rows.entered) & (rows.entered >= 20))) | {"groups": 0}
    )
    steps = [
        ((new["exit"] == Exit.DEFAULT) & (new["lifetime"] == age))[new["period"] + age <= 24].mean()
        for age in range(1, 5)
    ]
    np.testing.assert_allclose(curve["observed"], np.cumsum(steps))


def test_the_vintages_of_a_finding_are_pooled_and_part_from_their_pds():
    rows = BOOK.rows
    book = BOOK.book(rows.but(score=rows.score / np.where(rows.entered // 4 >= 3, 3, 1)), window=24)
    finding = Finding("group_wrong", subject="the latest", ranges=(Range("(vintage)", 3, 9),))
    curves = Results(trends(book, [finding], all_vintages=False))[VintagePoint].frame.query("age == 8")
    ratios = (curves["observed"] / curves["expected"]).groupby(curves["vintage"]).first()
    assert curves.query("subject == 'the latest'")["vintage"].item() == "vintages 3 to 5"
    assert ratios["vintages 3 to 5"] > 2.3 and 0.8 < ratios["vintage 1"] < 1.25
