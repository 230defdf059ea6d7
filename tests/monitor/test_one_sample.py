"""One book gives the same figures by every way in, and each figure has one value wherever it is shown."""

import html
import re
import sqlite3
from email import message_from_bytes, policy

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import roc_auc_score

import monitor
import pdwatch
from tests.project import BY, ROOT, Project

GRADES, PDS = list("ABCDE"), np.array([0.02, 0.05, 0.1, 0.2, 0.35])
QUARTERS, AS_OF, LATEST = 14, "2023Q2", "2022Q2"
EVENTS = dict.fromkeys(("event", "default_values", "other_exit_values", "event_timing"))
FIGURES = ["obligors", "defaults", "mean_pd", "default_rate", "accuracy_ratio"]


def label(quarter):
    return f"{2020 + quarter // 4}Q{quarter % 4 + 1}"


def book(seed, error=1.0, repaying=0.05, unrated=0.0, in_default=0.0, size=500):
    """Simulated loans by quarter. `event` tells of the next quarter, and `flag` of a default within four."""
    random, rows = np.random.default_rng(seed), []
    for loan in range(size):
        grade, first = random.integers(5), random.integers(QUARTERS) * (loan % 2)
        for quarter in range(first, QUARTERS):
            grade = np.clip(grade + random.choice([-1, 0, 0, 0, 1]), 0, 4)
            event = 1 if random.random() < error * PDS[grade] / 4 else 2 * (random.random() < repaying)
            rows.append((f"L{loan}", quarter, GRADES[grade], PDS[grade], event))
            if event:
                break
    frame = pd.DataFrame(rows, columns=["obligor", "quarter", "grade", "pd", "event"])
    end = frame["quarter"].where(frame["event"] == 1).groupby(frame["obligor"]).transform("max") + 1
    frame = frame.assign(period=frame["quarter"].map(label), flag=(end - frame["quarter"] <= 4) * 1, end=end)
    frame.loc[random.random(len(frame)) < in_default, "pd"] = 1.0
    frame.loc[random.random(len(frame)) < unrated, ["pd", "grade"]] = np.nan
    return frame


def monitored(folder, frame, layout, *, window=16, start=AS_OF, model=None, **more):
    data = {"frequency": "quarterly"}
    if layout == "outcomes":
        data |= EVENTS | {"layout": "outcomes", "outcome": "flag"}
        frame = frame.assign(flag=frame["flag"].where(frame["period"] <= LATEST))
    bank = model or {"kind": "external", "pd": "pd", "pd_estimator": "incidence"}
    scale = {"names": GRADES, "bounds": [0.03, 0.07, 0.15, 0.25]}
    project = Project(
        folder,
        data=data,
        monitor={"start": start, "window": window, "horizons": [4]},
        models={"fi": None, "bank": bank},
        validation={"master_scale": scale},
    )
    project.configure(**more)
    if project.ingest(frame.drop(columns=["end", "quarter"])).state == "held":
        project.cli("deliveries", "accept", 1, *BY)
    project.cli("run")
    return project


def recounted(rows):
    """The few lines of pandas."""
    rows = rows[rows["pd"] < 0.999]
    ratio = 2 * roc_auc_score(rows["flag"], rows["pd"]) - 1
    return [len(rows), rows["flag"].sum(), rows["pd"].mean(), rows["flag"].mean(), ratio]


def figures(table, sample, columns="value"):
    return table[table["sample"] == sample].set_index("figure").loc[FIGURES, columns].to_numpy(float)


def jeffreys(tests):
    rows = tests[(tests["test"] == "jeffreys") & (tests["cohort"] == LATEST) & (tests["grade"] == "all")]
    return rows["p_value"].item()


