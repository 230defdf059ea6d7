"""Finds the result tables, wherever they are declared."""

import re
from functools import cache
from importlib import import_module
from pathlib import Path

from models.results import DECLARED, ResultTable

_ROOT = Path(__file__).parents[1]
_PACKAGES = ("models", "charts", "reports", "monitor")
_DECLARATION = re.compile(rb"\nclass \w+\(\s*ResultTable\b")


@cache
def result_tables() -> dict[str, type[ResultTable]]:
    """Those that a run stores."""
    return {name: table for name, table in declared_tables().items() if not (table.derived or table.filed)}


def filed_tables(document: str) -> dict[str, type[ResultTable]]:
    """Those that only this yearly document has."""
    return {name: table for name, table in declared_tables().items() if table.filed == document}


@cache
def declared_tables() -> dict[str, type[ResultTable]]:
    """All of them, by name. Only the modules that declare one are imported."""
    for package in _PACKAGES:
        for path in (_ROOT / package).rglob("*.py"):
            if _DECLARATION.search(path.read_bytes()):
                import_module(".".join(path.relative_to(_ROOT).with_suffix("").parts))
    # A plug-in's table could not be read once that is uninstalled.
    return {
        name: DECLARED[name]
        for name in sorted(DECLARED)
        if DECLARED[name].__module__.split(".")[0] in _PACKAGES
    }
