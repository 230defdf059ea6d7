"""In CI, a test that lacks PostgreSQL or a browser fails. Elsewhere it skips."""

import os
import subprocess
import sys

import pytest

from tests.project import ROOT

TESTS = """
from tests.conftest import missing
from tests.monitor.store.conftest import postgres
from tests.reports.conftest import browser

def test_server(postgres): ...
def test_browser(browser): ...
"""


@pytest.mark.slow
@pytest.mark.parametrize(("ci", "status", "outcome"), [("true", 1, "2 errors"), ("", 0, "2 skipped")])
def test_without_postgresql_and_chromium(tmp_path, ci, status, outcome):
    (tmp_path / "test_needs.py").write_text(TESTS)
    bare = {"CI": ci, "PDWATCH_TEST_POSTGRES": "", "PATH": str(tmp_path), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "pytest", "-q", "-ra", "--basetemp", tmp_path / "base"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | bare, capture_output=True, text=True)
    assert done.returncode == status and outcome in done.stdout, done.stdout
    assert "names no PostgreSQL server" in done.stdout and "Chromium is not installed" in done.stdout
