"""Every public function documents its parameters and its result, and has an example that runs."""

import doctest
import inspect
import re
import shutil
from dataclasses import is_dataclass

import pytest
from pydantic import BaseModel

import charts
import models
import monitor
import pdwatch
from models.backtesting.calibration import Calibration
from models.display import Shown
from models.protocol import Model

# What the monthly run calls, and no user: the rest of `Model`, and these.
FOR_THE_RUN = {*vars(Model), "build", "terms", "take", "unchecked"} - {"fit"}
FOR_THE_RUN |= {"but", "bare", "weighted", "reweighted", "in_money", "known_pds", "defaulted", "ended"}
FOR_THE_RUN |= {"periods_seen", "between", "blocks", "by_period", "starts", "rows_in", "in_periods"}
MADE_BY_A_METHOD = (models.History, charts.ControlCharts, pdwatch.Assessment, pdwatch.Store, models.Exit)


def public():
    found = {}
    for package in (pdwatch, models, charts, monitor):
        for name in package.__all__:
            member = getattr(package, name)
            if inspect.isclass(member) and issubclass(member, Exception):
                continue
            found.setdefault(member, f"{package.__name__}.{name}")
            for method, function in inspect.getmembers(member) if inspect.isclass(member) else ():
                function = getattr(function, "__func__", function)
                is_ours = inspect.isfunction(function) and not function.__module__.startswith("pydantic")
                if is_ours and method[0] != "_" and method not in FOR_THE_RUN:
                    # An override of `summary` only says what its table holds.
                    found.setdefault(Shown.summary if method == "summary" else function, f"{name}.{method}")
    del found[models.History.of.__func__]
    return found


PUBLIC = public()


def section(member, title):
    found = re.search(
        rf"(?ms)^{title}\n-+\n(.*?)(?=\n\n\w+\n-+\n|\Z)", inspect.cleandoc(member.__doc__ or "")
    )
    return found[1] if found else ""


def parameters(member):
    if inspect.isclass(member) and issubclass(member, BaseModel):
        return set(member.model_fields)
    made = member if is_dataclass(member) or not inspect.isclass(member) else member.__init__
    return set() if member in MADE_BY_A_METHOD else set(inspect.signature(made).parameters) - {"self", "cls"}


def faults(member):
    heads = re.findall(r"(?m)^\**(\w[\w, ]*?)(?: : .*)?\n    \S", section(member, "Parameters"))
    documented = {name for head in heads for name in head.split(", ")}
    found = [f"parameter {name}" for name in sorted(documented ^ parameters(member))]
    if not inspect.isclass(member) and not section(member, "Returns"):
        found.append("Returns")
    if not any(each.want for each in doctest.DocTestParser().get_examples(section(member, "Examples"))):
        found.append("Examples")
    return found


def test_every_public_function_has_parameters_returns_and_an_example():
    assert {name: faults(member) for member, name in PUBLIC.items() if faults(member)} == {}


def test_a_lacking_docstring_is_noticed():
    def function(horizon, level):
        """Does something.

        Parameters
        ----------
        horizon, window : int
            In periods.
        """

    assert faults(function) == ["parameter level", "parameter window", "Returns", "Examples"]


def example(member, name):
    is_slow = re.search(r"config\.toml|pdwatch\.(SpotDfm|Frailty)|ControlCharts\.start", member.__doc__ or "")
    return pytest.param(member, id=name, marks=[pytest.mark.slow] if is_slow else [])


OTHERS = {pdwatch: "pdwatch", Calibration.recalibrate: "Calibration.recalibrate"}


@pytest.mark.parametrize("member", [example(*each) for each in (PUBLIC | OTHERS).items()])
def test_the_example_runs(member, request, tmp_path, monkeypatch):
    if "config.toml" in member.__doc__:
        shutil.copytree(request.getfixturevalue("monitored").folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    test, lines = doctest.DocTestParser().get_doctest(member.__doc__, {}, member.__name__, None, 0), []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    failed, attempted = runner.run(test, out=lines.append)
    assert attempted and not failed, "".join(lines)
