"""Tells versions of the code apart, so that what one computed is not mixed with another's."""

from functools import cache
from hashlib import sha256
from importlib import metadata
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("monitor", "reports", "charts", "models")
LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pyarrow")


@cache
def source_digest() -> str:
    """Of every source file, so that no list of what depends on what can be incomplete."""
    digest = sha256()
    paths = (path for package in _PACKAGES for path in (_ROOT / package).rglob("*.py"))
    for name in sorted(path.relative_to(_ROOT).as_posix() for path in paths):
        digest.update(name.encode() + (_ROOT / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@cache
def code_digest() -> str:
    """Of the source, and of the versions of the libraries that compute."""
    return sha256(" ".join([source_digest(), *map(metadata.version, LIBRARIES)]).encode()).hexdigest()
