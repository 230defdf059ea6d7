"""The ECB's return, against a computation from the delivered rows."""

import zipfile
from collections import Counter
from math import log, sqrt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from monitor.results import filed_tables
from monitor.workers import BookWorkers
from tests.models.test_shards import Elsewhere
from tests.monitor.filing.books import (
    FLAGS,
    GRADES,
    PDS,
    SCORED,
    assert_same,
    book,
    filed,
    loaded,
    scored_book,
)
from tests.monitor.store.samples import sql
from tests.project import portfolio

TABLES = list(filed_tables("ecb"))
TARGETS = [*GRADES, "default", "other_model", "ended"]


def customers(start):
    """Each customer of that quarter, with what became of it within a year."""
    histories, found = {}, []
    for row in book().itertuples():
        histories.setdefault(row.obligor, {})[row.quarter] = row
    for history in histories.values():
        if (first := history.get(start)) is None:
            continue
        last, later = history[min(max(history), start + 3)], history.get(start + 4)
        defaulted = last.event == 1 and not last.technical
        line = "sample"
        if first.deficient or not first.grade:
            line = "process_deficiency"
        elif first.old == "Y" or first.transferred:
            line = "outdated_rating" if first.old == "Y" else "transferred_rating"
        if defaulted:
            to = "default"
        elif not later and last.moved:
            to = "other_model"
        else:
            to = later.grade if later and later.grade else "ended"
        rank = GRADES.index(first.grade) if first.grade else -1
        overridden = first.own_grade != first.grade
        found.append(
            (line, rank, PDS[rank], defaulted, to, first.ead, overridden, last.technical, first.region)
        )
    columns = ["line", "rank", "pd", "defaulted", "to", "ead", "overridden", "technical_default", "region"]
    return pd.DataFrame(found, columns=columns)


@pytest.fixture(scope="module")
def everyone():
    return customers(11)


@pytest.fixture(scope="module")
def sample(everyone):
    return everyone[everyone["line"] == "sample"]


def test_exclusions_overrides_and_technical_defaults(done, everyone, sample):
    table = done.table("ecb_customers").set_index("item")
    assert table.at["all", "obligors"] == len(everyone)
    for line, rows in everyone.groupby("line"):
        assert table.loc[line, ["obligors", "share"]].tolist() == [len(rows), len(rows) / len(everyone)]
        if line != "process_deficiency":
            expected = [rows["pd"].mean(), rows["defaulted"].sum()]
            assert table.loc[line, ["pd", "defaults"]].tolist() == pytest.approx(expected)
    for item in ("overridden", "technical_default"):
        assert sample[item].any()
        assert table.loc[item, ["obligors", "share"]].tolist() == [sample[item].sum(), sample[item].mean()]


def test_jeffreys_by_grade_and_overall(done, sample):
    groups = [*(rows for _, rows in sample.groupby("rank")), sample]
    for row, rows in zip(done.table("ecb_calibration").itertuples(), groups, strict=True):
        size, defaults, mean = len(rows), rows["defaulted"].sum(), rows["pd"].mean()
        p_value = stats.beta(defaults + 0.5, size - defaults + 0.5).cdf(mean)
        assert row[4:9] == pytest.approx((mean, size, defaults, p_value, rows["ead"].sum()))


def test_the_auc_of_one_year_and_of_three(done, sample):
    pooled = pd.concat([sample, *(customers(start).query("line == 'sample'") for start in (7, 3))])
    for row, rows in zip(done.table("ecb_auc").itertuples(), (sample, pooled), strict=True):
        bad, good = (rows["rank"][rows["defaulted"] == each].to_numpy() for each in (True, False))
        pairs = (np.sign(bad[:, None] - good) + 1) / 2
        variance = pairs.mean(axis=1).var(ddof=1) / len(bad) + pairs.mean(axis=0).var(ddof=1) / len(good)
        auc = roc_auc_score(rows["defaulted"], rows["rank"])
        statistic = (0.8 - auc) / sqrt(variance)
        expected = (len(rows), len(bad), auc, variance, 0.8, statistic, stats.norm.sf(statistic))
        assert row[4:11] == pytest.approx(expected)


