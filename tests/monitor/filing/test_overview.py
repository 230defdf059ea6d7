"""One page across several configurations."""

import re
from html import unescape
from urllib.parse import unquote

import pytest

from tests.monitor.filing.books import SIGN
from tests.project import Project


def overview(project, out, *configs):
    outcome = project.cli("overview", *configs, "--out", out)
    assert outcome.out.strip() == str(out)
    return out.read_text("utf-8").partition("<main")[2], outcome.err


@pytest.mark.slow
def test_it_shows_verdicts_alerts_lateness_and_sign_offs_with_working_links(copy, tmp_path):
    out = tmp_path / "overview.html"
    page, _ = overview(copy, out, copy.path)
    assert "Never signed" in page and "validation as of 2019Q4</a> is not signed" in page
    assert "2020Q1 was due on" in page and "loaded, but it has not been run" in page
    copy.cli("filing", "sign", "bank", *SIGN, "<b>Fit</b>")
    copy.configure(policy={"accuracy_ratio": {"amber": 0.95, "red": 0.9}})
    copy.run()
    page, _ = overview(copy, out, copy.path, copy.path)
    assert "1 model in 1 configuration" in page and "Its data have not come" in page
    assert "&lt;b&gt;Fit" in page and "Validator &lt;u&gt;A" in page and "is not signed" not in page
    assert re.findall(r'class="(\w+)" title="(\w+):', page) == [
        (row.verdict, row.as_of) for row in copy.table("verdicts").itertuples()
    ]
    alert = copy.table("alerts", rule="ranking", severity="red")["headline"].item()
    assert "Action needed: 1" in page and alert[1:] in unescape(page)
    links = re.findall(r'href="([^"#]+)', page)
    assert len(links) > 4 and all((tmp_path / unquote(each)).is_file() for each in links)


def test_a_store_that_cannot_be_read_is_shown_as_such(done, copy, tmp_path):
    (copy.var / "pdwatch.sqlite").write_bytes(b"no database" * 100)
    absent, invalid = Project(tmp_path / "absent"), tmp_path / "invalid.toml"
    invalid.write_text("[data")
    configs = (done.path, copy.path, absent.path, invalid, tmp_path / "none.toml")
    page, said = overview(done, tmp_path / "overview.html", *configs)
    assert page.count("This store cannot be read") == said.count("cannot be read") == 4
    for cause in ("not a database", "no store with data", "not valid TOML", "does not exist"):
        assert cause in page
    assert page.rindex("This store cannot be read") < page.index("Report of 2019Q4")
    assert not absent.var.exists()


def test_it_overwrites_nothing_else(done):
    assert "is no overview" in done.cli("overview", done.path, "--out", done.path, status=2).err
    assert (
        "in an archive" in done.cli("overview", done.path, "--out", done.var / "archive/x.html", status=2).err
    )


def test_links_use_the_archives_address(copy, tmp_path):
    copy.configure(mail={"archive_url": "https://risk.bank.example/archive/"})
    page, _ = overview(copy, tmp_path / "overview.html", copy.path)
    assert 'href="https://risk.bank.example/archive/2019Q4/r1/report.html"' in page