@pytest.mark.usefixtures("no_figures")
@settings(max_examples=2, phases=[Phase.explicit, Phase.generate])
@given(
    st.integers(0, 10_000),
    st.sampled_from([1.0, 2.0, 0.5]),
    st.sampled_from([0.0, 0.15]),
    st.sampled_from([0.0, 0.03]),
    st.sampled_from([16, 9]),
)
@example(7, 2.0, 0.15, 0.03, 9)
def test_every_way_in_gives_the_same_figures(tmp_path_factory, seed, error, repaying, faults, window):
    frame, folder = book(seed, error, repaying, faults, faults), tmp_path_factory.mktemp("ways")
    in_window = frame[frame["quarter"] >= QUARTERS - 1 - window]
    matured, latest = in_window[in_window["period"] <= LATEST], frame[frame["period"] == LATEST]
    right = {"window": recounted(matured), "latest_cohort": recounted(latest)}
    roles = {"pd": "pd", "outcome": "flag", "id": "obligor", "date": "period", "rating": ""}
    assessed = pdwatch.assess(in_window.drop(columns=["quarter", "end"]), **roles)
    tables, reconciled, p_values = [assessed.key_figures], [assessed.reconciliation], []
    for layout in ("panel", "outcomes"):
        project = monitored(folder / layout, frame, layout, window=window)
        validated = monitor.validate(project.config, bootstrap=0).parent / "tables"
        tables += [project.table("key_figures"), pd.read_csv(validated / "key_figures.csv")]
        reconciled += [project.table("reconciliation"), pd.read_csv(validated / "reconciliation.csv")]
        tests = project.table("supervisory_tests"), pd.read_csv(validated / "supervisory_tests.csv")
        project.cli("filing", "ecb", "bank", "--out", folder / f"{layout}.xlsx")
        filed, auc = project.table("ecb_calibration", grade="all"), project.table("ecb_auc", years=1)
        p_values += [*map(jeffreys, tests), filed["p_value"].item()]
        obligors, defaults, mean_pd = filed[["obligors", "defaults", "pd"]].iloc[0]
        in_return = [obligors, defaults, mean_pd, defaults / obligors, 2 * auc["auc"].item() - 1]
        assert in_return == pytest.approx(right["latest_cohort"])
        lines = project.table("ecb_customers").set_index("item")["obligors"]
        assert lines["all"] + lines.get("already_in_default", 0) == len(latest)
        pooled = project.table("accuracy", segment="portfolio", cohorts="pooled", measure="accuracy_ratio")
        judged = project.table("checks", question="ranking", sample="window")
        assert [pooled["estimate"].item(), judged["value"].item()] == pytest.approx([right["window"][-1]] * 2)
    rows = matured[matured["pd"] < 0.999]
    library = pdwatch.accuracy_ratio(rows["flag"], rows["pd"], obligor=rows["obligor"])
    for table in tables:
        for sample, values in right.items():
            np.testing.assert_allclose(figures(table, sample), values, rtol=1e-9)
        interval = figures(table, "window", ["value", "lower", "upper"])[-1]
        np.testing.assert_allclose(interval, [library.estimate, library.lower, library.upper], rtol=1e-9)
    count, defaults, mean_pd = right["latest_cohort"][:3]
    np.testing.assert_allclose(p_values, stats.beta.cdf(mean_pd, defaults + 0.5, count - defaults + 0.5))
    lines = {
        "delivered": len(in_window),
        "open": len(in_window) - len(matured),
        "already_in_default": (matured["pd"] == 1).sum(),
        "no_forecast": matured["pd"].isna().sum(),
        "judged": len(rows),
    }
    for table in reconciled:
        found = table[table["sample"] == "window"].set_index("item")["rows"].to_dict()
        assert found == {item: count for item, count in lines.items() if count}


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", re.sub(r"(?s)<svg.*?</svg>", "", page))).split())


def last_mail(project):
    message = message_from_bytes(
        max((project.var / "mail").glob("*.eml")).read_bytes(), policy=policy.default
    )
    return [
        " ".join(message.get_body(("plain",)).get_content().split()),
        text_of(message.get_body(("html",)).get_content()),
    ]


@pytest.fixture(scope="module")
def red(tmp_path_factory):
    """PDs that are far too low, for loans that are short, monitored for five quarters."""
    frame = book(1, repaying=0.3, size=4000)
    frame = frame.assign(pd=frame["pd"] / 8)
    return monitored(tmp_path_factory.mktemp("red"), frame, "panel", window=8, start=LATEST), frame


