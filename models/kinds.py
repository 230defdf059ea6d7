"""Every model kind and its settings. A new kind is one class here and one more member of `ModelSettings`.

Reading a configuration must stay quick, so `build` imports the numerical code only when it is called.
"""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, PositiveInt, model_validator

from models.settings import Settings

if TYPE_CHECKING:
    from models.protocol import Model


def _ordered_quantiles(quantiles: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= quantiles[0] < quantiles[1] <= 1:
        raise ValueError("give a lower and an upper quantile between 0 and 1, such as [0.005, 0.995]")
    return quantiles


Quantiles = Annotated[tuple[float, float], AfterValidator(_ordered_quantiles)]
Refit = Literal["always", "on_signal", "never"]


class Transform(Settings):
    """`level` replaces a covariate by its trailing mean; `trend` adds its distance from such a mean."""

    level: Annotated[int, Field(ge=2)] | None = None
    trend: Annotated[int, Field(ge=2)] | None = None
    winsorize: Quantiles | None = None

    def terms(self, column: str) -> list[tuple[str, Literal["value", "level", "trend"], int]]:
        """Each resulting term's name, form and averaging length."""
        terms: list[tuple[str, Literal["value", "level", "trend"], int]] = [
            (f"{column}_level", "level", self.level) if self.level else (column, "value", 1)
        ]
        if self.trend:
            terms.append((f"{column}_trend", "trend", self.trend))
        return terms


class ForwardIntensitySettings(Settings):
    kind: Literal["forward_intensity"] = "forward_intensity"
    covariates: tuple[str, ...]
    transforms: dict[str, Transform] = Field(default_factory=dict)
    refit: Refit = "always"

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        if strays := [column for column in self.transforms if column not in self.covariates]:
            raise ValueError(f"transforms names {strays[0]!r}, which is not among the covariates")
        names = ["intercept"]
        for column in self.covariates:
            names += [name for name, _, _ in self.transforms.get(column, Transform()).terms(column)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the term {repeated[0]!r} would be in the model twice")
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        return self.covariates

    @property
    def pd_columns(self) -> tuple[str, ...]:
        return ()

    def build(self) -> "Model":
        from models.intensity.model import ForwardIntensity

        return ForwardIntensity(self.covariates, transforms=self.transforms)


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
    """The user's own model: a `score` column with its direction, or a `pd` column with its horizon."""

    kind: Literal["external"] = "external"
    score: str | None = None
    higher_is: Literal["safer", "riskier"] | None = None
    pd: str | None = None
    pd_horizon: PositiveInt | None = None
    winsorize: Quantiles | None = None

    @model_validator(mode="after")
    def _check_column(self) -> Self:
        if (self.score is None) == (self.pd is None):
            raise ValueError("name one column, as either score or pd")
        if self.score is not None and self.higher_is is None:
            raise ValueError('a score needs higher_is = "safer" or "riskier"')
        if self.pd is not None and self.higher_is == "safer":
            raise ValueError("a higher PD cannot be safer; remove higher_is")
        if self.pd is None and self.pd_horizon is not None:
            raise ValueError("pd_horizon goes with pd, not with score")
        return self

    @property
    def refit(self) -> Refit:
        """The column is what is issued; the rolling fit only feeds the charts."""
        return "always"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for column in (self.score, self.pd) if column is not None)

    @property
    def pd_columns(self) -> tuple[str, ...]:
        return () if self.pd is None else (self.pd,)

    def build(self) -> "Model":
        from models.external import External

        return External(self)


ModelSettings = Annotated[
    ForwardIntensitySettings | SpotDfmSettings | ExternalSettings, Field(discriminator="kind")
]
