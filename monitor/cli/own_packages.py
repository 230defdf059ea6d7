"""Keeps a user's `models.py` or `reports/` on the import path from standing in for our packages."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_BESIDE_MONITOR = str(Path(__file__).parents[2])


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        ours = name in ("models", "charts", "reports")
        return PathFinder.find_spec(name, [_BESIDE_MONITOR]) if ours else None


def prefer_own_packages() -> None:
    """For the command only: a program that imports `monitor` decides for itself what `models` means."""
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
