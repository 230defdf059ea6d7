"""The challengers' settings. `build` imports the numerical code only when it is called."""

from typing import TYPE_CHECKING, Literal

from models.transforms import CovariateSettings

if TYPE_CHECKING:
    from models.protocol import Model


class CoxSettings(CovariateSettings):
    kind: Literal["cox"] = "cox"

    def build(self) -> "Model":
        from models.challengers.model import Cox

        return Cox(self.covariates, transforms=self.transforms)


class LogLogisticSettings(CovariateSettings):
    """`lifetimes` says whether a default is at the end of its period, as in Orth, or anywhere in it."""

    kind: Literal["log_logistic"] = "log_logistic"
    lifetimes: Literal["exact", "interval"] = "exact"

    def _own_terms(self) -> tuple[str, ...]:
        return ("intercept", "shape")

    def build(self) -> "Model":
        from models.challengers.model import LogLogistic

        return LogLogistic(self.covariates, transforms=self.transforms, lifetimes=self.lifetimes)


class StepwiseLogitSettings(CovariateSettings):
    kind: Literal["stepwise_logit"] = "stepwise_logit"

    def build(self) -> "Model":
        from models.challengers.model import StepwiseLogit

        return StepwiseLogit(self.covariates, transforms=self.transforms)