def test_the_matrix_its_tests_and_its_bandwidths(done, sample):
    counts = pd.crosstab(sample["rank"], sample["to"])[TARGETS].to_numpy()
    table = done.table("ecb_migration").set_index(["from_grade", "to_grade"])
    assert table["obligors"].tolist() == counts.ravel().tolist()
    for (i, j), count in np.ndenumerate(counts):
        z, size = np.nan, counts[i].sum()
        if i != j and j < 5:
            q, p = count / size, counts[i, j + (1 if j < i else -1)] / size
            z = (p - q) / sqrt((p * (1 - p) + q * (1 - q) + 2 * p * q) / size) if p + q else np.nan
        found = table.loc[(GRADES[i], TARGETS[j]), ["share", "z", "p_value"]].tolist()
        assert found == pytest.approx([count / size, z, stats.norm.cdf(z)], nan_ok=True)
    for found, sign in zip(done.table("ecb_bandwidth")["bandwidth"], (1, -1), strict=True):
        cells = [(i, j) for i in range(5) for j in range(5) if sign * (j - i) > 0]
        moved = sum(abs(i - j) * counts[i, j] for i, j in cells)
        assert found == pytest.approx(moved / sum(max(i, 4 - i) * counts[i, j] for i, j in cells))


def test_concentration_by_number_and_by_exposure(done, sample):
    table, exposures = done.table("ecb_concentration"), sample.groupby("rank")["ead"]
    for row, amounts in zip(table.itertuples(), (exposures.size(), exposures.sum()), strict=True):
        cv = sqrt(5 * ((amounts / amounts.sum() - 1 / 5) ** 2).sum())
        assert (row.cv, row.herfindahl) == pytest.approx((cv, 1 + log((cv**2 + 1) / 5) / log(5)))
    cv = table["cv"].iat[0]
    assert table["p_value"].iat[0] == pytest.approx(
        stats.norm.sf(2 * (cv - 0.2) / sqrt(cv**2 * (0.5 + cv**2)))
    )


def rows_of(path, sheet):
    return {row[0]: row[1:] for row in reversed(list(openpyxl.load_workbook(path)[sheet].values))}


