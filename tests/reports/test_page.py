"""The report, the validation and the index in a real browser."""

import csv
import re

import numpy as np
import pytest

from reports.content import IndexRow
from reports.templating import render
from tests.reports.names import COLUMN, COMMENT, MODEL, PASSWORD

UNFOLD = "document.querySelectorAll('details').forEach(each => each.open = true)"
WIDTH = "document.documentElement.scrollWidth"


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize("name", ["report", "validation", "index"])
def test_a_page_needs_no_network_and_fits_the_screen(visit, archive, name, width):
    page = visit(archive.pages[name], width)
    page.evaluate(UNFOLD)
    assert page.evaluate(WIDTH) <= width
    ids = page.eval_on_selector_all("[id]", "all => all.map(each => each.id)")
    assert len(ids) == len(set(ids))
    links = page.eval_on_selector_all(
        "a:not([download])", "all => all.map(each => each.getAttribute('href'))"
    )
    assert links
    for link in links:
        assert link[1:] in ids if link.startswith("#") else (archive.pages[name].parent / link).is_file()
    assert MODEL in page.locator("main").inner_text()
    assert page.locator("main script, img, u, i:not(#method i)").count() == 0


def test_the_first_screen_says_whether_what_changed_and_what_to_do(visit, archive):
    page = visit(archive.pages["report"])
    for part in (".page-one", "#open", "#changes", ".block .to-do", ".block svg.plot"):
        box = page.locator(part).first.bounding_box()
        assert box["y"] + box["height"] < 900, part
    assert "Action needed" in page.locator(".page-one").inner_text()
    assert page.locator(".five .tag").all_inner_texts() == [
        "Level",
        "Shape",
        "Segments",
        "Ranking",
        "Stability",
    ]
    assert "<u>A</u> acknowledged alert" in page.locator("#changes").inner_text()
    assert "Multiply the odds of every PD" in page.locator(".to-do").first.inner_text()
    page.evaluate(UNFOLD)
    text = page.locator("main").inner_text()
    assert all(each in text for each in (COLUMN, COMMENT, "<i>.csv"))


def test_a_validation_is_compared_with_the_one_before(visit, archive):
    assert "The archive has no earlier validation" in archive.pages["first"].read_text()
    ratios = []
    for name in ("first", "validation"):
        with (archive.pages[name].parent / "tables/accuracy.csv").open(newline="") as file:
            wanted = {"horizon": "3", "measure": "accuracy_ratio", "cohorts": "pooled"}.items()
            ratios += [float(row["estimate"]) for row in csv.DictReader(file) if wanted <= row.items()]
    table = visit(archive.pages["validation"]).locator("table", has_text="In the last validation").first
    assert all(f"{each:.2f}" in table.inner_text() for each in ratios)


@pytest.mark.parametrize("name", ["report", "validation"])
def test_contents_figures_and_settings_are_complete(visit, archive, name):
    page = visit(archive.pages[name])
    sections = page.eval_on_selector_all("section:not(section *)", "all => all.map(each => '#' + each.id)")
    assert page.eval_on_selector_all("nav a[href^='#']", "all => all.map(each => each.hash)") == sections
    figures = page.locator("figure").count()
    assert figures == page.locator("svg.plot").count() > 0
    for part in (
        "figcaption",
        ".units:first-of-type:not(g *)",
        "g .units",
        ".reading",
        "a[download$='.csv']",
    ):
        texts = page.locator(f"figure {part}").all_text_contents()
        assert len(texts) == figures and all(text.strip() for text in texts)
    assert all(text.endswith(".") for text in page.locator(".reading").all_text_contents())
    settings = page.locator("#method").text_content()
    assert "window = 24" in settings and "arl0 = 200" in settings
    assert PASSWORD not in archive.pages[name].read_text()


def test_a_download_has_the_stored_numbers_and_needs_no_script(visit, archive):
    page = visit(archive.pages["report"], java_script_enabled=False)
    with page.expect_download() as started:
        page.locator("figure", has_text="Level chart of defaults").first.get_by_text("CSV").click()
    assert re.fullmatch(r"2012-04-figure-\d+-[\w-]+\.csv", started.value.suggested_filename)
    rows = list(csv.DictReader(started.value.path().read_text("utf-8-sig").splitlines()))
    stored = archive.project.table("charts", chart="level", exit="default")
    assert [row["month"] for row in rows] == list(stored["as_of"])
    assert [bool(row["signal"]) for row in rows] == list(stored["signal"])
    for column, source in {"smoothed ratio": "value", "lower limit": "lower", "upper limit": "upper"}.items():
        np.testing.assert_allclose([float(row[column]) for row in rows], stored[source], rtol=1e-5)


def test_colour_is_never_the_only_signal(visit, archive):
    page = visit(archive.pages["report"])
    looks = page.evaluate("""() => ['main', 'second', 'third', 'fourth', 'limit', 'guide'].map(style => {
        const path = document.querySelector('.legend path');
        path.setAttribute('class', style);
        return getComputedStyle(path).strokeDasharray;
    })""")
    assert len(set(looks)) == len(looks)
    marks = page.evaluate("""() => ['action', 'watch', 'holds', 'not_evaluable'].map(status => {
        const tag = document.querySelector('.tag');
        tag.className = 'tag ' + status;
        return getComputedStyle(tag, '::before').content;
    })""")
    assert len(set(marks)) == len(marks)
    assert all(text.strip() for text in page.locator(".tag").all_text_contents())


@pytest.mark.slow
def test_unfolded_it_prints_whole_and_within_the_margins(visit, archive):
    page = visit(archive.pages["report"], 695)  # A4 less its margins
    page.get_by_role("button", name="Unfold everything").click()
    page.emulate_media(media="print")
    assert page.evaluate(WIDTH) <= 695
    assert page.eval_on_selector_all("figure, tr", "all => all.every(each => each.checkVisibility())")
    assert page.locator("a[download]:visible, .unfold:visible").count() == 0
    assert 5 < len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) < 40


@pytest.fixture
def long_table(tmp_path):
    """An index whose revisions' reasons are the kinds of cell that a report has."""
    cells = ["1,200", "\u22123.5", "\u2013", "9", "0.001", "< 0.001", "2.5e\u221205", "none", *"4" * 12]
    rows = [IndexRow(str(place), cell, "", "", None, {}) for place, cell in enumerate(cells)]
    (tmp_path / "index.html").write_text(render("index.html", title="T", rows=rows, models=[], decisions=[]))
    return tmp_path / "index.html", cells


def test_a_long_table_sorts_and_unfolds_by_keyboard(visit, long_table):
    path, cells = long_table
    page = visit(path)
    shown, heading = page.locator("tbody tr:visible td:nth-child(3)"), page.locator("th", has_text="Revision")
    assert shown.all_inner_texts() == cells[:10]
    for key in ("Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    assert heading.get_attribute("aria-sort") == "ascending"
    assert shown.all_inner_texts() == ["\u22123.5", "2.5e\u221205", "< 0.001", "0.001", *"4" * 6]
    page.keyboard.press("Space")
    assert shown.all_inner_texts()[:3] == ["1,200", "9", "4"]
    page.get_by_role("button", name="Show all 20 rows").press("Enter")
    assert shown.all_inner_texts()[-3:] == ["\u22123.5", "none", "\u2013"]
    heading.get_by_role("button").press("Enter")
    assert shown.all_inner_texts() == cells and heading.get_attribute("aria-sort") is None


def test_without_the_script_nothing_is_folded_away(visit, long_table):
    path, cells = long_table
    assert visit(path, java_script_enabled=False).locator("tbody tr:visible").count() == len(cells)
