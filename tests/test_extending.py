"""One module and one line add a model kind, a chart, a check, an alert rule or a section of the report.

The toys are the examples of docs/architecture.md, so the page cannot drift from the code.
"""

import re
import subprocess
import sys

import pandas as pd
import pytest

from tests.project import ROOT, Project, copy_of_source, stressed_portfolio

# A new module is a file that the page links to, and starts with "# FILE". A line for a list stands on the
# page, under "# FILE, in NAME". The words for a finding are added at the end of their file.
PAGE = (ROOT / "docs/architecture.md").read_text()
MODULES = [(ROOT / "docs" / link).read_text() for link in re.findall(r"\]\((examples/\w+\.py)\)", PAGE)]
EXAMPLES = [
    re.fullmatch(r"(?s)# ([\w/.]+)(?:, in (\w+))?\n(.*)", example).groups()
    for example in [*MODULES, *re.findall(r"(?s)```diff\n(.*?)```", PAGE)]
]


def add_examples(source):
    for name, listing, text in EXAMPLES:
        path = source / name
        if listing:
            assert text.count("\n") == 1
            text, found = re.subn(
                rf"(?m)^({listing} = |class {listing}\().*\n", rf"\g<0>{text[1:]}", path.read_text()
            )
            assert found == 1
        elif path.suffix == ".toml":
            text = path.read_text() + re.sub(r"(?m)^\+", "", text)
        else:
            assert not path.exists()
        path.write_text(text)


@pytest.fixture(scope="module")
def archived(tmp_path_factory):
    """The last report's folder. Two runs, so that the second reads what the first has stored and cached."""
    source = copy_of_source(tmp_path_factory.mktemp("source"))
    add_examples(source)
    project = Project(
        tmp_path_factory.mktemp("project"),
        monitor={"start": "2012-02", "horizons": [1]},
        models={"flat": {"kind": "flat_rate"}},
        charts={"show": ["count"], "alerting": {"charts": ["count"]}},
    )
    panel = project.write(stressed_portfolio()[0])
    for command in (["ingest", panel], ["run", "--as-of", "2012-03"], ["run", "--as-of", "2012-04"]):
        arguments = [sys.executable, "-m", "monitor", "--config", project.path, *command]
        done = subprocess.run(arguments, cwd=source, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    return max(project.folder.rglob("report.html")).parent


def section(folder, name):
    return re.search(rf'(?s)<section id="{name}">.*?</section>', (folder / "report.html").read_text("utf-8"))[
        0
    ]


@pytest.mark.slow
def test_each_toy_reaches_the_report(archived):
    """One test, so that parallel test processes do not each repeat the run."""
    assert sum(bool(listing) for _, listing, _ in EXAMPLES) * 2 == sum(
        name.endswith(".py") for name, _, _ in EXAMPLES
    )
    assert "The same PD for every obligor" in (archived / "report.html").read_text("utf-8")
    assert pd.read_csv(archived / "tables/flat_rates.csv")["model"].tolist() == ["flat"]

    charts = section(archived, "charts")
    assert "Count chart" in charts and "standard deviations above the expected number" in charts
    alerts = section(archived, "alerts")
    assert "The statistic of the count chart is" in alerts and "Twice as many defaults as expected" in alerts
    rules = pd.read_csv(archived / "tables/alerts.csv")["rule"]
    assert {"count", "doubled"} <= set(rules)

    assert "PDs lie below the floor" in section(archived, "summary") and "pd_shape" in set(rules)

    assert "Mean PD as issued" in section(archived, "mean_pd") and "<svg" in section(archived, "mean_pd")
