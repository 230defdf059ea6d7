"""The challengers' settings. `build` imports the numerical code only when it is called."""

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from models.settings import Settings
from models.transforms import Refit, Transform

if TYPE_CHECKING:
    from models.protocol import Model


class ChallengerSettings(Settings):
    covariates: tuple[str, ...]
    transforms: dict[str, Transform] = Field(default_factory=dict)
    refit: Refit = "always"

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        if strays := [column for column in self.transforms if column not in self.covariates]:
            raise ValueError(f"transforms names {strays[0]!r}, which is not among the covariates")
        names = list(self._own_terms())
        for column in self.covariates:
            names += [name for name, _, _ in self.transforms.get(column, Transform()).terms(column)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the term {repeated[0]!r} would be in the model twice")
        return self

    def _own_terms(self) -> tuple[str, ...]:
        return ("intercept",)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.covariates

    @property
    def pd_columns(self) -> tuple[str, ...]:
        return ()


class CoxSettings(ChallengerSettings):
    kind: Literal["cox"] = "cox"

    def build(self) -> "Model":
        from models.challengers.model import Cox

        return Cox(self.covariates, transforms=self.transforms)


class LogLogisticSettings(ChallengerSettings):
    """`lifetimes` says whether a default is at the end of its period, as in Orth, or anywhere in it."""

    kind: Literal["log_logistic"] = "log_logistic"
    lifetimes: Literal["exact", "interval"] = "exact"

    def _own_terms(self) -> tuple[str, ...]:
        return ("intercept", "shape")

    def build(self) -> "Model":
        from models.challengers.model import LogLogistic

        return LogLogistic(self.covariates, transforms=self.transforms, lifetimes=self.lifetimes)


class StepwiseLogitSettings(ChallengerSettings):
    kind: Literal["stepwise_logit"] = "stepwise_logit"

    def build(self) -> "Model":
        from models.challengers.model import StepwiseLogit

        return StepwiseLogit(self.covariates, transforms=self.transforms)
