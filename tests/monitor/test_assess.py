"""`pdwatch assess`, as a user runs it."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.assess import snapshots
from tests.project import Project

SMALL = "grade,default_flag,pd\nA,0,0.01\nA,0,0.02\nB,0,0.05\nB,1,0.06\nC,0,0.10\nC,1,0.20\n"


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """A folder without a configuration."""
    monkeypatch.chdir(tmp_path)
    project = Project(tmp_path)
    project.path.unlink()
    return project


@pytest.fixture(scope="module")
def book():
    return snapshots(6000, 30).assign(pd=lambda rows: rows["pd"].clip(upper=0.3))


def assessed(desk, table, *flags):
    path = desk.folder / "table.csv"
    path.write_bytes(
        table
        if isinstance(table, bytes)
        else (table if isinstance(table, str) else table.to_csv(index=False)).encode()
    )
    return json.loads(desk.cli("assess", path, "--json", *flags).out)


def refusal(desk, text, *flags):
    (desk.folder / "table.csv").write_text(text)
    return desk.cli("assess", "table.csv", *flags, status=2).err


def colours(result):
    return {(check["question"], check["subject"]): check["colour"] for check in result["checks"]}


def test_a_table_without_dates_or_ids_gets_its_figures_and_one_page(desk):
    result = assessed(desk, SMALL)
    figures = [result[key] for key in ("rows", "defaults", "expected", "auc", "verdict")]
    assert figures == [6, 2, pytest.approx(0.44), 0.875, "not_evaluable"]  # the grades' AUC is 0.75
    assert sorted(path.name for path in desk.folder.iterdir()) == ["table-assessment.html", "table.csv"]
    assert not re.search(r'(src|href)="(?!data:|#)', (desk.folder / result["report"]).read_text())
    outcome = desk.cli("assess", "table.csv")
    assert outcome.out.startswith("table.csv: Not evaluable.") and outcome.out.count("\n") < 10
    assert "PD 'pd', grade 'grade', outcome 'default_flag'" in outcome.err


@pytest.mark.parametrize(
    "text",
    [
        SMALL.upper().encode("utf-16"),
        SMALL.replace(",", ";").replace(".", ",").encode("cp1252"),
        ("Scores of März\n\n" + SMALL.replace("\nB,0", "\n\nB,0")).replace(",", "\t").encode("utf-8-sig"),
        SMALL.replace(",0,", ",good,").replace(",1,", ",Bad,").replace("default_flag", "BadFlag").encode(),
        SMALL.replace(",0,", ",0.0,").replace(",1,", ",1.0,").encode(),
        re.sub(r"0\.(\d\d)", r"\1%", SMALL).replace(",0,", ",False,").replace(",1,", ",True,").encode(),
    ],
)
def test_another_spelling_of_the_file_gives_the_same_result(desk, text):
    result = assessed(desk, text)
    assert [result[key] for key in ("rows", "defaults", "expected", "auc")] == pytest.approx(
        [6, 2, 0.44, 0.875]
    )


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%Y%m", "%b %Y", "%Y-%m-%d 00:00:00"])
def test_open_windows_are_left_out_in_any_spelling_of_the_dates(desk, book, form):
    table = book[book["loan_id"].str.len() < 5]
    result = assessed(
        desk, table.assign(snapshot_date=pd.to_datetime(table["snapshot_date"]).dt.strftime(form))
    )
    matured = table[table["snapshot_date"] < "2021-07"]
    assert (result["rows"], result["defaults"]) == (len(matured), matured["default_12m"].sum())
    assert "up to 2022-06, the last date" in (notes := " ".join(result["notes"]))
    assert f"{len(table) - len(matured):,} rows" in notes


def test_right_pds_hold_and_the_auc_is_mann_whitneys(desk, book):
    result = assessed(desk, book, "--outcomes-until", "2023-06", "--segment", "region")
    bad, good = (book.loc[book["default_12m"] == flag, "pd"] for flag in (1, 0))
    assert result["auc"] == pytest.approx(stats.mannwhitneyu(bad, good).statistic / len(bad) / len(good))
    assert (result["rows"], result["verdict"]) == (len(book), "holds")
    assert "In money" in result["checks"][0]["reason"] and "flagged in about" in result["checks"][0]["reason"]


@pytest.mark.parametrize(
    ("wrong", "check"),
    [
        (lambda rows: rows["pd"] / 4, ("level", "portfolio")),
        (lambda rows: rows["pd"] / np.where(rows["region"] == "south", 5, 1), ("segment", "region=south")),
        (lambda rows: 0.0003 / rows["pd"].clip(lower=0.003), ("ranking", "accuracy_ratio")),
    ],
)
def test_wrong_pds_are_red(desk, book, wrong, check):
    result = assessed(desk, book.assign(pd=wrong), "--outcomes-until", "2023-06", "--segment", "region")
    assert (result["verdict"], colours(result)[check]) == ("action", "red")
    assert not any("pdwatch" in each["action"] for each in result["checks"])


def test_the_policy_can_be_set(desk, book):
    table = book.assign(pd=book["pd"] * 3).groupby("loan_id").head(1)
    assert assessed(desk, table)["verdict"] == "action"
    assert assessed(desk, table, "--set", "conservative=true")["verdict"] == "watch"
    assert (
        colours(assessed(desk, table, "--set", "accuracy_ratio.amber=0.9"))["ranking", "accuracy_ratio"]
        == "amber"
    )


def test_a_score_or_a_rating_alone_is_judged_on_its_ranking(desk):
    assert assessed(desk, SMALL.replace(",pd", ",score"), "--higher-is", "safer")["auc"] == 0.125
    rated = "rating,bad\nBB+,0\nAAA,0\nB-,1\nBB-,1\nA,0\nBBB,0\nBB,0\n"
    result = assessed(desk, rated)
    assert (result["auc"], result["expected"]) == (1, None)
    assert "AAA, A, BBB, BB+, BB, BB-, B-" in " ".join(result["notes"])


@pytest.mark.slow
def test_a_baseline_shows_a_shift_and_a_fall(desk, book):
    book.to_csv(desk.folder / "development.csv", index=False, columns=["loan_id", "pd", "default_12m"])
    flags = ("--baseline", "development.csv", "--outcomes-until", "2023-06")
    same = colours(assessed(desk, book, *flags))
    assert same["stability", "population_drift"] == same["ranking", "accuracy_fall"] == "green"
    noise = np.random.default_rng(1).lognormal(0, 3, 6000)[book["loan_id"].str[1:].astype(int)]
    changed = colours(assessed(desk, book.assign(pd=(book["pd"] * noise).clip(upper=1)), *flags))
    assert (changed["stability", "population_drift"], changed["ranking", "accuracy_fall"]) == ("amber", "red")


def test_weights_count_as_so_many_rows(desk):
    table = pd.DataFrame(
        {"pd": [0.01, 0.02, 0.05, 0.06, 0.1], "bad": [0, 1, 0, 1, 0], "weight": [10, 1, 3, 2, 5]}
    )
    weighted, repeated = (
        assessed(desk, table, "--weight", "weight"),
        assessed(desk, table.loc[table.index.repeat(table["weight"])]),
    )
    assert [weighted[key] for key in ("defaults", "expected", "auc")] == pytest.approx(
        [repeated[key] for key in ("defaults", "expected", "auc")]
    )
    assert "add --weight weight" in " ".join(repeated["notes"])


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("pd,owner\n0.1,1\n0.2,0\n", (), "It could be 'owner'. Name it with --outcome"),
        ("pd_old,pd_new,bad\n0.1,0.1,1\n0.2,0.1,0\n", (), "'pd_old' or 'pd_new'. Name it with --pd"),
        ("x,bad\n0.1,1\n0.2,0\n", (), "Name it with --pd, a score with --score"),
        ("score,bad\n600,1\n700,0\n", (), "--higher-is"),
        (
            "pd,bad\n12.5,1\n2,0\n",
            (),
            "row 2, column 'pd': is a PD, and must lie between 0 and 1; if the column is in percent",
        ),
        (
            "pd,bad\n0.1,1\n0.2,2\n0.2,0\n",
            ("--outcome", "bad"),
            "row 3, column 'bad': has '2', with no meaning yet",
        ),
        ("pd,bad,date\n0.1,1,2020-01\n0.2,0,2020-02\n", (), "--outcomes-until"),
        ("pd,bad,date\n0.1,1,01/02/2020\n0.2,0,03/04/2022\n", (), "--set date_order"),
        ("rating,bad\nlow,0\nhigh,1\n", (), "order of the grades"),
        (SMALL, ("--pd", "pdd"), "did you mean 'pd'"),
        (SMALL, ("--set", "tolerence=2"), "--set takes KEY=VALUE"),
        (SMALL, ("--set", "tolerance=0"), "--set tolerance:"),
        (SMALL, ("--out", "table.csv"), "which is being read"),
        (SMALL, ("--baseline", "none.csv"), "none.csv: does not exist"),
        ("pd,bad\n", (), "no rows"),
        ("pd,default,target\n0.1,1,1\n0.2,0,0\n", (), "'default' or 'target'"),
        ("pd,non_default\n0.1,1\n0.2,0\n", (), "Name it with --outcome"),
        ("PD (%),bad\n0.5,1\n0.2,0\n", (), "--set pd_in_percent=true or false"),
        ("pd,bad\n0.1,Y\n0.2,\n", (), "if empty means no default"),
    ],
)
def test_what_is_not_evident_is_asked_for_by_its_flag(desk, text, flags, words):
    assert words in refusal(desk, text, *flags)


def test_an_event_is_not_taken_for_a_flag(desk, book):
    events = book["default_12m"].where(~book["loan_id"].duplicated(keep="last"), 0)
    table = book.assign(default=events).drop(columns="default_12m")
    assert "looks like an event" in refusal(desk, table.to_csv(index=False))


def test_rows_without_a_score_or_an_outcome_are_counted(desk):
    notes = assessed(desk, SMALL + "A,,0.3\nB,1,\n")["notes"]
    assert {
        "Left out 1 row without an outcome.",
        "Left out 1 row without a PD or score, 1 of them defaults.",
    } <= set(notes)


def test_a_users_text_stays_text(desk, book):
    table = book.head(9000).assign(region=lambda rows: "<img src=x>" + rows["region"], grade="<u>")
    result = assessed(desk, table, "--segment", "region", "--outcomes-until", "2022")
    page = (desk.folder / result["report"]).read_text()
    assert "&lt;img src=x&gt;south" in page and "<img" not in page and "<u>" not in page


def test_obligors_already_in_default_do_not_make_random_pds_hold(desk):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"pd": random.uniform(0.02, 0.04, 40_000), "bad": random.random(40_000) < 0.03})
    result = assessed(desk, pd.concat([table, pd.DataFrame({"pd": [1.0] * 1000, "bad": True})]))
    assert (result["rows"], colours(result)["ranking", "accuracy_ratio"]) == (40_000, "red")
    assert "Left out 1,000 rows with a PD of 99.9% or more, as already in default." in result["notes"]


def test_pds_do_not_hold_on_the_obligors_that_happen_to_have_one(desk, book):
    lost = (book["default_12m"] == 1) & (book["loan_id"].str[-1] < "5")
    result = assessed(desk, book.assign(pd=(book["pd"] / 2).mask(lost)), "--outcomes-until", "2023-06")
    assert result["checks"][0]["headline"] == "many defaults had no PD" and result["verdict"] == "watch"


def test_percent_blanks_and_unrated_rows_are_read_as_they_are_meant(desk):
    assert assessed(desk, "PD (%),bad\n12.5,1\n2,0\n")["expected"] == pytest.approx(0.145)
    assert assessed(desk, "pd,bad\n0.1,Y\n0.2,\n", "--set", 'no_event_values=[""]')["rows"] == 2
    assert assessed(desk, "rating,bad\nAA,0\nNR,0\nCCC,1\n")["rows"] == 2
    assert "remove them if they are duplicates" in " ".join(
        assessed(desk, "id,pd,bad\n1,0.1,1\n1,0.1,1\n2,0.1,0\n")["notes"]
    )


def test_a_label_is_not_taken_for_a_flag(desk, book):
    table = book.assign(default_12m=book.groupby("loan_id")["default_12m"].transform("max"))
    assert "says who defaults at some time" in refusal(desk, table.to_csv(index=False))


def test_a_customer_with_several_accounts_is_not_taken_for_a_panel_of_events(desk):
    random = np.random.default_rng(0)
    pds = random.uniform(0.01, 0.2, 3000)
    accounts = pd.DataFrame(
        {
            "customer_id": random.integers(500, size=3000),
            "date": pd.period_range("2019-01", periods=30, freq="M").astype(str)[
                random.integers(30, size=3000)
            ],
            "pd": pds,
            "default": (random.random(3000) < pds / 4).astype(int),
        }
    )
    assert assessed(desk, accounts, "--outcomes-until", "2024-01")["defaults"] == accounts["default"].sum()
