"""The answers about a model that is judged at several horizons."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

from models.data.periods import Calendar
from models.judging.checks import Check


class _Answer(Protocol):
    @property
    def question(self) -> str: ...
    @property
    def horizon(self) -> int: ...


Answer = TypeVar("Answer", bound=_Answer)


def at_horizon(check: Check, horizon: int, calendar: Calendar) -> Check:
    """Names the horizon in the answer's words and subject, and in its cause, so that it has its own alert."""
    over = f"over {calendar.span(horizon)}"
    return replace(
        check,
        subject=f"{check.subject}, {over}",
        reason=f"O{over[1:]}, {check.reason[:1].lower()}{check.reason[1:]}",
        headline=f"{over}, {check.headline}",
        cause=f"{check.cause} {over}".strip(),
        horizon=horizon,
    )


def told_in_full(answers: Sequence[Answer]) -> list[Answer]:
    """For each question, those at the horizon that comes first. The others would mostly repeat them."""
    first = {each.question: each.horizon for each in reversed(answers)}
    return [each for each in answers if each.horizon == first[each.question]]
