"""The yearly report as a validator reads it: in a browser, on paper, signed, and in Word."""

import io
import re
import shutil
from pathlib import Path
from typing import get_args

import docx
import matplotlib.image
import pytest

from reports.picture import png
from reports.plots import Plot, Style, Trace
from reports.sections.proposal import STEPS
from tests.project import Project
from tests.reports.names import COMMENT, MODEL

OPINIONS = re.compile("|".join([*STEPS.values(), "Cannot tell", "[Ff]it for use", "Action needed"]))
REASON = "Mend <b>it</b>\x0b\nby June"


@pytest.fixture(scope="module")
def yearly(archive, tmp_path_factory):
    """A copy of the archive's project, validated for the period of its last monthly report, and signed."""
    project = Project(tmp_path_factory.mktemp("yearly"))
    shutil.copytree(archive.project.folder, project.folder, dirs_exist_ok=True)
    alert = project.table("alerts", rule="level")["id"].item()
    project.cli(
        "alerts", "assign", alert, "--to", "Bo", "--due", "2099-01-01", "--by", "A", "--reason", REASON
    )
    project.word = project.folder / "report.docx"
    options = ("--as-of", "2012-04", "--bootstrap", 0, "--step", 3, "--docx", project.word)
    project.report = Path(project.cli("validate", *options).out.strip())
    signed = project.cli("filing", "sign", MODEL, "--as-of", "2012-04", "--by", "A", "--opinion", "No")
    project.signed = Path(signed.out.strip())
    return project


def test_a_model_has_one_opinion_and_the_register_says_what_was_done(visit, yearly):
    page = visit(yearly.report)
    front = page.locator("#summary").inner_text()
    assert OPINIONS.findall(front) == [STEPS[4]]
    assert not set(OPINIONS.findall(page.locator("main").inner_text())) - {STEPS[4], "Cannot tell"}
    headings = page.locator("#summary > h2").all_inner_texts()
    assert [each.split()[0] for each in headings] == ["Proposed", "Key", "Register", "Remedies"]
    rows = page.locator(".register tbody tr")
    assert rows.count() == len(yearly.table("alerts"))
    done = rows.filter(has_text="due 2099").inner_text()
    assert all(
        each in done for each in ("<u>A</u> acknowledged it", COMMENT, "assigned it to Bo, due 2099-01-01")
    )
    assert yearly.table("verdicts", "2012-04")["cost"].item() in front


def test_the_key_figures_are_those_of_the_monthly_report(visit, yearly):
    monthly = yearly.table("key_figures", "2012-04").set_index(["sample", "figure"])["value"]
    forms = {
        "obligors": ",.0f",
        "defaults": ",.0f",
        "mean_pd": ".2%",
        "default_rate": ".2%",
        "accuracy_ratio": ".2f",
        "psi": ".2f",
    }
    expected = [format(monthly["latest_cohort", name], form) for name, form in forms.items()]
    cells = visit(yearly.report).locator("#summary .key td.n").all_inner_texts()
    assert [each.split()[0] for each in cells] == [*expected, f"{monthly['window', 'ratio']:.2f}"]


@pytest.mark.parametrize("width", [1280, 390])
def test_the_signed_copy_refers_to_nothing_that_it_lacks(visit, yearly, width):
    page = visit(yearly.signed, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    ids = page.eval_on_selector_all("[id]", "all => all.map(each => each.id)")
    links = page.eval_on_selector_all(
        "a:not([download])", "all => all.map(each => each.getAttribute('href'))"
    )
    assert {"#findings-1", "#key_figures-1"} <= set(links)
    for link in links:
        assert link[1:] in ids if link.startswith("#") else (yearly.signed.parent / link).is_file()
    text, headings = page.locator("main").text_content(), page.locator("h2").all_inner_texts()
    assert set(re.findall(r"\bA\d\b", text)) == {each[:2] for each in headings if re.match(r"A\d", each)}
    assert "logit(new PD)" in page.locator("#findings").inner_text()
    assert not re.search("section on|not signed|beside this report", text, re.IGNORECASE)
    original = yearly.signed.parent / page.locator("#sign-off a").get_attribute("href")
    assert all(
        original.with_name("tables").joinpath(each).is_file()
        for each in re.findall(r"tables/(\w+\.csv)", text)
    )


def test_what_is_signed_prints_on_two_pages(visit, yearly):
    page = visit(yearly.signed, 695)
    page.eval_on_selector_all("main > :not(#summary)", "all => all.forEach(each => each.remove())")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 2


def test_the_word_document_says_what_the_page_says(visit, yearly):
    def squeezed(text):
        return re.sub(r"[\s?\x0b\ufffd]", "", text)

    page, document = visit(yearly.report, java_script_enabled=False), docx.Document(yearly.word)
    styles = {"h1": "Title", "h2": "Heading 1", "h3": "Heading 2", "figcaption": "Caption"}
    for tag, style in styles.items():
        own = [each.text for each in document.paragraphs if each.style.name == style]
        assert own and list(map(squeezed, own)) == list(map(squeezed, page.locator(tag).all_text_contents()))
    tables = ["".join(cell.text for row in each.rows for cell in row.cells) for each in document.tables]
    assert list(map(squeezed, tables)) == list(map(squeezed, page.locator("table").all_text_contents()))
    words = squeezed("".join(each.text for each in document.paragraphs))
    assert all(
        squeezed(each) in words
        for each in page.locator("#summary :is(p:not(.page-only), li)").all_text_contents()
    )
    assert len(document.inline_shapes) == page.locator("figure").count()
    assert any("Mend <b>it</b>\ufffd\nby June" in each for each in tables)
    assert yearly.word.read_bytes() == yearly.report.with_name("report.docx").read_bytes()
    yearly.cli("verify")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("report.docx", "is not overwritten"),
        ("report.doc", "must end in .docx"),
        ("no/x.docx", "in no folder"),
    ],
)
def test_a_file_that_cannot_be_written_is_refused_before_the_work(yearly, name, message):
    before = sorted((yearly.var / "archive/decisions").iterdir())
    assert message in yearly.cli("validate", "--docx", yearly.folder / name, status=2).err
    assert sorted((yearly.var / "archive/decisions").iterdir()) == before


@pytest.mark.slow
def test_a_picture_draws_each_style_in_its_own_way():
    def drawn(style):
        traces = [Trace("guide", [0, 4], [0, 0]), Trace("guide", [0, 4], [5, 5])]
        traces += [Trace(style, [1, 2, 3], [1, 3, 2], upper=[2, 4, 3])] if style else []
        return matplotlib.image.imread(io.BytesIO(png(Plot("", traces, "y", reading="")))).tobytes()

    styles = ("", *get_args(Style))
    assert len(set(map(drawn, styles))) == len(styles)