def test_each_key_figure_is_the_same_in_the_report_the_mail_and_the_export(red):
    project, _ = red
    exported = project.export("key_figures", "--as-of", AS_OF).dropna(subset="value")
    folder = project.var / "archive" / AS_OF / "r1"
    pd.testing.assert_frame_equal(
        pd.read_csv(folder / "tables/key_figures.csv").dropna(subset="value"), exported
    )
    report = (folder / "report.html").read_text("utf-8")
    section = text_of(re.search(r'(?s)<section id="key_figures">.*?</section>', report)[0])
    first_screen = text_of(re.search(r'(?s)<section id="screens">.*?</section>', report)[0])
    page_one = text_of(re.search(r'(?s)<table class="page-one.*?</table>', report)[0])
    assert len(exported) == 21
    for row in exported.itertuples():
        form = (
            ".2%" if row.figure.endswith(("_pd", "_rate")) else ",.0f" if row.figure.endswith("s") else ".2f"
        )
        shown, name = format(row.value, form), row.sample.replace("_", " ").capitalize()
        assert re.search(rf"{name} [^\d]+ {re.escape(shown)} ", section), row
        if row.sample == "latest_cohort":
            assert row.figure in ("obligors", "defaults") or f" {shown} " in page_one, row
            for text in (first_screen, *last_mail(project)):
                assert f" {shown}" in re.search(r"Latest cohort .*?reference is \S+", text)[0], row
    level = project.table("checks", AS_OF, question="level").iloc[0]
    decided = exported[(exported["sample"] == level["sample"]) & (exported["figure"] == "ratio")]
    assert (level["colour"], level["value"]) == ("red", pytest.approx(decided["value"].item()))
    detail = level["reason"].removeprefix("The PDs are too low. ")
    for text in (first_screen, *last_mail(project)):
        assert detail in text
    assert f"bank: {level['headline']}" in project.cli("status", status=None).out
    assert f"a ratio of {level['value']:.2f} " in detail


def test_a_count_is_one_that_sql_gives_and_an_average_is_a_rate(red):
    project, frame = red
    values = project.table("key_figures", AS_OF).set_index(["sample", "figure"])
    database = sqlite3.connect(":memory:")
    frame.assign(defaulted_in=frame["end"].dropna().astype(int).map(label)).to_sql("loans", database)
    query = "select count(*) from loans where event = 1 and defaulted_in between ? and ?"
    for key in (("window", "running_defaults"), ("last_year", "defaults")):
        (count,) = database.execute(query, values.loc[key, ["first", "last"]].tolist()).fetchone()
        assert values.at[key, "value"] == count
    averaged = project.table("flows", AS_OF)["observed"].sum()
    real = values.at[("window", "running_defaults"), "value"]
    reason = project.table("checks", AS_OF, question="level")["reason"].item()
    assert averaged < 0.9 * real and f"There were {real:,.0f} defaults" in reason
    assert f"{averaged:,.0f} defaults" not in reason and "the default rate was" in reason
    # The manual's own query.
    (recount,) = re.findall(r"(?s)```sql\n(.*?)```", (ROOT / "docs/key-figures.md").read_text())
    found = database.execute(recount.replace("2024-06", LATEST).replace("default_12m", "flag")).fetchone()
    assert found == pytest.approx(figures(values.reset_index(), "latest_cohort")[:4])
    before = project.table("key_figures", LATEST)
    np.testing.assert_equal(figures(values.reset_index(), "window", "previous"), figures(before, "window"))


@pytest.mark.slow
def test_a_restart_leaves_one_accuracy_ratio_and_the_latest_cohort(tmp_path, no_figures):
    frame = book(2, size=1200)
    project = monitored(tmp_path, frame[frame["period"] < AS_OF], "panel", start="2023Q1")
    project.cli("recalibrated", "bank", "--from", "2021Q3", *BY)
    project.ingest(frame[frame["period"] == AS_OF].drop(columns=["end", "quarter"]), "next.csv")
    project.cli("run")
    judged = frame[frame["period"].between("2021Q3", LATEST)]
    table, right = project.table("key_figures", AS_OF), recounted(judged)
    np.testing.assert_allclose(figures(table, "window"), right)
    np.testing.assert_allclose(figures(table, "latest_cohort"), recounted(frame[frame["period"] == LATEST]))
    for name in ("discrimination", "accuracy"):
        pooled = project.table(name, AS_OF, cohorts="pooled", measure="accuracy_ratio")
        assert pooled["estimate"].item() == pytest.approx(right[-1])
    assert project.table("checks", AS_OF, question="ranking")["value"].item() == pytest.approx(right[-1])
    assert "2020Q1" in set(project.table("outcomes", AS_OF)["cohort"])
    lines = project.table("reconciliation", AS_OF, sample="window").set_index("item")["rows"]
    assert lines["before_restart"] == (frame["period"] < "2021Q3").sum()


