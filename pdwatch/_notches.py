"""Two models, or a model and a rating, compared in notches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.compute.arrays import Floats
from models.compute.frames import plain
from models.compute.inputs import check_whole
from models.compute.shards import Shards
from models.display import Axes, Shown, draw_bars
from models.grades.notches import Notched, View, compare
from models.grades.scale import MasterScale
from pdwatch._arrays import columns, probabilities, refuse


@dataclass(frozen=True, eq=False, repr=False)
class Notches(Shown):
    """Above 0, the first sees more risk. `matrix` counts obligors by its grade (rows) and the other's."""

    _found: Notched

    @property
    def furthest(self) -> pd.DataFrame:
        return self._found.furthest.copy()

    @property
    def matrix(self) -> pd.DataFrame:
        return pd.DataFrame(self._found.counts, self._found.grades, self._found.grades)

    def summary(self) -> pd.DataFrame:
        """A row for each difference in notches, with its obligors and their share."""
        table = self._found.by_notches()
        return table.assign(share=table["obligors"] / table["obligors"].sum())

    def _figures(self) -> dict[str, Any]:
        steps, share = (table := self.summary())["notches"], table["share"]
        shares = {"same": share[steps == 0].sum(), "within_one": share[steps.abs() <= 1].sum()}
        return {
            "obligors": table["obligors"].sum(),
            "basis": self._found.basis,
            "mean": steps @ share,
            **shares,
        }

    def _draw(self, ax: Axes) -> None:
        sizes = self.summary().set_index("notches")["obligors"]
        steps = range(sizes.index[0], sizes.index[-1] + 1)
        draw_bars(ax, steps, {"obligors": sizes.reindex(steps, fill_value=0)}, "obligors")
        ax.set_xlabel("notches by which the first is riskier")


def notches(
    first: ArrayLike,
    against: ArrayLike,
    *,
    scale: MasterScale | Sequence[str] | Mapping[str, float] | None = None,
    obligor: ArrayLike | None = None,
    most: int = 10,
) -> Notches:
    """How many grades lie between two views of the same obligors, and on which do they differ most?

    Parameters
    ----------
    first, against : array or Series
        Each holds PDs over one horizon, or grades as text or categories. Series are matched by their labels.
    scale : MasterScale, list or dict, optional
        A `models.MasterScale` grades PDs by its bounds; the default has ten grades, each doubling the PD.
        A dict has each grade's PD, the safest first, and a PD takes the grade that is nearest in ratio.
        With only a list of grades, or an ordered categorical, the PDs are ranked and fill each grade as the
        rating does, so that only their order is compared.
    obligor : array or Series, optional
        The names. By default, the labels of the rows.
    most : int, default 10
        How many obligors to list.

    Returns
    -------
    Notches
        With `summary()`, `plot()`, the `matrix` of grades, and the obligors that are `furthest` apart.

    Examples
    --------
    >>> import pdwatch
    >>> agency = {"A": 0.001, "BBB": 0.003, "BB": 0.01, "B": 0.05}
    >>> result = pdwatch.notches([0.001, 0.04, 0.012], ["A", "BBB", "BB"], scale=agency, obligor=list("xyz"))
    >>> result.furthest[["obligor", "grade", "against_grade", "notches"]]
      obligor grade against_grade  notches
    0       y     B           BBB        2
    """
    check_whole("most", most, 1)
    found = columns(first=first, against=against, obligor=obligor)
    sides = found["first"], found["against"]
    ordered = (each.cat.categories for each in sides if getattr(each.dtype, "ordered", False))
    given: Any = next(ordered, MasterScale.geometric()) if scale is None else scale
    if isinstance(given, Mapping | pd.Series) and pd.api.types.is_numeric_dtype(known := pd.Series(given)):
        if not ((known > 0).all() and (known <= 1).all() and (known.diff()[1:] > 0).all()):
            raise ValueError("The PDs of scale must rise from the safest grade, above 0 and up to 1.")
        names, bounds = tuple(map(str, known.index)), np.sqrt(known * known.shift())[1:]
        given, rating = MasterScale(names, tuple(bounds)), View(names, tuple(known))
    else:
        rating = View(tuple(map(str, given.names if isinstance(given, MasterScale) else plain(given))))
    if len(set(rating.grades)) < max(len(rating.grades), 2):
        raise ValueError("scale must have at least two grades, and none twice.")
    is_pd = [pd.api.types.is_numeric_dtype(each) for each in sides]
    has_bounds = isinstance(given, MasterScale)
    if all(is_pd) and not has_bounds:
        raise ValueError(
            "Two sets of PDs need a scale with PDs: a dict or a MasterScale. Pass grades as text."
        )
    values = [
        probabilities(each) if own else _places(each, rating) for each, own in zip(sides, is_pd, strict=True)
    ]
    views = [View(is_pd=True) if own else rating for own in is_pd]
    if has_bounds and not all(is_pd) and not rating.grade_pds:  # the bounds put the PDs on the rating's scale
        values = [given.grade_of(each) if own else each for each, own in zip(values, is_pd, strict=True)]
        views = [rating, rating]
    labelled = (each.index for each in sides if not each.index.equals(pd.RangeIndex(len(each))))
    index = pd.Index(found["obligor"]) if "obligor" in found else next(labelled, sides[0].index)
    pairs = Shards.of(pd.DataFrame(np.column_stack(values).astype(float), index.to_flat_index()))
    return Notches(
        compare(pairs, (views[0], views[1]), given if has_bounds else MasterScale.geometric(), most)
    )


def _places(grades: pd.Series, rating: View) -> Floats:
    places = pd.Index(rating.grades).get_indexer(grades.astype(str))
    refuse(grades, places < 0, "hold grades of the scale", " List them all in `scale`, the safest first.")
    return places.astype(float)
