"""`import pdwatch` is light, and shares the packages' common names with a user's own modules."""

import os
import subprocess
import sys

import pytest

from tests.project import ROOT

WORK = """
book = pdwatch.simulate_scores(2000)
result = pdwatch.assess(book)
assert result.rows == 2000 and "<html" in result.to_html()
panel = pdwatch.simulate(obligors=200, periods=12, default_rate=0.3).panel
model = pdwatch.ForwardIntensity(["dtd"])
model.fit(panel, event_timing="next_period", other_exit_values=[2], horizon=1)
assert len(pickle.loads(pickle.dumps(model)).predict(panel)) == 2400
assert len(pdwatch.open_store(sys.argv[1])["verdicts"]) == 4
"""


def python(code, folder, *arguments):
    command = [sys.executable, "-c", f"import pickle, sys\n{code}", *arguments]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_import_loads_no_numerical_library(tmp_path):
    done = python("import pdwatch; print(*sys.modules, *dir(pdwatch))", tmp_path)
    assert {"pdwatch", "assess"} <= set(done.stdout.split())
    assert not {"numpy", "pandas", "numba", "matplotlib", "pydantic"} & set(done.stdout.split())


@pytest.mark.slow
@pytest.mark.parametrize("names", ["models", "models, charts, reports, monitor"])
@pytest.mark.parametrize("theirs_first", [True, False])
def test_it_works_beside_the_users_modules_which_stay_theirs(names, theirs_first, monitored, tmp_path):
    for name in names.split(", "):
        (tmp_path / f"{name}.py").write_text(f"print('{name} ran')\nOWN = 1\n")
    theirs = f"import {names}\nassert all(each.OWN for each in [{names}])\n"
    code = f"{theirs * theirs_first}import pdwatch\n{WORK}print('done')\n{theirs}"
    done = python(code, tmp_path, monitored.path)
    ran = [f"{name} ran" for name in names.split(", ")]
    assert done.stdout.splitlines() == ([*ran, "done"] if theirs_first else ["done", *ran]), done.stderr


@pytest.mark.slow
def test_it_works_beside_the_users_package_and_folders(monitored, tmp_path):
    for name in ("models", "reports"):
        (tmp_path / name).mkdir()
    (tmp_path / "models/__init__.py").write_text("")
    (tmp_path / "models/boosted.py").write_text("OWN = 1")
    done = python(f"import pdwatch\n{WORK}from models.boosted import OWN", tmp_path, monitored.path)
    assert done.returncode == 0, done.stderr


def test_a_clash_that_cannot_be_resolved_is_explained(tmp_path):
    (tmp_path / "models").mkdir()
    for name in ("__init__", "kinds"):
        (tmp_path / f"models/{name}.py").write_text("")
    assert "both have a module models.kinds. Rename" in python("import pdwatch", tmp_path).stderr
