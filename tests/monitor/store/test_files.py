from dataclasses import dataclass

import numpy as np
import pytest

from charts.settings import ChartSettings
from monitor.errors import Failure
from monitor.store.codec import decode, encode
from monitor.store.files import Blobs, Cache, write_whole
from tests.monitor.store.samples import overwrite


@dataclass
class Leaf:
    values: np.ndarray


@dataclass
class Other:
    number: float


@dataclass
class Tree:
    parts: tuple[Leaf | Other | str, ...]
    pair: tuple[int, Leaf | None]
    settings: ChartSettings
    added_later: int = 3


@pytest.mark.parametrize(
    "array",
    [
        np.array([0.1, np.nan, -np.inf]),
        np.asfortranarray(np.arange(6.0).reshape(2, 3)),
        np.arange(10)[::3],
        np.array([1, 2], ">i4"),
        np.empty((0, 3), bool),
        np.array(2.5),
    ],
)
def test_the_codec_keeps_arrays(array):
    back = decode(encode(Leaf(array)), Leaf).values
    np.testing.assert_array_equal(back, array.astype(array.dtype.newbyteorder("<")), strict=True)
    assert np.isfortran(back) == np.isfortran(array) and back.flags.writeable


def test_the_codec_keeps_unions_tuples_and_settings():
    tree = Tree((Other(np.float64("inf")), "why", Other(0.1)), (1, None), ChartSettings(smoothing=0.2))
    assert decode(encode(tree), Tree) == tree


def test_the_codec_refuses_objects():
    with pytest.raises(TypeError, match="array of object"):
        encode(Leaf(np.array([{}])))


def test_a_changed_blob_is_refused_and_mended_by_storing_it_again(tmp_path):
    blobs = Blobs(tmp_path / "blobs", tmp_path)
    digest = blobs.put(b"right")
    overwrite(blobs.path(digest), b"wrong")
    with pytest.raises(Failure, match="has been changed"):
        blobs.get(digest)
    assert blobs.get(blobs.put(b"right")) == b"right"


def test_the_cache_gives_nothing_for_another_key_or_a_damaged_file(tmp_path):
    cache = Cache(tmp_path / "cache", tmp_path)
    cache.put("slot", "key", b"value")
    assert (cache.get("slot", "key"), cache.get("slot", "other")) == (b"value", None)
    [path] = (tmp_path / "cache").iterdir()
    path.write_bytes(path.read_bytes()[:-1])
    assert cache.get("slot", "key") is None


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    write_whole(tmp_path / "file", b"old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_whole(tmp_path / "file", b"new")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]
