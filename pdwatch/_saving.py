"""A fitted estimator as a file: a mark, a checksum, and the store's encoding. Reading one runs no code."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import numpy as np

from models.data.periods import Calendar
from monitor.store.codec import decode, encode

_MARK, _DIGEST = b"pdwatch fit\n", 32


@dataclass(frozen=True, eq=False)
class SavedFit:
    settings: str  # as JSON
    layout: str  # likewise
    calendar: Calendar
    as_of: str
    horizon: int
    window: int
    fit: np.ndarray  # encoded, since its type follows from the settings

    def write(self, path: Path) -> None:
        content = encode(self)
        path.write_bytes(_MARK + sha256(content).digest() + content)

    @staticmethod
    def read(path: Path) -> "SavedFit":
        with path.open("rb") as file:
            if file.read(len(_MARK)) != _MARK:
                raise ValueError(f"{path} is no fit that pdwatch has saved.")
            digest, content = file.read(_DIGEST), file.read()
        if sha256(content).digest() != digest:
            raise ValueError(f"{path} is damaged: it was cut short or changed. Copy or save it again.")
        with understood(path):
            return decode(content, SavedFit)


@contextmanager
def understood(path: Path) -> Iterator[None]:
    """A whole file can still hold a kind, key or field that only another release has."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, StopIteration) as error:
        raise ValueError(f"{path} is not understood. Load it with the release that saved it.") from error
