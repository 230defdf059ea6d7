"""Tells versions of the code apart, so that what one computed is not mixed with another's."""

from functools import cache
from pathlib import Path

from monitor.store.files import sha256

_ROOT = Path(__file__).parents[2]


@cache
def code_digest(*patterns: str) -> str:
    """Of the source files that match, such as "charts/*.py"."""
    paths = [path for pattern in patterns for path in sorted(_ROOT.glob(pattern))]
    return sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in paths))
