"""Makes a commented `config.toml` from the guesses about a file, and tries the files under it."""

import json
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from charts.settings import ChartSettings
from models.data.exits import Exit
from models.data.spells import RowsAfterExit
from models.sample.counting import named_as_default
from monitor.access import reading
from monitor.config.loading import load_config
from monitor.config.settings import Config
from monitor.config.sources import SourceSettings
from monitor.errors import UsageError
from monitor.intake.candidates import IncomingFile, read_candidate
from monitor.intake.checks.changes import counts_by_period
from monitor.intake.deliveries.parts import DeliveryKind
from monitor.intake.dry_run import dry_run
from monitor.intake.layouts.book import DataVersion, workspace_in
from monitor.intake.layouts.flags import is_default
from monitor.intake.layouts.rows import Dataset
from monitor.intake.totals import ByPeriod, Faults
from monitor.secrets import BLANK
from monitor.starting.guess import ConfigTable, Guess

Ask = Callable[[str, Sequence[str]], str | None]  # a question and its choices; None leaves it open
_TIMING = (
    '"next_period": the flag is on the last row before the exit (research panels).',
    '"same_period": the flagged row is the period of the exit (loan tapes, monthly feeds).',
)
_ORDER = ("columns", "date_order", "frequency", "obligor", "period", "layout", "same_day")
_EXIT_KEYS = {"event", "days_past_due", "default_when", "outcome"}


def example_text() -> str:
    return resources.files("monitor.starting").joinpath("example.toml").read_text(encoding="utf-8")


