"""Guesses a file's layout, and which column is which. What a file cannot show is left open."""

from pathlib import Path

from monitor.errors import UsageError
from monitor.reading.guessing import (
    DATE,
    ID,
    RATING,
    holds_counts,
)
from monitor.starting.exits import exit_columns, guess_event, guess_tape
from monitor.starting.guess import Guess
from monitor.starting.keys import guess_keys
from monitor.starting.loans import guess_loans
from monitor.starting.names import EVENT, named
from monitor.starting.scored import guess_scored, suggest_assess
from monitor.starting.source import Source
from monitor.starting.values import guess_macro, guess_scale, guess_static, guess_values


def guess_file(path: Path, static: Path | None = None, macro: Path | None = None) -> Guess:
    guess = Guess()
    source = Source(path, guess.data)
    _require_panel(source)
    if not guess_loans(source, guess):
        rows = guess_keys(source, guess)
        if not guess_scored(source, rows, guess):
            exits = exit_columns(source, rows, guess)
            if not guess_tape(source, exits, rows, guess):
                guess_event(source, exits, rows, guess)
    event = str(guess.data.values.get("event", ""))
    if guess.layout == "actions" and RATING.has_name(event):
        guess_scale(event, source.codes[event], guess)
    guess_values(source, guess.free(source.names), guess.data, guess)
    if static:
        guess_static(static, source, guess)
    if macro:
        guess_macro(macro, source, guess)
    return guess


def _require_panel(source: Source) -> None:
    """Says what a file without dates or without ids is good for."""
    dates = {name for each in source.timelines for name in each.names}
    ids = [name for name in named(source.ids, ID.stems) if name not in dates]
    if source.timelines and holds_counts(source.sample):
        suggest_assess(source, "ids")
    if not source.timelines:
        suggest_assess(source, "dates")
        advice = "run `pdwatch init` without a file and edit the result"
        if any(source.ids[name].is_unique for name in ids) and not named(source.names, DATE.stems):
            advice = "if it is a static file, give it beside the panel: `pdwatch init PANEL --static FILE`"
        raise UsageError(f"No column of {source.path} reads as periods; {advice}.\n{source.date_errors[0]}")
    if not ids and source.has_header:
        if source.names[0] in dates or source.names[0] not in source.ids:
            suggest_assess(source, "ids")
        others = [name for name in source.names if name not in dates]
        is_series = source.sample[list(source.timelines[0].names)].duplicated().mean() == 0
        if is_series and not named(others, EVENT) and not source.numbers(others)[1]:
            raise UsageError(
                f"{source.path} has one row a date and no obligors, so give it beside the panel: "
                f"`pdwatch init PANEL --macro {source.path}`."
            )
