"""Lets our four packages share their common names with a user's own modules, such as a `models.py`.

Our modules import each other by their full names, like `models.kinds`, and Python looks no further than
`sys.modules` for a name that is there. So where a user's module has the name of a package, all of the
package's modules are imported at once, and the bare name is then given back to the user. The same goes for
a package inside it, such as `models.data`, since such a package holds no code of its own.
"""

import sys
from collections.abc import Iterator
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from pkgutil import ModuleInfo, iter_modules
from threading import RLock
from types import ModuleType
from typing import Any

_ROOT = Path(__file__).resolve().parents[1]
_PACKAGES = ("models", "charts", "reports", "monitor")
# Only the command line and Alembic run these.
_NOT_IMPORTED = ("monitor.__main__", "monitor.cli", "monitor.store.migrations")
_shared: set[str] = set()
_lock = RLock()


def reach_own_packages() -> None:
    """Raises ImportError, with the remedy, if a user's package has a module named like one of ours."""
    with _lock:
        theirs = {name: module for name in _PACKAGES if name not in _shared and (module := _of_user(name))}
        inner = [each for name, module in theirs.items() for each in _packages_in_common(name, module)]
        imported = {name: sys.modules.pop(name) for name in (*theirs, *inner) if name in sys.modules}
        try:
            for name in theirs:
                _import_ours(name)
            # Any of our modules may take another from an inner package, so none can wait if one is shared.
            for name in (*_PACKAGES, "pdwatch") if inner else theirs:
                for each in () if name in _shared else _modules(name):
                    import_module(each.name)
            _shared.update(theirs)
        finally:
            for name in inner:
                sys.modules.pop(name, None)
            for name in theirs.keys() - imported.keys():
                sys.modules[name] = _run_on_first_use(theirs[name])
            sys.modules.update(imported)


def _of_user(name: str) -> ModuleType | None:
    """What `import name` gives, or would give once it is run, unless that is our package."""
    module = sys.modules.get(name)
    if module is None and (spec := find_spec(name)):
        module = module_from_spec(spec)
    elif module is None:
        return None
    file = vars(module).get("__file__")
    if file and Path(file).resolve() == _ROOT / name / "__init__.py":
        return None
    if not file and name not in sys.modules and not any(iter_modules(module.__path__)):
        _import_ours(name)  # a mere folder, of reports or saved models, hides only an editable installation
        return None
    return module


def _packages_in_common(package: str, theirs: ModuleType) -> Iterator[str]:
    """A module with code cannot give its name back, since pickle finds its classes by that name."""
    for folder in vars(theirs).get("__path__", ()):
        for ours in _modules(package):
            path = Path(folder, *ours.name.split(".")[1:])
            is_module = path.with_suffix(".py").is_file() or (path / "__init__.py").is_file()
            if ours.ispkg and (is_module or path.is_dir()):
                yield ours.name
            elif is_module:
                raise ImportError(
                    f"pdwatch cannot be imported beside {folder}, since both have a module {ours.name}. "
                    "Rename that folder or that module, or start Python in another folder."
                )


def _import_ours(name: str) -> None:
    spec = PathFinder.find_spec(name, [str(_ROOT)])
    assert spec
    sys.modules[name] = module = module_from_spec(spec)
    _run(spec, module)


def _modules(package: str) -> Iterator[ModuleInfo]:
    for each in iter_modules([str(_ROOT.joinpath(*package.split(".")))], f"{package}."):
        if each.name not in _NOT_IMPORTED:
            yield each
            if each.ispkg:
                yield from _modules(each.name)


def _run_on_first_use(module: ModuleType) -> ModuleType:
    """pickle imports `models` to find `models.kinds`, and that must not run the user's file."""

    def first_use(name: str) -> Any:
        if name.startswith("__") and name != "__all__":  # tools that look through all modules ask for these
            raise AttributeError(name)
        del module.__getattr__
        try:
            _run(module.__spec__, module)
        except BaseException:
            module.__getattr__ = first_use  # type: ignore[method-assign]
            raise
        return getattr(module, name)

    module.__getattr__ = first_use  # type: ignore[method-assign]
    return module


def _run(spec: ModuleSpec | None, module: ModuleType) -> None:
    assert spec and spec.loader
    spec.loader.exec_module(module)
