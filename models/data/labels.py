"""A panel holds only numbers. This is the way from those of a categorical column to its levels, and back."""

import unicodedata
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints


def level_key(text: str) -> str:
    """Spellings that differ only in letter case or width, spacing or leading zeros are one level."""
    text = " ".join(unicodedata.normalize("NFKC", text).split()).casefold()
    return text.lstrip("0") or "0" if text.isdecimal() else text


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels that some rows have, sorted by key. A row's code is its level's position, or -1."""

    keys: tuple[str, ...]
    names: tuple[str, ...]
    codes: Ints

    def count(self, chosen: Bools | None = None) -> Ints:
        codes = self.codes if chosen is None else self.codes[chosen]
        return np.bincount(codes + 1, minlength=len(self.keys) + 1)[1:]


@dataclass(frozen=True, eq=False)
class Labels:
    """The text for which each number of a column stands. Without any, each number stands for itself.

    The numbers of an `ordered` column, a rating, are positions on a scale, and so mean something as well.
    """

    texts: tuple[tuple[float, str], ...] = ()
    ordered: bool = False

    @property
    def is_text(self) -> bool:
        return bool(self.texts) and not self.ordered

    def levels(self, values: Floats) -> Levels:
        """Of several spellings that these rows have, the first in sorted order names the level."""
        codes, numbers = pd.factorize(values)
        texts = [self._by_number.get(number, f"{number + 0.0:.15g}") for number in numbers.tolist()]
        names = {level_key(text): text for text in sorted(texts, reverse=True)}
        position = {key: at for at, key in enumerate(sorted(names))}
        recoded = np.array([*(position[level_key(text)] for text in texts), -1])
        return Levels(tuple(position), tuple(names[key] for key in position), recoded[codes])

    def numbers(self, keys: Collection[str]) -> list[float]:
        """All that stand for these levels."""
        if self.texts:
            return [number for key in keys for number in self._by_key.get(key, ())]
        numbers = []
        for key in keys:
            with suppress(ValueError):  # a level that a column of numbers cannot have
                numbers.append(float(key))
        return numbers

    @cached_property
    def _by_number(self) -> dict[float, str]:
        return dict(self.texts)

    @cached_property
    def _by_key(self) -> dict[str, list[float]]:
        numbers: dict[str, list[float]] = {}
        for number, text in self.texts:
            numbers.setdefault(level_key(text), []).append(number)
        return numbers


NO_LABELS = Labels()


def as_labelled(column: pd.Series) -> tuple[Floats, Labels]:
    """A column of text as numbers, with NaN where it is missing or empty."""
    text = column.astype("string").str.strip().replace("", pd.NA)
    codes, texts = pd.factorize(text, sort=True)
    return np.where(codes < 0, np.nan, codes), Labels(tuple((float(k), str(v)) for k, v in enumerate(texts)))
