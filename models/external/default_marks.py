"""How a bank's own model says that an obligor is in default already: by its PD, or by its grade."""

from dataclasses import dataclass

import numpy as np

from models.compute.arrays import Bools, Floats
from models.external.settings import ExternalSettings
from models.kind_settings import KindSettings
from models.sample.counting import marks_default, named_as_default


def default_places(settings: KindSettings) -> tuple[int, ...]:
    """The positions of the default grades on a rating's scale. A grade with a PD of 1 is always one."""
    if not isinstance(settings, ExternalSettings):
        return ()
    named = named_as_default(settings.grades) if settings.default_grades is None else settings.default_grades
    names, certain = {str(each).casefold() for each in named}, marks_default(np.array(settings.scale_pds))
    return tuple(
        place
        for place, grade in enumerate(settings.grades)
        if grade.casefold() in names or (certain is not None and certain[place])
    )


@dataclass(frozen=True)
class MarkingColumn:
    """A rating with default grades at these `places`, or without any a column of PDs."""

    name: str
    places: tuple[int, ...] = ()

    @classmethod
    def of(cls, settings: KindSettings) -> "MarkingColumn | None":
        """Of a term structure it is the shortest horizon, since a performing obligor can reach 1 later."""
        if settings.pd_columns:
            return cls(settings.pd_columns[0])
        return cls(settings.columns[0], places) if (places := default_places(settings)) else None

    def marks(self, values: Floats) -> Bools | None:
        return np.isin(values, self.places) if self.places else marks_default(values)
