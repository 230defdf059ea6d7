"""What is said of PDs before any outcome: why they moved, what they rest on, and whether they have jumped."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.issuing import SHARED, on_firms
from monitor.workers import BookWorkers
from tests.models.test_shards import Elsewhere
from tests.monitor.lender import book, lender
from tests.project import BY, Project, portfolio

TERMS = ["dtd", "ni_ta", "tbill"]


def monitored(folder, change=lambda rows: rows, until="2012-03", **settings):
    """The `change` is made to the last period's rows."""
    project = Project(folder, models={"fi": {"covariates": TERMS}}, data={"checks": {"skip": ["unit"]}})
    project.configure(**settings)
    panel, macro = portfolio()
    rows = panel.merge(macro).query("period <= @until")
    last = rows["period"] == until
    project.ingest(pd.concat([rows[~last], change(rows[last])]))
    project.run()
    return project


def warnings(project, as_of="2012-03"):
    return (
        project.table("checks", as_of).query("subject in ('extrapolation', 'pd_jump')").set_index("subject")
    )


def assert_they_add_up(project, model, horizon):
    sums = project.table("pds", model=model, horizon=horizon).groupby("as_of")["pd"].sum().diff().dropna()
    changes = project.table("pd_changes", model=model).groupby("as_of")["change"].sum()
    assert len(sums) and np.allclose(changes[sums.index], sums, atol=1e-9)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return monitored(tmp_path_factory.mktemp("usual"))


def test_usual_pds_raise_nothing_and_their_changes_add_up(usual):
    assert warnings(usual).empty
    assert_they_add_up(usual, "fi", 3)
    parts = usual.table("pd_changes", "2012-03")
    assert parts["subject"].tolist() == ["", "", *TERMS, "", ""] and abs(parts["change"].iloc[-1]) < 1e-9
    errors = usual.table("coefficients", "2012-03", exit="default", forward=0).set_index("term")
    assert errors["period_std_error"]["tbill"] > errors["std_error"]["tbill"]
    assert np.isnan(errors["period_std_error"]["dtd"])


def test_the_watch_list_has_each_obligors_reasons_history_and_term_structure(usual):
    listed = usual.table("watchlist", "2012-03").drop_duplicates("obligor").set_index("obligor")
    changes = usual.table("watchlist_changes").groupby("obligor")["change"].sum()[listed.index]
    assert np.allclose(changes, listed["pd"] - listed["previous_pd"].fillna(0))
    both = usual.table("watchlist_pds").merge(
        usual.table("pds"), left_on=["obligor", "issued", "horizon"], right_on=["obligor", "as_of", "horizon"]
    )
    assert np.allclose(both["pd_x"], both["pd_y"]) and len(both) == len(usual.table("watchlist_pds"))
    assert set(zip(both["issued"], both["horizon"], strict=True)) == {
        *(("2012-03", each) for each in (1, 2, 3)),
        *((each, 3) for each in ("2012-01", "2012-02")),
    }
    page = (usual.var / "archive/2012-03/r1/report.html").read_text()
    assert "The sum of the PDs over 3 months has changed by" in page and "Why, in percentage points" in page


def test_a_covariate_that_leaves_its_range_is_red_on_the_day_and_named(tmp_path):
    project = monitored(
        tmp_path, lambda rows: rows.assign(dtd=rows["dtd"] - 12), models={"fi": {"refit": "never"}}
    )
    found = warnings(project)
    assert found["colour"].tolist() == ["red", "red"] and all("dtd" in each for each in found["reason"])
    assert project.table("verdicts", "2012-03")["verdict"].item() == "action"
    assert "do not use these PDs unchecked" in project.table("mail")["subject"].iloc[-1]
    changes = project.table("pd_changes", "2012-03").set_index(["part", "subject"])["change"]
    assert changes["refit", ""] == 0 and changes["covariate", "dtd"] > 0.9 * changes.sum()


