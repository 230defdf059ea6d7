"""The `[alerts]` table: every rule, with its severity and threshold."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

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


class ExcessRule(Rule):
    years: _Years = 27


class AccuracyRule(Rule):
    """The fall in the accuracy ratio must be at least `material`, and significant at `alpha`."""

    material: Annotated[float, Field(ge=0, le=2)] = 0.05
    alpha: Annotated[float, Field(gt=0, lt=0.5)] = 0.001


class DriftRule(AmberRule):
    psi: PositiveFloat = 0.25


class MissingRule(AmberRule):
    share: Annotated[float, Field(ge=0, le=1)] = 0.1


class OutlierRule(AmberRule):
    share: Annotated[float, Field(gt=0, le=1)] = 0.8


class WideLimitsRule(AmberRule):
    factor: Annotated[float, Field(gt=1)] = 1.5


class LateRule(Rule):
    grace_days: NonNegativeFloat = 0


class Rules(Settings):
    slopes: ChartRule = ChartRule()
    level: ChartRule = ChartRule()
    window: ChartRule = ChartRule()
    window_terms: ChartRule = ChartRule()
    max_ewma: ChartRule = ChartRule()
    t2: ChartRule = ChartRule()
    innovations: InnovationsRule = InnovationsRule()
    excess_defaults: ExcessRule = ExcessRule()
    accuracy_fall: AccuracyRule = AccuracyRule()
    above_band: AmberRule = AmberRule()
    fit_failed: Rule = Rule()
    score_direction: Rule = Rule()
    fit_reduced: AmberRule = AmberRule()
    degenerate_sample: AmberRule = AmberRule()
    not_evaluable: AmberRule = AmberRule()
    wide_limits: WideLimitsRule = WideLimitsRule()
    outliers: OutlierRule = OutlierRule()
    usual_range: AmberRule = AmberRule()
    population_drift: DriftRule = DriftRule()
    missing_forecasts: MissingRule = MissingRule()
    restated: AmberRule = AmberRule()
    events_behind: AmberRule = AmberRule()
    config_changed: AmberRule = AmberRule()
    late_data: LateRule = LateRule()
    held_delivery: Rule = Rule()
    refused_delivery: Rule = Rule()
    run_failed: Rule = Rule()


class AlertSettings(Settings):
    reminder_days: PositiveFloat = 7
    quiet_periods: NonNegativeInt | None = None
    rules: Rules = Rules()

    def severity(self, rule: str) -> Severity:
        return getattr(self.rules, rule).severity
