"""Writes a commented `config.toml` from the guesses about a file."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from importlib import resources
from typing import TYPE_CHECKING

from charts.settings import ChartSettings

if TYPE_CHECKING:
    from monitor.starting.guessing import Guess

Ask = Callable[[str, Sequence[str]], str | None]  # a question and its choices; None leaves it open
_TIMING = (
    '"next_period": the flag is on the last row before the exit (research panels).',
    '"same_period": the flagged row is the period of the exit (loan tapes, monthly feeds).',
)
_ORDER = ("columns", "date_order", "frequency", "obligor", "period", "layout", "same_day")


def example_text() -> str:
    return resources.files("monitor.starting").joinpath("example.toml").read_text(encoding="utf-8")


def proposal_text(guess: "Guess", file: str, ask: Ask) -> str:
    """A line marked DECIDE must be filled in before anything runs; one marked CHECK is a guess."""
    example = example_text()
    lines = [
        _comment(f"pdwatch's configuration, proposed from {file}. Paths are relative to this file."),
        "",
        *_data(guess, ask),
        "",
        *_monitor(guess),
        *_models(guess, ask),
        "",
        *_charts(guess, example[example.index("# [charts]") : example.index("# [intervals]")]),
        example[example.index("# [intervals]") :],
    ]
    return "\n".join(lines)


def _data(guess: "Guess", ask: Ask) -> Iterator[str]:
    settings = dict(guess.settings)
    yield "[data]"
    for key in sorted(settings, key=lambda key: _ORDER.index(key) if key in _ORDER else len(_ORDER)):
        yield f"{key} = {_toml(settings[key])}" + (
            f"  # CHECK: {guess.doubts[key]}" if key in guess.doubts else ""
        )
    if "event" not in settings and "days_past_due" not in settings:
        yield 'event_timing = "events_file"  # CHECK: no column flags exits, so they need their own file'
        yield 'default_values = ["default"]  # CHECK: the values in the kind column of that file'
        yield 'other_exit_values = ["other"]'
        yield 'events = { date = "date", kind = "kind" }  # CHECK: its columns'
    elif "event_timing" not in settings:
        yield from map(_comment, _TIMING)
        timing = ask(
            "\n".join([*_TIMING, f"When is {settings['event']!r} flagged?"]), ("next_period", "same_period")
        )
        yield (
            f'event_timing = "{timing}"'
            if timing
            else '# event_timing = "next_period"  # DECIDE: a wrong guess leaks the future'
        )
    yield 'vanished = "other_exit"  # an obligor that stops appearing without a flag; or "censored"'


def _monitor(guess: "Guess") -> Iterator[str]:
    year, span = guess.calendar.per_year, guess.last - guess.first
    window = min(10 * year, max(span * 2 // 3, 1))
    window -= window % year if window > year else 0
    if not span:
        window = 5 * year
    yield "[monitor]"
    doubt = (
        "the first reference is the fit as of this period"
        if span
        else "the file has one period; load the history too"
    )
    yield f'start = "{guess.calendar.label(guess.first + window if span else guess.last)}"  # CHECK: {doubt}'
    yield f"window = {window}  # periods in each fit"
    horizons = sorted({1, *(horizon for horizon in (year, 3 * year) if 2 * horizon <= window)})
    yield f"horizons = {horizons}  # in periods"


def _models(guess: "Guess", ask: Ask) -> Iterator[str]:
    if guess.covariates or not (guess.scores or guess.pds):
        yield from ("", "[models.intensity]", 'kind = "forward_intensity"')
        if guess.covariates:
            yield f"covariates = {_toml(guess.covariates)}  # CHECK: all numeric columns; add a macro file's"
        else:
            yield '# covariates = ["tbill"]  # DECIDE: no column can serve, so name those of a macro file'
    for name in (*guess.pds, *guess.scores):
        key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _toml(name)
        lines = [f"[models.{key}]", 'kind = "external"']
        if name in guess.pds:
            lines += [
                f"pd = {_toml(name)}",
                f"pd_horizon = {guess.calendar.per_year}  # CHECK: the periods that it covers",
            ]
        elif direction := ask(f"Is a higher {name!r} safer or riskier?", ("safer", "riskier")):
            lines += [f"score = {_toml(name)}", f'higher_is = "{direction}"']
        else:
            lines += [f"score = {_toml(name)}", '# higher_is = "safer"  # DECIDE: or "riskier"']
        yield from ("", *lines)
    if guess.unused:
        yield ""
        yield from (_comment(f"Not used: {name!r}: {reason}") for name, reason in guess.unused.items())


def _charts(guess: "Guess", commented: str) -> Iterator[str]:
    """The default `arl0` counts periods and suits months, so longer periods get the same number of years."""
    if guess.calendar.frequency == "monthly":
        yield commented.removesuffix("\n")
        return
    default, unit = ChartSettings().arl0, guess.calendar.unit
    yield "[charts]"
    yield (
        f"arl0 = {round(default / 12 * guess.calendar.per_year)}  # CHECK: mean {unit}s to a false signal; "
        f"the default of {default:.0f} suits months"
    )
    yield ""


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return "# " + "".join(each if each.isprintable() else " " for each in text)
