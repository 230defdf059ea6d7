"""What the `[models.NAME]` tables of all kinds share."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, ClassVar, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from models.data.transforms import Transform
from models.policy import PolicyOverride
from models.settings import Label, Settings

if TYPE_CHECKING:
    from models.protocol import Model

Refit = Literal["always", "on_signal", "never"]
MIN_LEVEL_DEFAULTS = 5


class KindSettings(Settings):
    """The `[models.NAME]` table of one kind of model.

    Reading a configuration must stay quick, so `implementation` names the model's class as "module:Class",
    and the numerical code is imported only by `build`.
    """

    implementation: ClassVar[str]
    # Keys that change how a model is watched but not what it is, and so start no new version.
    outside_definition: ClassVar[frozenset[str]] = frozenset({"refit", "policy", "inputs"})
    # If the forecasts come with the data: the keys that say which they are, and those that say how they are
    # judged. Neither the window nor the latter change what the charts see.
    given_by: ClassVar[frozenset[str]] = frozenset()
    judged_by: ClassVar[frozenset[str]] = frozenset()
    kind: str
    policy: PolicyOverride | None = None
    if TYPE_CHECKING:  # a field in most kinds

        @property
        def refit(self) -> Refit: ...

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that its forecasts rest on."""
        return self.covariate_columns

    @property
    def covariate_columns(self) -> tuple[str, ...]:
        """Those that a macro file may supply."""
        return ()

    @property
    def categorical_columns(self) -> tuple[str, ...]:
        """Those whose values are levels and not amounts."""
        return ()

    @property
    def stated_bases(self) -> dict[str, str]:
        """By categorical column, the base level that the user has chosen."""
        return {}

    @property
    def input_columns(self) -> tuple[str, ...]:
        """Further columns that are only watched. No forecast needs them."""
        return ()

    @property
    def assumes_rate(self) -> bool:
        """Whether nobody has said which default rate its PDs mean."""
        return False

    @property
    def term_columns(self) -> dict[int, str]:
        """By horizon from the shortest, the columns of a term structure that comes with the data."""
        return {}

    @property
    def pd_columns(self) -> tuple[str, ...]:
        """Those that must lie between 0 and 1."""
        return ()

    @property
    def grades(self) -> tuple[str, ...]:
        """If its first column is a rating: the grades, the safest first."""
        return ()

    @property
    def grade_pds(self) -> tuple[float, ...]:
        return ()

    @property
    def stated_horizon(self) -> int | None:
        """The periods that its PDs cover, if the settings state that."""
        return None

    @property
    def first_live(self) -> str | None:
        """The period after its development sample, if the data hold that too."""
        return None

    @property
    def random_seed(self) -> int | None:
        return None

    def build(self) -> "Model":
        return resolve_name(self.implementation).configured(self)


class CategorySettings(KindSettings):
    """Covariates, of which some may be categorical. docs/models.md explains the keys."""

    kind: str = ""
    covariates: tuple[str, ...]
    categorical: tuple[str, ...] = ()
    base_levels: dict[str, Label] = Field(default_factory=dict)
    min_level_defaults: PositiveInt = MIN_LEVEL_DEFAULTS
    inputs: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_categories(self) -> Self:
        if repeated := [name for name in self.inputs if (*self.covariates, *self.inputs).count(name) > 1]:
            raise ValueError(f"inputs names {repeated[0]!r}, which the model already has")
        if strays := [column for column in self.categorical if column not in self.covariates]:
            raise ValueError(f"categorical names {strays[0]!r}, which is not among the covariates")
        if strays := [column for column in self.base_levels if column not in self.categorical]:
            raise ValueError(f"base_levels names {strays[0]!r}, which is not listed in categorical")
        if strays := [column for column in self.categorical if column in self.transformed]:
            raise ValueError(
                f"{strays[0]!r} is categorical, so it has no mean or quantile; remove its transform"
            )
        return self

    @property
    def transformed(self) -> tuple[str, ...]:
        return ()

    @property
    def columns(self) -> tuple[str, ...]:
        return self.covariates

    @property
    def covariate_columns(self) -> tuple[str, ...]:
        return tuple(column for column in self.covariates if column not in self.categorical)

    @property
    def categorical_columns(self) -> tuple[str, ...]:
        return self.categorical

    @property
    def stated_bases(self) -> dict[str, str]:
        return self.base_levels

    @property
    def input_columns(self) -> tuple[str, ...]:
        return self.inputs


class CovariateSettings(CategorySettings):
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
    def lookback(self) -> int:
        """How many periods before an origin its terms read."""
        return max(
            (max(each.level or 1, each.trend or 1) - 1 for each in self.transforms.values()), default=0
        )

    @property
    def transformed(self) -> tuple[str, ...]:
        return tuple(self.transforms)
