"""`import pdwatch` is light, and shares the packages' common names with a user's own modules."""

import ast
import os
import subprocess
import sys

import pytest

import monitor
import pdwatch
from tests.project import ROOT, Project, stressed_portfolio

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
MONITORING = """
config = pdwatch.load_config()
assert pdwatch.ingest(config, ["panel.csv"])[0].state == "accepted"
(report,) = pdwatch.run(config, "2012-04")
assert "<svg" in report.read_text("utf-8")
assert pdwatch.table(config, "verdicts", "2012-04")["verdict"].tolist() == ["action"]
assert pdwatch.rerun(config, reason="again").is_file()
assert pdwatch.validate(config, bootstrap=0).is_file()
assert pdwatch.approve(config, "fi", by="A", reason="new level")
assert pdwatch.recalibrated(config, "fi", by="A", reason="new level")
assert "part_failed" not in set(pdwatch.table(config, "alerts")["rule"])
assert not pdwatch.verify(config).findings
"""
PACKAGES = ("models", "charts", "reports", "monitor")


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
@pytest.mark.parametrize("theirs_first", [True, False])
def test_a_script_runs_the_monitor_beside_the_users_modules(theirs_first, tmp_path):
    project = Project(tmp_path)
    project.write(stressed_portfolio()[0])
    (tmp_path / "reports").mkdir()
    for name in ("models", "charts", "monitor", "reports/__init__"):
        (tmp_path / f"{name}.py").write_text("OWN = 1")
    theirs = "".join(f"import {name}\nassert {name}.OWN\n" for name in PACKAGES)
    done = python(f"{theirs if theirs_first else ''}import pdwatch\n{MONITORING}{theirs}", tmp_path)
    assert done.returncode == 0, done.stderr
    assert b"image/png" in min((project.var / "mail").glob("*.eml")).read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("theirs_first", [True, False])
def test_it_works_beside_the_users_package_and_folders(theirs_first, monitored, tmp_path):
    for name in ("models/ranking", "models/sample", "reports"):  # only the first has an __init__.py
        (tmp_path / name).mkdir(parents=True)
    own = ["boosted", "data", "ranking.trees", "sample.draws"]
    for name in ("__init__", "ranking.__init__", *own):
        (tmp_path / f"models/{name.replace('.', '/')}.py").write_text("OWN = 1")
    theirs = "".join(f"import models.{name}\nassert models.{name}.OWN\n" for name in own)
    more = "assert pdwatch.auc([0, 1], [0.1, 0.2]).estimate == 1\nassert pdwatch.run\n"
    code = f"{theirs if theirs_first else ''}import pdwatch\n{theirs}{WORK}{more}{theirs}"
    done = python(code, tmp_path, monitored.path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["kinds", "data.panel"])
def test_a_clash_that_cannot_be_resolved_is_explained(name, tmp_path):
    (tmp_path / "models/data").mkdir(parents=True)
    for each in ("__init__", name):
        (tmp_path / f"models/{each.replace('.', '/')}.py").write_text("")
    assert f"both have a module models.{name}. Rename" in python("import pdwatch", tmp_path).stderr


def test_the_operations_are_those_of_monitor():
    assert all(getattr(pdwatch, name) is getattr(monitor, name) for name in monitor.__all__)


def test_reading_a_configuration_loads_no_numerical_library(tmp_path):
    Project(tmp_path)
    done = python("import pdwatch; pdwatch.load_config(); print(*sys.modules)", tmp_path)
    assert "monitor.config.loading" in done.stdout.split(), done.stderr
    assert not {"numpy", "pandas", "numba"} & set(done.stdout.split())


def test_a_command_loads_only_what_its_models_need(tmp_path):
    done = python("import monitor.operations; print(*sys.modules)", tmp_path)
    assert "monitor.intake.ingesting" in done.stdout.split(), done.stderr
    assert "numba" not in done.stdout.split()
    done = python(
        "import monitor.running.catch_up, monitor.results as r; r.result_tables(); print(*sys.modules)",
        tmp_path,
    )
    kinds = [
        each
        for each in done.stdout.split()
        if each.startswith(("models.dfm.", "models.frailty.", "models.challengers."))
    ]
    assert {each.rpartition(".")[2] for each in kinds} == {"settings", "tables"}


def test_nothing_is_taken_from_a_package_whose_name_may_be_the_users_by_then():
    """That is so for an import in a function, and for the bare name of another of the packages."""
    late = []
    for package in (*PACKAGES, "pdwatch"):
        for path in set((ROOT / package).rglob("*.py")) - set((ROOT / "monitor/cli").rglob("*.py")):
            tree = ast.parse(path.read_bytes())
            functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
            inside = {node for function in functions for node in ast.walk(function)}
            for node in ast.walk(tree):
                if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] in PACKAGES:
                    is_package = ROOT.joinpath(*node.module.split(".")).is_dir()
                    if is_package if node in inside else node.module in set(PACKAGES) - {package}:
                        late.append(f"{path}:{node.lineno}")
    assert late == []
