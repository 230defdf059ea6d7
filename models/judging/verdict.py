"""The findings in words, as they are stored, and the verdict that they add up to."""

from collections.abc import Iterable, Sequence
from math import nan

from models.judging.findings import Finding
from models.judging.status import Status
from models.results import ResultTable

COLOURS = ("red", "amber", "grey", "green")  # the most urgent first
ESSENTIAL = ("level", "ranking")  # without these, a model cannot be said to hold


class Check(ResultTable, name="checks"):
    """Each answer to one of the five questions, as `red`, `amber`, `grey` or `green`, with its `reason` in
    words. Of a question's rows one `leads`, and gives it its colour. `value` lies in a 95% interval from
    `lower` to `upper`, and is that of the `sample` from `first` to `last`. For `level` it is observed over
    expected defaults, for `shape` and `segment` that ratio in the group over the one in the whole book, and
    for `ranking` the measure that `subject` names. `detectable` is the factor of error that would be amber or
    red four times in five. `cause` stays the same for as long as a finding lasts. `horizon` is 0 unless the
    model is judged at several.
    """

    question: str
    subject: str
    value: float = nan
    lower: float = nan
    upper: float = nan
    colour: str = "grey"
    detectable: float = nan
    reason: str = ""
    headline: str = ""
    action: str = ""
    cause: str = ""
    horizon: int = 0
    leads: bool = False
    sample: str = ""
    first: str = ""
    last: str = ""


class ModelVerdict(ResultTable, name="verdicts"):
    """Each model's verdict: `holds`, `watch`, `action` or `not_evaluable`. The forecasts over `horizon` were
    judged, from the cohort `judged_from` on if an approval or a recalibration has restarted the span. The
    `note` says if they were a back-test, were delivered twice or have been mended. For a red or amber on the
    PDs, `why` has the causes in words, and `cost` what the remedy in `action` would cost.
    """

    verdict: str
    horizon: int
    judged_from: str
    reason: str
    action: str
    note: str = ""
    why: str = ""
    cost: str = ""


def urgency(answer: Check | Finding) -> int:
    return COLOURS.index(answer.colour)


def status_of(answers: Iterable[Check | Finding]) -> Status:
    found = {(each.colour, each.question in ESSENTIAL) for each in answers}
    if found & {("red", True), ("red", False)}:
        return "action"
    if found & {("amber", True), ("amber", False)}:
        return "watch"
    return "holds" if ("green", True) in found and ("grey", True) not in found else "not_evaluable"


def deciding(checks: Sequence[Check]) -> list[Check]:
    if (worst := min(checks, key=urgency).colour) in ("red", "amber"):
        return [check for check in checks if check.colour == worst]
    essential = [check for check in checks if check.question in ESSENTIAL]
    return [check for check in essential if check.colour == "grey"] or essential


def told_in_full(checks: Sequence[Check]) -> list[Check]:
    """For each question, those at the horizon that comes first. The others would mostly repeat them."""
    first = {each.question: each.horizon for each in reversed(checks)}
    return [each for each in checks if each.horizon == first[each.question]]
