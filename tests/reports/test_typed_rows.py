"""Pages read typed rows, in Python and in their templates."""

import math
import re
import shutil

import pandas as pd
import pytest

from models.judging.verdict import Check
from reports.content import Decision, reason_of_run
from tests.reports.template_types import ROOT, faults


def test_a_column_that_an_older_release_lacked_has_its_default():
    old = pd.DataFrame({"question": ["level"], "subject": [""], "colour": ["red"]})
    both = pd.concat([old, old.assign(horizon=12, cause="south", value=2.0)])
    [alone], (first, second) = Check.read(old), Check.read(both)
    for row in (alone, first):
        assert (row.colour, row.horizon, row.cause) == ("red", 0, "") and math.isnan(row.value)
    assert (repr(second.horizon), second.cause, second.value) == ("12", "south", 2.0)


@pytest.mark.parametrize(
    ("person", "action", "reason", "period"),
    [
        (None, "close", "no longer seen in 2012-03", "2012-03"),  # as the releases have stored them
        (None, "reopen", "seen again in 2012Q1", "2012Q1"),
        (None, "close", "the data came for 2012-03", ""),
        ("A", "close", reason_of_run("close", "2012-03"), ""),
    ],
)
def test_only_a_decision_of_a_run_has_a_period(person, action, reason, period):
    assert Decision(1, "", person, action, "alert 1", reason, 1).period == period


@pytest.mark.slow
def test_a_renamed_column_that_only_a_template_uses_fails_the_type_check(tmp_path):
    """One is read in a loop, one in a macro that is handed to another, and one in a filter too."""
    if (ROOT / ".mypy_cache").exists():
        shutil.copytree(ROOT / ".mypy_cache", tmp_path / "cache")
    renamed = {
        "reports/tables/calibration.py": ("skill", "calibration.html"),
        "models/outlook.py": ("published_upper", "intervals.html"),
        "reports/tables/accuracy.py": ("rank", "league.html"),
    }
    options = ["--cache-dir", tmp_path / "cache"]
    for source, (column, _) in renamed.items():
        shadow = tmp_path / f"{column}.py"
        shadow.write_text((ROOT / source).read_text().replace(f"    {column}: ", "    renamed: "))
        options += ["--shadow-file", source, shadow]
    found = re.findall(r'(\w+\.html):\d+: "\w+" has no attribute "(\w+)"', "\n".join(faults(*options)))
    assert {(column, template) for template, column in found} == set(renamed.values())
