"""Scenario files as supervisors and analysts write them."""

import pytest

from models.data.periods import Calendar
from monitor.config.data import MacroFile
from monitor.errors import UsageError
from monitor.reading.scenarios import ScenarioReader

QUARTERS = "Scenario Name,Date,GDP,3-month rate\n" + "".join(
    f"Adverse,{date},-1,{rate}\n"
    for rate, date in enumerate(["2025 Q1", "2025 Q2", "2025 Q3", "2025 Q4", "2026 Q1"], 1)
)
RATE = {"columns": {"tbill": "3-month rate"}}


@pytest.fixture
def read(tmp_path):
    def read(*texts, frequency="monthly", numbered=False, start=None, **options):
        calendar, files = Calendar(frequency, numbered), []
        for name, text in zip(["slump.csv", "boom.csv"], texts, strict=False):
            (tmp_path / name).write_text(text, "utf-8")
            files.append((name, tmp_path / name))
        found = ScenarioReader(
            ["tbill", "sp500"], calendar, start=start and calendar.parse(start), **options
        ).read(files)
        rates = {
            each.name: {calendar.label(at): value for at, value in each.values["tbill"].items()}
            for each in found
        }
        return rates, " ".join(found[0].notes)

    return read


@pytest.mark.parametrize(
    ("options", "expected", "note"),
    [
        ({}, {"2025-03": 1, "2025-06": 2, "2025-09": 3, "2025-12": 4, "2026-03": 5}, "its last month"),
        (
            {"start": "2012-02"},
            {"2012-04": 1, "2012-07": 2, "2012-10": 3, "2013-01": 4, "2013-04": 5},
            "from 2025-01 to start in 2012-02",
        ),
        ({"frequency": "yearly"}, {"2025": 4}, "Ignored tbill in 2026"),
        (
            {"frequency": "yearly", "start": "2009", "macro": MacroFile(resample="mean")},
            {"2009": 2.5},
            "the mean",
        ),
        (
            {"frequency": "quarterly", "macro": MacroFile(publication_lag={"tbill": 1})},
            {"2025Q2": 1, "2025Q3": 2, "2025Q4": 3, "2026Q1": 4, "2026Q2": 5},
            "1 month after",
        ),
    ],
)
def test_a_supervisors_quarters_reach_any_frequency(read, options, expected, note):
    rates, notes = read(QUARTERS, **RATE, **options)
    assert rates == {"Adverse": expected}
    assert note in notes
    assert "Ignored 'GDP'" in notes


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,tbill\n2025-04-01,2\n2025-01-01,1\n", {"2025-03": 1, "2025-06": 2}),
        ("date,tbill\n2025-03-31,1\n2025-09-30,2\n", {"2025-03": 1, "2025-09": 2}),
        ("period,tbill\n2025-01,1\n2025-04,2\n", {"2025-01": 1, "2025-04": 2}),
        ("Year;Quarter;TBILL\n2025;1;1,5\n2025;2;2\n", {"2025-03": 1.5, "2025-06": 2}),
        ("Stichtag,tbill,sp500\n31.01.2025,1,\n28.02.2025,,3\n", {"2025-01": 1}),
    ],
)
def test_dates_and_gaps(read, text, expected):
    assert read(text)[0] == {"slump": expected}


def test_numbered_periods(read):
    assert read("period,tbill\n3,1\n6,2\n", numbered=True, start="41")[0] == {"slump": {"41": 1, "44": 2}}


def test_several_files_and_the_baselines_name(read):
    rates, notes = read(
        "scenario,period,tbill\nBaseline,2025-01,1\nb,2025-01,2\n", "period,tbill\n2025-01,3\n"
    )
    assert rates == {"Baseline (given)": {"2025-01": 1}, "b": {"2025-01": 2}, "boom": {"2025-01": 3}}
    assert "Renamed" in notes


@pytest.mark.parametrize(
    ("texts", "options", "message"),
    [
        ([QUARTERS], {}, "--column tbill=HEADING"),
        ([QUARTERS], {"columns": {"dtd": "GDP"}}, "'dtd' is no macro covariate"),
        ([QUARTERS], {"columns": {"tbill": "rate"}}, "No scenario file has the column 'rate'"),
        ([QUARTERS, QUARTERS], RATE, "boom.csv: has a second scenario 'Adverse'"),
        (["step,tbill\n1,2\n"], {}, "--column period=HEADING"),
        (["period,tbill\n2025-01,1\n2025-01,2\n"], {}, "row 3: gives 'slump' a second row"),
        (["period,tbill\n2025-01,1\n2025-02,low\n"], {}, "row 3, column 'tbill'"),
        (["scenario,period,tbill\na,2025-01,1\n,2025-02,1\n"], {}, "row 3: names no scenario"),
        (["period,tbill\n2025Q1,1\n"], {"frequency": "yearly"}, "for a whole year"),
    ],
)
def test_what_is_unclear_is_refused(read, texts, options, message):
    with pytest.raises(UsageError, match=message):
        read(*texts, **options)
