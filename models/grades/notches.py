"""How many grades lie between two models' views of the same obligors."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from models.compute.arrays import Floats, Ints
from models.compute.shards import Shards
from models.compute.tally import Tally
from models.grades.scale import MasterScale

Basis = Literal["grades", "pd", "rank"]


@dataclass(frozen=True)
class View:
    """What a model says of an obligor, higher being riskier: a place among `grades`, a PD, or a score."""

    grades: tuple[str, ...] = ()
    grade_pds: tuple[float, ...] = ()
    is_pd: bool = False

    @property
    def has_pds(self) -> bool:
        return self.is_pd or bool(self.grade_pds)

    def pds(self, values: Floats) -> Floats:
        if self.grade_pds:
            return np.array(self.grade_pds)[values.astype(int)]
        return values if self.is_pd else np.full(len(values), np.nan)

    def without_pds(self) -> "View":
        return replace(self, grade_pds=(), is_pd=False)


@dataclass(frozen=True, eq=False)
class Notched:
    """`counts` is by the first model's grade and the second's. `furthest` has the obligors that differ most,
    with obligor, grade, against_grade, notches, pd and against_pd. Above 0, the first model sees more risk.
    """

    grades: tuple[str, ...]
    basis: Basis
    counts: Ints
    furthest: pd.DataFrame

    def by_notches(self) -> pd.DataFrame:
        steps = np.arange(1 - len(self.grades), len(self.grades))
        table = pd.DataFrame({"notches": steps, "obligors": [self.counts.trace(-each) for each in steps]})
        return table[table["obligors"] > 0].reset_index(drop=True)


def compare(pairs: Shards[pd.DataFrame], views: tuple[View, View], master: MasterScale, most: int) -> Notched:
    """`pairs` has the obligors as its index, and a complete column for each view. One may be a mere score.

    A rating sets the scale, the second's before the first's, and otherwise the `master` scale does. A PD
    takes the rating's grade whose PD is nearest in ratio. Where no PDs link the two, the other model's
    ranking is cut so that it fills each grade equally, which leaves only their order to compare.
    """
    lead = max((1, 0), key=lambda at: (bool(views[at].grades), views[at].is_pd))
    leader, other = views[lead], views[1 - lead]
    grades = leader.grades or master.names

    def leading(values: Floats) -> Ints:
        return values.astype(np.int64) if leader.grades else master.grade_of(values)

    basis: Basis = (
        "grades" if other.grades == grades else "pd" if leader.has_pds and other.has_pds else "rank"
    )
    if basis == "rank":
        sizes = pairs.sum(lambda rows: np.bincount(leading(rows.to_numpy()[:, lead]), minlength=len(grades)))
        tally = Tally.over(pairs, lambda rows: rows.to_numpy()[:, 1 - lead])

    def following(values: Floats) -> Ints:
        if basis == "rank":  # a tie goes whole to the grade of its middle
            middle = (tally.up_to(values) + tally.up_to(values, inclusive=False)) / 2
            return np.searchsorted(sizes.cumsum()[:-1], middle.clip(0.5, max(tally.size - 0.5, 0.5)))
        if basis == "pd" and leader.grades:
            known = np.maximum(leader.grade_pds, 1e-12)
            return np.searchsorted(np.sqrt(known[1:] * known[:-1]), other.pds(values))
        return leading(values)

    def of_shard(rows: pd.DataFrame) -> tuple[Ints, list[pd.DataFrame]]:
        values = rows.to_numpy().T
        first, second = ((leading if at == lead else following)(values[at]) for at in (0, 1))
        counts = np.bincount(first * len(grades) + second, minlength=len(grades) ** 2)
        apart, names = np.abs(first - second), np.array(grades, object)
        at = np.flatnonzero(apart >= np.sort(apart)[-most:].min(initial=len(grades)).clip(1))
        columns = {"obligor": rows.index[at], "grade": names[first[at]], "against_grade": names[second[at]]}
        pds = {"pd": views[0].pds(values[0, at]), "against_pd": views[1].pds(values[1, at])}
        return counts, [_furthest(pd.DataFrame(columns | {"notches": (first - second)[at]} | pds), most)]

    counts, parts = pairs.sum(of_shard)
    return Notched(grades, basis, counts.reshape(len(grades), -1), _furthest(pd.concat(parts), most))


def _furthest(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    """Of equally many notches, by the ratio of the PDs, and then by name, so that shards change nothing."""
    ratio = np.log(rows["pd"].clip(1e-12) / rows["against_pd"].clip(1e-12)).abs().fillna(0).round(6)
    order = np.lexsort([rows["obligor"].map(str).to_numpy(str), -ratio, -rows["notches"].abs()])
    return rows.iloc[order[:most]].reset_index(drop=True)
