"""The common shock and the intervals in money, in the monthly run."""

import numpy as np
import pandas as pd
import pytest

import monitor
from tests.project import BY, Project

pytestmark = pytest.mark.usefixtures("no_figures")
YEARLY = {
    "data": {"frequency": "yearly", "exposure": "ead"},
    "monitor": {"start": "2007", "window": 3, "horizons": [1], "segments": ["region"]},
    "models": {"fi": None, "bank": {"kind": "external", "pd": "pd"}},
    "charts": {"arl0": 17},
}
FI = {"kind": "forward_intensity", "covariates": ["x"]}


def book(last=2010, factor=lambda year, north: 1.0, leaving=0.0, loans=1500):
    """Simulated loans from 2000 on, whose true one-year PD is `factor` times the column pd."""
    random, parts = np.random.default_rng(0), []
    ids, x = np.arange(loans), random.normal(size=loans)
    for year in range(2000, last + 1):
        pds, north = 0.03 * np.exp(0.4 * x), ids % 4 == 0
        draws = random.random((2, loans))
        event = np.select([draws[0] < factor(year, north) * pds, draws[1] < leaving], [1, 2])
        columns = {
            "obligor": ids,
            "period": year,
            "event": event,
            "x": x,
            "pd": pds,
            "ead": 100.0 + ids % 7 * 50,
        }
        parts.append(pd.DataFrame(columns).assign(region=np.where(north, "north", "south")))
        ids, x = np.where(event > 0, ids + loans, ids), np.where(event > 0, random.normal(size=loans), x)
    return pd.concat(parts, ignore_index=True)


def run(folder, panel, as_of=None, **changes):
    project = Project(folder, **YEARLY)
    project.configure(**changes)
    assert project.ingest(panel).state == "accepted"
    return project, project.run(as_of)[-1].read_text()


def too_low(year, north):
    return np.where(north, 6.0, 2.5)


@pytest.mark.slow
def test_wrong_pds_get_intervals_that_cover_and_stay_red(tmp_path):
    panel = book(factor=too_low)
    project, page = run(tmp_path, panel, intervals={"lgd": 0.3})
    today = project.table("intervals", "2010").set_index("segment")
    assert today.loc["region=north", "multiplier"] > 1.4 * today.loc["region=south", "multiplier"] > 2.5
    scores = project.table("interval_scores", "2010", segment="portfolio")
    assert scores["covered"].all() and (scores["observed"] > scores["own_upper"]).all()
    assert list(today.loc["portfolio", ["earlier", "earlier_covered"]]) == [3, 3]
    assert project.table("verdicts", "2010")["verdict"].item() == "action"
    assert project.table("alerts").query("rule in ('excess_defaults', 'above_band')").empty

    years = panel.assign(loss=0.3 * panel["ead"] * panel["pd"], lost=0.3 * panel["ead"] * panel["event"])
    years = years.groupby("period")[["pd", "event", "loss", "lost"]].sum()
    record = project.table("shock_record", "2010")  # it reaches beyond the window of three years
    assert list(record["period"]) == list(map(str, range(2005, 2011)))
    assert list(record["expected"]) == pytest.approx(list(years.loc[2004:2009, "pd"]))
    assert list(record["observed"]) == list(years.loc[2004:2009, "event"])
    losses = project.table("loss_scores", "2010", segment="portfolio")
    assert list(losses["expected"]) == pytest.approx(list(years.loc[2007:2009, "loss"]))
    assert list(losses["observed"]) == pytest.approx(list(years.loc[2007:2009, "lost"]))
    assert losses["covered"].all() and "loss given default of 30%" in page and "3 of 3" in page
    assert "loss_intervals" in project.cli("reproduce").out


@pytest.mark.slow
def test_later_data_change_no_interval(tmp_path):
    panel = book(factor=lambda year, north: 1 + 5 * (year >= 2008))
    tables = [
        run(tmp_path / name, rows, "2008")[0].table("intervals", "2008")
        for name, rows in (("all", panel), ("then", book(last=2008)))
    ]
    pd.testing.assert_frame_equal(*(each.drop(columns=["observed", "unscored_defaults"]) for each in tables))


@pytest.mark.slow
def test_the_shock_changes_no_alert_or_verdict_and_can_be_turned_off(tmp_path):
    panel, models = book(factor=lambda year, north: 1 + 1.5 * (year >= 2007)), {"fi": FI | {"refit": "never"}}
    on, off = (
        run(tmp_path / str(shock), panel, models=models, intervals={"common_shock": shock})[0]
        for shock in (True, False)
    )
    for table, columns in (("verdicts", ["model", "verdict"]), ("alerts", ["model", "rule", "severity"])):
        pd.testing.assert_frame_equal(on.table(table)[columns], off.table(table)[columns])
    assert on.table("alerts", rule="above_band")["severity"].tolist() == ["amber"]
    assert on.table("alerts", rule="excess_defaults").empty
    latest = on.table("interval_scores", "2010", model="fi", segment="portfolio").iloc[-1]
    assert latest["covered"] and latest["excess"]
    shocked, plain = on.table("intervals"), off.table("intervals")
    assert plain["upper"].equals(shocked["own_upper"]) and (plain["multiplier"] == 1).all()
    assert (shocked["upper"] > plain["upper"]).all()


