"""Follows the tutorial: saves its script, edits its keys, types its commands and compares their output."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

from tests.monitor.mail.server import MailServer
from tests.project import ROOT, Project, merged

BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)


def type_in(project, session):
    """A line without a prompt must be among the output. In it, ... stands for any text."""
    for command, *expected in map(str.splitlines, session.split("$ ")[1:]):
        program, *arguments = shlex.split(command)
        if program == "python":
            runpy.run_path(*arguments)
            continue
        outcome = project.cli(*arguments, status=int("Needs attention" in "".join(expected)))
        for line in expected:
            pattern = ".*".join(re.escape(part) for part in " ".join(line.split()).split("..."))
            assert re.search(pattern, re.sub(" +", " ", outcome.out + outcome.err)), (line, outcome)


@pytest.mark.slow
def test_the_tutorial_ends_with_its_alert_in_the_mailbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    project = Project(Path())
    project.path.unlink()
    with MailServer() as server:
        for language, text in BLOCKS:
            if language == "python":
                Path("sample.py").write_text(text)
            elif language == "toml":
                project.settings = merged(tomllib.loads(project.path.read_text()), tomllib.loads(text))
                project.configure(**{"mail": server.settings()} if "[mail]" in text else {})
            elif language == "console":
                type_in(project, text)
    rows, subject = (text for language, text in BLOCKS if language == "text")
    assert set(rows.splitlines()) <= set(Path("history.csv").read_text().splitlines())
    assert server.subjects[-1] == subject.strip()
