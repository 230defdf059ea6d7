"""Reads the arrays, lists and Series that the statistics take. Nothing is dropped or guessed."""

import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.backtesting.calibration import ROUNDING
from models.compute.arrays import Bools, Floats, Ints
from models.compute.frames import plain
from models.compute.inputs import aligned, as_floats
from models.sample.outcomes import check_choice

HigherIs = Literal["riskier", "safer"]


def columns(**given: ArrayLike | None) -> dict[str, pd.Series]:
    """Complete and equally long, under their names. Series with the same labels are matched by them."""
    optional = ("grade", "obligor", "sample_weight")
    present: dict[str, Any] = {
        name: plain(values) for name, values in given.items() if values is not None or name not in optional
    }
    found = {name: column(name, each) for name, each in zip(present, aligned(*present.values()), strict=True)}
    if len({len(each) for each in found.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(each):,}" for name, each in found.items())
        raise ValueError(f"The arrays must be equally long, but {lengths}.")
    _check_labels({name: each.index for name, each in present.items() if isinstance(each, pd.Series)}, found)
    for each in found.values():
        if each.empty:
            raise ValueError(f"{each.name} is empty.")
        refuse(each, each.isna().to_numpy(), "have no missing value", " Leave those rows out.")
    return found


def _check_labels(given: dict[str, pd.Index], found: dict[str, pd.Series]) -> None:
    """The numbers 0, 1, 2, ... may be labels, or only what pandas gives to a Series made from an array."""
    remedy = "To match the rows by position, pass arrays, as from to_numpy()."
    numbered = [name for name, labels in given.items() if labels.equals(pd.RangeIndex(len(labels)))]
    labelled = [name for name in given if name not in numbered]
    for name in labelled[1:]:
        if not found[name].index.equals(found[labelled[0]].index):
            raise ValueError(
                f"{labelled[0]} and {name} are Series whose labels cannot be matched, since they differ or "
                f"repeat. Take both from one frame. {remedy}"
            )
    if numbered and (moved := [name for name in given if not found[name].index.equals(given[name])]):
        warnings.warn(
            f"The rows of {moved[0]} are in another order, and were matched by their labels. {remedy}",
            stacklevel=4,
        )


def column(name: str, values: ArrayLike) -> pd.Series:
    if values is None or isinstance(values, str):
        raise TypeError(f"{name} takes the values of a column, as in frame[name], not {values!r}.")
    if np.ndim(values := plain(values)) != 1:
        hint = " Of predict_proba, take the column [:, 1]." if np.shape(values)[1:] == (2,) else ""
        raise ValueError(f"{name} must be one-dimensional, but has shape {np.shape(values)}.{hint}")
    return pd.Series(values, name=name).infer_objects()


def refuse(values: pd.Series, wrong: Bools, rule: str, remedy: str = "") -> None:
    if wrong.any():
        label, value = next(values[wrong].head(1).astype(object).items())
        more = f", the first of {wrong.sum():,} such rows" if wrong.sum() > 1 else ""
        raise ValueError(f"{values.name} must {rule}, but has {value!r} at {label!r}{more}.{remedy}")


def numbers(values: pd.Series) -> Floats:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(values.cat.categories.dtype)
    if not pd.api.types.is_numeric_dtype(values) and pd.api.types.infer_dtype(values) != "decimal":
        raise ValueError(f"{values.name} must hold numbers, but holds {values.dtype}. Convert it first.")
    return as_floats(values.to_numpy(np.float64, na_value=np.nan))


def flags(values: pd.Series) -> Bools:
    remedy = " If the arguments are the wrong way round, swap them; otherwise compare, as in flag == 1."
    refuse(values, ~values.isin([0, 1, False, True]).to_numpy(bool), "hold 0 or 1", remedy)
    return values.to_numpy(bool)


def probabilities(values: pd.Series) -> Floats:
    pds = numbers(values)
    remedy = " If they are percentages, divide them by 100." if pds.max() > 1 + ROUNDING else ""
    refuse(values, (pds < -ROUNDING) | (pds > 1 + ROUNDING), "lie between 0 and 1", remedy)
    return pds.clip(0, 1)


def risks(values: pd.Series, higher_is: HigherIs) -> Floats:
    """Higher is riskier. An ordered categorical counts by its order."""
    check_choice("higher_is", higher_is, HigherIs)
    score = values.cat.codes.to_numpy(float) if getattr(values.dtype, "ordered", False) else numbers(values)
    return score if higher_is == "riskier" else -score


def obligors(found: dict[str, pd.Series]) -> Ints:
    """Codes from 0 on. Without the column, each row is an obligor."""
    if "obligor" in found:
        return pd.factorize(found["obligor"])[0]
    return np.arange(len(found["defaulted"]))