def proposal_text(guess: Guess, file: str, ask: Ask) -> str:
    """A line marked DECIDE must be filled in before anything runs; one marked CHECK is a guess."""
    example = example_text()
    lines = [
        _comment(f"pdwatch's configuration, proposed from {file}. Paths are relative to this file."),
        *(_comment(line) for each in guess.evidence for line in textwrap.wrap(each, 108)),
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


def source_text(name: str, source: SourceSettings, guess: Guess) -> str:
    """The source's table, without its secrets."""
    keys = ConfigTable({"url": source.public_url.replace(f":{BLANK}@", "@"), "query": source.query})
    if BLANK in str(keys.values["url"]):
        keys.doubts["url"] = f"put back what stands for {BLANK}"
    if not source.url.startswith("sqlite"):
        keys.doubt("password_env", source.password_env, "put the password into this environment variable")
    if not source.parameters:
        keys.doubts["query"] = "it gives all its rows each period, unless it says `between :start and :end`"
    late = guess.outcome_periods or int(guess.data.values.get("event_timing", "next_period") == "next_period")
    if late and guess.layout != "loans" and _EXIT_KEYS & guess.data.values.keys():
        keys.doubt("lookback", late, "the periods by which a flag may come after its row")
    return "\n".join(["", f"[sources.{name}]", *_lines(keys), ""])


def with_examples(text: str) -> str:
    """The proposal as it would be if the example on each DECIDE line were taken."""
    return re.sub(r"(?m)^# (\w+ = .*  # DECIDE)", r"\1", text)


def _lines(keys: ConfigTable) -> Iterator[str]:
    for key in sorted(keys.values, key=lambda key: _ORDER.index(key) if key in _ORDER else len(_ORDER)):
        line = f"{key} = {_toml(keys.values[key])}"
        if key in keys.open:
            yield f"# {line}  {_comment(f'DECIDE: {keys.doubts[key]}')}"
        else:
            yield f"{line}  {_comment(f'CHECK: {keys.doubts[key]}')}" if key in keys.doubts else line


def _data(guess: Guess, ask: Ask) -> Iterator[str]:
    data = ConfigTable(dict(guess.data.values), dict(guess.data.doubts), guess.data.open)
    if not _EXIT_KEYS & data.values.keys():
        data.doubt("event_timing", "events_file", "no column flags defaults, so they need their own file")
        data.doubt("default_values", ["default"], "the values in the kind column of that file")
        data.values["other_exit_values"] = ["other"]
        data.doubt("events", {"date": "date", "kind": "kind"}, "its columns")
    yield "[data]"
    yield from _lines(data)
    if guess.layout == "outcomes":
        last = guess.calendar.label(guess.last + guess.outcome_periods)
        yield (
            f'# outcomes_until = "{last}"  # CHECK: uncomment this only if even the latest flags are final; '
            "without it, they count defaults up to the last date"
        )
        for test, doubt in guess.maybe_in_default:
            advice = f"CHECK: use this if it marks obligors that are in default already; {doubt}"
            yield f"# in_default_when = {_toml([test])}  {_comment(advice)}"
    elif "event_timing" not in data.values and guess.layout != "loans":
        yield from map(_comment, _TIMING)
        question = "\n".join([*_TIMING, f"When is {data.values['event']!r} flagged?"])
        timing = ask(question, ("next_period", "same_period"))
        yield (
            f'event_timing = "{timing}"'
            if timing
            else '# event_timing = "next_period"  # DECIDE: a wrong guess leaks the future'
        )
    if guess.layout != "outcomes":
        yield 'vanished = "other_exit"  # an obligor that stops appearing without a flag; or "censored"'
    for name, keys in guess.tables.items():
        yield from ("", f"[data.{name}]", *_lines(keys))


def _monitor(guess: Guess) -> Iterator[str]:
    year, span = guess.calendar.per_year, guess.last - guess.first
    window = min(10 * year, max(span * 2 // 3, 1))
    window -= window % year if window > year else 0
    window = max(window if span else 5 * year, guess.outcome_periods)
    start = min(guess.first + window, guess.last) + guess.outcome_periods * (not span)
    yield "[monitor]"
    doubt = (
        "the first reference is the fit as of this period"
        if span
        else "the file has one period; load the history too"
    )
    yield f'start = "{guess.calendar.label(start)}"  # CHECK: {doubt}'
    # The window's newest flags are still open, so it is longer by their span.
    yield f"window = {window + guess.outcome_periods}  # periods in each fit"
    horizons = sorted({1, *(horizon for horizon in (year, 3 * year) if 2 * horizon <= window)})
    yield f"horizons = {[guess.outcome_periods] if guess.outcome_periods else horizons}  # in periods"
    if guess.categorical:
        advice = "uncomment this to judge the PDs for each value of these columns"
        yield f"# segments = {_toml(guess.categorical)}  # CHECK: {advice}"


def _models(guess: Guess, ask: Ask) -> Iterator[str]:
    own = [*guess.pds, *guess.scores, *guess.ratings]
    categorical = [f"categorical = {_toml(guess.categorical)}"] if guess.categorical else []
    if guess.outcome_periods and not own:
        example = next((name for name in guess.covariates if name not in guess.categorical), "score")
        yield from ("", "[models.bank]", 'kind = "external"')
        yield f"# score = {_toml(example)}  # DECIDE: the column of your score; for a PD, write pd instead"
        yield '# higher_is = "riskier"  # DECIDE: or "safer"; remove it for a PD'
    elif not guess.outcome_periods and (guess.covariates or not own):
        yield from ("", "[models.intensity]", 'kind = "forward_intensity"')
        if guess.covariates:
            doubt = "keep only what was known at issue" if guess.layout == "loans" else "every usable column"
            yield from (f"covariates = {_toml(guess.covariates)}  # CHECK: {doubt}", *categorical)
        else:
            yield '# covariates = ["tbill"]  # DECIDE: no column can serve, so name those of a macro file'
    for name in own:
        key = _key(f"{name}_column" if name == "intensity" else name)
        yield from ("", f"[models.{key}]", 'kind = "external"')
        yield from _external(guess, name, ask)
        if guess.outcome_periods and guess.covariates and name == own[0]:
            yield from (
                f"inputs = {_toml(guess.covariates)}  # CHECK: columns to watch for drift",
                *categorical,
            )
    if guess.unused:
        yield ""
        yield from (_comment(f"Not used: {name!r}: {reason}") for name, reason in guess.unused.items())


def _external(guess: Guess, name: str, ask: Ask) -> Iterator[str]:
    if name in guess.pds:
        yield f"pd = {_toml(name)}"
        horizon = guess.outcome_periods or guess.calendar.per_year
        yield f"pd_horizon = {horizon}  # CHECK: the periods that it covers"
        yield (
            'pd_estimator = "incidence"  # CHECK: a repaid loan counts as no default, as for the ECB; '
            'or "life_table"'
        )
    elif name in guess.ratings:
        yield f"rating = {_toml(name)}"
        yield f"scale = {_toml(guess.ratings[name])}  # CHECK: the safest first; add any that are missing"
        if defaults := named_as_default(guess.ratings[name]):
            yield f"default_grades = {_toml(defaults)}  # CHECK: their obligors are in default already"
    else:
        direction = ask(f"Is a higher {name!r} safer or riskier?", ("safer", "riskier"))
        yield f"score = {_toml(name)}"
        yield f'higher_is = "{direction}"' if direction else '# higher_is = "safer"  # DECIDE: or "riskier"'


def _charts(guess: Guess, commented: str) -> Iterator[str]:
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


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _toml(name)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return "# " + "".join(each if each.isprintable() else " " for each in text)


@dataclass
class Trial:
    """`counts` has a row for each period. For its `objections`, `ingest` would refuse or hold the files."""

    counts: pd.DataFrame | None = None
    objections: list[str] = field(default_factory=list)


def try_proposal(text: str, files: Mapping[DeliveryKind, Path]) -> Trial:
    """Raises `UsageError` if the proposal, with its examples for the open keys, is no valid configuration."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "config.toml")
        path.write_text(with_examples(text), encoding="utf-8")
        try:
            config = load_config(path)
        except UsageError as error:
            raise UsageError(
                f"No valid configuration could be proposed from {files['panel']}, so nothing was written. "
                "Run `pdwatch init` without a file and edit the "
                f"result.\n{str(error).replace(f'{path}: ', '')}"
            ) from None
        try:
            return _ingest(config, files)
        except UsageError as error:
            return Trial(None, str(error).splitlines())


def _ingest(config: Config, files: Mapping[DeliveryKind, Path]) -> Trial:
    with reading(config) as store, workspace_in(store) as workspace:
        candidates = [
            read_candidate(config, (), IncomingFile(number, path.name, kind, False, path, ""), workspace)
            for number, (kind, path) in enumerate(files.items(), 1)
        ]
        new = [each.part for each in candidates]
        result = dry_run(store, config, (), (), new, workspace)
        problems = [*(problem for each in candidates for problem in each.problems), *result.faults.problems]
        objections = [*map(str, problems), *(f"Suspect: {each.message}" for each in result.suspicions)]
        try:
            counts = DataVersion(store, config, (), new, workspace).summed(_counts)
        except RowsAfterExit:
            return Trial(None, objections)
    return Trial(counts.rename(index=config.calendar.label), objections)


def _counts(dataset: Dataset, faults: Faults) -> pd.DataFrame:
    if dataset.config.outcome_periods:
        flagged, unknown = is_default(dataset.rows, dataset.config.data), dataset.flag == Exit.NONE
        chosen = {"obligors": slice(None), "defaults": flagged, "rows that do not count yet": unknown}
        totals = {
            name: faults.about(name).total("by period", ByPeriod.count(dataset.period[rows]))
            for name, rows in chosen.items()
        }
        periods = totals["obligors"].periods
        return pd.DataFrame({name: each.at(periods) for name, each in totals.items()}, periods)
    counts = counts_by_period(dataset, faults)
    counts["other exits"] = counts["other_exits"] + counts["censored"]
    return counts[["obligors", "defaults", "other exits"]]


def count_lines(counts: pd.DataFrame) -> list[str]:
    """The first six periods, the first with a default if that comes later, and the sums."""
    with_default = np.flatnonzero(counts["defaults"])[:1].tolist()
    shown = counts.iloc[sorted({*range(min(6, len(counts))), *with_default})]
    rows = [["period", *counts.columns]]
    rows += [[str(period), *(f"{count:,}" for count in row)] for period, row in shown.iterrows()]
    rows.append([f"all {len(counts):,}", "", *(f"{count:,}" for count in counts.sum().iloc[1:])])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
