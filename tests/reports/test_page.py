"""The report in a real browser, with names that try to be markup."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.project import Project, stressed_portfolio

MODEL, COLUMN, COMMENT = '<img src=x>"$a_$', "</text><script>1</script> $x^$", "=1+1\n<b>bold</b>"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    models = {"fi": None, MODEL: {"kind": "forward_intensity", "covariates": ["dtd", COLUMN]}}
    project = Project(tmp_path_factory.mktemp("page"), models=models, charts={"show": None, "exits": None})
    project.ingest(stressed_portfolio()[0].rename(columns={"ni_ta": COLUMN}), "<i>.csv")
    project.run("2012-05")
    alert = project.table("alerts", rule="level")["id"].item()
    project.cli("alerts", "ack", alert, "--by", "<u>A</u>", "--reason", COMMENT)
    return project.run("2012-06")[0]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


def visit(browser, path, width):
    page, troubles = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("request", lambda request: request.url == path.as_uri() or troubles.append(request.url))
    page.goto(path.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert troubles == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


@pytest.mark.parametrize("width", [1280, 375])
def test_report_and_index_need_no_network_and_fit_the_screen(browser, report, width):
    page = visit(browser, report, width)
    for link in page.locator("nav a").all():
        assert page.locator(link.get_attribute("href")).count() == 1
    assert (
        visit(browser, report.parents[2] / "index.html", width)
        .locator("a[href='2012-06/r1/report.html']")
        .count()
        == 1
    )


def test_it_opens_with_the_verdict_and_the_open_alerts(browser, report):
    page = visit(browser, report, 1280)
    assert "Action needed" in page.locator(".verdict").inner_text()
    assert page.locator("#alerts").bounding_box()["y"] < 800
    for section in ("charts", "coefficients", "accuracy", "defaults", "drift", "data"):
        assert page.locator(f"#{section} figure svg").count() > 0


def test_users_text_stays_text(browser, report):
    page = visit(browser, report, 1280)
    text = page.locator("body").inner_text()
    assert all(each in text for each in (MODEL, COLUMN, COMMENT, "<u>A</u>", "<i>.csv"))
    assert page.locator("body script, img, u").count() == 0
