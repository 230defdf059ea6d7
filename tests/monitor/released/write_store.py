"""Writes the store that later releases must open: `python -m tests.monitor.released.write_store FILE.zip`.

Add one whenever a stored format changes, and never replace one. A file whose name begins with `scored` gets a
scored table. The data are simulated.
"""

import sys
import tempfile
import zipfile
from pathlib import Path

import pandas as pd

from models import Change
from monitor.export import TABLES
from tests.monitor.test_one_sample import AS_OF, book, monitored
from tests.project import BY, Project, portfolio

OWN = {"covariates": ["dtd"]}
SETTINGS = {
    "monitor": {"start": "2012-01", "window": 24, "horizons": [1, 3], "segments": ["sector"]},
    "models": {
        "fi": {"covariates": ["dtd", "tbill"], "transforms": {"dtd": {"winsorize": [0.01, 0.99]}}},
        "curves": OWN | {"kind": "forward_intensity", "term_structure": "nelson_siegel"},
        "frailty": OWN | {"kind": "frailty", "particles": 100, "filter_particles": 32},
        "dfm": OWN | {"kind": "spot_dfm", "difference": 0, "factors": 1, "paths": 64, "min_history": 6},
        "cox": OWN | {"kind": "cox"},
        "log_logistic": OWN | {"kind": "log_logistic"},
        "stepwise": OWN | {"kind": "stepwise_logit"},
        "score": {"kind": "external", "score": "ni_ta", "higher_is": "safer"},
        "rating": {"kind": "external", "rating": "grade", "scale": ["A", "B"], "scale_pds": [0.1, 0.3]},
    },
    "filing": {"rating": {"development_auc": 0.7}},
    "mail": {"archive_url": "https://risk.bank.example/archive"},
}


def write(folder):
    """Two periods with an alert, a rejected delivery, a restatement, an approval and the yearly documents;
    and the next month.
    """
    project = Project(folder, **SETTINGS)
    panel, macro = portfolio(Change("intercept", "2012-02", 6.0), obligors=100, periods=27)
    sector = panel["obligor"].str[-1].map(lambda digit: "north" if digit < "5" else "south")
    panel = panel[["obligor", "period", "event", "dtd", "ni_ta"]].assign(sector=sector)
    panel["grade"] = (panel["dtd"] > panel["dtd"].median()).map({True: "A", False: "B"})
    project.ingest(macro, "macro.csv", kind="macro")
    project.ingest(panel[panel["period"] <= "2012-01"])
    project.run()
    february = panel[panel["period"] == "2012-02"]
    held = project.ingest(february.head(20), "cut.csv")
    project.cli("deliveries", "reject", held.delivery, *BY)
    restated = panel[panel["period"] == "2011-12"].head(1).assign(dtd=1.0)
    project.ingest(pd.concat([restated, february]), "february.csv")
    project.run()
    project.cli("alerts", "ack", project.table("alerts", rule="level")["id"].iat[0], *BY)
    project.cli("approve", "fi", *BY)
    project.cli("filing", "ecb", "rating", "--out", folder / "return.xlsx")
    project.cli("validate", "--bootstrap", 0)
    project.cli("filing", "sign", "rating", "--by", "Validator A", "--opinion", "Fit for use.")
    project.write(panel[panel["period"] == "2012-03"], "next.csv")
    (folder / "exported").mkdir()
    for name in TABLES:
        (folder / "exported" / f"{name}.csv").write_text(project.cli("export", name).out, "utf-8")


def write_scored(folder):
    """With obligors in default, a recalibration, the yearly documents, and outcomes that come late."""
    frame = book(7, in_default=0.03, unrated=0.03)
    past = frame[frame["period"] < AS_OF]
    project = monitored(folder, past, "outcomes", window=9, start="2023Q1", mail=SETTINGS["mail"])
    project.cli("filing", "ecb", "bank", "--out", folder / "return.xlsx")
    project.cli("validate", "--bootstrap", 0)
    project.cli("recalibrated", "bank", "--from", "2021Q3", *BY)
    project.ingest(frame[frame["period"] == AS_OF].drop(columns=["end", "quarter"]).assign(flag=None))
    project.run()


def main(target):
    with tempfile.TemporaryDirectory() as name, zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as archive:
        (write_scored if Path(target).name.startswith("scored") else write)(folder := Path(name))
        for pattern in ("config.toml", "next.csv", "exported/*", "var/**/*"):
            for path in sorted(folder.glob(pattern)):
                if path.is_file() and not path.is_relative_to(folder / "var" / "cache"):
                    archive.write(path, path.relative_to(folder))


if __name__ == "__main__":
    main(sys.argv[1])
