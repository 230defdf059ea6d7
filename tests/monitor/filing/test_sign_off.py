"""The yearly validation's opening, its rating scale, and its sign-off."""

import json
from hashlib import sha256
from pathlib import Path

import pandas as pd
import pytest
from markupsafe import escape
from sklearn.metrics import roc_auc_score

from monitor.results import filed_tables
from monitor.workers import BookWorkers
from reports.content import Opinion
from reports.signed import signed_page
from tests.models.test_shards import Elsewhere
from tests.monitor.filing.books import GRADES, PDS, SCORED, SIGN, assert_same, book, loaded, scored_book
from tests.monitor.store.samples import sql

TABLES = list(filed_tables("validate"))
OPINION = "Fit for use.\n<script>alert(1)</script> \\1 </h1><!-- /unsigned -->"


def validated(project, *options):
    return Path(project.cli("validate", "--bootstrap", 0, *options).out.strip())


def opening(path):
    return path.read_text("utf-8").partition('<section id="summary">')[2].partition("</section>")[0]


def answers(project):
    return project.table("scale_tests", grade="all").set_index("test")["colour"].to_dict()


@pytest.fixture(scope="module")
def cohorts():
    rows = scored_book().query("period in ('2016Q4', '2017Q4', '2018Q4') and grade != ''")
    return rows.assign(final=rows["grade"].map(GRADES.index), own=rows["own_grade"].map(GRADES.index))


def test_long_run_rates_and_overrides_are_those_of_the_rows(done, cohorts):
    rates = done.table("long_run_rates")[:-1]
    expected = cohorts.groupby(["final", "period"])["flag"].mean().groupby("final").mean()
    assert rates["rate"].tolist() == pytest.approx(expected.tolist())
    assert rates["pd"].tolist() == pytest.approx(PDS)
    ranking = done.table("override_ranking").iloc[0]
    aucs = [roc_auc_score(cohorts["flag"], cohorts[each]) for each in ("own", "final")]
    assert [ranking["model_auc"], ranking["final_auc"]] == pytest.approx(aucs)
    moved = cohorts[cohorts["final"] > cohorts["own"]]
    row = done.table("overrides", cohort="all", direction="downgrade").iloc[0]
    usual = moved["own"].map(cohorts.groupby("own")["flag"].mean()).sum()
    notches = (moved["final"] - moved["own"]).mean()
    assert row.iloc[4:].tolist() == pytest.approx(
        [len(moved), len(moved) / len(cohorts), notches, moved["flag"].sum(), usual]
    )
    today = book().query("period == '2019Q4' and grade != ''")
    same = done.table("overrides", cohort="2019Q4", direction="none").iloc[0]
    assert same["share"] == (today["grade"] == today["own_grade"]).mean() and pd.isna(same["defaults"])
    assert {"order": "green", "neighbours": "green", "overrides": "green"}.items() <= answers(done).items()
    assert not {"red", "amber"} & set(answers(done).values())


@pytest.mark.slow
def test_a_wrong_scale_turns_red_and_brings_reservations(tmp_path):
    """Two grades are swapped, one region hides in the safest grade, and overrides undo the model's work."""
    rows = book().assign(own_grade=book()["grade"], grade=book()["grade"].replace({"B": "D", "D": "B"}))
    rows.loc[(rows["region"] == "S") & (rows["own_grade"] == GRADES[4]), "grade"] = "A"
    project = loaded(tmp_path, rows)
    page = opening(validated(project))
    assert answers(project) == {
        "order": "red",
        "neighbours": "amber",
        "homogeneity": "red",
        "long_run": "red",
        "overrides": "red",
    }
    assert "the overrides ranked worse" in page and "has not judged it this year" in page


def test_the_report_has_the_answers_of_its_period_and_the_rating_scale(done):
    page = done.report.read_text("utf-8")
    assert all(escape(each) in page for each in done.table("checks", "2019Q4")["reason"])
    assert "The rating scale" in page
    assert "The rating scale" not in (done.var / "archive/2019Q4/r1/report.html").read_text("utf-8")


