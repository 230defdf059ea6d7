"""An error in one part costs that part alone. These tests are the only ones that run with that net."""

import pytest

import monitor
from monitor.failures import STRICT
from tests.project import Project, portfolio

pytestmark = pytest.mark.usefixtures("no_figures")
SCORE = {"kind": "external", "score": "dtd", "higher_is": "safer"}


def broken(*_, **__):
    raise ZeroDivisionError("<b>planted</b>")


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.delenv(STRICT)
    project = Project(tmp_path, models={"score": SCORE})
    project.ingest(portfolio()[0])
    project.run("2012-02")
    return project


@pytest.mark.parametrize(
    ("target", "part"),
    [
        ("models.intensity.model.ForwardIntensity.fit", "the whole model"),
        ("models.intensity.model.ForwardIntensity.outlook", "the prediction intervals"),
        ("monitor.running.charting.state.chart_tables", "the control charts"),
        ("monitor.running.scoring.scorer.accuracy_tables", "the accuracy measures"),
        ("monitor.running.scoring.scorer.drift_tables", "the comparison with the reference"),
        ("monitor.validation.model.grade_tables", "the tests of the grades"),
        ("monitor.running.judging.questions.check_level", "the check of level"),
        ("monitor.running.period_run.league_tables", "the comparison of the models"),
        ("reports.sections.accuracy.accuracy_figures", "the report's section Accuracy"),
    ],
)
@pytest.mark.slow
def test_the_month_has_its_report_and_the_next_one_is_whole(project, monkeypatch, target, part):
    with monkeypatch.context() as patched:
        patched.setattr(target, broken)
        (report,) = project.run("2012-03")
        project.cli("reproduce")
    alerts = project.table("alerts", rule="part_failed")
    assert set(alerts["headline"]) == {f"{part} could not be computed"}
    assert (alerts["notified"].notna() & alerts["summary"].str.contains("ZeroDivisionError")).all()
    page = report.read_text()
    assert "could not be computed" in page or "An error kept the section" in page
    assert "<b>planted" not in page
    assert len(project.table("models", "2012-03", model="score")) == 1
    if part in ("the whole model", "the check of level"):
        assert project.table("verdicts", "2012-03", model="fi")["verdict"].item() != "holds"
        assert project.table("checks", "2012-03", subject="failure")["colour"].eq("grey").any()

    assert ("Left out" in project.cli("reproduce").out) == ("report" not in part)
    project.run("2012-04")
    monitor.rerun(project.config, "2012-03", reason="mended")
    for as_of in ("2012-03", "2012-04"):
        assert project.table("failures", as_of).empty
        assert project.table("models", as_of)["reference"].tolist() == ["2012-01"] * 2
    project.cli("verify")


def test_a_model_that_fails_in_its_first_period_starts_with_the_next(tmp_path, monkeypatch):
    monkeypatch.delenv(STRICT)
    project = Project(tmp_path)
    project.ingest(portfolio()[0])
    with monkeypatch.context() as patched:
        patched.setattr("models.intensity.model.ForwardIntensity.fit", broken)
        assert "fi: Not evaluable" in project.cli("run", "--as-of", "2012-01").err
    project.run("2012-02")
    assert project.table("models")["reference"].tolist() == ["2012-02"]


@pytest.mark.parametrize(("strict", "error"), [("1", ZeroDivisionError), ("", OSError), ("", MemoryError)])
def test_what_another_attempt_could_mend_leaves_the_period_undone(project, monkeypatch, strict, error):
    def failing(*_):
        raise error

    monkeypatch.setenv(STRICT, strict)
    monkeypatch.setattr("monitor.running.judging.questions.check_level", failing)
    with pytest.raises(error):
        project.run("2012-03")
    assert project.table("runs")["as_of"].iat[-1] == "2012-02"
