"""Lets mypy check the templates: `python -m tests.reports.template_types [MYPY OPTION]...`, in `make lint`.

Each page's syntax tree becomes a Python function that is never run. A macro is written out at each call, so
that its arguments have types, and each assignment gets a name of its own. An attribute of something without a
type is an error too, since it would escape the check.
"""

import re
import subprocess
import sys
from collections import ChainMap
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from jinja2 import Environment, nodes

from monitor.results import declared_tables
from reports import page, yearly

ROOT = Path(__file__).parents[2]
TEMPLATES = ROOT / "reports/templates"

_FIGURES = {
    "views": "list[sections.view.ModelView]",
    "questions": "list[sections.answers.Question]",
    "page_figures": "figures.Figures",
}
_PAGE = _FIGURES | {
    "content": "content.Content",
    "calendar": "Calendar",
    "all_views": "list[sections.view.ModelView]",
    "sections": "list[page.Section]",
    "section": "page.Section",
    "found": "list[sections.findings.OpenFinding]",
    "section_body": "Callable[[page.Section], str]",
}
_YEARLY = _PAGE | {"report": "yearly.YearlyReport"}
_MAIL = {"mail": "emails.Email", "attached": "str"}
# The types of what `render` is given for each template. Those of the sections follow from page.py.
GIVEN = {
    "report.html": _PAGE | {"front": "list[page.Section]"},
    "validation.html": _YEARLY,
    "assessment.html": _FIGURES
    | {
        "result": "assessment.Assessment",
        "lean": "bool",
        "view": "sections.view.ModelView",
        "answers": "dict[str, content.Answer]",
        "plots": "list[plots.Plot]",
    },
    "index.html": dict.fromkeys(("title", "workbook"), "str")
    | {
        "rows": "list[content.IndexRow]",
        "models": "list[str]",
        "decisions": "list[tuple[content.Decision, str]]",
        "opinions": "list[tuple[str, content.Opinion]]",
    },
    "overview.html": dict.fromkeys(("portfolios", "unread"), "list[inventory.Portfolio]")
    | {
        "rows": "list[tuple[inventory.Portfolio, inventory.ModelEntry]]",
        "statuses": "list[str]",
        "made": "str",
    },
    "scenarios.html": _FIGURES | {"result": "scenarios.ScenarioReport"},
    "sign_off.html": {
        "opinions": "list[content.Opinion]",
        "models": "list[str]",
        "folder": "str",
        "digest": "str",
        "overruled": "list[str]",
    },
    "mail.html": _MAIL,
    "mail.txt": _MAIL,
}
_SUMMARIES = {"report.html": "sections.overview"}
_GLOBALS = {
    "lean": "True",
    "script": "''",
    "script_hash": "''",
    "chart_name": "sentences.chart_name",
    "key": "sections.key_figures",
    "remedies": "sections.remedies",
    "has_counts": "sections.answers.has_counts",
    "sample_name": "wording.sample_name",
    "periods_of": "wording.periods_of",
    "is_off": "sections.answers.is_off",
    "groups_at": "sections.answers.groups_at",
    "COLOUR_WORDS": "content.COLOUR_WORDS",
    "VERDICT_WORDS": "content.VERDICT_WORDS",
}
_PRELUDE = """\
# mypy: no-strict-optional, warn-unreachable
# mypy: disable-error-code="arg-type, assignment, func-returns-value, index, operator"
from collections.abc import Callable, Iterable
from typing import TypeVar, cast
from models.data.periods import Calendar
from monitor.config.settings import Config
from reports import assessment, content, emails, figures, inventory, page, plots, sections, sentences, wording
from reports import scenarios, yearly
T = TypeVar("T")
class Loop: index: int; first: bool; last: bool
def text(*values: object) -> str: ...
def truth(*values: object) -> bool: ...
def first(items: Iterable[T], *values: object) -> T: ...
def same(value: T, *values: object) -> T: ...
""".splitlines()
_SELECTING = ("list", "reject", "reverse", "select", "unique")
_BY_FIELD = ("groupby", "grouped", "map", "rejectattr", "selectattr", "sort", "sum", "where")


@dataclass
class Macro:
    node: nodes.Macro | nodes.CallBlock
    scope: ChainMap
    template: str


