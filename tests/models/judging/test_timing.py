"""PDs over a long horizon are spent when the book's defaults come."""

import numpy as np
import pytest

from models.data.exits import Exit
from models.judging.where import check_groups
from tests.models.judging.simulated import loans

LEAVING = 1 - 0.65**0.25  # 35% a year


def vintages(book):
    findings, ratios = check_groups(book)
    return findings, ratios.frame.query("grouping == 'vintage'")


@pytest.mark.parametrize(
    ("quarters", "horizon", "leaving"), [(40, 16, LEAVING), (14, 16, LEAVING), (24, 4, 0.5)]
)
def test_right_pds_show_no_trend_over_the_vintages(quarters, horizon, leaving):
    book = loans(20_000, quarters, horizon, leaving)
    findings, table = vintages(book.book(book.rows))
    assert np.abs(np.log(table.query("expected > 100")["relative"])).max() < 0.15
    assert ((table["lower"] > 1) | (table["upper"] < 1)).sum() <= 1
    assert {each.colour for each in findings} == {"green"}


@pytest.mark.parametrize(("year", "factor"), [(5, 0.5), (5, 2), (7, 0.5), (8, 0.33), (8, 3)])
def test_a_wrong_vintage_is_still_found(year, factor):
    book = loans(20_000, 40, 16, LEAVING)
    score = book.rows.score * np.where(book.rows.entered // 4 == year, factor, 1)
    findings, _ = vintages(book.book(book.rows.but(score=score)))
    assert [each.subject for each in findings if each.colour != "green"] == [f"vintage {year}"]


def test_the_timing_is_that_of_the_matured_cohorts_defaults():
    """Also if those who stay default half as often in the first two years after a PD is issued."""
    book = loans(20_000, 40, 16, LEAVING)
    rows = book.rows
    for exit in (rows.exit, np.where((rows.lifetime <= 8) & (rows.obligor % 2 == 0), Exit.OTHER, rows.exit)):
        exit = np.where(rows.exit == Exit.NONE, Exit.NONE, exit)
        waits = rows.lifetime[(rows.period <= 24) & (exit == Exit.DEFAULT) & (rows.lifetime <= 16)]
        timing = book.book(rows.but(exit=exit)).flows.timing.usual
        assert timing.mean() == pytest.approx(1)
        assert timing @ np.arange(1, 17) / 16 == pytest.approx(waits.mean(), rel=0.03)


def test_a_recession_is_not_taken_for_timing():
    book = loans(20_000, 40, 16, LEAVING)
    rows = book.rows
    spared = (rows.exit == Exit.DEFAULT) & (rows.period + rows.lifetime < 33) & (rows.obligor % 3 > 0)
    timing = book.book(rows.but(exit=np.where(spared, Exit.OTHER, rows.exit))).flows.timing.usual
    np.testing.assert_allclose(timing, book.book(rows).flows.timing.usual, rtol=0.05)
