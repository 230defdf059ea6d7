"""Reads `config.toml`, and says in a user's words what is wrong with it."""

import codecs
import difflib
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.secrets import remember_secrets

_WHY_REQUIRED = {
    "default_lag": (
        ". It is the number of months from a defaulted loan's end date to when its default is known: about 5 "
        "if that date is the last payment before a charge-off, and 0 if it is the date of the default"
    ),
    "event_timing": (
        '. Set "next_period" if the flag is on the last row before the exit, "same_period" if the flagged '
        'row is the period of the exit, or "events_file". There is no default, as a wrong guess leaks the '
        "future"
    ),
}


def load_config(path: str | Path = "config.toml") -> Config:
    """Read and check a configuration.

    Parameters
    ----------
    path : str or path, default "config.toml"
        The file. Paths in it are relative to its folder.

    Returns
    -------
    Config
        What `ingest`, `run` and the other operations take.

    Raises
    ------
    UsageError
        With every fault that was found.

    Examples
    --------
    >>> import pdwatch
    >>> list(pdwatch.load_config("config.toml").models)
    ['intensity', 'scorecard']
    """
    path = Path(path)
    try:
        raw = path.read_bytes()
        content = tomllib.loads(raw.decode(encoding_of(raw)))
    except FileNotFoundError:
        raise UsageError(f"{path} does not exist. Write one with `pdwatch init`, or pass --config.") from None
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}, line {line}: this is not UTF-8 text; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None
    try:
        config = Config.model_validate(content).located(path.absolute().parent)
    except ValidationError as error:
        faults = dict.fromkeys(_explain(each, content) for each in _one_for_each_place(error, content))
        raise UsageError("\n".join(f"{path}: {fault}" for fault in faults)) from None
    remember_secrets(config.store.url, config.store.password_env, *config.mail.secret_variables)
    return config


def encoding_of(raw: bytes) -> str:
    """PowerShell writes UTF-16."""
    return "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def _one_for_each_place(error: ValidationError, content: dict[str, Any]) -> Iterator[ErrorDetails]:
    """A value that fits no member of a union fails once for each member."""
    seen = set()
    for each in error.errors():
        place = (*_keys(each, content), each["type"] == "value_error")
        if place not in seen:
            seen.add(place)
            yield each


def _keys(fault: ErrorDetails, content: Any) -> list[str]:
    """The fault's place in the file, without the names of the union members that pydantic tried."""
    keys = []
    for part in fault["loc"]:
        if isinstance(content, dict) and part in content:
            keys.append(str(part))
            content = content[part]
        elif isinstance(content, list) and isinstance(part, int) and part < len(content):
            content = content[part]
    if fault["type"] == "missing" and isinstance(fault["loc"][-1], str):
        keys.append(fault["loc"][-1])
    return keys


def _explain(fault: ErrorDetails, content: dict[str, Any]) -> str:
    """Values are not repeated: a misplaced one may be a password."""
    keys = _keys(fault, content)
    if not keys:
        return fault["msg"].removeprefix("Value error, ")
    is_table = len(keys) == 1 or (fault["type"] != "missing" and isinstance(fault["input"], dict))
    place = f"[{'.'.join(keys)}]" if is_table else f"[{'.'.join(keys[:-1])}] {keys[-1]}"
    match fault["type"]:
        case "missing":
            return f"{place} is required{_WHY_REQUIRED.get(keys[-1], '')}"
        case "extra_forbidden":
            return f"{place} is not a known key{_suggestion(fault['loc'])}"
        case "union_tag_not_found":
            return f"{place} kind is required"
        case "union_tag_invalid":
            return f"{place} kind must be one of {fault['ctx']['expected_tags']}"
        case "tuple_type":
            return f"{place} must be a list in square brackets"
    return f"{place}: {fault['msg'].removeprefix('Value error, ').replace('Input should', 'it should')}"


def _suggestion(location: Sequence[int | str]) -> str:
    key = str(location[-1])
    if key == "password":
        return "; put the password in the environment variable that password_env names"
    if key == "client_secret":
        return "; put the secret in the environment variable that client_secret_env names"
    tables: list[type[BaseModel]] = [Config]
    for part in location[:-1]:
        fields = [table.model_fields[str(part)] for table in tables if part in table.model_fields]
        of_kind = [t for t in tables if "kind" in t.model_fields and t.model_fields["kind"].default == part]
        tables = of_kind or [table for field in fields for table in _tables_in(field.annotation)] or tables
    known = [name for table in tables for name in table.model_fields]
    if nearest := difflib.get_close_matches(key.lower(), known, n=1):
        return f"; did you mean {nearest[0]!r}?"
    for name, field in Config.model_fields.items():
        if any(key in table.model_fields for table in _tables_in(field.annotation)):
            return f"; it belongs under [{'models.NAME' if name == 'models' else name}]"
    return f"; the keys here are {', '.join(dict.fromkeys(known))}"


def _tables_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for argument in get_args(annotation) for table in _tables_in(argument)]
