"""The settings of the model kind `spot_dfm`."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from models.data.transforms import Quantiles
from models.kind_settings import CategorySettings, Refit


class SpotDfmSettings(CategorySettings):
    """Spot intensities with a dynamic factor model of the covariates. `build()` gives the model.

    Parameters
    ----------
    covariates : list of str
        The columns that explain defaults.
    categorical : list of str
        Covariates whose numbers are codes. Text need not be listed.
    base_levels : dict
        For a covariate in `categorical`, the level that the others are compared with.
    min_level_defaults : int, default 5
        Levels with fewer defaults are pooled.
    inputs : list of str, optional
        Columns that it leaves out, and that the monitor tests as causes of its errors.
    difference : int or "auto", default 3
        A covariate is modelled less its value this many periods before; 0 models its level. "auto" takes
        the level, unless the obligors' covariates drift.
    factors : int, optional
        The number of factors. By default, the Bai-Ng criterion chooses it.
    feedback : list of pairs, optional
        Which covariate responds to which. By default, the first obligor covariate to the first macro one.
    min_history : int or "auto", default 24
        Series with fewer observations share their parameters. "auto" asks for two years, and for four
        observations a parameter.
    winsorize : pair of float, optional
        The quantiles at which obligor covariates are clipped.
    paths : int, default 512
        The covariates' paths behind a PD: a power of two from 64 to 4096.
    em_iterations, em_tolerance : number, default 500 and 1e-6
        EM stops after so many steps, or when one gains less log-likelihood per observation.
    kind, refit, policy : optional
        As in `[models.NAME]`. Only the monthly run reads them.

    Examples
    --------
    >>> import models
    >>> models.SpotDfmSettings(covariates=["dtd", "tbill"], factors=1).build().description
    'Spot intensities on dtd, tbill, with a dynamic factor model'
    """

    implementation = "models.dfm.model:SpotDfm"
    kind: Literal["spot_dfm"] = "spot_dfm"
    covariates: Annotated[tuple[str, ...], Field(min_length=1)]
    difference: Annotated[int, Field(ge=0)] | Literal["auto"] = 3
    factors: Annotated[int, Field(ge=1, le=20)] | None = None
    feedback: tuple[tuple[str, str], ...] | None = None
    min_history: Annotated[int, Field(ge=6)] | Literal["auto"] = 24
    winsorize: Quantiles | None = None
    paths: Literal[64, 128, 256, 512, 1024, 2048, 4096] = 512
    em_iterations: Annotated[int, Field(ge=2)] = 500
    em_tolerance: Annotated[float, Field(gt=0)] = 1e-6
    refit: Refit = "always"

    @field_validator("difference", "min_history", mode="wrap")
    @classmethod
    def _number_or_auto(
        cls, value: object, check: Callable[[object], object], info: ValidationInfo
    ) -> object:
        """One message, where the union would give one for each of its members."""
        try:
            return check(value)
        except ValueError:
            least = 0 if info.field_name == "difference" else 6
            raise ValueError(f'give "auto", or a whole number of at least {least}') from None

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        names = ["intercept", *self.covariates]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the term {repeated[0]!r} would be in the model twice")
        if strays := [name for pair in self.feedback or () for name in pair if name not in self.covariates]:
            raise ValueError(f"feedback names {strays[0]!r}, which is not among the covariates")
        if strays := [name for pair in self.feedback or () for name in pair if name in self.categorical]:
            raise ValueError(f"feedback names {strays[0]!r}, which is categorical and so has no moves")
        if not self.covariate_columns:
            raise ValueError("a factor model needs a covariate that is not categorical")
        if self.min_history != "auto" and self.min_history < (self.factors or 0) + 3:
            raise ValueError("min_history must exceed the number of factors by at least 3")
        return self
