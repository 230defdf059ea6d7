"""What the measures see of each row at a horizon."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

import numpy as np

from models.compute.arrays import Bools, Ints
from models.data.exits import Exit
from models.sample.cohorts import Cohorts

OtherExits = Literal["non_default", "drop"]
# The default rate that a PD estimates: with other exits as a competing risk, or as censoring.
Estimator = Literal["incidence", "life_table"]
Measure = Literal["accuracy_ratio", "harrell_c"]
MEASURES: tuple[Measure, ...] = get_args(Measure)
NO_PAIR: dict[Measure, str] = {
    "accuracy_ratio": "no non-defaulter to compare the defaulters with",
    "harrell_c": "no obligor is known to have outlived a defaulter",
}


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What a measure sees of each row, and its words for a sample with defaults but no usable pair."""

    used: Bools
    defaulted: Bools
    survived: Ints
    no_pair: str


def obstacle(rows: int, defaults: int, no_pair: str) -> str:
    """Why a sample of that size has no usable pair."""
    if rows == 0:
        return "no obligor with a known outcome at the horizon"
    return no_pair if defaults else "no default within the horizon"


def check_choice(name: str, value: object, choices: object) -> None:
    """Refuse a value that the Literal type `choices` does not list."""
    if value not in get_args(choices):
        raise ValueError(f"{name} must be {' or '.join(map(repr, get_args(choices)))}, not {value!r}.")


def check_share(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}.")


def check_horizon(horizon: int) -> None:
    if not isinstance(horizon, Integral) or horizon < 1:
        raise ValueError(f"horizon must be a whole number of periods, at least 1, not {horizon!r}.")


def defaulted_within(cohorts: Cohorts, horizon: int) -> Bools:
    check_horizon(horizon)
    return cohorts.defaulted(horizon)


def timed_outcomes(cohorts: Cohorts, horizon: int) -> Outcomes:
    defaulted = defaulted_within(cohorts, horizon)
    survived: Ints = np.minimum(cohorts.lifetime, horizon) - defaulted
    if horizon < 2**31 and survived.itemsize > 4:
        survived = survived.astype(np.int32, copy=False)
    used = np.ones(len(cohorts), np.bool_)
    return Outcomes(used, defaulted, survived, NO_PAIR["harrell_c"])


def binary_outcomes(cohorts: Cohorts, horizon: int, other_exits: OtherExits) -> Outcomes:
    check_choice("other_exits", other_exits, OtherExits)
    defaulted = defaulted_within(cohorts, horizon)
    left = cohorts.ended(Exit.OTHER, horizon)
    used = defaulted | (cohorts.lifetime >= horizon)
    used = used | left if other_exits == "non_default" else used & ~left
    survived: np.ndarray = (~defaulted).astype(np.int16 if cohorts.lifetime.itemsize == 2 else np.int32)
    return Outcomes(used, defaulted, survived, NO_PAIR["accuracy_ratio"])


def outcomes_for(measure: Measure, cohorts: Cohorts, horizon: int, other_exits: OtherExits) -> Outcomes:
    check_choice("measure", measure, Measure)
    if measure == "harrell_c":
        return timed_outcomes(cohorts, horizon)
    return binary_outcomes(cohorts, horizon, other_exits)
