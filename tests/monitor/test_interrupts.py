"""Ctrl+C while the command loads its modules."""

import subprocess
import sys

import pytest

from tests.project import ROOT

SCRIPT = """
import signal, sys, time

def plain():
    signal.raise_signal(signal.SIGINT)

def disguised():
    try:
        plain()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None

def dropped():
    type("Lock", (), {{"__del__": lambda _: plain()}})()
    for _ in range(3000):
        time.sleep(0.01)

class Finder:
    def find_spec(name, *_):
        if name == "{module}":
            {manner}()

signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
sys.meta_path.insert(0, Finder)
import monitor.__main__
"""


@pytest.mark.parametrize("manner", ["plain", "disguised", "dropped"])
@pytest.mark.parametrize("module", ["typer", "sqlalchemy"])
def test_it_ends_quietly(project, module, manner):
    command = [sys.executable, "-c", SCRIPT.format(module=module, manner=manner), "--config", project.path]
    ended = subprocess.run([*command, "status"], cwd=ROOT, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr.strip()) == (130, "")
