"""A table that comes as a folder of parts, as Spark, Hive and Arrow write it."""

import hashlib
import os
import re
import shutil
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast
from urllib.parse import unquote

UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".uploading", "._copying_")
_WORK_IN_PROGRESS = re.compile(r"(^|/)(_temporary|\.spark-staging[^/]*|\.hive-staging[^/]*)/.")
_SPARK_PART = re.compile(r"part-(r-)?\d{5}\b")
# These keep the parts of earlier versions beside the present ones.
_VERSIONED = re.compile(r"(^|/)(_delta_log/|\.hoodie/|metadata/.*\.metadata\.json$)")


def files_in(folder: Path) -> dict[str, Path]:
    """By their names from the folder down, or with the folder's own if it is a partition."""

    def fail(error: OSError) -> None:
        raise error  # or else a partition that cannot be listed would pass for an empty one

    own = Path(os.path.abspath(folder)).name  # noqa: PTH100 (a link's name counts, not its target's)
    walk = os.walk(folder, onerror=fail, followlinks=True)
    paths = (Path(place, name) for place, _, names in walk for name in names)
    top = f"{own}/" if "=" in own else ""
    return dict(sorted((top + path.relative_to(folder).as_posix(), path) for path in paths))


def is_clutter(name: str) -> bool:
    """What a writer or a file manager leaves beside the data, such as _SUCCESS and checksums."""
    *folders, base = PurePosixPath(name.lower()).parts
    return (
        any(each.startswith(("_", ".")) and "=" not in each for each in folders)
        or base.startswith((".", "_success", "_started_", "_committed_", "_metadata", "_common_metadata"))
        or base.endswith((".crc", "$folder$"))
        or base in ("thumbs.db", "desktop.ini")
    )


def partition_of(name: str) -> dict[str, str | None]:
    """The columns that folders such as period=2024-12 give to a part."""
    pairs = (each.split("=", 1) for each in PurePosixPath(name).parent.parts if "=" in each)
    return {
        unquote(key): None if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text) for key, text in pairs
    }


def looks_like_table(folder: Path, entries: Collection[str]) -> bool:
    """Unlike a folder in which somebody keeps old deliveries."""
    marks = r"\w+=|part[-.]\d|_SUCCESS$|_temporary$"
    return folder.suffix.lower() == ".parquet" or any(
        re.match(marks, each) for each in (folder.name, *entries)
    )


def fault_of(names: Collection[str]) -> str:
    """Why these files are not one whole table, if their names show it."""
    if any(map(_VERSIONED.search, names)):
        return "is a Delta, Hudi or Iceberg table, which keeps deleted rows; export it as plain Parquet"
    if sign := sign_of_writing(names):
        return f"is still being written, or its job has failed: it holds {sign!r}"
    return ""


def sign_of_writing(names: Collection[str]) -> str:
    for name in names:
        is_open = "_started_" in name and name.replace("_started_", "_committed_") not in names
        if is_open or _WORK_IN_PROGRESS.search(name) or name.lower().endswith(UNFINISHED):
            return name
    return ""


def lacks_success_mark(names: Collection[str]) -> bool:
    """Spark moves its parts into place one by one, and then writes _SUCCESS. Other writers leave no mark."""
    paths = list(map(PurePosixPath, names))
    marked = {path.parent for path in paths if path.name == "_SUCCESS"}
    return any(_SPARK_PART.match(path.name) and marked.isdisjoint(path.parents) for path in paths)


class _Hashing:
    def __init__(self, target: IO[bytes]) -> None:
        self._target, self.hash, self.flush = target, hashlib.sha256(), target.flush

    def write(self, data: bytes) -> int:
        self.hash.update(data)
        return self._target.write(data)


def pack(files: Mapping[str, Path], target: Path | None) -> str:
    """Writes a zip archive that depends only on the files' names and bytes, and returns its SHA-256."""
    with (target or Path(os.devnull)).open("wb") as file:
        with zipfile.ZipFile(cast(Any, stream := _Hashing(file)), "w") as archive:
            for name, path in files.items():
                entry = zipfile.ZipInfo(name)
                entry.create_system = 3  # as on Linux, wherever it is written
                with path.open("rb") as part, archive.open(entry, "w", force_zip64=True) as copy:
                    shutil.copyfileobj(part, copy)
        return stream.hash.hexdigest()
