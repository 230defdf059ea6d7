import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.data.periods import Calendar


@pytest.mark.parametrize(
    ("frequency", "last", "following"),
    [("monthly", "2009-12", "2010-01"), ("quarterly", "2009Q4", "2010Q1"), ("yearly", "2009", "2010")],
)
def test_periods_are_consecutive_across_a_new_year(frequency, last, following):
    calendar = Calendar(frequency)
    assert calendar.label(calendar.parse(last) + 1) == following
    assert calendar.parse(following) == 2010 * calendar.per_year


@given(st.sampled_from(["monthly", "quarterly", "yearly"]), st.booleans(), st.data())
def test_parse_undoes_label(frequency, numbered, data):
    calendar = Calendar(frequency, numbered)
    period = data.draw(st.integers(0 if numbered else 1000 * calendar.per_year, 9999 * calendar.per_year))
    assert calendar.parse(calendar.label(period)) == period


def test_a_quarter_may_be_spelt_loosely():
    assert Calendar("quarterly").parse(" 2010-q3 ") == Calendar("quarterly").parse("2010Q3")


@pytest.mark.parametrize(
    ("calendar", "label", "example"),
    [
        (Calendar("monthly"), "2010-13", "2010-01"),
        (Calendar("monthly"), "2010", "2010-01"),
        (Calendar("quarterly"), "2010Q5", "2010Q1"),
        (Calendar("yearly"), "2010-01", "2010"),
        (Calendar("monthly", numbered=True), "2010-01", "120"),
    ],
)
def test_a_bad_label_is_refused_with_an_example(calendar, label, example):
    with pytest.raises(ValueError, match=f"'{label}' is not .* like {example}$"):
        calendar.parse(label)


def test_spans_in_words():
    assert (Calendar("monthly").span(12), Calendar("quarterly").span(1)) == ("12 months", "1 quarter")
