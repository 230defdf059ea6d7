"""The command line. A command imports what it needs when it runs, so that `--help` and `status` are quick."""

import atexit
import gc
import os
import sys
import traceback
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from monitor.cli.interrupts import quiet_interrupt

with quiet_interrupt():
    from monitor.cli import assessing, data, filing, oversight, remedy, results, scenario, service, starting  # noqa: F401 (they register)
    from monitor.cli.app import app
    from monitor.cli.console import log_to_standard_error, prepare_streams, say
    from monitor.errors import Failure, UsageError


class _OwnPackages:
    """Keeps a user's `models.py` or `reports/` on the import path from standing in for our packages."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        ours = name in ("models", "charts", "reports")
        return PathFinder.find_spec(name, [str(Path(__file__).parents[2])]) if ours else None


def main() -> None:
    """Exit status: 0 done, 1 failed or needs attention, 2 bad usage, configuration or input, 130 Ctrl+C."""
    prepare_streams()
    log_to_standard_error()
    # By default the collector would walk the libraries' million objects again and again as they load.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # and once more as the process ends
    if _OwnPackages not in sys.meta_path:  # a program that imports `monitor` decides that for itself
        sys.meta_path.insert(0, _OwnPackages)
    try:
        with quiet_interrupt():
            # Or on Windows `--reason "~5% higher"` would be taken for a path and rewritten.
            app(prog_name="pdwatch", windows_expand_args=False)
    except UsageError as error:
        say(str(error))
        sys.exit(2)
    except BrokenPipeError:  # the reader of a table has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        from sqlalchemy.exc import DBAPIError

        if isinstance(error, DBAPIError):
            say(f"The store's database cannot be used: {error.orig}")
        else:
            say(str(error) if isinstance(error, Failure | OSError) else traceback.format_exc())
        sys.exit(1)
