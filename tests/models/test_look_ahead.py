import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from models.data.rules import MissingRule
from models.data.transforms import Transform
from models.external.settings import ExternalSettings
from models.intensity.model import ForwardIntensity

MODELS = (
    ForwardIntensity(
        ["x", "macro"],
        transforms={"x": Transform(level=3, trend=2, winsorize=(0.05, 0.9)), "macro": Transform(trend=3)},
    ),
    ExternalSettings(score="x", higher_is="safer", winsorize=(0.1, 0.9)).build(),
)
rules = st.fixed_dictionaries(
    {
        "event_timing": st.sampled_from(["next_period", "same_period"]),
        "vanished": st.sampled_from(["other_exit", "censored"]),
        "after_exit": st.sampled_from(["new_spell", "ignore"]),
        "cure_periods": st.integers(1, 3),
        "missing": st.builds(MissingRule, rule=st.sampled_from(["carry_forward", "median", "leave_out"])),
        "frequency": st.just("yearly"),
    }
)


def untidy_frame(seed):
    """Late entries, gaps, repeated exits and missing values. The macro column splits in the last year."""
    rng = np.random.default_rng(seed)
    obligor, year = np.nonzero(
        (rng.random((150, 12)) < 0.8) & (np.arange(12) >= rng.integers(-6, 12, (150, 1)))
    )
    size = len(year)
    return pd.DataFrame(
        {
            "obligor": obligor,
            "period": 2000 + year,
            "event": rng.choice(3, size, p=[0.8, 0.1, 0.1]),
            "x": np.where(rng.random(size) < 0.1, np.nan, rng.normal(size=size) * (1 + year)),
            "macro": rng.normal(size=12)[year] + (year == 11) * obligor,
        }
    )


def assert_same_results(model, panel, other, window):
    fit, twin = (model.fit(each, window=window, horizon=2) for each in (panel, other))
    assert fit.terms == twin.terms
    pd.testing.assert_frame_equal(fit.coefficients(), twin.coefficients(), check_exact=True)
    pd.testing.assert_frame_equal(fit.diagnostics(), twin.diagnostics())
    pd.testing.assert_frame_equal(
        fit.predict(panel).to_frame(), twin.predict(other).to_frame(), check_exact=True
    )
    return fit


@settings(max_examples=50)
@given(st.integers(0, 1000), rules, st.integers(2001, 2010), st.integers(1, 8))
def test_later_rows_change_nothing(history_of, seed, rules, as_of, window):
    frame = untidy_frame(seed)
    known = frame[frame.period <= as_of]
    if rules["event_timing"] == "next_period":  # the latest flags describe the future too
        known = known.assign(event=known.event.where(known.period < as_of, 0))
    panel, other = (history_of(each, **rules).as_of(as_of) for each in (frame, known))
    assert panel.ids[panel.obligor].equals(other.ids[other.obligor])
    for name in ("period", "lifetime", "exit", "exit_periods", "exit_kinds", "set_aside"):
        np.testing.assert_array_equal(getattr(panel, name), getattr(other, name), err_msg=name)
    np.testing.assert_equal(panel.covariates, other.covariates)
    for model in MODELS:
        assert_same_results(model, panel, other, window)


@settings(max_examples=15)
@given(st.integers(0, 1000), rules)
def test_a_model_reads_no_further_back_than_it_says(history_of, seed, rules):
    history = history_of(untidy_frame(seed), **rules)
    for model in MODELS:
        short = history.as_of(2010, since=2010 - 6 - model.lookback)
        assert assert_same_results(model, history.as_of(2010), short, 6).regressions[0].usable
