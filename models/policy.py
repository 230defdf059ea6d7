"""The `[policy]` table: the bank's own limits, against which its PDs are judged."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from models.settings import Settings

ExposureClass = Literal["corporate", "mortgage", "revolving", "other_retail"]
_Tolerance = Annotated[float, Field(ge=1, le=10)]
_Cycle = Annotated[float, Field(ge=0, le=3)]
_Limit = Annotated[float, Field(ge=0, lt=1)]


class Limits(Settings):
    """A measure is amber below `amber`, and red when it is clearly below `red`."""

    amber: _Limit
    red: _Limit

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.red > self.amber:
            raise ValueError(
                f"the limit for red, {self.red:g}, cannot be above that for amber, {self.amber:g}"
            )
        return self


class AccuracyLimits(Limits):
    amber: _Limit = 0.3
    red: _Limit = 0.1


class Policy(Settings):
    """tolerance: PDs within this factor of the defaults are good enough.
    cycle: the credit cycle that the PDs need not follow, as a standard deviation of log default rates.
    conservative: the PDs are meant to be high, so too high is at most amber.
    benchmark: the series of a market's default rate, which shows the cycle.
    benchmark_mean: its long-run mean, if that is not the mean of its history.
    """

    tolerance: _Tolerance = 1.25
    cycle: _Cycle = 0.3
    conservative: bool = False
    accuracy_ratio: AccuracyLimits = AccuracyLimits()
    ks: Limits | None = None
    benchmark: str | None = None
    benchmark_mean: PositiveFloat | None = None

    def side(self, observed: float, expected: float) -> int:
        """1 for more defaults than the tolerance allows, -1 for fewer, and otherwise 0."""
        return int(observed > expected * self.tolerance) - int(observed * self.tolerance < expected)

    def overridden(self, override: "PolicyOverride") -> "Policy":
        content = self.model_dump()
        for key, value in override.model_dump(exclude_none=True).items():
            content[key] = (content[key] or {}) | value if isinstance(value, dict) else value
        return Policy.model_validate(content)


class Pricing(Settings):
    """What turns PDs into expected loss and capital, where no column says it."""

    lgd: Annotated[float, Field(gt=0, le=1)] = 0.45
    maturity: Annotated[float, Field(ge=1, le=5)] = 2.5
    exposure_class: ExposureClass = "corporate"
    pd_floor: _Limit = 0.0005


class LimitsOverride(Settings):
    amber: _Limit | None = None
    red: _Limit | None = None


class PolicyOverride(Settings):
    """`[models.NAME.policy]`. What it leaves out comes from `[policy]`."""

    tolerance: _Tolerance | None = None
    cycle: _Cycle | None = None
    conservative: bool | None = None
    accuracy_ratio: LimitsOverride | None = None
    ks: LimitsOverride | None = None
    benchmark: str | None = None
    benchmark_mean: PositiveFloat | None = None
