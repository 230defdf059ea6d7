"""The `slopes` chart with an external model's inputs, on books whose true effects are known."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.input_chart import CASES, EFFECTS, NAMES, Case, book, history_of, label, started, study
from charts.control import ControlCharts, charted_inputs
from charts.design import detection_delays
from charts.inputs import InputsChart
from charts.settings import ChartSettings
from monitor.store.codec import decode, encode

WINDOW, LEAD = 12, 2
SIZES = {"size": 4000, "window": WINDOW, "months": 9, "lead": LEAD, "rate": 0.02}  # 180 defaults a month
ALL = dict.fromkeys(NAMES, False)
CHANGED = label(WINDOW + LEAD)  # the first rows whose outcomes follow the change


def last_signal(frame, inputs=ALL):
    history = history_of(frame)
    charts = started(history, inputs, WINDOW)
    for period in range(history.first_period + WINDOW + 1, history.last_period + 1):
        (point,) = charts.observe(panel := history.as_of(period))
    assert point.signal
    words, diagnosis = charts.explain(point, panel)
    assert history.first_period + WINDOW + LEAD + 1 in diagnosis.plausible_periods
    return words, diagnosis.shifts[0]


@pytest.mark.parametrize("link", [special.expit, lambda predictor: -np.expm1(-np.exp(predictor))])
def test_a_halved_effect_is_named_with_its_whole_size_where_the_inputs_determine_the_pd(link):
    frame = book(CASES["halved"], 0, **SIZES)
    words, shift = last_signal(frame.assign(pd=link(-3 + frame[list(NAMES)] @ EFFECTS)))
    assert words.headline == "the effect of ltv on defaults has weakened"
    assert (shift.before, shift.after) == pytest.approx((0.8, 0.4), abs=0.1)


def test_an_input_that_the_model_leaves_out_is_named_despite_missing_and_wild_values():
    frame = book(Case(np.array([1, 1, 2.5, 1, 1]), modelled=("ltv", "income", "size")), 0, **SIZES)
    frame["dti"] = frame["dti"].mask(frame["obligor"] % 10 == 0).mask(frame["obligor"] % 50 == 1, -999)
    words, shift = last_signal(frame, ALL)
    assert words.headline == "the effect of dti on defaults has strengthened"
    assert (shift.before, shift.after) == pytest.approx((0.4, 1.0), abs=0.12)


def test_effects_that_flatten_together_are_put_down_to_the_pd():
    words, shift = last_signal(book(Case(0.5), 0, **SIZES))
    assert words.headline == "the effect of pd on defaults has weakened"
    assert shift.after / shift.before == pytest.approx(0.5, abs=0.1)


def test_a_cause_that_the_defaults_cannot_tell_from_the_first_is_named_too():
    frame = book(CASES["halved"], 0, **SIZES)
    words, shift = last_signal(frame.assign(twin=frame["ltv"] + frame["age"] / 100), ALL | {"twin": False})
    (other,) = {"ltv", "twin"} - {shift.term}
    assert words.sentence.endswith(f"A change in {other} would explain the signal almost as well.")


def test_a_model_that_changes_its_own_weight_is_not_said_to_meet_a_changed_effect():
    frame = book(Case(), 0, **SIZES)
    predictor = -3 + frame[list(NAMES)] @ EFFECTS - 0.6 * frame["income"] * (frame["period"] >= CHANGED)
    words, shift = last_signal(frame.assign(pd=special.expit(predictor)))
    assert words.headline == "the model gives income another weight than at the reference"
    assert shift.after == pytest.approx(-0.5, abs=0.1)


def test_the_largest_level_can_be_named_and_rare_and_new_ones_have_no_term():
    frame = book(Case(), 0, **SIZES)
    region = np.array([1.0, 1, 1, 2, 2, 3, 4, np.nan])[frame["obligor"] % 8]
    region[frame["obligor"] == 5] = 5
    later = frame["period"] >= CHANGED
    region[later & (frame["obligor"] % 80 == 6)] = 6
    # From the change on, half of the defaults in region 1 do not happen: those obligors just leave.
    frame.loc[later & (region == 1) & (frame["obligor"] % 16 < 8), "event"] = 0
    frame = frame.assign(region=region)
    _, shift = last_signal(frame, {"ltv": False, "region": True})
    assert shift.term == "region=1" and shift.lower < shift.before + np.log(0.5) < shift.upper
    terms = started(history_of(frame), {"region": True}, WINDOW).inputs.terms
    assert sorted(term.name for term in terms) == ["region=1", "region=2", "region=3", "region=4"]


def test_inputs_that_cannot_be_charted_are_left_out_with_their_reason():
    frame = book(Case(), 0, **SIZES | {"months": 1})
    frame = frame.assign(
        one=1.0,
        macro=frame["period"].str[-2:].astype(float),
        late=frame["age"].where(frame["period"] >= label(WINDOW)),
        recent=frame["age"].where(frame["period"] >= label(WINDOW - 4)),
        flag=(frame["obligor"] == 3) * 1.0,
        copy=frame["ltv"],
    )
    names = ("ltv", "copy", "recent", "one", "macro", "late", "absent", "flag")
    history = history_of(frame)
    charts = started(history, dict.fromkeys(names, False), WINDOW)
    reasons = {row.input: row.reason for row in charted_inputs(charts)}
    assert [name for name in names if not reasons[name]] == ["ltv", "copy", "recent"]
    assert reasons["one"] == reasons["macro"] == "it is the same for all obligors"
    assert reasons["late"] == reasons["absent"] and reasons["late"].endswith("have a value")
    assert reasons["flag"].endswith("any second value")
    cached, panel = decode(encode(charts), ControlCharts), history.as_of(history.last_period)
    assert isinstance(cached.slopes, InputsChart)
    assert cached.observe(panel) == charts.observe(panel)


@pytest.mark.parametrize("value", [np.nan, 0.3, 1e300])
def test_an_input_that_stops_varying_has_no_estimate_and_hides_no_change(value):
    frame = book(CASES["halved"], 0, **SIZES)
    frame["age"] = frame["age"].where(frame["period"] < label(WINDOW), value)
    history = history_of(frame)
    charts = started(history, ALL, WINDOW)
    for panel in map(history.as_of, range(charts.as_of + 1, history.last_period + 1)):
        (point,) = charts.observe(panel)
    shifts = charts.diagnose(point, panel).shifts
    assert shifts[0].term == "ltv" and [each.term for each in shifts if not each.estimated] == ["age"]


def test_with_too_few_defaults_the_pd_is_charted_alone():
    history = history_of(book(Case(), 0, size=200, window=WINDOW, months=6))
    charts, alone = started(history, ALL, WINDOW), started(history, None, WINDOW)
    assert all("and 6 terms need 30" in row.reason for row in charted_inputs(charts))
    for panel in map(history.as_of, range(charts.as_of + 1, history.last_period + 1)):
        assert charts.observe(panel) == alone.observe(panel)
    assert charts.latest["slopes"].statistic > 0


def test_a_curved_effect_and_a_pd_of_one_leave_the_chart_quiet():
    frame = book(Case(modelled=("income", "dti", "age", "size")), 0, **SIZES)
    frame = frame.assign(ltv=np.exp(frame["ltv"] / 2))
    frame.loc[(frame["obligor"] == 1) & (frame["period"] == label(3)), "pd"] = 1.0
    history = history_of(frame)
    charts = started(history, ALL, WINDOW)
    assert charts.slopes.curves and isinstance(charts.twin.slopes, InputsChart)
    periods = range(history.first_period + WINDOW + 1, history.last_period + 1)
    assert not any(charts.observe(history.as_of(period))[0].signal for period in periods)


def test_design_multiplies_an_inputs_whole_effect():
    history = history_of(book(Case(), 0, **SIZES | {"months": 0}))
    reference, panel = started(history, None, WINDOW).reference, history.as_of(history.last_period)
    options = {"smoothings": [0.1], "arl0s": [200], "level_factors": [], "slope_factors": [0.5]}
    options |= {"terms": ["ltv"], "periods": 6, "replicates": 4, "lead": 0, "inputs": ALL}
    table = detection_delays(reference, panel, WINDOW, ChartSettings(paths=1000), **options)
    delays = table.query("term == 'ltv'").set_index("factor")["median_delay"]
    assert delays[0.5] <= 2 and delays[1.0] == np.inf


@pytest.mark.slow
def test_the_study_keeps_the_rate_of_false_alarms_and_names_the_input():
    stable = study(CASES["stable_untidy"], 20).loc["inputs"]
    assert stable["signalled"] <= stats.binom.ppf(0.99, 20, 1 - 0.995**36)
    halved = study(CASES["halved"], 20).loc["inputs"]
    assert halved["median_delay"] <= 18
    assert halved["named"] > halved["signalled"] / 2 and halved["dated"] >= 0.8 * halved["signalled"]
