"""pdwatch for notebooks and scripts: the verdict on a DataFrame, statistics, models, and the monitor.

>>> import pdwatch
>>> pdwatch.assess(pdwatch.simulate_scores(), pd="pd", outcome="default_12m").verdict
'holds'
"""

from typing import Any

import lazy_loader

from pdwatch._packages import reach_own_packages

# The public names are listed in __init__.pyi, and imported when they are first used.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
reach_own_packages()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("pdwatch")
    if name in __all__:
        reach_own_packages()  # a notebook may have changed its folder since the import
    return _load(name)
