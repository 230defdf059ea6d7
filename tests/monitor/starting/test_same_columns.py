"""`init` and `assess` choose the same columns, and those that a reader of the header would."""

import numpy as np
import pandas as pd
import pytest

from monitor.assessing.request import Request, choose_columns
from monitor.config.file_format import FileFormat
from monitor.errors import UsageError
from monitor.reading.table import preview
from monitor.starting.guessing import guess_file

ROW = np.arange(120)
VALUES = {
    "id": [f"C{each % 40}" for each in ROW],
    "date": [f"{2019 + each // 40}-12-31" for each in ROW],
    "outcome": (ROW % 17 == 0) * 1,
    "pd": (1 + ROW % 23) / 100,
    "score": 500 + ROW % 61,
    "rating": np.resize(list("ABC"), len(ROW)),
    "exposure": 1000 + 37 * ROW,
}
USUAL = {"id": "customer_id", "date": "snapshot_date", "outcome": "default_12m", "pd": "pd"}
# The name of each role's column, and further columns with the role whose values they have.
TABLES = {
    "balance": (USUAL | {"exposure": "balance"}, {}),
    "ead before balance": (USUAL | {"exposure": "ead"}, {"balance": "exposure"}),
    "two balances": (USUAL, {"card_balance": "exposure", "loan_balance": "exposure"}),
    "a ratio of balances": (USUAL, {"balance_to_limit": "pd"}),
    "camel case": ({"id": "LoanNo", "date": "AsOf", "outcome": "badFlag12m", "pd": "modelPD"}, {}),
    "one word": ({"id": "gvkey", "date": "cohort", "outcome": "isdefault12m", "pd": "defprob"}, {}),
    "german": (
        {"id": "Kunde", "date": "Stichtag", "outcome": "Ausfall_12M", "rating": "Ratingklasse"},
        {},
    ),
    "a score": ({**USUAL, "pd": "", "score": "bureau_score"}, {"operating_margin": "pd"}),
    "a risk class": (USUAL | {"rating": "risk_class"}, {}),
    "other flags": (USUAL, {"default_24m": "outcome", "prior_default": "outcome", "in_default": "outcome"}),
    "another date": (USUAL, {"load_date": "date"}),
    "problem loans": (USUAL, {"problem_share": "pd"}),
}


def by_assess(path):
    columns = choose_columns(Request(path, higher_is="safer"), preview(path, FileFormat()))
    return {role: name for role in VALUES if (name := getattr(columns, role))}


def by_init(path):
    guess = guess_file(path)
    keys = {"id": "obligor", "date": "period", "outcome": "outcome", "exposure": "exposure"}
    chosen = {role: guess.data.values.get(key) for role, key in keys.items()}
    models = {"pd": guess.pds, "score": guess.scores, "rating": guess.ratings}
    chosen |= {role: " and ".join(names) for role, names in models.items()}
    return {role: name for role, name in chosen.items() if name}


def written(folder, columns):
    pd.DataFrame({name: VALUES[role] for name, role in columns.items()}).to_csv(folder / "t.csv", index=False)
    return folder / "t.csv"


@pytest.mark.parametrize("case", TABLES)
def test_both_commands_choose_the_same_columns(tmp_path, case):
    names, others = TABLES[case]
    expected = {role: name for role, name in names.items() if name}
    path = written(tmp_path, others | {name: role for role, name in expected.items()})
    assert by_assess(path) == by_init(path) == expected


def test_where_assess_asks_init_marks_its_choice(tmp_path):
    path = written(tmp_path, {name: role for role, name in USUAL.items()} | {"target_12m": "outcome"})
    with pytest.raises(UsageError, match="'default_12m' or 'target_12m'"):
        by_assess(path)
    assert "outcome" in guess_file(path).data.doubts


@pytest.mark.parametrize(
    "name",
    [
        "applications.csv",
        "flag_12m_quarterly.csv",
        "one_date_typed_as_2052.csv",
        "operating_margin_column.csv",
        "pd_four_times_too_low.csv.gz",
    ],
)
def test_the_cases_that_both_commands_take(shared, name):
    if not (path := shared / "cases" / name).exists():
        pytest.skip("../shared/cases is not there")
    assert by_assess(path) == by_init(path)
    assert by_init(path).keys() == {"id", "date", "outcome", "pd"}
