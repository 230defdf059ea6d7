"""Turns whatever a reader library raises on a damaged file into a refusal."""

from collections.abc import Iterator
from contextlib import contextmanager

from monitor.errors import InputError
from monitor.reading.problems import Findings


@contextmanager
def refusing(complaint: str, findings: Findings) -> Iterator[None]:
    """`{}` in the complaint is the library's own message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # A panic in Rust is no Exception, so it would stop the service. Its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise findings.refusal(complaint.replace("{}", " ".join(str(error).split()))) from None
