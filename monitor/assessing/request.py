"""What `assess` is asked: its flags, and the columns that are evident where no flag names one."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import ValidationError

from models.policy import Policy, Pricing
from models.settings import Settings
from models.words import listing
from monitor.config.conditions import Codes, Condition
from monitor.config.file_format import FileFormat
from monitor.errors import UsageError
from monitor.intake.deliveries.parts import in_header
from monitor.reading import guessing
from monitor.reading.guessing import Role, has_words, likeliest, plausible
from monitor.reading.problems import listed


class InDefaultKeys(Settings):
    """What says that an obligor is in default already. Where it is None, names and values decide."""

    default_grades: Codes | None = None
    in_default_when: Condition | None = None


_CODE_KEYS = ("default_values", "no_event_values")
KEYS = (
    *FileFormat.model_fields,
    *_CODE_KEYS,
    *InDefaultKeys.model_fields,
    "pd_in_percent",
    *Policy.model_fields,
    *Pricing.model_fields,
)


@dataclass(frozen=True)
class Request:
    """A column that is None is looked for, and one that is empty is done without."""

    file: Path
    pd: str | None = None
    score: str | None = None
    higher_is: Literal["safer", "riskier"] | None = None
    rating: str | None = None
    outcome: str | None = None
    window: int | None = None
    id: str | None = None
    date: str | None = None
    segments: Sequence[str] = ()
    exposure: str | None = None
    outcomes_until: str | None = None
    weight: str | None = None
    baseline: Path | None = None
    settings: Sequence[str] = ()  # KEY=VALUE
    obligors: str | None = None
    scale: Sequence[str] = ()  # the grades, the safest first
    bins: int | Sequence[float] | None = None  # of the PSI
    inputs: Sequence[str] = ()
    challengers: Sequence[str] = ()  # other PDs
    lgd: str | None = None
    maturity: str | None = None

    def further(self, policy: Policy) -> list[str]:
        """The columns that only explain or price what is found."""
        return [*self.inputs, *self.challengers, *filter(None, (self.lgd, self.maturity, policy.benchmark))]


@dataclass(frozen=True)
class Options:
    """What `--set` has said. Codes that are None are recognised by their words."""

    form: FileFormat
    policy: Policy
    default_values: Sequence[object] | None
    no_event_values: Sequence[object] | None
    pd_in_percent: bool | None
    marks: InDefaultKeys
    pricing: Pricing = Pricing()  # noqa: RUF009  (frozen)

    @classmethod
    def of(cls, settings: Sequence[str]) -> "Options":
        content: dict[str, Any] = {}
        for setting in settings:
            key, equals, text = (part.strip() for part in setting.partition("="))
            table, _, inner = key.partition(".")
            if not equals or table not in KEYS:
                raise UsageError(f"--set takes KEY=VALUE, not {setting!r}. The keys are {', '.join(KEYS)}.")
            content[table] = content.get(table, {}) | {inner: _value(text)} if inner else _value(text)
        return cls.from_keys(content)

    @classmethod
    def from_keys(cls, given: Mapping[str, Any]) -> "Options":
        """The keys are among `KEYS`."""
        content = dict(given)
        for key in (*_CODE_KEYS, "missing_values", "columns", "default_grades"):
            if key in content and not isinstance(content[key], list | tuple | set | dict):
                content[key] = [content[key]]
        try:
            form = FileFormat.model_validate(
                {key: content[key] for key in content.keys() & FileFormat.model_fields}
            )
            policy = Policy.model_validate(
                {key: content[key] for key in content.keys() & Policy.model_fields}
            )
            marks = InDefaultKeys.model_validate(
                {key: content[key] for key in content.keys() & InDefaultKeys.model_fields}
            )
            pricing = Pricing.model_validate(
                {key: content[key] for key in content.keys() & Pricing.model_fields}
            )
        except ValidationError as error:
            fault = error.errors()[0]
            raise UsageError(f"--set {'.'.join(map(str, fault['loc'][:2]))}: {fault['msg']}") from None
        if not isinstance(in_percent := content.get("pd_in_percent"), bool | None):
            raise UsageError("--set pd_in_percent is true or false.")
        return cls(
            form,
            policy,
            content.get("default_values"),
            content.get("no_event_values"),
            in_percent,
            marks,
            pricing,
        )


def _value(text: str) -> object:
    """As in a configuration, but text needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


@dataclass(frozen=True)
class Columns:
    """Empty for none. `hints` are about columns that were not used."""

    outcome: str
    pd: str
    score: str
    rating: str
    date: str
    id: str
    exposure: str
    weight: str
    hints: tuple[str, ...]
    pd_named_percent: bool  # by its name, while its cells have no such sign
    obligors: str = ""  # each row's number of them, in a table of counts
    outcome_is_count: bool = False
    statuses: tuple[str, ...] = ()  # may show who is in default already
    text_inputs: tuple[str, ...] = ()


