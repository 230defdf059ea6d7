"""Categorical covariates: their estimates, and what becomes of rare, safe and new levels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from models import (
    Cox,
    ForwardIntensity,
    FrailtySettings,
    History,
    LogLogistic,
    SpotDfmSettings,
    StepwiseLogit,
)
from models.data.rules import MissingRule

EFFECTS = {"Retail": 0.0, "Mining": 0.9, "Utility": -0.7}
COLUMNS, LAST, WINDOW = ["x", "sector"], 2012, 12


def book():
    random, rows = np.random.default_rng(0), []
    for obligor, sector in enumerate(random.choice(list(EFFECTS), 900, p=[0.5, 0.2, 0.3])):
        x = random.normal()
        for year in range(2000, LAST + 1):
            x = 0.7 * x + 0.7 * random.normal()
            defaults = random.random() < -np.expm1(-np.exp(-3.2 + 0.5 * x + EFFECTS[sector]))
            rows.append((obligor, year, x, sector, event := 1 if defaults else 2 * (random.random() < 0.03)))
            if event:
                break
    return pd.DataFrame(rows, columns=["id", "year", "x", "sector", "event"])


BOOK = book()
SURVIVORS = BOOK.groupby("id")["event"].sum().loc[lambda events: events == 0].index


def panel_of(frame, as_of=LAST, covariates=COLUMNS, **options):
    names = {"obligor": "id", "period": "year", "event": "event", "event_timing": "next_period"}
    history = History.from_frame(
        frame, covariates=covariates, frequency="yearly", other_exit_values=[2], **names, **options
    )
    return history.as_of(str(as_of))


def moved(ids, sector, frame=BOOK):
    return frame.assign(sector=frame["sector"].mask(frame["id"].isin(ids), sector))


def fitted(frame, horizon=2, **options):
    panel = panel_of(frame)
    fit = ForwardIntensity(COLUMNS, **options).fit(panel, window=WINDOW, horizon=horizon)
    return fit, fit.predict(panel).to_frame().set_index("obligor")


def groups(fit):
    return {level.name: (level.treatment, level.group) for level in fit.codings[0].levels}


@pytest.mark.parametrize(("base", "stated"), [("Retail", {}), ("Utility", {"sector": "utility"})])
@pytest.mark.parametrize(
    ("kind", "link"),
    [(ForwardIntensity, sm.families.links.CLogLog), (StepwiseLogit, sm.families.links.Logit)],
)
def test_estimates_are_those_of_statsmodels_with_dummies(kind, link, base, stated):
    rows = BOOK[BOOK["year"] < LAST]
    dummies = pd.get_dummies(rows["sector"], prefix="sector", prefix_sep="=", dtype=float)
    x = pd.concat([rows["x"], dummies.drop(columns=f"sector={base}")], axis=1).assign(intercept=1.0)
    expected = sm.GLM(rows["event"] == 1, x, sm.families.Binomial(link())).fit(tol=1e-13)
    model = kind(COLUMNS, categorical=["sector"], base_levels=stated)
    table = model.fit(panel_of(BOOK), window=WINDOW, horizon=1).coefficients().query("exit == 'default'")
    assert dict(zip(table["term"], table["estimate"], strict=True)) == pytest.approx(
        expected.params.to_dict(), abs=1e-6
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda columns: ForwardIntensity(columns, term_structure="nelson_siegel"),
        Cox,
        LogLogistic,
        lambda columns: SpotDfmSettings(covariates=columns, difference=0, factors=1, paths=64).build(),
        lambda columns: FrailtySettings(
            covariates=columns, specification="DSW-F", particles=64, filter_particles=32, moves=1
        ).build(),
    ],
    ids=["curves", "cox", "log_logistic", "spot_dfm", "frailty"],
)
def test_every_kind_gives_the_pds_of_dummies_made_by_hand(build):
    frame = BOOK.assign(mining=BOOK["sector"] == "Mining", utility=BOOK["sector"] == "Utility")
    pds = []
    for columns in (COLUMNS, ["x", "mining", "utility"]):
        panel = panel_of(frame, covariates=columns)
        pds.append(build(columns).fit(panel, window=WINDOW, horizon=2).predict(panel).pds)
    assert np.isfinite(pds[0]).all()
    np.testing.assert_allclose(*pds, rtol=1e-9)


def test_pds_do_not_depend_on_row_order_names_letter_case_or_base():
    frame = moved(SURVIVORS[:150], "State", moved(SURVIVORS[150:153], "Tiny"))
    other = frame.sample(frac=1, random_state=0)
    other["sector"] = other["sector"].str[::-1]
    other.loc[::3, "sector"] = other["sector"][::3].str.upper()
    fit, pds = fitted(other, categorical=["sector"], base_levels={"sector": "gninim"})
    assert fit.codings[0].base.lower() == "gninim"
    pd.testing.assert_frame_equal(pds.filter(like="pd_1"), fitted(frame)[1].filter(like="pd_1"), rtol=1e-7)


def test_a_large_level_without_a_default_joins_the_safest_and_a_tiny_one_the_typical():
    fit, pds = fitted(moved(SURVIVORS[:30], "State", moved(SURVIVORS[30:32], "Tiny")))
    assert groups(fit)["State"] == ("no_default", "Utility")
    assert groups(fit)["Tiny"] == ("rare", "Retail")
    by_hand = fitted(moved(SURVIVORS[:30], "Utility", moved(SURVIVORS[30:32], "Retail")))[1]
    pd.testing.assert_frame_equal(pds, by_hand)


def test_rare_levels_share_a_coefficient_that_new_levels_take_too():
    few = BOOK["id"] < 60
    frame = BOOK.assign(sector=BOOK["sector"].mask(few, "small " + (BOOK["id"] // 2).astype(str)))
    newcomers = (frame["year"] == LAST) & (frame["id"] > 800)
    fit, pds = fitted(frame.assign(sector=frame["sector"].mask(newcomers, "Crypto")))
    assert [term.name for term in fit.terms] == ["x", "sector=Mining", "sector=Utility", "sector=(rare)"]
    assert "Crypto" not in groups(fit)
    by_hand = fitted(BOOK.assign(sector=BOOK["sector"].mask(few | newcomers, "Zoo")))[1]
    pd.testing.assert_frame_equal(pds, by_hand)


@pytest.mark.parametrize("options", [{}, {"term_structure": "nelson_siegel"}])
def test_a_level_without_other_exits_is_left_out_of_that_regression_only(options):
    stayers = BOOK[~BOOK["id"].isin(BOOK.query("sector == 'Mining' and event == 2")["id"])]
    table = fitted(stayers, **options)[0].diagnostics().query("forward == 0").set_index("exit")
    assert table["status"].to_dict() == {"default": "converged", "other": "reduced"}
    assert table.loc["other", "message"].startswith("sector=Mining has no other exits")


def test_a_level_without_a_late_default_costs_no_forecast():
    early = BOOK.query("year == 2000 and event == 1")["id"][:6]
    panel = panel_of(moved([*early, *SURVIVORS[:5]], "Young"))
    for model in (ForwardIntensity(COLUMNS), StepwiseLogit(COLUMNS)):
        fit = model.fit(panel, window=WINDOW, horizon=2)
        assert fit.diagnostics().query("exit == 'default'")["status"].tolist() == ["converged", "reduced"]
        assert np.isfinite(fit.predict(panel).pds).all()


def test_later_rows_change_nothing():
    frame = BOOK.assign(sector=BOOK["sector"].mask(BOOK["year"] > 2008, BOOK["sector"].str.upper()))
    frame.loc[(frame["year"] > 2008) & (frame["id"] < 500), "sector"] = "Aviation"
    panels = panel_of(frame, 2008), panel_of(frame[frame["year"] <= 2008], 2008)
    fits = [ForwardIntensity(COLUMNS).fit(panel, window=8, horizon=2) for panel in panels]
    assert fits[0].codings == fits[1].codings
    np.testing.assert_array_equal(*(fit.predict(panel).pds for fit, panel in zip(fits, panels, strict=True)))


def test_the_base_stays_when_another_level_becomes_the_largest():
    model, panel = ForwardIntensity(COLUMNS), panel_of(moved(range(400), "Mining"))
    earlier = model.fit(panel_of(BOOK), window=WINDOW, horizon=1)
    assert model.fit(panel, window=WINDOW, horizon=1).codings[0].base == "Mining"
    assert model.fit(panel, window=WINDOW, horizon=1, previous=earlier).codings[0].base == "Retail"


def test_a_missing_level_has_no_pd_unless_the_rule_fills_it_with_the_commonest():
    frame = moved(SURVIVORS[:1], None)
    assert fitted(frame)[1]["pd_1"].isna().sum() == 1
    panel = panel_of(frame, missing=MissingRule(rule="median"))
    filled = panel.covariates["sector"][np.isnan(panel.delivered["sector"])]
    assert panel.labels["sector"].levels(filled).names == ("Retail",)


def test_text_among_numbers_is_not_taken_for_a_level():
    with pytest.raises(ValueError, match="'x' holds 'none' among numbers"):
        panel_of(BOOK.assign(x=BOOK["x"].astype(object).mask(BOOK.index == 3, "none")))
