"""What the first screen says, as a model goes from its reference to a red alert."""

from dataclasses import replace

import pandas as pd
import pytest

from reports import page
from reports.content import Verdict
from reports.sections import overview, proposal
from reports.sections.answers import picture
from reports.sections.findings import open_findings
from reports.sections.view import ModelView
from tests.reports.names import MODEL


def changes(content):
    return overview.changes(content, [ModelView(content, MODEL)])


def findings(content):
    return open_findings(content, [ModelView(content, MODEL)])


def with_alerts(content, **columns):
    """Only the level alert is kept."""
    return replace(content, alerts=content.alerts[content.alerts["rule"] == "level"].assign(**columns))


def test_the_first_period_is_compared_with_nothing(archive):
    content = archive.contents["2012-01"]
    assert overview.headline(content) == "The model cannot be judged."
    assert "What changed" not in page.report_page(content)


def test_a_new_verdict_and_alert_are_news_only_once(archive):
    march, april = (with_alerts(archive.contents[period]) for period in ("2012-03", "2012-04"))
    alert = march.alerts["id"].item()
    assert changes(march) == [
        f"{MODEL} went from \u201c{march.previous.verdicts[MODEL].word}\u201d to \u201cAction needed\u201d.",
        f"New red alert {alert} on {MODEL}: more defaults than expected.",
    ]
    assert changes(april) == [f"<u>A</u> acknowledged alert {alert}."]


def test_the_picture_has_the_stored_flows_and_their_tolerance(archive):
    plot = picture(ModelView(archive.contents["2012-04"], MODEL))
    bars, line, upper, lower = (list(trace.y) for trace in plot.traces)
    flows = archive.project.table("flows", "2012-04")
    observed, expected = (flows[each] / flows["at_risk"] for each in ("observed", "expected"))
    assert (bars, line) == (list(observed), list(expected))
    assert (upper, lower) == (list(expected * 1.25), list(expected / 1.25))


def test_an_alert_whose_cause_has_passed_is_to_be_closed(archive):
    content = with_alerts(archive.contents["2012-04"], last_seen="2012-03")
    assert any(change.startswith("No longer seen, alert") for change in changes(content))
    [passed] = (each for each in findings(content) if each.alert)
    assert "close it with the reason" in passed.action and "last seen in 2012-03" in passed.detail


def test_a_red_that_no_verdict_shows_is_counted_and_a_removed_models_comes_last(archive):
    content = archive.contents["2012-04"]
    assert overview.other_reds(content, findings(content)) == ""
    gone = content.alerts.query("rule == 'level'").assign(id=99, model="old", last_seen="2012-03")
    content = replace(content, alerts=pd.concat([gone, content.alerts]))
    assert overview.other_reds(content, findings(content)) == "Apart from that, 1 red finding is open."
    assert (findings(content)[-1].model, findings(content)[-1].past) == ("old", "no longer monitored")


def test_the_rerun_of_an_earlier_period_tells_no_later_decision(archive):
    content = archive.contents["2012-04"]
    later = content.decisions.assign(created="2999-01-01T00:00:00Z")
    assert any("acknowledged" in each for each in changes(replace(content, decisions=later)))
    rerun = replace(content, decisions=later, first_finished=content.finished)
    assert not any("acknowledged" in each for each in changes(rerun))


def test_closing_an_alert_does_not_hide_a_signal_that_lasts(archive):
    content = with_alerts(archive.contents["2012-04"], state="closed")
    first = findings(content)[0]
    assert (first.colour, first.alert, first.action) == ("red", None, content.verdicts[MODEL].action)
    assert [each.closed_as.id for each in findings(content) if each.closed_as] == list(content.alerts["id"])


def test_an_alert_and_its_answer_are_one_finding_and_a_case_is_told_once(archive):
    content = archive.contents["2012-04"]
    found = findings(content)
    assert sorted(each.alert.id for each in found) == list(content.alerts.query("state != 'closed'")["id"])
    assert [bool(each.case) for each in found] == [True, *[False] * (len(found) - 1)]
    assert not any(each.is_folded for each in found if each.colour == "red")


def test_the_headline_counts_the_models(archive):
    statuses = {"a": "holds", "b": "action", "c": "holds", "d": "not_evaluable"}
    verdicts = {name: Verdict(status, "", "") for name, status in statuses.items()}
    assert overview.headline(replace(archive.contents["2012-04"], verdicts=verdicts)) == (
        "Of 4 models, 1 needs action, 1 cannot be judged and 2 are fit for use."
    )


@pytest.mark.parametrize(
    ("lower", "p_value", "words"),
    [
        (0.3, 0.5, "is not rejected"),
        (0.3, 0.01, "rejects its PDs"),
        (-0.1, 0.5, "not shown to rank"),
        (float("nan"), 0.5, "not evaluable"),
    ],
)
def test_a_validation_answers_by_accuracy_and_calibration(archive, lower, p_value, words):
    content = archive.contents["2012-04"]
    tables = {
        "accuracy": content.now["accuracy"].assign(lower=lower),
        "calibration_tests": content.now["calibration_tests"].assign(p_value=p_value, reason=""),
    }
    found = proposal.fold_record(ModelView(replace(content, now=tables, previous=None), MODEL))
    assert words in found.why and found.ranks_weakly == (lower < 0)


def test_a_page_that_is_too_large_leaves_out_its_bulk_and_says_so(archive):
    content = archive.contents["2012-04"]
    assert "Left out" not in page.report_page(content)
    rows = content.now["accuracy"]
    segments = pd.concat([rows.assign(segment=f"{number} {'x' * 20_000}") for number in range(40)])
    lean = page.report_page(replace(content, now={**content.now, "accuracy": segments}))
    assert len(lean.encode()) < page.LARGEST_PAGE < segments["segment"].str.len().sum()
    assert "Left out to keep this page small. The numbers are in tables/accuracy.csv" in lean
    assert "Level chart of defaults" in lean