def choose_columns(request: Request, head: pd.DataFrame) -> Columns:
    """`head` has the file's first rows as text."""
    choice = _Choice(request, head)
    obligors, defaults = _counts(choice)
    if not (outcome := defaults or choice.take(guessing.OUTCOME)):
        flags = [name for name in head if guessing.OUTCOME.fits(head[name])]
        may_be_counts = not flags and not obligors and not likeliest(guessing.ID, head)
        other = ", and in a table of counts the obligors with --obligors" if may_be_counts else ""
        raise choice.question("outcome", "says whether the obligor defaulted", flags, other)
    pds = "" if request.score and request.pd is None else choice.take(guessing.PD)
    score = request.score or ("" if pds or request.rating else choice.take(guessing.SCORE))
    rating = choice.take(guessing.RATING, optional=bool(pds or score))
    if not (pds or score or rating):
        numbers = [name for name in choice.free if guessing.is_number(head[name])]
        raise choice.question("pd", "has the PD", numbers, ", a score with --score, or a grade with --rating")
    if score and not pds and not request.higher_is:
        raise UsageError(f"Is a higher {score!r} safer or riskier? Say it with --higher-is safer or riskier.")
    date, obligor, exposure = choice.take(guessing.DATE), "", ""
    if not obligors:
        obligor, exposure = choice.take(guessing.ID), choice.take(guessing.EXPOSURE, optional=True)
    elif request.id or request.exposure:
        raise UsageError("Counts do not show which obligors defaulted; leave out --id and --exposure.")
    if request.date is None and not date:
        named = [
            name for name in choice.free if guessing.DATE.has_name(name) and head[name].str.len().max() > 3
        ]
        dated = [name for name in choice.free if guessing.looks_like_dates(head[name])]
        choice.hint([*named, *dated], "it is the date of the PD", "date")
    if request.weight is None:
        choice.hint(likeliest(guessing.WEIGHT, choice.free), "the table is a weighted sample", "weight")
    if request.obligors is None and not (obligors or obligor):
        choice.hint(likeliest(guessing.OBLIGORS, choice.free), "it counts each row's obligors", "obligors")
    has_signs = pds in head and head[pds].str.contains("%").any()
    return Columns(
        outcome=outcome,
        pd=pds,
        score=score,
        rating=rating,
        date=date,
        id=obligor,
        exposure=exposure,
        weight=request.weight or "",
        hints=tuple(choice.hints),
        pd_named_percent=("%" in pds or has_words(pds, "pct|percent|prozent")) and not has_signs,
        obligors=obligors,
        outcome_is_count=bool(defaults),
        statuses=tuple(plausible(guessing.STATUS, choice.free)),
        text_inputs=tuple(
            name for name in request.inputs if name in head and not guessing.is_number(head[name])
        ),
    )


def _counts(choice: "_Choice") -> tuple[str, str]:
    """In a table of counts, the columns of the obligors and of the defaults, unless a flag tells those."""
    request, head = choice.request, choice.head
    if request.obligors is None and (request.id or request.weight or not guessing.holds_counts(head)):
        return "", ""
    counts = guessing.default_counts(choice.free)
    if request.outcome:
        counts = [
            name
            for name in in_header([request.outcome], head.columns)
            if guessing.DEFAULTS.has_name(name)
            or (guessing.DEFAULTS.fits(head[name]) and not guessing.has_only_known_flags(head[name]))
        ]
    if not (obligors := choice.take(guessing.OBLIGORS)):
        return "", ""
    if len(counts) > 1:
        raise choice.question("outcome", "has the defaults", counts)
    choice.free = choice.free.drop(columns=counts, errors="ignore")
    return obligors, counts[0] if counts else ""


class _Choice:
    def __init__(self, request: Request, head: pd.DataFrame) -> None:
        self.request, self.head, self.hints = request, head, list[str]()
        given = {getattr(request, role.key) for role in guessing.ROLES}
        given |= {*request.inputs, *request.challengers, request.lgd, request.maturity}
        self.free = head[[name for name in head if name not in given]]

    def take(self, role: Role, *, optional: bool = False) -> str:
        """Of several `optional` columns none is used. For any other role, the user is asked."""
        if (given := getattr(self.request, key := role.key)) is not None:
            return str(given)
        names = likeliest(role, self.free, self.request.window or 12)
        if len(names) > 1 and optional:
            self.hints.append(f"None of {listed(names)} is used as the {key}; choose one with --{key}.")
            return ""
        if len(names) > 1:
            raise self.question(key, f"is the {'PD' if role is guessing.PD else key}", names)
        self.free = self.free.drop(columns=names)
        return names[0] if names else ""

    def hint(self, names: list[str], case: str, key: str) -> None:
        self.hints += [f"{name!r} is not used. If {case}, add --{key} {name}." for name in names[:1]]

    def question(self, key: str, what: str, candidates: list[str], other: str = "") -> UsageError:
        some = (
            f"It could be {listing([repr(name) for name in candidates[:8]], 'or')}."
            if candidates
            else f"The file has {listed(list(self.head))}."
        )
        return UsageError(
            f"Which column of {self.request.file.name} {what}? {some} Name it with --{key}{other}."
        )
