"""How a fit codes a categorical covariate: its base level, and which levels share a coefficient.

A level without a default has no finite coefficient, and one with few rows has a meaningless one. Such levels
join others, by rules that look at the window's counts and never at a level's name or at the choice of base.

A level that the window lacks gets the pool's coefficient, or without one the typical level's. A level can
have defaults and yet no event in one regression. That regression alone treats it as the base and is
`reduced`, which is the only way in which the choice of base affects the PDs. Spellings that differ in case or
spacing are one level. If a refit pools other levels than the reference, the window charts fit the window
again with the reference's pooling.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.compute.arrays import Bools, Ints
from models.data.labels import Levels, level_key

RARE = "(rare)"
Treatment = Literal["own", "rare", "no_default"]


@dataclass(frozen=True)
class CodedLevel:
    """`group` names the level whose coefficient it has, or is RARE. The counts are those of the window."""

    name: str
    rows: int
    defaults: int
    treatment: Treatment
    group: str


@dataclass(frozen=True)
class Coding:
    """Each group but `base` has a term. A level that is not among `levels` belongs to the group `others`."""

    column: str
    levels: tuple[CodedLevel, ...]
    base: str
    others: str

    @property
    def groups(self) -> list[str]:
        return sorted(
            {level.group for level in self.levels}, key=lambda name: (name == RARE, level_key(name))
        )

    def term_name(self, group: str) -> str:
        return f"{self.column}={group}"


@dataclass(frozen=True)
class LevelCount:
    """`first` is the first row that has the level."""

    name: str
    rows: int
    defaults: int
    first: int

    def __add__(self, other: "LevelCount") -> "LevelCount":
        return LevelCount(
            min(self.name, other.name), self.rows + other.rows, self.defaults + other.defaults, self.first
        )


def count_levels(levels: Levels, defaulted: Bools) -> dict[str, LevelCount]:
    """By key."""
    first = np.unique(levels.codes, return_index=True)[1][::-1][: len(levels.keys)][::-1]
    counts = (levels.count().tolist(), levels.count(defaulted).tolist(), first.tolist())
    return dict(zip(levels.keys, map(LevelCount, levels.names, *counts), strict=True))


def learn_coding(column: str, counts: Mapping[str, LevelCount], fewest: int, bases: Sequence[str]) -> Coding:
    """The base is the first of `bases` that the window has, and otherwise its largest group.

    A level is rare if it neither has `fewest` defaults nor would have them at the window's default rate. The
    rare levels are pooled, and the pool joins the typical level, whose default rate is nearest to the
    window's, if it is still rare. A level or pool that is not rare but has no default joins the level
    with the lowest default rate.
    """
    if not counts:
        return Coding(column, (), RARE, RARE)
    levels = [counts[key] for key in sorted(counts)]
    rows, defaults, first_row = np.array([(each.rows, each.defaults, each.first) for each in levels]).T

    def is_rare(size: Ints, events: Ints) -> Bools:
        return (events < fewest) & (size * defaults.sum() < fewest * rows.sum())

    rare = is_rare(rows, defaults)
    own = ~rare & (defaults > 0)
    # Ties go to the level that comes first in the panel, whose order is that of the obligors.
    by_size = [at for at in np.lexsort((first_row, -defaults, -rows)).tolist() if own[at]]
    rates = defaults / rows
    largest, safest, typical = (
        levels[min(by_size, key=measure.__getitem__)].name if by_size else RARE
        for measure in (-rows, rates, np.abs(rates - defaults.sum() / rows.sum()))
    )
    pool = RARE if defaults[rare].any() else safest
    if is_rare(rows[rare].sum(), defaults[rare].sum()):
        pool = typical
    coded = []
    for at, name in enumerate(each.name for each in levels):
        treatment: Treatment = "own" if own[at] else "rare" if rare[at] else "no_default"
        group = {"own": name, "rare": pool, "no_default": safest}[treatment]
        coded.append(CodedLevel(name, int(rows[at]), int(defaults[at]), treatment, group))
    groups = {level_key(each.name): each.group for each in coded}
    base = next((groups[key] for key in map(level_key, bases) if key in groups), largest)
    # Nothing is known of a new level, so it does not follow a pool that has joined the safest.
    return Coding(column, tuple(coded), base, RARE if pool == RARE else typical)
