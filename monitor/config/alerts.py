"""The `[alerts]` table: every rule, with its severity and threshold."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, create_model
from pydantic.fields import FieldInfo

from charts.kinds import CHARTS
from models.settings import Settings

Severity = Literal["red", "amber", "off"]


class Rule(Settings):
    severity: Severity = "red"


class AmberRule(Rule):
    severity: Severity = "amber"


class ChartRule(Rule):
    """`periods` is how many periods in a row the chart must signal."""

    periods: PositiveInt = 1


# The mean years to a false alert that leave room for the other rules in the budget of one in four.
_Years = Annotated[float, Field(ge=5, le=1000)]


class InnovationsRule(ChartRule):
    years: _Years = 27


class DefaultsRule(Rule):
    years: _Years = 27


class AccuracyRule(Rule):
    """The fall in the accuracy ratio must be at least `material`, and significant at `alpha`."""

    material: Annotated[float, Field(ge=0, le=2)] = 0.05
    alpha: Annotated[float, Field(gt=0, lt=0.5)] = 0.001


class DriftRule(AmberRule):
    psi: PositiveFloat = 0.25


class NoForecastRule(AmberRule):
    share: Annotated[float, Field(ge=0, le=1)] = 0.1


class LevelsRule(AmberRule):
    share: Annotated[float, Field(ge=0, le=1)] = 0.02


class InputsRule(AmberRule):
    rise: Annotated[float, Field(ge=0, le=1)] = 0.1


class OutlierRule(AmberRule):
    share: Annotated[float, Field(gt=0, le=1)] = 0.8


class WideLimitsRule(AmberRule):
    factor: Annotated[float, Field(gt=1)] = 1.5


class ExtrapolationRule(Rule):
    factor: Annotated[float, Field(gt=1)] = 2


class JumpRule(Rule):
    factor: Annotated[float, Field(gt=1)] = 3


class LateRule(Rule):
    grace_days: NonNegativeFloat = 0


@dataclass(frozen=True)
class RuleKind:
    """`finder` is a "module:function" in monitor/running/judging that looks at one model's results.

    A rule without one is raised by the part of the service that meets its cause.
    """

    finder: str = ""
    next_step: str = "please check"  # ends the subject line of an e-mail
    question: str = "stability"  # under which its findings count toward the verdict; empty for none


def _rule(default: Rule, finder: str = "", **about: str) -> Any:
    field = Field(default)
    cast(FieldInfo, field).metadata.append(RuleKind(finder, **about))
    return field


if TYPE_CHECKING:
    ChartRules = Settings
else:  # each chart has a rule of its name
    ChartRules = create_model(
        "ChartRules", __base__=Settings, **dict.fromkeys(CHARTS, (ChartRule, ChartRule()))
    )


class Rules(ChartRules):
    """A new rule is one more line. Those on a model are applied in this order."""

    pd_level: Rule = _rule(Rule(), next_step="recalibrate", question="")
    pd_shape: Rule = _rule(Rule(), next_step="recalibrate", question="")
    pd_segment: Rule = _rule(Rule(), next_step="review that group", question="")
    ranking: Rule = _rule(Rule(), next_step="review the model", question="")
    innovations: InnovationsRule = InnovationsRule()
    extrapolation: ExtrapolationRule = _rule(
        ExtrapolationRule(), "issue_rules:extrapolation", next_step="do not use these PDs unchecked"
    )
    pd_jump: JumpRule = _rule(JumpRule(), "issue_rules:pd_jump", next_step="do not use these PDs unchecked")
    not_evaluable: AmberRule = _rule(AmberRule(), "chart_rules:not_evaluable")
    excess_defaults: DefaultsRule = _rule(DefaultsRule(), "forecast_rules:excess_defaults")
    above_band: AmberRule = _rule(AmberRule(), "forecast_rules:above_band")
    wide_limits: WideLimitsRule = _rule(WideLimitsRule(), "chart_rules:wide_limits")
    fit_failed: Rule = _rule(Rule(), "fit_rules:fit_failed", next_step="check its terms and data")
    fit_reduced: AmberRule = _rule(AmberRule(), "fit_rules:fit_reduced")
    outliers: OutlierRule = _rule(OutlierRule(), "fit_rules:outliers")
    unknown_levels: LevelsRule = _rule(LevelsRule(), "fit_rules:unknown_levels")
    degenerate_sample: AmberRule = _rule(AmberRule(), "fit_rules:degenerate_sample")
    score_direction: Rule = _rule(
        Rule(), "forecast_rules:score_direction", next_step="check higher_is", question="ranking"
    )
    accuracy_fall: AccuracyRule = _rule(AccuracyRule(), "forecast_rules:accuracy_fall", question="ranking")
    missing_forecasts: NoForecastRule = _rule(NoForecastRule(), "forecast_rules:missing_forecasts")
    vanished: AmberRule = _rule(AmberRule(), "outcome_rules:vanished", question="level")
    missing_inputs: InputsRule = _rule(InputsRule(), "forecast_rules:missing_inputs")
    falling_pds: AmberRule = _rule(AmberRule(), "forecast_rules:falling_pds")
    usual_range: AmberRule = _rule(AmberRule(), "chart_rules:usual_range")
    population_drift: DriftRule = _rule(DriftRule(), "forecast_rules:population_drift")
    part_failed: Rule = _rule(Rule(), next_step="remove the cause, then rerun", question="")
    restated: AmberRule = AmberRule()
    events_behind: AmberRule = AmberRule()
    config_changed: AmberRule = AmberRule()
    late_data: LateRule = _rule(
        LateRule(), "outcome_rules:late_data", next_step="chase the sender", question=""
    )
    held_delivery: Rule = _rule(Rule(), next_step="accept or reject it")
    refused_delivery: Rule = _rule(Rule(), next_step="have it corrected")
    source_failed: Rule = _rule(Rule(), next_step="check the database")
    run_failed: Rule = _rule(Rule(), next_step="remove the cause")


RULES = {name: next(iter(field.metadata), RuleKind()) for name, field in Rules.model_fields.items()}


class AlertSettings(Settings):
    reminder_days: PositiveFloat = 7
    quiet_periods: NonNegativeInt | None = None
    second_person: bool = False
    rules: Rules = Rules()

    def severity(self, rule: str, *, lesser: bool = False) -> Severity:
        """A `lesser` finding is at most amber."""
        severity: Severity = getattr(self.rules, rule).severity
        return "amber" if lesser and severity == "red" else severity
