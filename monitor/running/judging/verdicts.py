"""Asks the five questions, raises their alerts, and says whether the model holds."""

from pkgutil import resolve_name

from models.judging.checks import Check, status_of
from models.judging.verdict import ModelVerdict, conclude
from models.results import Results
from monitor.alerts.log import Condition
from monitor.failures import attempt
from monitor.running.judging.evidence import Evidence
from monitor.running.judging.rules import conditions_of
from monitor.running.judging.stability import rule_checks
from reports.content import Verdict
from reports.tables.run import FailedPart

# Each check as a "module:function" of this folder, with the question that is grey if it fails. It is given
# the `Evidence`, and yields rows of `Check` and of any other table. A new check is one more line.
CHECKS = {
    "questions:level": "level",
    "questions:groups": "shape",
    "questions:ranking": "ranking",
}


def judge(evidence: Evidence) -> list[Condition]:
    """Adds the checks and the verdict to the results, and returns what calls for an alert."""
    results, restart = evidence.results, evidence.restart.cohort
    for name, question in CHECKS.items():
        check = resolve_name(f"{__package__}.{name}")
        tables = attempt(f"the check of {question}", lambda: check(evidence))  # noqa: B023
        failed = (
            [row for rows in tables for row in rows if isinstance(row, FailedPart)]
            if len(tables) == 1
            else []
        )
        results.add([*tables, Check.of(_unanswered(question, row) for row in failed)])
    conditions = conditions_of(evidence)
    results.add([Check.of(rule_checks(evidence, conditions))])
    _conclude(results, evidence.horizon, evidence.config.calendar.label(restart) if restart >= 0 else "")
    return conditions


def judge_failed(results: Results) -> None:
    """For a model that has nothing but its failure."""
    results.add(
        [
            Check.of(
                _unanswered(question, row)
                for row in results[FailedPart]
                for question in ("ranking", "stability")
            )
        ]
    )
    _conclude(results, 0, "")


def verdict_in(results: Results) -> Verdict:
    (row,) = results[ModelVerdict]
    return Verdict(status_of(results[Check]), row.reason, row.action)


def _unanswered(question: str, failed: FailedPart) -> Check:
    headline = f"{failed.part} could not be computed"
    return Check(
        question, "failure", reason=f"An error stopped {failed.part}: {failed.message}.", headline=headline
    )


def _conclude(results: Results, horizon: int, judged_from: str) -> None:
    results.add([ModelVerdict.of([conclude(results[Check], horizon, judged_from)])])