def test_the_guard_holds_a_wild_macro_value(tmp_path):
    guarded = {"kind": "forward_intensity", "covariates": TERMS, "guard": True}
    project = monitored(
        tmp_path, lambda rows: rows.assign(tbill=rows["tbill"] + 40), models={"guarded": guarded}
    )
    assert (
        set(warnings(project)["model"]) == {"fi"}
        and "guard = true" in warnings(project)["action"]["extrapolation"]
    )
    own = project.table("extrapolations", "2012-03", model="guarded", covariate="tbill").iloc[0]
    assert own["outside"] == 1 and own["value"] > 40 and 0.7 < own["factor"] < 1.4
    project.cli("reproduce")


def test_a_banks_pds_that_jump_away_from_the_defaults_are_red_but_not_those_that_jump_toward_them(tmp_path):
    rows = book("2023Q2").assign(score=lambda own: np.log(own["right"]))
    last = rows["period"] == "2023Q2"
    for name, pds, colours in (
        ("away", rows["right"].mask(last, rows["right"] / 5), ["red"]),
        ("toward", rows["low"].mask(last, rows["right"]), []),
    ):
        project = lender(tmp_path / name, models={"bank": {"inputs": ["score"]}})
        project.ingest(rows.assign(pd=pds))
        project.run()
        assert warnings(project, "2023Q2")["colour"].tolist() == colours
        assert_they_add_up(project, "bank", 4)


def test_a_banks_input_explains_the_move_of_its_pds(tmp_path):
    rows = book("2023Q2")
    drift = np.sin(rows["loan"] + rows["quarter"]) * 0.3 + 0.1 * rows["quarter"]
    project = lender(tmp_path, models={"bank": {"inputs": ["drift", "loan"]}})
    project.ingest(rows.assign(drift=drift, pd=-np.expm1(-rows["right"] * np.exp(drift) / 5)))
    project.run()
    changes = project.table("pd_changes", "2023Q2").set_index(["part", "subject"])["change"]
    assert changes["covariate", "drift"] > 3 and abs(changes["other", ""]) < 1e-6


@pytest.mark.slow
def test_every_kind_explains_its_changes_on_shards_and_after_an_approval(tmp_path, monkeypatch):
    monkeypatch.setattr(BookWorkers, "map", Elsewhere.map)
    kinds = {
        "cox": {"kind": "cox"},
        "frailty": {"kind": "frailty", "particles": 100, "filter_particles": 32},
        "dfm": {"kind": "spot_dfm", "difference": 0, "factors": 1, "paths": 64, "min_history": 6},
    }
    models = {name: each | {"covariates": ["dtd", "tbill"], "refit": "never"} for name, each in kinds.items()}
    project = monitored(tmp_path, until="2012-02", models=models, data={"shard_size": 200})
    project.cli("approve", "cox", *BY)
    panel, macro = portfolio()
    project.ingest(panel.merge(macro).query("period == '2012-03'"), "next.csv")
    project.run()
    for name in ("fi", *kinds):
        assert_they_add_up(project, name, 3)
        assert len(project.table("extrapolations", "2012-03", model=name))
    assert (project.table("pd_changes", model="cox", part="refit")["change"] != 0).tolist() == [False, True]


@pytest.mark.slow
@pytest.mark.skipif(not (SHARED / "data/us-firms").exists(), reason="the US firms are not at hand")
def test_the_us_firms_are_warned_of_2008_and_of_paths_that_explode():
    counts, found = on_firms()
    reds = found.query("colour == 'red'").groupby("model")["as_of"].agg(set)
    assert reds["intensity"] == {"2008"} and "2015" in reds["dfm"] and "guarded" not in reds
    first = found.query("model == 'auto' and as_of == '2006'").iloc[0]
    assert first["colour"] == "amber" and "The latest 40 defaults" in first["reason"]
    assert "tbill" in found.query("model == 'dfm' and as_of == '2015'")["reason"].item()
    errors = np.log(counts.eval("observed / expected").astype(float)).abs().groupby(counts["model"]).mean()
    assert errors["guarded"] < 0.8 * errors["intensity"]
