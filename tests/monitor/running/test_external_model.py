"""An external model's term structure and its inputs, from the file to the report."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from models.data.labels import NO_LABELS
from models.ranking.input_power import input_power
from models.sample.cohorts import Cohorts
from monitor.errors import UsageError
from tests.project import BY, Project

pytestmark = pytest.mark.usefixtures("no_figures")
TERM = {"kind": "external", "pds": {"3": "pd_3", "1": "pd_1", "2": "pd_2"}}
CARD = {"kind": "external", "pd": "pd_1", "inputs": ["ltv", "income", "region"], "categorical": ["region"]}
REGIONS = {"North": 0.0, "South": 0.6, "West": -0.4}


def loans(seed=0, size=4000):
    """Yearly rows from 2010 to 2020 with their true PDs. A newcomer replaces each loan that defaults."""
    random, frames, ids = np.random.default_rng(seed), [], np.arange(size)
    ltv, income = random.normal(70, 15, (2, 12 * size))
    region = random.choice(list(REGIONS), 12 * size)
    hazard = np.exp(
        -3.8 + 0.05 * (ltv - 70) - 0.02 * (income - 70) + pd.Series(region).map(REGIONS).to_numpy()
    )
    income[random.random(12 * size) < 0.1] = np.nan
    for year in range(2010, 2021):
        event = random.random(size) < -np.expm1(-hazard[ids])
        own = {"ltv": ltv[ids].round(), "income": income[ids].round(6), "region": region[ids]}
        pds = {f"pd_{years}": -np.expm1(-years * hazard[ids]) for years in (1, 2, 3)}
        frames.append(
            pd.DataFrame({"obligor": ids, "period": year, "event": event.astype(int), **own, **pds})
        )
        ids = np.where(event, ids + size, ids)
    return pd.concat(frames, ignore_index=True)


LOANS = loans()


def yearly(folder, model, start=2020, **changes):
    monitor = {"start": str(start), "window": 8, "horizons": [1]} | changes.pop("monitor", {})
    data = {"frequency": "yearly"} | changes.pop("data", {})
    changes["charts"] = {"show": ["level"], "alerting": {"charts": ["level"]}}
    return Project(folder, data=data, monitor=monitor, models={"fi": None, "own": model}, **changes)


def judged(folder, frame, **changes):
    project = yearly(folder, TERM, **changes)
    project.ingest(frame)
    project.run()
    return project


def findings(project):
    return project.table("checks").query("colour in ('red', 'amber')")


@pytest.mark.slow
def test_each_pd_is_scored_and_calibrated_at_its_own_horizon(tmp_path):
    project = judged(tmp_path, LOANS, monitor={"segments": ["region"]})
    assert project.table("verdicts")["verdict"].tolist() == ["holds"]
    asked = project.table("checks").query("horizon > 0").groupby("question")["horizon"].agg(list)
    assert asked.to_dict() == {question: [1, 2, 3] for question in ("level", "shape", "segment")}
    cohort = LOANS.query("period == 2015")
    for years in (1, 2, 3):
        row = project.table("outcomes", cohort="2015", horizon=years).iloc[0]
        later = LOANS[LOANS["obligor"].isin(cohort["obligor"]) & (LOANS["period"] < 2015 + years)]
        assert row["expected"] == pytest.approx(cohort[f"pd_{years}"].sum())
        assert row["observed"] == later["event"].sum()
    for table in ("calibration", "discrimination", "accuracy", "flows", "groups"):
        assert set(project.table(table)["horizon"]) == {1, 2, 3}


@pytest.mark.slow
def test_a_wrong_pd_at_one_horizon_is_red_and_named(tmp_path):
    project = judged(tmp_path, LOANS.assign(pd_3=1 - (1 - LOANS["pd_3"]) ** 4))
    level = findings(project).query("question == 'level'")
    assert level[["subject", "colour"]].to_numpy().tolist() == [["portfolio, over 3 years", "red"]]
    assert set(findings(project)["horizon"]) == {3}
    (verdict,) = project.table("verdicts").itertuples()
    assert verdict.verdict == "action" and verdict.reason.startswith("Over 3 years, the PDs are too high.")
    assert "ver 3 years, the PDs are too high" in project.cli("alerts", "list").out
    assert "as issued, in the window, over 3 years" in max(project.var.rglob("report.html")).read_text()
    project.cli("reproduce", "--as-of", "2020")


@pytest.mark.slow
def test_a_segment_that_is_wrong_at_one_horizon_is_found_there(tmp_path):
    flat = LOANS["pd_3"].mask(LOANS["region"] == "West", LOANS["pd_1"])
    frame = LOANS.assign(pd_3=flat, pd_2=np.minimum(LOANS["pd_2"], flat).where(LOANS["region"] != "West"))
    red = findings(judged(tmp_path, frame, monitor={"segments": ["region"]})).query("colour == 'red'")
    assert red[["question", "horizon"]].to_numpy().tolist() == [["segment", 3]]
    assert "West" in red["subject"].iat[0]


@pytest.mark.slow
def test_the_verdict_tells_one_horizon_in_full_when_all_are_wrong(tmp_path):
    project = judged(tmp_path, LOANS.assign(**{name: LOANS[name] / 4 for name in ("pd_1", "pd_2", "pd_3")}))
    (reason,) = project.table("verdicts")["reason"]
    assert reason.count("more than the credit cycle") == 1
    assert "Also: over 2 years, the PDs are too low; over 3 years, the PDs are too low" in reason


@pytest.mark.slow
def test_pds_that_fall_hold_the_delivery_and_then_raise_an_alert(tmp_path):
    frame, project = LOANS.copy(), yearly(tmp_path, TERM)
    frame.loc[len(frame) - 1, ["pd_2", "pd_3"]] = np.nan, 1e-5
    outcome = project.cli("ingest", project.write(frame), status=None)
    assert (
        f"shorter horizon in 1 of the rows of 2020, such as row {len(frame) + 1}" in outcome.out + outcome.err
    )
    project.cli("deliveries", "accept", 1, *BY)
    project.run()
    assert findings(project)["subject"].tolist() == ["falling_pds"]


SCORED = {"layout": "outcomes", "outcome": "event"} | dict.fromkeys(
    ["event", "event_timing", "other_exit_values", "default_values"]
)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (TERM | {"pd": "pd_1"}, {}, "remove pd"),
        ({"kind": "external", "pds": {"1": "pd_1", "2": "pd_1"}}, {}, "a column for two horizons"),
        ({"kind": "external", "pds": {"1": "pd_1", "9": "pd_2"}}, {}, "lengthen the window"),
        (TERM, SCORED, "the flags only tell of default within 1 year"),
        (CARD | {"categorical": ["sector"]}, {}, "not among the inputs"),
        (CARD | {"inputs": ["region", "pd_1"]}, {}, "already has"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, model, data, message):
    with pytest.raises(UsageError, match=message):
        _ = yearly(tmp_path, model, data=data).config


def information_value(bins, event, weight):
    shares = pd.crosstab(bins, event, weight, aggfunc="sum", normalize="columns")
    return ((shares[0] - shares[1]) * np.log(shares[0] / shares[1])).sum()


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_the_inputs_measures_are_those_of_pandas_and_scikit_learn(tmp_path, weighted):
    frame, data = LOANS.assign(w=1), {}
    if weighted:  # one good loan in ten, and in the South one in two
        frame["w"] = np.where(frame["event"] == 1, 1, np.where(frame["region"] == "South", 2, 10))
        frame = frame[np.random.default_rng(1).random(len(frame)) < 1 / frame["w"]]
        frame, data = frame.assign(obligor=frame.index), SCORED | {"weight": "w"}
    project = yearly(tmp_path, CARD, 2019, data=data)
    project.ingest(frame)
    project.run()
    table, rows = project.table("inputs", "2020").set_index("input"), frame.query("2012 <= period < 2020")
    event, weight, known = rows["event"], rows["w"], rows.dropna(subset="income")
    rates = (event * weight).groupby(rows["region"]).transform("sum") / weight.groupby(
        rows["region"]
    ).transform("sum")
    assert table["gini"].to_dict() == pytest.approx(
        {
            "ltv": 2 * roc_auc_score(event, rows["ltv"], sample_weight=weight) - 1,
            "income": 2 * roc_auc_score(known["event"], -known["income"], sample_weight=known["w"]) - 1,
            "region": 2 * roc_auc_score(event, rates, sample_weight=weight) - 1,
        }
    )
    assert table["higher_is"].tolist() == ["riskier", "safer", ""]
    book = rows.loc[rows.index.repeat(weight)].reset_index(drop=True)
    middle = (book["income"].rank() - 0.5) / book["income"].count()
    assert table.loc[["income", "region"], "information_value"].tolist() == pytest.approx(
        [
            information_value((middle * 10).fillna(-1).astype(int), book["event"], book["w"] * 0 + 1),
            information_value(rows["region"], event, weight),
        ]
    )
    today = frame.query("period == 2020")
    assert table.loc["income", "missing"] == pytest.approx(
        np.average(today["income"].isna(), weights=today["w"])
    )
    if not weighted:
        then, now = (frame.query(f"period == {year}")["region"].value_counts(True) for year in (2019, 2020))
        assert table.loc["region", "psi"] == pytest.approx(((now - then) * np.log(now / then)).sum())
    assert "higher is safer" in max(project.var.rglob("report.html")).read_text()


@pytest.mark.slow
def test_inputs_start_no_version_and_their_absence_costs_no_forecast(tmp_path):
    project = yearly(tmp_path, {"kind": "external", "pd": "pd_1"}, 2019)
    project.ingest(LOANS.query("period < 2020"))
    project.run()
    project.configure(models={"own": CARD | {"inputs": [*CARD["inputs"], "age"]}})
    latest = LOANS.query("period == 2020").drop(columns="region")
    project.ingest(latest.assign(income=np.nan, ltv=latest["ltv"] / 100), "2020.csv")
    project.run()
    assert project.table("models", "2020")[["version", "forecasts"]].to_numpy().tolist() == [[1, 4000]]
    table = project.table("inputs", "2020").set_index("input")
    assert table["missing"].to_dict() == {"ltv": 0, "income": 1, "region": 1, "age": 1}
    assert table.loc["age", "reason"] == "no delivery has this column"
    reasons = project.table("checks", "2020").set_index("subject")["reason"]
    assert "ltv (PSI" in reasons["population_drift"]
    assert "No delivery has the input age. The input income is missing for 100%" in reasons["missing_inputs"]


def flagged(values, defaulted):
    ones = np.ones(len(values), int)
    return Cohorts(ones.cumsum(), ones, values, ones, defaulted)


def test_a_bin_without_a_default_counts_half_a_default():
    values, defaulted = np.repeat([0.0, 1.0], 50), np.arange(100) >= 90
    expected = (50 / 90 - 0.05) * np.log(50 / 90 / 0.05) + (40 / 90 - 1) * np.log(40 / 90)
    assert input_power(flagged(values, defaulted), 1).information_value == pytest.approx(expected)


def test_an_id_passed_off_as_an_input_has_no_power():
    power = input_power(flagged(np.arange(1000.0), np.arange(1000) % 10 == 0), 1, labels=NO_LABELS)
    assert (power.bins, power.information_value, power.ranking.estimate) == (["(rare)"], 0, 0)
