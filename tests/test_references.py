"""What the manual says about keys, defaults, rules and commands is what the code does."""

import json
import re
import tomllib

import pytest
import typer

from monitor.cli.app import app
from monitor.config.alerts import Rules
from monitor.config.loading import _tables_in
from monitor.config.settings import Config
from tests.project import ROOT, Project

MANUAL = "\n".join(path.read_text() for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))])
IN_WORDS = ("kind", "quotes", "master_scale.names", "master_scale.bounds")


def rows_with(*headings):
    """The rows of every table that has these headings, by heading."""
    for table in re.findall(r"(?m)(?:^\|.*\n)+", MANUAL):
        head, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        head = ["Key" if cell.startswith("`[") else cell for cell in head]
        if set(headings) <= set(head):
            yield from (dict(zip(head, row, strict=True)) for row in rows)


def defaults_in(table, prefix=""):
    for name, field in table.model_fields.items():
        inner = list(_tables_in(field.annotation))
        for each in inner:
            yield from defaults_in(each, f"{prefix}.{name}")
        default = None if inner or field.is_required() else field.get_default(call_default_factory=True)
        yield f"{prefix}.{name}", json.loads(json.dumps(default))


def stated_defaults():
    """Each key with its default, which is None where that is given in words."""
    for key, value in re.findall(r"(?m)^\| `(\w+)` \|.*\n\|-.*\n\| `(.*?)` \(default\)", MANUAL):
        yield key, json.loads(value)  # a table of one key's values
    for row in rows_with("Key", "Default"):
        keys = [re.sub(r"\.[A-Z]+\b", "", key) for key in re.findall(r"`([\w.]+)`", row["Key"])]
        try:
            values = json.loads(f"[{row['Default'].replace('`', '')}]")
        except ValueError:
            values = []
        if not any(key.startswith("rules.") for key in keys):
            yield from zip(keys, values if len(values) == len(keys) else [None] * len(keys), strict=True)


ACTUAL = [(path, default) for path, default in defaults_in(Config) if ".rules." not in path]
STATED = list(stated_defaults())


def test_every_stated_key_exists_with_that_default():
    assert [
        (key, value)
        for key, value in STATED
        if not any(path.endswith(f".{key}") and value in (None, default) for path, default in ACTUAL)
    ] == []


def test_every_default_is_stated():
    assert [
        (path, default)
        for path, default in ACTUAL
        if default not in (None, [], {}) and not path.endswith(IN_WORDS)
        if not any(path.endswith(f".{key}") and value == default for key, value in STATED)
    ] == []


def test_every_rule_has_its_severity_thresholds_and_remedy():
    rows = {
        rule: row for row in rows_with("Rule", "What to do") for rule in re.findall(r"`(\w+)`", row["Rule"])
    }
    assert set(rows) == set(Rules.model_fields)
    for rule, settings in Rules().model_dump().items():
        assert rows[rule]["Severity"] == settings.pop("severity") and rows[rule]["What to do"]
        settings.pop("periods", None)
        for key, default in settings.items():
            assert f"`{key}` (default {default:g})" in rows[rule]["Raised when"]


def test_every_command_and_option_that_is_named_exists():
    listed = [row["Command"].strip("`") for row in rows_with("Command", "Does")]
    typed = re.findall(r"(?m)(?:^ {4}|^\$ |`)pdwatch (?:--config \S+ )?([a-z][^`#\n]*)", MANUAL)
    assert listed and typed
    for line in listed + typed:
        command, words = typer.main.get_command(app), line.split()
        while hasattr(command, "commands") and words:
            command = command.commands[words.pop(0)]
        known = {flag for option in command.params for flag in option.opts}
        assert set(re.findall(r"--[\w-]+", line)) <= known, line


@pytest.mark.parametrize("block", re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL), ids=lambda _: "")
def test_a_configuration_example_is_valid(tmp_path, block):
    project, example = Project(tmp_path), tomllib.loads(block)
    if "days_past_due" in example.get("data", {}):
        project.configure(data=dict.fromkeys(["event", "default_values", "other_exit_values"]))
    if "loans" in example.get("data", {}):
        project.configure(data={"event_timing": None})
    project.configure(models={"retail": project.settings["models"]["fi"]})  # a mail route names it
    project.configure(**example)
    assert project.config