def test_migration_is_that_of_the_newest_cohort_whose_outcomes_have_come(tmp_path, no_figures):
    frame = book(6, size=1500)
    late = frame.assign(flag=frame["flag"].where(frame["period"] < LATEST))
    project = monitored(tmp_path, late, "outcomes")
    then, now = (frame[frame["period"] == each].set_index("obligor") for each in ("2022Q1", "2023Q1"))
    ends = now["grade"].reindex(then.index).mask(then["flag"] == 1, "default")
    right = pd.crosstab(then["grade"], ends).stack()
    validated = monitor.validate(project.config, bootstrap=0).parent / "tables"
    for table in (project.table("migration"), pd.read_csv(validated / "migration.csv")):
        assert table.set_index(["from_grade", "to_grade"])["obligors"][right.index].tolist() == right.tolist()


def test_rows_that_report_an_exit_or_vanish_are_reconciled(tmp_path, no_figures):
    frame = book(3)
    ended = frame[(frame["event"] == 1) & (frame["period"] < AS_OF)]
    exits = ended.assign(quarter=ended["quarter"] + 1, period=(ended["quarter"] + 1).map(label))
    delivered = pd.concat([frame.assign(event=0), exits])
    project = monitored(
        tmp_path, delivered, "panel", data={"event_timing": "same_period", "vanished": "censored"}
    )
    lines = project.table("reconciliation", sample="latest_cohort").set_index("item")["rows"].to_dict()
    cohort = frame[frame["period"] == LATEST]
    last = frame[frame["event"] == 2].set_index("obligor")["quarter"]
    lost = (last.reindex(cohort["obligor"]) < QUARTERS - 2).sum()
    assert lines == {
        "delivered": (delivered["period"] == LATEST).sum(),
        "not_at_risk": (exits["period"] == LATEST).sum(),
        "judged": len(cohort),
        "lost_from_view": lost,
        "ranked": len(cohort) - lost,
    }


@pytest.mark.slow
def test_weights_leave_every_table_on(tmp_path, no_figures):
    frame = book(4, size=3000)
    has_default = frame["flag"].groupby(frame["obligor"]).transform("max") == 1
    kept = has_default | (frame["obligor"].str[1:].astype(int) % 3 == 0)
    frame = frame.assign(w=np.where(has_default, 1, 3), other=frame["pd"].clip(0.05, 0.2))[kept]
    more = {"data": {"weight": "w"}, "models": {"other": {"kind": "external", "pd": "other"}}}
    project = monitored(tmp_path, frame, "outcomes", **more)
    rows = frame[frame["period"] <= LATEST]
    ratio = 2 * roc_auc_score(rows["flag"], rows["pd"], sample_weight=rows["w"]) - 1
    rates = [np.average(rows[each], weights=rows["w"]) for each in ("pd", "flag")]
    right = [rows["w"].sum(), rows["flag"].sum(), *rates, ratio]
    np.testing.assert_allclose(figures(project.table("key_figures", model="bank"), "window"), right)
    league = project.table("league", model="bank", cohorts="pooled", measure="accuracy_ratio")
    assert league["estimate"].item() == pytest.approx(ratio)
    by_grade = (rows["flag"] * rows["w"]).groupby(rows["grade"]).sum() / rows["w"].groupby(
        rows["grade"]
    ).sum()
    np.testing.assert_allclose(project.table("grade_pds", model="bank")["pd"][:5], by_grade)
    np.testing.assert_allclose(project.table("calibration", model="bank")["observed"], by_grade)
    validated = monitor.validate(project.config, bootstrap=0).parent / "tables"
    long_run = pd.read_csv(validated / "long_run_rates.csv").query("model == 'bank' and grade == 'C'")
    assert long_run["rate"].item() == pytest.approx(by_grade["C"], rel=0.2)
    assert "red" not in set(pd.read_csv(validated / "scale_tests.csv").query("model == 'bank'")["colour"])


def test_a_question_has_one_colour_and_quotes_the_figure_that_decided_it(tmp_path):
    random, size = np.random.default_rng(5), 30_000
    signal = random.normal(size=size)
    table = pd.DataFrame({"pd": 0.05 * np.exp(0.8 * signal - 0.32).clip(max=10)})
    table["flag"] = (random.random(size) < table["pd"]) * 1
    baseline = table.assign(flag=(random.random(size) < 0.2 * (signal > 1)) * 1)
    result = pdwatch.assess(table, outcome="flag", baseline=baseline)
    ranking = result.checks[result.checks["question"] == "ranking"].set_index("subject")
    assert ranking["colour"].to_dict() == {"accuracy_ratio": "green", "accuracy_fall": "red"}
    assert ranking["leads"].to_dict() == {"accuracy_ratio": False, "accuracy_fall": True}
    for text in (str(result), result.reason, text_of(result.to_html())):
        assert "Its accuracy has fallen" in text and "against the limit" not in text