def test_a_report_of_the_first_release_can_be_signed():
    opinion = Opinion("a", "2020", "A", "Fit", "2021-03-01T10:00:00Z", "")
    page = signed_page("<h1>Title</h1><p>The rest</p>", [opinion], ["a", "b"], "decisions/1", "0")
    assert page.index("Title") < page.index("Fit") < page.index("Not signed: b") < page.index("The rest")


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_the_years_alerts_stand_as_they_did_at_its_end(tmp_path):
    low = {"models": {"bank": {"scale_pds": [each / 8 for each in PDS]}}, "monitor": {"start": "2019Q4"}}
    project = loaded(tmp_path, book(), low)
    project.run("2019Q4")
    alert = project.table("alerts", rule="pd_level", severity="red")["id"].item()
    project.cli("alerts", "ack", alert, "--by", "A", "--reason", "<b>asked</b> the owner")
    project.configure(policy={"tolerance": 1.3})
    project.run()
    project.cli("alerts", "close", alert, "--by", "A", "--reason", "mended afterwards")
    later, report = validated(project), validated(project, "--as-of", "2019Q4")
    page = opening(report)
    assert "Severe deficiencies" in page and "&lt;b&gt;asked&lt;/b&gt; the owner" in page
    assert "no earlier validation" in report.read_text("utf-8")
    states = pd.read_csv(report.parent / "tables/alerts.csv").set_index("id")["state"]
    assert states[alert] == "acknowledged"
    for words in ("mended afterwards", "The configuration has changed"):
        assert words in opening(later) and words not in page
    assert "1 later action" in page and "A closed it (mended afterwards)" in report.read_text("utf-8")


@pytest.mark.slow
def test_a_validation_keeps_the_data_that_its_period_had(done, copy):
    """Unless a new model cannot do without later ones, which the report then says."""
    row = book().query("period == '2017Q4' and grade == 'A'").head(1)
    copy.ingest(row.assign(grade="B"), "restated.csv")
    assert "those that the run of 2019Q4 had" in opening(validated(copy, "--as-of", "2019Q4"))
    assert_same(copy, done, TABLES)
    copy.configure(models={"new": {"kind": "external", "score": "extra", "higher_is": "safer"}})
    assert copy.ingest(book().assign(extra=book()["ead"]).drop(row.index), "extra.csv").state == "accepted"
    assert "all later deliveries count" in opening(validated(copy, "--as-of", "2019Q4"))
    before, after = (each.table("long_run_rates", grade="A")["obligors"].item() for each in (done, copy))
    assert after == before  # the grade counts as it was first delivered
    assert copy.cli("reproduce").out.count("long_run_rates of") == 3


def test_an_opinion_is_chained_and_shown_with_the_report_that_it_signs(copy):
    before = copy.report.read_bytes()
    signed = Path(copy.cli("filing", "sign", "bank", *SIGN, OPINION).out.strip())
    page = signed.read_text("utf-8")
    assert copy.report.read_bytes() == before
    assert escape(OPINION) in page and "Validator &lt;u&gt;A" in page and "not signed" not in page.lower()
    assert page.endswith(before.decode().partition("<!-- /unsigned -->")[2])
    manifest = json.loads(signed.with_name("manifest.json").read_text())
    assert (
        manifest["details"]["report"]["sha256"] == sha256(before).hexdigest()
        and sha256(before).hexdigest() in page
    )
    assert "bank: signed by Validator" in (copy.var / "archive/index.html").read_text()
    second = Path(
        copy.cli(
            "filing", "sign", "bank", "--as-of", "2019Q4", "--by", "B", "--opinion", "I agree"
        ).out.strip()
    )
    assert all(each in second.read_text("utf-8") for each in (escape(OPINION), "I agree"))
    table = copy.table("sign_offs", "2019Q4")
    assert table["opinion"].tolist() == [OPINION, "I agree"] and set(table["report"]) == {
        f"decisions/{copy.report.parent.name}"
    }
    copy.cli("verify")
    sql(copy, "UPDATE decisions SET reason = 'Not fit' WHERE person = 'B'")
    assert "changed in the database: the decision" in copy.cli("verify", status=1).out


