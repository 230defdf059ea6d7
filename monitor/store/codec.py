"""Turns fits and chart states into bytes and back, guided by their type hints. Nothing is pickled.

The bytes are an 8-byte length, that much JSON, and the arrays' raw little-endian contents. Field names are
part of the stored format: a renamed field needs a migration, and a new one a default.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

Value = TypeVar("Value")
_hints = cache(get_type_hints)


def encode(value: object) -> bytes:
    arrays = bytearray()
    outline = json.dumps(_outline(value, arrays)).encode()
    return len(outline).to_bytes(8, "little") + outline + arrays


def decode(content: bytes, kind: type[Value]) -> Value:
    end = 8 + int.from_bytes(content[:8], "little")
    return _build(json.loads(content[8:end]), kind, memoryview(content)[end:])


def packed(value: object) -> bytes:
    content = encode(value)
    return len(content).to_bytes(8, "little") + pa.compress(content, "zstd", asbytes=True)


def unpacked(content: bytes, kind: type[Value]) -> Value:
    size = int.from_bytes(content[:8], "little")
    return decode(pa.decompress(memoryview(content)[8:], size, "zstd", asbytes=True), kind)


def _outline(value: Any, arrays: bytearray) -> Any:
    if isinstance(value, np.ndarray):
        dtype, offset = value.dtype.newbyteorder("<"), len(arrays)
        if dtype.kind not in "biuf":
            raise TypeError(f"cannot store an array of {dtype}")
        order: Any = "F" if np.isfortran(value) else "C"  # BLAS rounds differently in the other order
        arrays += value.astype(dtype, copy=False).ravel(order).view(np.uint8).data
        return {"dtype": dtype.str, "shape": value.shape, "order": order, "offset": offset}
    if isinstance(value, BaseModel):
        return {"type": type(value).__name__, "fields": value.model_dump(mode="json")}
    if is_dataclass(value):
        content = {field.name: _outline(getattr(value, field.name), arrays) for field in fields(value)}
        return {"type": type(value).__name__, "fields": content}
    if isinstance(value, dict):
        return {"items": {key: _outline(each, arrays) for key, each in value.items()}}
    if isinstance(value, tuple):
        return [_outline(each, arrays) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def _build(outline: Any, hint: Any, arrays: memoryview) -> Any:
    members = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    if isinstance(outline, list):
        items = get_args(next(member for member in members if get_origin(member) is tuple))
        items = items[:1] * len(outline) if items[-1] is ... else items
        return tuple(_build(each, item, arrays) for each, item in zip(outline, items, strict=True))
    if not isinstance(outline, dict):
        return outline
    if "dtype" in outline:
        flat = np.frombuffer(arrays, outline["dtype"], math.prod(outline["shape"]), outline["offset"])
        return flat.copy().reshape(outline["shape"], order=outline["order"])
    if "items" in outline:
        return {key: _build(each, get_args(hint)[1], arrays) for key, each in outline["items"].items()}
    classes = [each for each in members if is_dataclass(each) or hasattr(each, "model_validate")]
    named = (each for base in classes for each in _family(base) if each.__name__ == outline["type"])
    kind: Any = next(named, classes[0]) if len(classes) == 1 else next(named)
    if issubclass(kind, BaseModel):
        return kind.model_validate(outline["fields"])
    return kind(
        **{name: _build(each, _hints(kind)[name], arrays) for name, each in outline["fields"].items()}
    )


def _family(base: Any) -> Iterator[type]:
    yield base
    for subclass in base.__subclasses__():
        yield from _family(subclass)