class Translation:
    """`lines` are Python, each with the place in a template that it stands for."""

    def __init__(self):
        self.lines, self.template, self.line, self._numbers = [], "", 0, count()

    def emit(self, code):
        self.lines.append((code, f"reports/templates/{self.template}:{self.line}"))

    def bind(self, code):
        self.emit(f"    {(name := f'v{next(self._numbers)}')} = {code}")
        return name

    def function(self, template, given, names):
        self.template = template
        self.emit(f"def f{next(self._numbers)}() -> None:")
        self.load(
            template, ChainMap({name: self.bind(f"cast({kind}, 0)") for name, kind in given.items()}, names)
        )

    def load(self, template, scope):
        outer, self.template = self.template, template
        self.statements(Environment().parse((TEMPLATES / template).read_text("utf-8")).body, scope)
        self.template = outer
        return scope

    def statements(self, body, scope):
        for node in body:
            self.line = node.lineno
            match node:
                case nodes.Output():
                    for each in node.nodes:
                        if not isinstance(each, nodes.TemplateData):
                            self.line = each.lineno
                            self.value(each, scope)
                case nodes.If(
                    test=nodes.Test(
                        name="defined", node=nodes.Getattr(node=nodes.Name(name="plot"), attr="reason")
                    )
                ):
                    for branch, kind in ((node.body, "Absent"), (node.else_, "Plot")):
                        self.statements(
                            branch, scope.new_child({"plot": self.bind(f"cast(plots.{kind}, 0)")})
                        )
                case nodes.If():
                    self.value(node.test, scope)
                    self.statements([*node.body, *node.elif_, *node.else_], scope)
                case nodes.For():
                    inner = scope.new_child({"loop": "Loop()"})
                    self.assign(node.target, self.bind(f"first({self.value(node.iter, scope)})"), inner)
                    self.value(node.test, inner)
                    self.statements([*node.body, *node.else_], inner)
                case nodes.Assign():
                    self.assign(node.target, self.value(node.node, scope), scope)
                case nodes.Macro():
                    scope[node.name] = Macro(node, scope, self.template)
                case nodes.CallBlock():
                    self.call(node.call, scope, caller=Macro(node, scope, self.template))
                case nodes.FromImport():
                    loaded = self.load(node.template.value, scope.new_child())
                    scope.update({name: loaded[name] for name in node.names})
                case nodes.Extends() | nodes.Include():
                    self.load(node.template.value, scope.new_child())
                case nodes.Block():
                    self.statements(node.body, scope.new_child())
                case _:
                    raise NotImplementedError(f"{self.template}: {node}")

    def assign(self, target, value, scope):
        if isinstance(target, nodes.Name):
            scope[target.name] = value
        else:
            for position, each in enumerate(target.items):
                self.assign(each, self.bind(f"{value}[{position}]"), scope)

    def value(self, node, scope):
        """The name that the expression has in Python; or a macro, or a constant."""
        match node:
            case None:
                return ""
            case nodes.Const():
                return repr(node.value)
            case nodes.Name():
                return scope.get(node.name) or self.bind(f"undefined_{node.name}")
        return self.bind(self.expression(node, scope))

    def attribute(self, owner, name):
        if owner == "None":  # a macro's argument that was left out
            return owner
        self.emit(f"    reveal_type({owner})")
        return f"{owner}.{name}"

    def expression(self, node, scope):
        def values(*parts):
            return "".join(f"{self.value(each, scope)}, " for each in parts if each is not None)

        match node:
            case nodes.Getattr(node=nodes.Name(name="content"), attr="settings"):
                return "cast(Config, 0)"  # of which they are the stored form
            case nodes.Getattr(node=nodes.Name(name="self")):
                return "text"
            case nodes.Getattr():
                return self.attribute(self.value(node.node, scope), node.attr)
            case nodes.Getitem(arg=nodes.Slice() as part):
                return f"same({values(node.node, part.start, part.stop)})"
            case nodes.Getitem():
                return f"{self.value(node.node, scope)}[{self.value(node.arg, scope)}]"
            case nodes.Call():
                return self.call(node, scope)
            case nodes.Filter():
                return self.filter(node, scope)
            case nodes.Test(name="defined"):
                return "True"
            case nodes.CondExpr():
                return f"same({values(node.expr1, node.expr2, node.test)})"
            case nodes.BinExpr():
                return f"same({values(node.left, node.right)})"
            case nodes.Neg():
                return f"-{self.value(node.node, scope)}"
            case nodes.Tuple():
                return f"({values(*node.items)})"
            case nodes.List():
                return f"[{values(*node.items)}]" if node.items else "list[object]()"
            case nodes.Dict():
                return f"dict([{''.join(f'({values(each.key, each.value)}), ' for each in node.items)}])"
            case nodes.Compare():
                return f"truth({values(node.expr, *(each.expr for each in node.ops))})"
            case nodes.Not() | nodes.Test():
                return f"truth({values(*node.iter_child_nodes())})"
            case nodes.Concat():
                return f"text({values(*node.nodes)})"
        raise NotImplementedError(f"{self.template}: {node}")

    def call(self, node, scope, caller=None):
        function, arguments = self.value(node.node, scope), [self.value(each, scope) for each in node.args]
        keywords = {each.key: self.value(each.value, scope) for each in node.kwargs}
        if not isinstance(function, Macro):
            return f"{function}({', '.join([*arguments, *map('='.join, keywords.items())])})"
        names, defaults = [each.name for each in function.node.args], function.node.defaults
        given = {
            name: self.value(each, scope) for name, each in zip(names[::-1], defaults[::-1], strict=False)
        }
        given |= dict(zip(names, arguments, strict=False)) | keywords | {"caller": caller}
        place, self.template = (self.template, self.line), function.template
        self.statements(function.node.body, function.scope.new_child(given))
        self.template, self.line = place
        return "''"

    def filter(self, node, scope):
        items, arguments = self.value(node.node, scope), [self.value(each, scope) for each in node.args]
        keywords = {each.key: self.value(each.value, scope) for each in node.kwargs}
        if node.name not in _BY_FIELD:
            if node.name in _SELECTING:
                return f"list({items})"
            return f"first({items})" if node.name in ("first", "last") else f"text({items})"
        if node.name == "where":
            named = list(keywords)
        elif node.name in ("map", "sort", "sum"):
            named = keywords["attribute"].strip("'").split(",") if "attribute" in keywords else []
        else:
            named = [each.strip("'") for each in (arguments if node.name == "grouped" else arguments[:1])]
        row = self.bind(f"first({items})")
        fields = [self.bind(self.attribute(row, each)) for each in named]
        match node.name:
            case "map":
                return f"[{fields[0]}]" if fields else "['']"
            case "sum":
                return fields[0]
            case "groupby":
                return f"[({fields[0]}, [{row}])]"
            case "grouped":
                return f"[(({', '.join(fields)},), [{row}])]"
        return f"[{row}]"


