"""What every period is compared with: the accuracy and the population at the reference.

They change only with the reference or its data, so they are cached, and a month need not read a window that
lies years back.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from models.arrays import Floats
from models.validation.indices import Index
from monitor.running.population import Samples
from monitor.store.code import code_digest
from monitor.store.codec import decode, encode
from monitor.store.files import Cache

_CODE = ("models/*.py", "models/validation/*.py", "monitor/validation/baseline.py", "monitor/running/*.py")


@dataclass(frozen=True, eq=False)
class Yardsticks:
    indices: tuple[tuple[int, Index], ...]  # by horizon
    population: tuple[tuple[tuple[str, str], Floats], ...]

    @property
    def samples(self) -> Samples:
        return dict(self.population)

    def accuracy(self, horizon: int) -> Index:
        return dict(self.indices)[horizon]

    def recoded(self, codes: Callable[[np.ndarray], np.ndarray]) -> "Yardsticks":
        indices = ((h, replace(each, obligors=codes(each.obligors), series=None)) for h, each in self.indices)
        return replace(self, indices=tuple(indices))


@dataclass(frozen=True, eq=False)
class _Stored:
    """An obligor's code changes as others arrive, so here it is a position in `names`."""

    names: tuple[str, ...]
    yardsticks: Yardsticks


class KeptYardsticks:
    """One model's, from memory, from the cache or measured anew."""

    def __init__(self, name: str, ids: pd.Index, cache: Cache | None) -> None:
        self._slot, self._ids, self._cache = f"yardsticks {name}", ids, cache
        self._current: tuple[str, Yardsticks] | None = None
        self._is_saved = True

    def get(self, inputs: object, measure: Callable[[], Yardsticks]) -> Yardsticks:
        """`inputs` names all that `measure` depends on, in a form that JSON can hold."""
        key = json.dumps([code_digest(*_CODE), inputs])
        if self._current is None or self._current[0] != key:
            content = self._cache.get(self._slot, key) if self._cache else None
            self._current, self._is_saved = (
                (key, self._decode(content) if content else measure()),
                bool(content),
            )
        return self._current[1]

    def save(self) -> None:
        if self._cache and self._current and not self._is_saved:
            key, yardsticks = self._current
            used = np.unique(np.concatenate([index.obligors for _, index in yardsticks.indices]))
            stored = _Stored(tuple(self._ids[used]), yardsticks.recoded(used.searchsorted))
            self._cache.put(self._slot, key, encode(stored))
            self._is_saved = True

    def _decode(self, content: bytes) -> Yardsticks:
        stored = decode(content, _Stored)
        return stored.yardsticks.recoded(self._ids.get_indexer(stored.names).take)
