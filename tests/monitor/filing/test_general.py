"""The general information of the ECB's return, its development sample and its file name."""

from pathlib import Path

import openpyxl
import pytest

from monitor.access import reading
from monitor.errors import UsageError
from monitor.filing.general import file_name, general_information
from tests.monitor.filing.books import SIGN, book

GENERAL, LEI = "2.4 General information", "5299000ABCDEFGHIJ012"
STATED = {
    "institution": "=Bank()",
    "country": "DE",
    "lei": LEI,
    "model_id": "PD-07",
    "material_changes": ["2019Q2"],
    "grade_changes": ["2018Q4", "2020Q1"],
    "rwea": {"2018Q4": 900.5, "2019Q4": 1000},
    "ead": {"2017Q4": 1, "2018Q4": 2000},
    "development_start": "2012-01-01",
    "development_end": "2014-12-31",
    "development_customers": 4000,
    "development_auc_variance": 0.0002,
    "development_grades": 5,
}


def rows(path, sheet):
    return [[each for each in row if each is not None] for row in openpyxl.load_workbook(path)[sheet].values]


def fields(path):
    return {row[0]: row[1:] for row in rows(path, GENERAL) if row}


def test_what_is_not_stated_is_not_guessed_and_the_counts_are_those_of_the_rows(done):
    found = fields(done.workbook)
    for name in (
        "LEI code",
        "Material model change in the period",
        "Overall assessment",
        "RWEA",
        "Stability",
    ):
        assert found[name][0] == "not stated"
    assert found["Start of the observation period"] + found["End of the observation period"] == [
        "2019-01-01",
        "2019-12-31",
    ]
    first, last = (
        book().query(f"period == '{each}' and not (grade == '' and moved == 1)")
        for each in ("2018Q4", "2019Q4")
    )
    assert found["Customers"] == [len(first), len(last)] and found["Rating grades"] == [5, 5]
    events = book().query("event == 1 and technical == 0 and '2018Q4' <= period < '2019Q4'")
    assert found["Defaults in the year up to that date"][1] == first["obligor"].isin(events["obligor"]).sum()


def test_the_workbook_has_what_the_bank_and_the_validator_stated_under_the_ecbs_name(copy, monkeypatch):
    monkeypatch.chdir(copy.folder)
    assert (
        "needs [filing.bank] lei and [filing.bank] model_id"
        in copy.cli("filing", "ecb", "bank", status=2).err
    )
    copy.configure(filing={"bank": STATED})
    copy.cli("filing", "sign", "bank", *SIGN, "Mend it", "--assessment", 3)
    said = copy.cli("filing", "ecb", "bank")
    out = Path(said.out.strip())
    assert out.name == f"{LEI}_PD_PD-07_31122019_2.xlsx" and "the version 2" in said.err
    found = fields(out)
    assert found["Name of the institution"] == ["=Bank()"]
    assert not [each for row in openpyxl.load_workbook(out)[GENERAL] for each in row if each.data_type == "f"]
    assert found["Overall assessment"][0] == "3. Major deficiencies identified"
    assert found["Material model change in the period"] + found["Definition of the grades changed"] == [
        "Yes",
        "No",
    ]
    assert found["RWEA"] == [900.5, 1000] and found["Exposure at default"][:2] == [2000, "not stated"]
    covered, report, section = found["Predictive ability"]
    assert covered == "Yes" and copy.report.parent.name in report
    assert f"<h2>{section}</h2>" in copy.report.read_text("utf-8")
    copy.cli("validate", "--as-of", "2019Q4", "--bootstrap", 0)
    again = Path(copy.cli("filing", "ecb", "bank", "--out", copy.folder).out.strip())
    assert again.name.endswith("_3.xlsx") and fields(again)["Overall assessment"][0] == "not stated"
    sample = ["2012-01-01", "2014-12-31", 4000]
    assert rows(out, "2.5.4 Discriminatory power")[-1] == [*sample, 0.0002]
    assert rows(out, "2.5.5.3 Concentration")[-1] == [*sample, 5, pytest.approx(0.024369, abs=1e-6)]


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"model_id": "../x"}, "model_id"),
        ({"lei": "short"}, "lei"),
        ({"rwea": {"2019-12": 1}}, "[filing.bank] rwea: '2019-12' is not a quarterly period"),
        ({"development_start": "2015-01-01", "development_end": "2014-01-01"}, "cannot lie after"),
    ],
)
def test_a_wrong_statement_is_refused_by_its_key(copy, stated, message):
    copy.configure(filing={"bank": stated})
    assert message in copy.cli("filing", "ecb", "bank", "--out", copy.folder / "x.xlsx", status=2).err


def test_numbered_periods_have_no_dates_to_name_a_file_by(done, project):
    project.configure(monitor={"start": "30"}, filing={"fi": {"lei": LEI, "model_id": 7}})
    with reading(done.config) as store:
        general = general_information(store, project.config, "fi", 40)
    assert general.first_day is general.last_day is None
    with pytest.raises(UsageError, match="needs periods with dates"):
        file_name(general, "fi", 1)
