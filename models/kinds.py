"""Every model kind and its settings. A new kind is one class here and one more member of `ModelSettings`.

Reading a configuration must stay quick, so `build` imports the numerical code only when it is called.
"""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from models.challengers.settings import CoxSettings, LogLogisticSettings, StepwiseLogitSettings
from models.frailty.settings import FrailtySettings
from models.settings import Settings
from models.transforms import CovariateSettings, Quantiles, Refit

if TYPE_CHECKING:
    from models.protocol import Model


class ForwardIntensitySettings(CovariateSettings):
    kind: Literal["forward_intensity"] = "forward_intensity"
    term_structure: Literal["separate", "nelson_siegel"] = "separate"
    fitted_horizon: PositiveInt | None = None

    @model_validator(mode="after")
    def _check_extrapolation(self) -> Self:
        if self.fitted_horizon is not None and self.term_structure == "separate":
            raise ValueError(
                'only curves extrapolate, so fitted_horizon needs term_structure = "nelson_siegel"'
            )
        return self

    def build(self) -> "Model":
        from models.intensity.model import ForwardIntensity

        return ForwardIntensity(
            self.covariates,
            transforms=self.transforms,
            term_structure=self.term_structure,
            fitted_horizon=self.fitted_horizon,
        )


class SpotDfmSettings(Settings):
    """Spot intensities with a dynamic factor model of the covariates. docs/dfm.md explains each key."""

    kind: Literal["spot_dfm"] = "spot_dfm"
    covariates: Annotated[tuple[str, ...], Field(min_length=1)]
    difference: Annotated[int, Field(ge=0)] = 3
    factors: Annotated[int, Field(ge=1, le=20)] | None = None
    feedback: tuple[tuple[str, str], ...] | None = None
    min_history: Annotated[int, Field(ge=6)] = 24
    winsorize: Quantiles | None = None
    paths: Literal[64, 128, 256, 512, 1024, 2048, 4096] = 512
    em_iterations: Annotated[int, Field(ge=2)] = 500
    em_tolerance: Annotated[float, Field(gt=0)] = 1e-6
    refit: Refit = "always"

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        names = ["intercept", *self.covariates]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the term {repeated[0]!r} would be in the model twice")
        if strays := [name for pair in self.feedback or () for name in pair if name not in self.covariates]:
            raise ValueError(f"feedback names {strays[0]!r}, which is not among the covariates")
        if self.min_history < (self.factors or 0) + 3:
            raise ValueError("min_history must exceed the number of factors by at least 3")
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        return self.covariates

    @property
    def pd_columns(self) -> tuple[str, ...]:
        return ()

    def build(self) -> "Model":
        from models.dfm.model import SpotDfm

        return SpotDfm(self)


class ExternalSettings(Settings):
    """The user's own model: a `score` with its direction, a `pd` with its horizon, or a `rating`.

    A rating's `scale` has the safest grade first, and `scale_pds` may give each grade's PD.
    """

    kind: Literal["external"] = "external"
    score: str | None = None
    higher_is: Literal["safer", "riskier"] | None = None
    pd: str | None = None
    rating: str | None = None
    scale: tuple[str | int, ...] = ()
    scale_pds: tuple[Annotated[float, Field(ge=0, le=1)], ...] = ()
    pd_horizon: PositiveInt | None = None
    pd_estimator: Literal["life_table", "incidence"] = "life_table"
    winsorize: Quantiles | None = None

    @model_validator(mode="after")
    def _check_column(self) -> Self:
        if len(self.columns) != 1:
            raise ValueError("name one column, as either score or pd, or as rating")
        if (self.rating is None) != (len(self.scale) == 0) or len(self.scale) == 1:
            raise ValueError("rating and scale go together: list at least two grades, the safest first")
        if len({str(grade).casefold() for grade in self.scale}) < len(self.scale):
            raise ValueError("scale lists a grade twice")
        if self.scale_pds and (
            len(self.scale_pds) != len(self.scale) or list(self.scale_pds) != sorted(self.scale_pds)
        ):
            raise ValueError("scale_pds needs one PD for each grade of scale, in rising order")
        if self.rating is not None and self.higher_is is not None:
            raise ValueError("the order of scale gives a rating's direction; remove higher_is")
        if self.score is not None and self.higher_is is None:
            raise ValueError('a score needs higher_is = "safer" or "riskier"')
        if self.pd is not None and self.higher_is == "safer":
            raise ValueError("a higher PD cannot be safer; remove higher_is")
        if self.pd is None and not self.scale_pds and self.pd_horizon is not None:
            raise ValueError("pd_horizon goes with pd or scale_pds, not with score")
        return self

    @property
    def refit(self) -> Refit:
        """The column is what is issued; the rolling fit only feeds the charts."""
        return "always"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for column in (self.score, self.pd, self.rating) if column is not None)

    @property
    def pd_columns(self) -> tuple[str, ...]:
        return () if self.pd is None else (self.pd,)

    def build(self) -> "Model":
        from models.external import External

        return External(self)


ModelSettings = Annotated[
    ForwardIntensitySettings
    | SpotDfmSettings
    | FrailtySettings
    | CoxSettings
    | LogLogisticSettings
    | StepwiseLogitSettings
    | ExternalSettings,
    Field(discriminator="kind"),
]