@pytest.mark.slow
def test_a_new_report_is_not_covered_by_an_earlier_opinion(copy):
    copy.cli("filing", "sign", "bank", *SIGN, "the first")
    again = validated(copy, "--as-of", "2019Q4")
    page = Path(copy.cli("filing", "sign", "bank", *SIGN, "the second").out.strip()).read_text("utf-8")
    assert again.parent.name in page and "the second" in page and "the first</p>" not in page


def test_nothing_is_signed_unseen(copy, project):
    assert "no report to sign yet" in project.cli("filing", "sign", "fi", *SIGN, "x", status=2).err
    copy.configure(models={"new": {"kind": "external", "score": "ead", "higher_is": "safer"}})
    for arguments, message in (
        (("bank", *SIGN, " "), "neither may be empty"),
        (("bank", *SIGN, "x", "--as-of", "2019Q3"), "only as of 2019Q4"),
        (("other", *SIGN, "x"), "no model 'other'"),
        (("new", *SIGN, "x"), "but not new"),
    ):
        assert message in copy.cli("filing", "sign", *arguments, status=2).err
    copy.report.chmod(0o644)
    copy.report.write_text("<h1>Another report</h1>")
    assert "has been changed" in copy.cli("filing", "sign", "bank", *SIGN, "x", status=1).err
    assert copy.table("sign_offs").empty


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("shard_size", [64000, 400])
def test_a_scored_table_is_validated_and_signed(done, tmp_path, cohorts, shard_size):
    project = loaded(
        tmp_path, scored_book(), SCORED, {"monitor": {"start": "2019Q4"}, "data": {"shard_size": shard_size}}
    )
    project.run("2019Q4")
    report = validated(project, "--as-of", "2019Q4")
    assert_same(project, done, TABLES)
    rows = scored_book().query("period <= '2018Q4' and grade != ''")
    accuracy = pd.read_csv(report.parent / "tables/accuracy.csv").query("measure == 'accuracy_ratio'").iloc[0]
    assert accuracy["estimate"] == pytest.approx(
        2 * roc_auc_score(rows["flag"], rows["grade"].map(GRADES.index)) - 1
    )
    page = Path(project.cli("filing", "sign", "bank", *SIGN, "Fit").out.strip()).read_text("utf-8")
    assert "12 cohorts from 2016Q1 to 2018Q4" in page and "Adequate with" in page
    assert "scale_tests of" in project.cli("reproduce").out


@pytest.mark.slow
def test_applications_count_in_every_period_and_unknown_flags_in_none(tmp_path):
    rows = scored_book().query("grade != ''").reset_index(drop=True)[::5]
    rows = rows.assign(obligor=rows.index, flag=rows["flag"].astype(str).mask(rows.index % 3 == 0, ""))
    project = loaded(tmp_path, rows, SCORED)
    validated(project)
    known = rows.query("flag != '' and period <= '2019Q1'")
    total = project.table("long_run_rates", grade="all").iloc[0]
    assert (total["obligors"], total["defaults"]) == (len(known), (known["flag"] == "1").sum())


@pytest.mark.slow
def test_a_weighted_sample_can_be_signed_but_has_no_return(tmp_path):
    project = loaded(tmp_path, scored_book().assign(weight=2), SCORED, {"data": {"weight": "weight"}})
    assert "The rating scale" in validated(project).read_text("utf-8")
    project.cli("filing", "sign", "bank", *SIGN, "Fit")
    assert (
        "counts customers" in project.cli("filing", "ecb", "bank", "--out", tmp_path / "x.xlsx", status=2).err
    )


@pytest.mark.slow
def test_a_book_in_shards_has_the_same_scale(done, tmp_path, monkeypatch):
    monkeypatch.setattr(BookWorkers, "map", Elsewhere.map)
    project = loaded(tmp_path, book(), {"data": {"shard_size": 400}})
    validated(project, "--as-of", "2019Q4")
    assert_same(project, done, TABLES)