@pytest.mark.slow
def test_a_recalibration_starts_the_record_again(tmp_path):
    panel = book(factor=too_low)
    panel["pd"] *= np.where(panel["period"] >= 2009, 3.3, 1)
    project, _ = run(tmp_path, panel, "2008")
    project.cli("recalibrated", "bank", "--from", "2009", *BY)
    project.run("2010")
    assert list(project.table("shock_record", "2010")["period"]) == ["2010"]
    multipliers = project.table("intervals", segment="portfolio").set_index("as_of")["multiplier"]
    assert multipliers["2008"] > 2 and multipliers["2009"] == pytest.approx(1)


@pytest.mark.slow
def test_life_table_pds_and_term_structures_allow_for_leavers(tmp_path):
    panel = book(leaving=0.3).assign(pd_3=lambda rows: 1 - (1 - rows["pd"]) ** 3)
    panel.loc[panel["obligor"] % 3 == 0, "pd_3"] = np.nan
    models = {"bank": {"pd": None, "pds": {"1": "pd", "3": "pd_3"}}, "cox": FI | {"kind": "cox"}}
    project, _ = run(tmp_path, panel, models=models, monitor={"horizons": [1, 3]})
    today = project.table("intervals", "2010", segment="portfolio").set_index(["model", "horizon"])
    assert list(today.loc["bank"].index) == [1, 3] and list(today.loc["cox"].index) == [1, 2, 3]
    assert list(today.xs(3, level="horizon")["staying"]) == pytest.approx(
        [(1 + 0.7 + 0.49) / 3] * 2, abs=0.03
    )
    score = project.table("interval_scores", "2010", model="bank", segment="portfolio", horizon=3).iloc[0]
    cohort = panel[panel["period"] == 2007].dropna(subset="pd_3")["obligor"]
    later = panel[panel["period"].between(2007, 2009) & (panel["event"] == 1)]
    assert score["observed"] - score["unscored_defaults"] == later["obligor"].isin(cohort).sum()
    assert score["covered"] and score["unscored_defaults"] > 0


@pytest.mark.slow
def test_a_weighted_scored_table_has_intervals_for_the_whole_book(tmp_path):
    panel = book(factor=lambda year, north: 2.0, loans=4000)
    sample = panel[(panel["event"] == 1) | (panel.index % 5 == 0)].assign(
        w=lambda rows: 5 - 4 * rows["event"]
    )
    data = dict.fromkeys(("event", "default_values", "other_exit_values", "event_timing"))
    data |= {"layout": "outcomes", "outcome": "event", "outcome_window": 12, "weight": "w"}
    project, _ = run(tmp_path, sample, data=data)
    today = project.table("intervals", "2010", segment="portfolio").iloc[0]
    assert today["expected"] == pytest.approx(panel.query("period == 2010")["pd"].sum(), rel=0.1)
    assert 1.4 < today["multiplier"] < 2.2
    scores = project.table("interval_scores", "2010", segment="portfolio")
    assert list(scores["observed"]) == list(panel.groupby("period")["event"].sum().loc[2007:2009])
    assert scores["covered"].all()


def test_a_score_has_no_intervals_and_the_report_says_why(tmp_path):
    models = {"z": {"kind": "external", "score": "x", "higher_is": "riskier"}}
    project, page = run(tmp_path, book(last=2007), models=models)
    assert set(monitor.table(project.config, "intervals")["model"]) == {"bank"}
    assert "a score without PDs expects no number of defaults" in page


@pytest.mark.slow
def test_forecasts_that_were_revised_widen_the_longer_horizon_alone(tmp_path):
    def width(name, second_year):
        panel = book()
        panel["pd_2"] = panel["pd"] * (1 + second_year * (1 - panel["pd"]))
        bank = {"kind": "external", "pd": None, "pds": {"1": "pd", "2": "pd_2"}, "pd_estimator": "incidence"}
        project, page = run(
            tmp_path / name, panel, models={"bank": bank}, monitor={"start": "2005", "window": 5}
        )
        assert "how far the model has revised" in page
        rows = project.table("intervals", "2010", segment="portfolio")
        return (np.log(rows["multiplier_upper"] / rows["multiplier_lower"]).to_numpy() / (2 * 1.645)) ** 2

    # Four cohorts have shown that the PDs over two years are twice what the later ones add up to.
    weight = sum(0.8**age for age in range(1, 5))
    added = width("wrong", 3) - width("right", 1)
    assert added == pytest.approx([0, np.log(2) ** 2 * weight / (weight + 1)], rel=0.1, abs=1e-9)
