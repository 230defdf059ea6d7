"""One history gives the same counts and expected defaults in every layout, however its files are written."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.sample.cohorts import Cohorts
from models.sample.counting import Totals
from monitor.config.settings import Config
from monitor.intake.candidates import IncomingFile, read_candidate
from monitor.intake.checks.holds import PeriodProfile, panel_hold_reasons
from monitor.intake.dry_run import dry_run
from monitor.intake.layouts.book import DataVersion, Workspace
from monitor.intake.totals import Faults
from tests.monitor.intake import histories
from tests.monitor.intake.feeds import history_of
from tests.monitor.intake.histories import LAYOUTS, simulate_book
from tests.project import Project

HORIZON = 3


@dataclass(frozen=True)
class Writing:
    encoding: str = "utf-8"
    separator: str = ","
    decimal: str = "."
    case: str = "strip"  # a method of str
    dates: str = "%Y-%m-%d"
    margins: bool = False  # a title, and empty rows

    def write(self, table, path):
        text = table.to_csv(index=False, sep=self.separator, decimal=self.decimal, date_format=self.dates)
        lines = getattr(text, self.case)().splitlines()
        if self.margins:
            lines = [
                "Loan book of März",
                "",
                *lines[:2],
                "",
                self.separator * (table.shape[1] - 1),
                *lines[2:],
                "",
            ]
        path.write_bytes("".join(f"{line}\r\n" for line in lines).encode(self.encoding))
        return path


WRITINGS = st.builds(
    Writing,
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["strip", "upper", "lower"]),
    st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d%b%Y", "%Y-%m-%d %H:%M:%S"]),
    st.booleans(),
)
AWKWARD = Writing("cp1252", ";", ",", "upper", "%d.%m.%Y", margins=True)


def content(data, **model):
    return {
        "data": {"obligor": "loan", "period": "date"} | data,
        "monitor": {"start": "2020-09", "window": 8, "horizons": [HORIZON]},
        "models": {"bank": {"kind": "external", "pd": "pd", "pd_horizon": HORIZON} | model},
    }


def read(data, files, writing, folder):
    """What ingest makes of the files, one after the other, without the cost of a store."""
    config, parts = Config.model_validate(content(data)), []
    for number, (kind, table) in enumerate(files.items(), 1):
        path = writing.write(table, folder / f"{kind}.csv")
        candidate = read_candidate(
            config, (), IncomingFile(number, path.name, kind.split()[0], False, path, "")
        )
        assert candidate.problems == []
        parts.append(candidate.part)
    trial = dry_run(None, config, (), (), parts)
    assert trial.faults.problems == []
    return DataVersion(None, config, (), parts, Workspace()).summed(lambda dataset, _: dataset, 1)


def cohorts(dataset, estimator):
    """The obligors, observed defaults and expected defaults of each matured cohort."""
    panel = history_of(dataset).as_of(history_of(dataset).last_period)
    found = []
    for period in range(panel.since, panel.as_of - HORIZON + 1):
        rows = panel.rows_in(period)
        shard = Cohorts.unchecked(
            panel.obligor[rows],
            panel.period[rows],
            panel.covariates["pd"][rows],
            panel.lifetime[rows],
            panel.exit[rows],
        )
        counts = Totals.of(shard, HORIZON, estimator)
        found.append([counts.obligors.sum(), counts.defaults.sum(), counts.expected])
    return np.array(found)


def true_cohorts(book, estimator):
    """The life table expects less of a loan that is repaid within the horizon."""
    rows = book.rows(False)
    rows = rows[rows["month"] < book.months - HORIZON]
    ends = rows["left"] <= HORIZON
    seen = rows["left"].where(ends & (rows["kind"] == 2) & (estimator == "life_table"), HORIZON)
    columns = {"obligors": 1, "observed": ends & (rows["kind"] == 1), "expected": rows["pd"] * seen / HORIZON}
    return pd.DataFrame(columns).groupby(rows["month"]).sum().to_numpy()


@settings(max_examples=4)
@given(st.integers(0, 10_000), st.integers(12, 60), st.integers(6, 14), WRITINGS)
def test_every_layout_gives_the_same_cohorts(tmp_path, seed, size, months, writing):
    book = simulate_book(seed, size, months, rate=0.15)
    for layout in LAYOUTS:
        dataset = read(*layout(book), writing, tmp_path)
        # A flag does not say when a loan was repaid, which the life table needs.
        for estimator in ["incidence"] + ["life_table"] * (layout is not histories.outcomes):
            np.testing.assert_allclose(
                cohorts(dataset, estimator),
                true_cohorts(book, estimator),
                err_msg=f"{layout.__name__} {estimator}",
            )


def test_a_month_without_new_loans_is_not_taken_for_a_file_sent_again(tmp_path):
    data, files = histories.tape_and_static(simulate_book(0, size=300))
    dataset = read(data, files, Writing(), tmp_path)
    faults = Faults(dict.fromkeys(dataset.rows["delivery"], ""))
    assert panel_hold_reasons(PeriodProfile(dataset, faults)) == []


@settings(max_examples=10)
@given(WRITINGS)
def test_a_macro_series_however_it_is_written(tmp_path, writing):
    days = pd.bdate_range("2020-01-01", "2020-03-31")
    table = pd.DataFrame({"date": days, "pd": np.arange(len(days)) / 80})
    data = {
        "event_timing": "events_file",
        "default_values": [1],
        "macro": {"resample": "mean", "publication_lag": 1},
    }
    series = read(data, {"macro": table}, writing, tmp_path).macro["pd"]
    assert list(series.index - 12 * 2020) == [1, 2, 3]
    np.testing.assert_allclose(series, table["pd"].groupby(days.month).mean())


@pytest.mark.parametrize("layout", [histories.loans_in_two_deliveries, histories.tape_and_static])
def test_a_run_reports_those_cohorts(tmp_path, no_figures, layout):
    book, project = simulate_book(1, rate=0.15), Project(tmp_path, data=None, monitor=None, models=None)
    data, files = layout(book)
    project.configure(**content(data))
    for kind, table in files.items():
        project.cli(
            "ingest", *["--static"] * (kind == "static"), AWKWARD.write(table, tmp_path / f"{kind}.csv")
        )
    (report,) = project.run()
    outcomes = project.table("outcomes", horizon=HORIZON)[["obligors", "observed", "expected"]]
    np.testing.assert_allclose(outcomes, true_cohorts(book, "life_table"))
    assert "Of the files in use, 6 rows were skipped" in report.read_text("utf-8")
