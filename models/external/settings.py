"""The settings of the model kind `external`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, SerializerFunctionWrapHandler, model_serializer, model_validator

from models.data.transforms import Quantiles
from models.kind_settings import KindSettings, Refit
from models.settings import Label


class ExternalSettings(KindSettings):
    """The user's own model: a `score` with its direction, a `pd` with its horizon, or a `rating`.

    A rating's `scale` has the safest grade first, and `scale_pds` may give each grade's PD. `pds` has a
    column of cumulative PDs for each of several horizons. `inputs` are columns that went into the model.
    `default_grades` are those of the scale that mean default; if it is unset, their names decide.
    """

    implementation = "models.external.model:External"
    outside_definition = KindSettings.outside_definition | {"inputs", "categorical"}
    given_by = frozenset({"score", "higher_is", "pd", "pds", "rating", "scale", "scale_pds", "pd_horizon"})
    judged_by = frozenset({"pd_estimator"})
    kind: Literal["external"] = "external"
    live_from: Label | None = None
    score: str | None = None
    higher_is: Literal["safer", "riskier"] | None = None
    pd: str | None = None
    pds: dict[PositiveInt, str] = Field(default_factory=dict)
    rating: str | None = None
    scale: tuple[str | int, ...] = ()
    scale_pds: tuple[Annotated[float, Field(ge=0, le=1)], ...] = ()
    default_grades: tuple[str | int, ...] | None = None
    pd_horizon: PositiveInt | None = None
    pd_estimator: Literal["life_table", "incidence"] = "life_table"
    winsorize: Quantiles | None = None
    inputs: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()

    @model_serializer(mode="wrap")
    def _write_unset_rate(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A stored configuration must show whether the key was set."""
        table = dump(self)
        return table | {"pd_estimator": None} if self.assumes_rate and "pd_estimator" in table else table

    @model_validator(mode="before")
    @classmethod
    def _read_unset_rate(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("pd_estimator", "") is None:
            return {key: value for key, value in table.items() if key != "pd_estimator"}
        return table

    @model_validator(mode="after")
    def _check_term_structure(self) -> Self:
        if self.pds and (self.pd or self.score or self.rating or self.pd_horizon):
            raise ValueError(
                "pds names every column with its horizon; remove pd, score, rating and pd_horizon"
            )
        if len(set(self.pds.values())) < len(self.pds):
            raise ValueError("pds names a column for two horizons")
        return self

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        if repeated := [name for name in self.inputs if (*self.columns, *self.inputs).count(name) > 1]:
            raise ValueError(f"inputs names {repeated[0]!r}, which the model already has")
        if strays := [name for name in self.categorical if name not in self.inputs]:
            raise ValueError(f"categorical names {strays[0]!r}, which is not among the inputs")
        return self

    @model_validator(mode="after")
    def _check_column(self) -> Self:
        if len(self.columns) != 1 and not self.pds:
            raise ValueError("name one column, as either score or pd, or as rating; or several in pds")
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
        if self.pd_columns and self.higher_is == "safer":
            raise ValueError("a higher PD cannot be safer; remove higher_is")
        if self.pd is None and not self.scale_pds and self.pd_horizon is not None:
            raise ValueError("pd_horizon goes with pd or scale_pds, not with score")
        return self

    @model_validator(mode="after")
    def _check_default_grades(self) -> Self:
        if self.default_grades and self.rating is None:
            raise ValueError(
                "default_grades goes with rating and scale; for another column, set [data] in_default_when"
            )
        named, scale = (
            {str(each).casefold() for each in own or ()} for own in (self.default_grades, self.scale)
        )
        if strays := [each for each in self.default_grades or () if str(each).casefold() not in scale]:
            raise ValueError(f"default_grades names {strays[0]!r}, which is not on the scale; add it there")
        if named and len(scale - named) < 2:
            raise ValueError("default_grades must leave at least two grades of the scale")
        return self

    @property
    def assumes_rate(self) -> bool:
        return "pd_estimator" not in self.model_fields_set

    @property
    def refit(self) -> Refit:
        """The column is what is issued; the rolling fit only feeds the charts."""
        return "always"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for column in (self.score, *self.pd_columns, self.rating) if column is not None)

    @property
    def pd_columns(self) -> tuple[str, ...]:
        return tuple(self.term_columns.values()) if self.pd is None else (self.pd,)

    @property
    def term_columns(self) -> dict[int, str]:
        return dict(sorted(self.pds.items()))

    @property
    def input_columns(self) -> tuple[str, ...]:
        return self.inputs

    @property
    def categorical_columns(self) -> tuple[str, ...]:
        return self.categorical

    @property
    def grades(self) -> tuple[str, ...]:
        return tuple(map(str, self.scale))

    @property
    def grade_pds(self) -> tuple[float, ...]:
        return self.scale_pds

    @property
    def first_live(self) -> str | None:
        return self.live_from

    @property
    def stated_horizon(self) -> int | None:
        return self.pd_horizon
