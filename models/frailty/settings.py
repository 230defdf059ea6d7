"""The settings of the model kind `frailty`. docs/frailty.md explains each key."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from models.kind_settings import CovariateSettings

Specification = Literal["DSW", "DSW-F", "PC-F", "PC-M"]
FRAILTY, FUTURE = "frailty", "future_change"


class FrailtySettings(CovariateSettings):
    """Forward intensities with a shock that all obligors share. `build()` gives the model.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    transforms : dict of Transform
        By covariate, how it is averaged or winsorized.
    categorical : list of str
        Covariates whose numbers are codes. Text need not be listed.
    base_levels : dict
        For a covariate in `categorical`, the level that the others are compared with.
    min_level_defaults : int, default 5
        Levels with fewer defaults are pooled.
    inputs : list of str, optional
        Columns that it leaves out, and that the monitor tests as causes of its errors.
    specification : str, default "PC-F"
        Through what defaults are correlated; docs/frailty.md compares the choices.
    macro : str, optional
        For "PC-M": the covariate that it conditions on.
    fitted_horizon : int, optional
        The curves rest on the forward starts below this, and extrapolate beyond.
    particles : int, default 1000
        Sets of parameters in the sampler. Keep at least 15 for each parameter.
    filter_particles : int, default 128
        Values of the frailty in each filter: a power of two from 32 to 1024.
    moves : int, default 30
        The most Metropolis-Hastings moves after one resampling.
    seed : int, default 0
        The same seed gives the same fit.
    kind, refit, policy : optional
        As in `[models.NAME]`. Only the monthly run reads them.

    Examples
    --------
    >>> import models
    >>> models.FrailtySettings(covariates=["dtd"], specification="DSW-F").build().description
    'Forward intensities on dtd, with the current frailty (DSW-F)'
    """

    implementation = "models.frailty.model:Frailty"
    kind: Literal["frailty"] = "frailty"
    specification: Specification = "PC-F"
    macro: str | None = None
    fitted_horizon: PositiveInt | None = None
    particles: Annotated[int, Field(ge=64)] = 1000
    filter_particles: Literal[32, 64, 128, 256, 512, 1024] = 128
    moves: PositiveInt = 30
    seed: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _check_macro(self) -> Self:
        if (self.macro is None) == (self.specification == "PC-M"):
            raise ValueError('specification = "PC-M" and macro, the covariate it conditions on, go together')
        if self.macro is not None and self.macro not in self.covariates:
            raise ValueError(f"macro names {self.macro!r}, which is not among the covariates")
        if self.macro in self.categorical:
            raise ValueError(f"macro names {self.macro!r}, which is categorical; name a number")
        return self

    def _own_terms(self) -> tuple[str, ...]:
        return ("intercept", FRAILTY, FUTURE)

    @property
    def random_seed(self) -> int:
        return self.seed
