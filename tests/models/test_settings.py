import pytest
from pydantic import TypeAdapter, ValidationError

from models.data.rules import MissingRule, SpellRules
from models.external.model import External
from models.intensity.model import ForwardIntensity
from models.kinds import ModelSettings

parse = TypeAdapter(ModelSettings).validate_python


def intensity(covariates=("dtd",), **transforms):
    return {"kind": "forward_intensity", "covariates": covariates, "transforms": transforms}


def external(**keys):
    return {"kind": "external", **keys}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "magic"}, "forward_intensity"),
        (intensity() | {"covariate": []}, "Extra inputs"),
        (intensity() | {"refit": "sometimes"}, "on_signal"),
        (intensity(size={"level": 12}), "'size', which is not among the covariates"),
        (intensity(["dtd", "dtd"]), "'dtd' would be in the model twice"),
        (intensity(["intercept"]), "'intercept' would be in the model twice"),
        (intensity(["dtd", "dtd_trend"], dtd={"trend": 12}), "'dtd_trend' would be in the model twice"),
        (intensity(dtd={"level": 1}), "greater than or equal to 2"),
        (intensity(dtd={"winsorize": [0.99, 0.01]}), "a lower and an upper quantile"),
        (intensity(dtd={"winsorize": [1, 99]}), "a lower and an upper quantile"),
        (external(), "either score or pd"),
        (external(score="z", pd="p"), "either score or pd"),
        (external(score="z"), "a score needs higher_is"),
        (external(pd="p", higher_is="safer"), "cannot be safer"),
        (external(pd="p", pd_horizon=0), "greater than 0"),
        (external(score="z", higher_is="safer", pd_horizon=12), "pd_horizon goes with pd"),
    ],
)
def test_bad_model_settings_say_what_is_wrong(table, message):
    with pytest.raises(ValidationError, match=message):
        parse(table)


@pytest.mark.parametrize(
    ("table", "kind", "columns", "pd_columns", "lookback"),
    [
        (
            intensity(["dtd", "size"], dtd={"level": 6, "trend": 12}),
            ForwardIntensity,
            ("dtd", "size"),
            (),
            11,
        ),
        (intensity(), ForwardIntensity, ("dtd",), (), 0),
        (external(score="z", higher_is="safer"), External, ("z",), (), 0),
        (external(pd="p"), External, ("p",), ("p",), 0),
    ],
)
def test_settings_build_their_model(table, kind, columns, pd_columns, lookback):
    settings = parse(table)
    model = settings.build()
    assert (type(model), model.lookback) == (kind, lookback)
    assert (settings.columns, settings.pd_columns) == (columns, pd_columns)
    assert columns[0] in model.description


def test_event_timing_has_no_default():
    with pytest.raises(ValidationError, match="event_timing"):
        SpellRules()


def test_rules_need_positive_lengths():
    with pytest.raises(ValidationError, match="cure_periods"):
        SpellRules(event_timing="same_period", cure_periods=0)
    with pytest.raises(ValidationError, match="limit"):
        MissingRule(rule="carry_forward", limit=0)
