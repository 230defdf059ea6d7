"""What is found about a model, as typed records. `reports/findings.toml` has the words for each claim."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Literal

from models.judging.groupings import Range
from models.results import ResultTable

Colour = Literal["red", "amber", "grey", "green"]
QUESTIONS = {
    "level": "Do defaults run at the number that the PDs say?",
    "shape": "Do they at the safe end and at the risky end?",
    "segment": "Do they in every segment and vintage?",
    "ranking": "Does the model separate well enough, and as well as it did?",
    "stability": "Has anything changed since the reference?",
}
LARGEST_MISSED = 2.0  # an answer that could have missed an error of this factor is not green
POWER_Z = 0.8416  # an error is detectable if it is found four times in five


class KeyFigure(ResultTable, name="key_figures"):
    """Each [key figure](key-figures.md) of the samples `latest_cohort`, `last_year` and `window`, at the
    `horizon` that is judged. `lower` and `upper` are its 95% interval, `previous` is its value a year before,
    and `limit` is where it turns amber. It rests on the periods from `first` to `last`.
    """

    sample: str
    figure: str
    value: float
    lower: float = nan
    upper: float = nan
    previous: float = nan
    limit: float = nan
    horizon: int = 0
    first: str = ""
    last: str = ""


@dataclass(frozen=True)
class Finding:
    """`claim` says what was found, and with that what is to be done.

    figure: the one that decided the colour, with its sample and span.
    facts: the further figures that the claim's words quote.
    detectable: the factor of error that would have been amber or red four times in five.
    cause: stays the same for as long as the finding lasts, and tells it from others of its question or rule.
    horizon: 0 unless the model is judged at several.
    lasts: the periods for which it may pause and still be the same alert, if longer than for any other.
    ranges: the obligors that it accuses are in all of these; without any, it is about the whole book.
    remark: what must be said before its own words.
    advice: the model's one remedy, whose words replace what the claim says is to be done.
    """

    claim: str
    colour: Colour = "red"
    facts: Mapping[str, object] = field(default_factory=dict)
    question: str = "stability"
    subject: str = ""
    figure: KeyFigure | None = None
    detectable: float = nan
    cause: str = ""
    horizon: int = 0
    lasts: int = 0
    ranges: tuple[Range, ...] = ()
    remark: "Finding | None" = None
    advice: "Finding | None" = None


def colour_without_finding(detectable: float) -> Colour:
    return "green" if detectable <= LARGEST_MISSED else "grey"
