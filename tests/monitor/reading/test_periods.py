import pytest

from models.data.periods import Calendar
from monitor.reading.table import Column
from tests.monitor.reading.reader import MONTHLY, read, refusal

X = {"x": Column("x", "period")}
QUARTERLY, YEARLY, NUMBERED = Calendar("quarterly"), Calendar("yearly"), Calendar(numbered=True)


def labels(path, wanted=X, calendar=MONTHLY, **settings):
    return [calendar.label(period) for period in read(path, wanted, calendar, **settings).frame["x"]]


@pytest.mark.parametrize(
    "written",
    [
        *("2010-3", "2010/03", "2010.03", "201003.0", "2010M03", "03.2010", "Mar-10", "März 2010", "MAR2010"),
        *("31MAR2010:00:00:00", "March 31, 2010", "3/31/10", "31/03/10", "2010-03-31T23:59:59+01:00"),
        *("3/31/2010 12:00:00 AM", "40268.5"),
    ],
)
def test_spellings_of_march_2010(column, written):
    assert labels(column(written)) == ["2010-03"]


@pytest.mark.parametrize(
    ("calendar", "written", "settings", "expected"),
    [
        (QUARTERLY, ["2010Q1", "2010-q2", "Q3 2010", "4Q10"], {}, ["2010Q1", "2010Q2", "2010Q3", "2010Q4"]),
        (QUARTERLY, ["201003", "201006"], {}, ["2010Q1", "2010Q2"]),
        (QUARTERLY, ["20101", "20104"], {"period_format": "year_quarter"}, ["2010Q1", "2010Q4"]),
        (YEARLY, ["2010", "2011.0", "2012-12-31"], {}, ["2010", "2011", "2012"]),
        (NUMBERED, ["1", "2010"], {}, ["1", "2010"]),
        (MONTHLY, ["1", "14"], {"period_one": "2010-01"}, ["2010-01", "2011-02"]),
        (MONTHLY, ["01/02/2010", "13/03/2010"], {}, ["2010-02", "2010-03"]),
        (MONTHLY, ["01/02/2010", "03/13/2010"], {}, ["2010-01", "2010-03"]),
        (MONTHLY, ["01/02/2010"], {"date_order": "day_first"}, ["2010-02"]),
        (MONTHLY, ["10/02/15"], {"date_order": "year_first"}, ["2010-02"]),
        (MONTHLY, ["1022010"], {"period_format": "%d%m%Y"}, ["2010-02"]),
        (MONTHLY, ["38747"], {"period_format": "excel_1904"}, ["2010-01"]),
        (MONTHLY, ["1580515200"], {"period_format": "sas_datetime"}, ["2010-01"]),
        (MONTHLY, ["31-Dec-49", "31-Jan-50"], {}, ["2049-12", "1950-01"]),
    ],
)
def test_periods_of_a_column(column, calendar, written, settings, expected):
    assert labels(column(*written), X, calendar, **settings) == expected


@pytest.mark.parametrize(
    ("calendar", "written", "row", "message"),
    [
        (MONTHLY, ["01/01/2010", "01/02/2010"], 3, 'set [data] date_order to "day_first" or "month_first"'),
        (MONTHLY, ["15/01/10"], 2, 'set [data] date_order to "day_first" or "year_first"'),
        (MONTHLY, ["13/01/2010", "14/01/2010", "01/15/2010"], 4, "put day and month in different orders"),
        (MONTHLY, ["2010-05-01", "13/01/2010"], 3, "a spreadsheet has probably swapped"),
        (MONTHLY, ["1", "2"], 2, "set [data] period_one"),
        (MONTHLY, ["18293"], 2, "set [data] period_format"),
        (MONTHLY, ["32010", "42010"], 2, "may be an Excel date or a month and year"),
        (MONTHLY, ["2010-01", "20100-01"], 3, "is outside the years 1900 to 2200"),
        (YEARLY, ["2009", "2010", "20100"], 4, "in the years 1900 to 2200"),
        (NUMBERED, ["1", "20100"], 3, "is not a period number from 0 to 9999"),
        (NUMBERED, ["2010-01"], 2, "periods are plain numbers"),
        (MONTHLY, ["2010-02-30"], 2, "is not a date that exists"),
        (MONTHLY, ["201012", "201013"], 3, "is not a month that exists"),
        (MONTHLY, ["2010Q1"], 2, "is a quarter, but the frequency is monthly"),
        (QUARTERLY, ["2010-1", "2010-2"], 3, "may name a month or a quarter; set [data] period_format"),
        (MONTHLY, ["2010-01", ""], 3, "every row needs a period"),
    ],
)
def test_a_doubtful_period_is_refused_with_its_place(column, calendar, written, row, message):
    refused = refusal(column(*written), X, calendar)
    assert refused.startswith(f"delivery, row {row}, column 'x': ")
    assert message in refused


def test_a_date_against_the_configured_order_is_refused(column):
    assert "[data] date_order: day_first" in refusal(column("01/31/2010"), X, date_order="day_first")


@pytest.mark.parametrize("pattern", ["01/{month}/{year}", "{month}/01/{year}"])
def test_a_run_of_over_a_year_shows_the_order(column, pattern):
    written = [pattern.format(year=2010 + step // 12, month=step % 12 + 1) for step in range(13)]
    assert labels(column(*written)) == [MONTHLY.label(12 * 2010 + step) for step in range(13)]


@pytest.mark.parametrize(
    ("calendar", "part", "written", "expected"),
    [
        (MONTHLY, "month", "Feb", "2010-02"),
        (MONTHLY, "mm", "2.0", "2010-02"),
        (QUARTERLY, "month", "2", "2010Q1"),
        (QUARTERLY, "quarter", "2", "2010Q2"),
        (QUARTERLY, "part", "Q2", "2010Q2"),
    ],
)
def test_a_period_in_two_columns(saved, calendar, part, written, expected):
    wanted = {"x": Column(("year", part), "period")}
    assert labels(saved(f"year,{part}\n2010,{written}\n"), wanted, calendar) == [expected]


def test_days_are_given_only_for_dates(column):
    assert list(read(column("1970-01-13", "31.01.1970", "1970-01-13"), X).days) == [12, 30, 12]
    assert read(column("1970-01-03", "1970-02"), X).days is None
