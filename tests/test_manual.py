"""The manual's examples run, and its links and lists are true."""

import importlib
import re

import pytest

from docs import write_tables
from tests.project import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = (ROOT / "docs/python.md").read_text()
EXAMPLES = [
    pytest.param(example, id=page.name)
    for page in PAGES
    if page.name != "tutorial.md"  # test_tutorial.py follows that
    for example in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
]


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_runs_and_prints(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("package", ["pdwatch", "monitor", "models", "charts"])
def test_the_public_names_exist_and_are_listed(package):
    module = importlib.import_module(package)
    listed = {
        name
        for line in API.splitlines()
        if line.startswith(f"| `{package}`")
        for name in re.findall(r"`(\w+)`", line)[1:]
    }
    assert listed == set(module.__all__)
    assert all(callable(getattr(module, name)) for name in listed)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        assert not anchor or anchor in anchors(path), target


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_page_of_tables_is_current():
    page = write_tables.PAGE.read_text("utf-8")
    assert page == write_tables.updated(page), "run python -m docs.write_tables"
    assert write_tables.TABLES.read_text("utf-8") == write_tables.descriptions()
    assert write_tables.COLUMNS.read_text("utf-8") == write_tables.columns()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_are_named_exist(page):
    prose = re.sub(r"(?s)```.*?```", "", page.read_text())
    named = re.findall(r"`(?:pytest )?((?:monitor|models|charts|reports|tests|benchmarks)/[a-z_/.]+)`", prose)
    assert [name for name in named if not (ROOT / name).exists()] == []