def translated():
    tables, translation = declared_tables().values(), Translation()
    names = _GLOBALS | {table.__name__: f"{table.__module__}.{table.__name__}" for table in tables}
    modules = {table.__module__ for table in tables}
    modules |= {f"reports.sections.{path.stem}" for path in (ROOT / "reports/sections").glob("[a-z]*.py")}
    for line in (*_PRELUDE, *(f"import {each}" for each in sorted(modules))):
        translation.emit(line)
    for template, given in GIVEN.items():
        translation.function(template, given, names | {"summary": _SUMMARIES.get(template)})
    for section in dict.fromkeys((*page._FRONT, *page._REPORT, *yearly.SHARED)):
        own = f"sections/{section.name}.html"
        build = section.module and f"sections.{section.module}"
        translation.function(
            own if (TEMPLATES / own).exists() else "plots.html", _PAGE, names | {"build": build}
        )
    for section in yearly.OWN:
        translation.function(f"yearly/{section.name}.html", _YEARLY, names | {"build": "sections.method"})
    return translation.lines


def faults(*options):
    """What mypy finds, each at its line in a template."""
    lines, found = translated(), []
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "templates.py").write_text("".join(f"{code}\n" for code, _ in lines), "utf-8")
        command = [
            sys.executable,
            "-m",
            "mypy",
            "--no-error-summary",
            *options,
            path,
        ]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    for output in (done.stdout + done.stderr).splitlines():
        if not (told := re.fullmatch(r".*templates\.py:(\d+): (error|note): (.*)", output)):
            found.append(output)
        elif told[2] == "error":
            found.append(f"{lines[int(told[1]) - 1][1]}: {told[3]}")
        elif told[3] == 'Revealed type is "Any"':
            found.append(f"{lines[int(told[1]) - 1][1]}: an attribute of something without a type")
    return list(dict.fromkeys(found))


if __name__ == "__main__":
    sys.exit("\n".join(faults(*sys.argv[1:])) or None)
