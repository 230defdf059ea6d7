"""Ends a command on Ctrl+C with the status 130, and without a traceback."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quiet_interrupt() -> Iterator[None]:
    """A library that is loading may turn the interrupt into an error of its own, and Python may drop it."""
    pressed, report = False, sys.unraisablehook

    def interrupt(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def repeat(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is KeyboardInterrupt:  # in a finaliser, which has to end first
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        else:
            report(dropped)

    usual = signal.default_int_handler
    if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is usual:
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = repeat
    try:
        yield
    except BaseException:
        if pressed:
            sys.exit(130)
        raise
    finally:
        sys.unraisablehook = report
        if signal.getsignal(signal.SIGINT) is interrupt:
            signal.signal(signal.SIGINT, usual)
