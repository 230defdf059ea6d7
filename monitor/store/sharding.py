"""Which shard an obligor belongs to.

Stored forecasts are laid out by it, so the hash is part of the stored format and must never change.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from models.compute.arrays import Ints

_BASE = 0x9E3779B97F4A7C15


def shard_count(obligors: float, shard_size: int) -> int:
    """A power of two, so that a book that grows splits each shard into two neighbours."""
    return 1 << max(int(np.ceil(obligors / shard_size)) - 1, 0).bit_length()


def shard_of(ids: pa.Array, count: int) -> Ints:
    """Ids that differ only in case or in leading zeros share a shard, so that a respelt one is found."""
    if count == 1:
        return np.zeros(len(ids), np.int64)
    hashes = hash_of(pc.utf8_ltrim(pc.utf8_lower(ids), "0"))
    return (hashes >> np.uint64(65 - count.bit_length())).astype(np.int64)


def hash_of(texts: pa.Array) -> NDArray[np.uint64]:
    """A polynomial in the bytes of each text, mixed by the last step of SplitMix64."""
    texts = texts.cast(pa.large_string())
    _, offsets, content = texts.buffers()
    ends = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    letters, lengths = np.frombuffer(content or b"", np.uint8), np.diff(ends)
    hashes, rows = np.zeros(len(texts), np.uint64), np.arange(len(texts))
    for place in range(lengths.max(initial=0)):
        if place >= lengths.min():
            rows = rows[lengths[rows] > place]
        hashes[rows] = hashes[rows] * np.uint64(_BASE) + letters[ends[rows] + place] + np.uint64(1)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        hashes = (hashes ^ (hashes >> np.uint64(shift))) * np.uint64(factor)
    return hashes ^ (hashes >> np.uint64(31))
