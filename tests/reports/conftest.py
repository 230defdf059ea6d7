import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from monitor.access import reading
from monitor.archive.reporting import report_content
from monitor.store.ledger import latest_runs
from reports.content import Content
from tests.project import Project, stressed_portfolio
from tests.reports.names import COLUMN, COMMENT, MODEL, PASSWORD


@dataclass
class Archive:
    project: Project
    pages: dict[str, Path]
    contents: dict[str, Content]  # as each period's report saw it


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """One model, whose level chart signals from 2012-03 on. All names try to be markup or formulas."""
    project = Project(
        tmp_path_factory.mktemp("page"),
        models={"fi": None, MODEL: {"kind": "forward_intensity", "covariates": ["dtd", COLUMN]}},
        charts={"show": None, "exits": None},
        mail={"username": "monitor"},
    )
    project.ingest(stressed_portfolio()[0].rename(columns={"ni_ta": COLUMN}), "<i>.csv")
    contents = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PDWATCH_SMTP_PASSWORD", PASSWORD)
        patch.setattr("monitor.mail.outbox.chart_picture", lambda *_: None)
        patch.setattr("monitor.mail.outbox.defaults_picture", lambda *_: None)
        for period in ("2012-01", "2012-02", "2012-03", "2012-04"):
            if period == "2012-04":
                alert = project.table("alerts", rule="level")["id"].item()
                project.cli("alerts", "ack", alert, "--by", "<u>A</u>", "--reason", COMMENT)
            [report] = project.run(period)
            with reading(project.config) as store:
                contents[period] = report_content(store, project.config, latest_runs(store)[-1])
        first, second = (
            Path(project.cli("validate", "--step", "3", "--bootstrap", "0", "--as-of", period).out.strip())
            for period in ("2012-05", "2012-08")
        )
    index = project.var / "archive/index.html"
    return Archive(
        project, {"report": report, "first": first, "validation": second, "index": index}, contents
    )


@pytest.fixture(scope="module")
def browser(missing):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        missing("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


def is_a_page(request):
    return request.is_navigation_request() and request.url.startswith("file:")


@pytest.fixture
def visit(browser):
    """Opens a file, and fails the test if the page ever logs anything or asks for anything else."""
    pages, troubles = [], []

    def visit(path, width=1280, **options):
        page = browser.new_page(viewport={"width": width, "height": 800}, **options)
        page.on("console", lambda message: troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on("request", lambda request: is_a_page(request) or troubles.append(request.url))
        page.goto(path.as_uri())
        pages.append(page)
        return page

    yield visit
    for page in pages:
        page.close()
    assert troubles == []