def test_the_workbook_has_the_tables_figures_and_no_formula(done):
    workbook = openpyxl.load_workbook(done.workbook)
    assert [name.split()[0] for name in workbook.sheetnames[1:]] == [
        *("2.5.2", "2.5.3", "2.5.4", "2.5.5.1", "2.5.5.2", "2.5.5.3", "2.4")
    ]
    assert "not the ECB's official template" in workbook["About"]["A4"].value
    cells = [cell for sheet in workbook for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=C"} == {"s"}
    assert not [cell for cell in cells if cell.data_type == "f" or cell.value == "missing"]
    numbers = np.array([cell.value for cell in cells if isinstance(cell.value, int | float)])
    for name in TABLES:
        figures = done.table(name).drop(columns=["years"], errors="ignore").select_dtypes("number").to_numpy()
        assert np.isclose(figures[~np.isnan(figures), None], numbers, rtol=1e-12, atol=0).any(axis=1).all(), (
            name
        )
    row = done.table("ecb_calibration", grade="=C").iloc[0]
    assert rows_of(done.workbook, "2.5.3 Predictive ability")["=C"][:5] == pytest.approx(tuple(row.iloc[3:8]))
    moves = done.table("ecb_migration", from_grade="B")["obligors"]
    assert rows_of(done.workbook, "2.5.5.1 Migrations")["B"] == (*moves, moves.sum())


def test_what_the_data_cannot_give_is_missing_and_never_zero(tmp_path):
    rows = book()[["obligor", "period", "event", "grade"]].replace("", "B")
    nothing = dict.fromkeys([*FLAGS, "development_auc", "development_cv"]) | {"outdated_rating": "never_sent"}
    changes = {"filing": {"bank": nothing}, "data": {"exposure": None}, "monitor": {"segments": None}}
    project = loaded(tmp_path, rows, changes, {"models": {"bank": {"scale_pds": None}}})
    workbook = filed(project, "--as-of", "2017Q4")
    table = project.table("ecb_customers").set_index("item")
    untold = table.loc[[*(each for each in FLAGS if "model" not in each), "overridden"]]
    assert untold[["obligors", "share"]].isna().all(axis=None) and untold["reason"].all()
    assert "'never_sent' has no value" in table.at["outdated_rating", "reason"]
    assert project.table("ecb_calibration")[["pd", "p_value", "exposure"]].isna().all(axis=None)
    assert project.table("ecb_auc")["auc"].isna().tolist() == [False, True]
    assert project.table("ecb_auc")["p_value"].isna().all()
    assert project.table("ecb_migration", to_grade="other_model")["obligors"].isna().all()
    assert project.table("ecb_migration")["obligors"].sum() == table.at["sample", "obligors"]
    assert project.table("ecb_concentration")["herfindahl"].isna().tolist() == [False, True]
    assert rows_of(workbook, "2.5.2 Rating process")["Of N: technical defaults"][:2] == ("missing", "missing")
    assert "ecb_auc of decisions" in project.cli("reproduce").out


def test_grades_that_were_not_delivered_are_not_taken_for_moves_or_for_no_overrides(tmp_path, sample):
    rows = book().query("period <= '2019Q4'").copy()
    rows.loc[rows["period"] == "2019Q4", "grade"] = ""
    rows.loc[rows["region"] == "S", "own_grade"] = ""
    project = loaded(tmp_path, rows, {"data": {"checks": {"missing_jump": 1}}})
    filed(project)
    moves = project.table("ecb_migration").dropna(subset="obligors")
    assert set(moves["to_grade"]) == {"default"} and moves["obligors"].sum() == sample["defaulted"].sum()
    row, south = project.table("ecb_customers", item="overridden").iloc[0], sample["region"] == "S"
    assert row["obligors"] == sample["overridden"][~south].sum()
    assert f"of {south.sum()} customers is not known" in row["reason"]


def test_later_rows_change_nothing(done, tmp_path):
    """The flag of an exit on the year's last row is about the next year, and so is a technical default."""
    rows = book()[book()["period"] <= "2019Q4"].copy()
    rows.loc[rows["period"] == "2019Q4", ["event", "technical", "moved"]] = 0
    project = loaded(tmp_path, rows)
    filed(project)
    assert_same(project, done, TABLES)


@pytest.mark.slow
def test_real_rating_actions_give_the_matrix_of_a_direct_count(project, shared):
    """A default counts as its day's last action, also after a withdrawal."""
    path = shared / "data/ratings/rating_actions.csv"
    scale = ["AAA", "AA+", "A+", "BBB+", "BB+", "B+", "CCC+"]
    project.configure(
        data={"obligor": "CustomerId", "period": "Date", "event": "Rating", "event_timing": "same_period"}
        | {"default_values": ["D"], "other_exit_values": ["NR"], "layout": "actions"}
        | {"same_day": "last", "after_exit": "new_spell"},
        monitor={"start": "2003-12"},
        models={"fi": None, "bank": {"kind": "external", "rating": "Rating", "scale": scale}},
    )
    project.cli("ingest", path)
    filed(project, "--as-of", "2003-12")
    actions, expected = pd.read_csv(path, parse_dates=["Date"], dayfirst=True), Counter()
    actions = actions.assign(last=actions["Rating"] == "D").sort_values(["Date", "last"])
    for _, own in actions[actions["Date"] < "2004"].groupby("CustomerId"):
        ratings, before = own["Rating"].tolist(), (own["Date"] < "2003").sum()
        if before and (year := ratings[before - 1 :])[0] in scale:
            defaulted = "D" in year
            expected[year[0], "default" if defaulted else year[-1] if year[-1] in scale else "ended"] += 1
    found = project.table("ecb_migration").query("obligors > 0").set_index(["from_grade", "to_grade"])
    assert found["obligors"].to_dict() == expected


@pytest.mark.slow
def test_a_later_restatement_counts_only_after_a_rerun(done, copy):
    survivor = book().query("period == '2019Q4' and event == 0")["obligor"].iat[0]
    row = book().query(f"obligor == '{survivor}' and period == '2018Q4'")
    copy.ingest(row.assign(ead=row["ead"] + 50, old="N"), "restated.csv")
    out = copy.folder / "again.xlsx"
    assert "--rerun --as-of 2019Q4" in copy.cli("filing", "ecb", "bank", "--out", out).err
    assert_same(copy, done, TABLES)
    copy.cli("run", "--rerun", "--reason", "restated")
    filed(copy)
    before, after = (each.table("ecb_calibration", grade="all")["exposure"].item() for each in (done, copy))
    assert after == before + 50
    lines = copy.cli("reproduce").out.splitlines()
    assert sum(line.startswith("ecb_calibration of") and line.endswith("agrees") for line in lines) == 3


@pytest.mark.slow
def test_flags_on_the_row_of_the_exit_are_read_and_shards_add_up(done, tmp_path, monkeypatch):
    monkeypatch.setattr(BookWorkers, "map", Elsewhere.map)
    exits = book().query("event > 0 and quarter < 16")
    labels = [f"{2016 + each // 4}Q{each % 4 + 1}" for each in exits["quarter"] + 1]
    # In this book a technical default ends the relationship too.
    exits = exits.assign(event=exits["event"].mask(exits["technical"] == 1, 2))
    rows = book().assign(event=0, technical=0, moved=0)
    changes = {"data": {"event_timing": "same_period", "shard_size": 400}}
    project = loaded(tmp_path, pd.concat([rows, exits.assign(period=labels)]), changes)
    filed(project, "--as-of", "2019Q4")
    assert_same(project, done, TABLES)


@pytest.mark.slow
def test_a_scored_table_gives_the_return_of_the_same_book(tmp_path):
    """In the panel, a move that is flagged in the year's last quarter comes with the exit after it."""
    rows = scored_book()
    panel, scored = (
        loaded(tmp_path / "a", book().assign(technical=0)),
        loaded(tmp_path / "b", rows.assign(moved=rows["moved"].mask(rows["period"] == "2019Q4", 0)), SCORED),
    )
    for project in (panel, scored):
        filed(project, "--as-of", "2019Q4")
    assert_same(scored, panel, TABLES)


def test_a_scored_table_of_one_date_has_no_migrations_and_leaves_out_what_is_no_forecast(tmp_path):
    rows = pd.DataFrame({"obligor": range(8), "period": "2018Q4", "pd": [0.01] * 3 + [0.1] * 3 + [1, 0.1]})
    model = {
        "models": {"bank": {"rating": None, "scale": None, "scale_pds": None, "pd": "pd"}},
        "filing": None,
    }
    rows = rows.assign(flag=["0", "0", "0", "0", "1", "1", "1", ""], ead=1, region="N")
    project = loaded(tmp_path, rows, SCORED, model)
    filed(project)
    table = project.table("ecb_customers", "2019Q4").set_index("item")
    assert table.loc[["already_in_default", "outcome_unknown", "all"], "obligors"].tolist() == [1, 1, 7]
    assert project.table("ecb_auc")["auc"].iat[0] == 0.875
    assert project.table("ecb_migration").dropna(subset="obligors").groupby("to_grade")[
        "obligors"
    ].sum().to_dict() == {"default": 2}


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_fitted_model_is_graded_by_the_pds_that_it_issued(project):
    project.configure(monitor={"start": "2011-07", "window": 17, "horizons": [12]})
    project.ingest(portfolio()[0])
    project.run()
    filed(project, model="fi")
    issued = project.table("pds", "2011-08", horizon=12)["pd"]
    grades = pd.cut(issued, [0, *project.config.validation.master_scale.bounds, 1])
    table = project.table("ecb_calibration")
    assert table["obligors"].tolist()[:-1] == grades.value_counts(sort=False).tolist()
    outcome = project.table("outcomes", "2012-08", cohort="2011-08", horizon=12)
    assert (table["pd"].iat[-1], table["defaults"].iat[-1]) == pytest.approx(
        (issued.mean(), outcome["observed"].item())
    )
    refused = project.cli(
        "filing", "ecb", "fi", "--as-of", "2012-01", "--out", project.folder / "x.xlsx", status=2
    )
    assert "issued no PDs in 2011-01" in refused.err


def test_a_pack_has_no_filing_of_a_later_period(copy):
    copy.run("2020Q1")
    copy.cli("validate", "--as-of", "2020Q1", "--bootstrap", 0)
    copy.cli("pack", copy.folder / "pack.zip", "--to", "2019Q4")
    with zipfile.ZipFile(copy.folder / "pack.zip") as pack:
        names, index = pack.namelist(), pack.read("index.html").decode()
    kept, later = (each.name for each in sorted(copy.var.glob("archive/decisions/*-validate")))
    assert [each for each in names if later in each] == [f"decisions/{later}/manifest.json"]
    assert f"decisions/{kept}/report.html" in names and kept in index and later not in index


def test_a_return_is_archived_verified_and_packed(done, copy):
    archived = next(copy.var.glob("archive/decisions/*-ecb/*.xlsx"))
    assert archived.read_bytes() == done.workbook.read_bytes()
    assert (
        archived.relative_to(copy.var / "archive").as_posix() in (copy.var / "archive/index.html").read_text()
    )
    copy.cli("pack", copy.folder / "pack.zip")
    assert any(name.endswith(".xlsx") for name in zipfile.ZipFile(copy.folder / "pack.zip").namelist())
    for path in (archived, archived.parent / "results/ecb_auc.parquet"):
        path.chmod(0o644)
        path.write_bytes(b"changed")
    assert "ecb-return.xlsx" in copy.cli("verify", status=1).out
    assert "has been changed" in copy.cli("export", "ecb_auc", status=1).err


def test_verify_names_a_filing_that_was_cut_from_the_chain(copy):
    sql(copy, "DELETE FROM chain WHERE id = (SELECT max(id) FROM chain)")
    assert "cut from the chain: the decision to validate" in copy.cli("verify", status=1).out


@pytest.mark.slow
def test_reproduce_notices_another_result(copy, monkeypatch):
    monkeypatch.setattr("models.grades.ecb.jeffreys", lambda *_: 0.5)
    monkeypatch.setattr(
        "models.grades.overrides.auc_difference", lambda *_: pd.Series({"value": 0, "variance": 1})
    )
    wrong = [line.split()[0] for line in copy.cli("reproduce", status=1).out.splitlines() if " now" in line]
    assert wrong == ["ecb_calibration", "override_ranking", "scale_tests"]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, ("--as-of", "2016Q4"), "needs the data from 2015Q4 on"),
        ({}, ("--as-of", "2021Q1"), "the store has 2016Q1 to 2020Q1"),
        ({}, ("--out", "return-0.xlsx"), "is not overwritten"),
        ({}, ("--out", "var/archive/x.xlsx"), "added file in the archive"),
        ({}, ("--out", "x.csv"), "must end in .xlsx"),
        ({"filing": {"bank": {"overridden": "region"}}}, (), "'region' for a flag, but it holds 'S'"),
        ({"filing": {"bank": {"overridden": "grade"}}}, (), "but it holds grades"),
        ({"filing": {"other": {}}}, (), "[filing.other] names no model"),
        ({"filing": {"bank": {"development_acu": 1}}}, (), "did you mean 'development_auc'"),
    ],
)
def test_a_refusal_names_its_cause_and_archives_nothing(copy, monkeypatch, changes, options, message):
    monkeypatch.chdir(copy.folder)
    copy.configure(**changes)
    assert message in copy.cli("filing", "ecb", "bank", "--out", "x.xlsx", *options, status=2).err
    assert len(list(copy.var.glob("archive/decisions/*-ecb"))) == 1


def test_a_score_has_no_return(copy):
    copy.configure(models={"score": {"kind": "external", "score": "ead", "higher_is": "safer"}})
    refusal = copy.cli(
        "filing", "ecb", "score", "--as-of", "2020Q1", "--out", copy.folder / "x.xlsx", status=2
    )
    assert "neither grades nor one-year PDs" in refusal.err


def test_the_tables_have_every_years_return(copy):
    filed(copy, "--as-of", "2018Q4")
    assert copy.table("ecb_bandwidth")["as_of"].tolist() == ["2018Q4"] * 2 + ["2019Q4"] * 2


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_columns_can_be_named_after_the_run_and_restart_nothing(done, tmp_path):
    project = loaded(tmp_path, book(), {"filing": None})
    project.run("2019Q4")
    project.configure(filing=done.settings["filing"])
    filed(project)
    assert_same(project, done, TABLES)
    project.run()
    assert set(project.table("models")["version"]) == {1} and project.table("restatements").empty
