"""Keeps an error in one statistic or one model from costing the month's report."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from sqlalchemy.exc import SQLAlchemyError

from models.results import Results, ResultTable, Rows
from monitor.errors import Failure, UsageError
from monitor.secrets import describe
from reports.tables.run import FailedPart

WHOLE_MODEL = "the whole model"
STRICT = "PDWATCH_STRICT"  # set in the environment, it lets every error stop the run
# These come from the input or the machine. Another attempt can succeed, so the period must stay undone.
_STOP_THE_RUN = (UsageError, Failure, OSError, MemoryError, SQLAlchemyError)
_LONGEST = 300

_log = logging.getLogger(__name__)


@contextmanager
def guarded(part: str, results: Results) -> Iterator[None]:
    """An error ends the block, and is added to `results`."""
    try:
        yield
    except Exception as error:
        if isinstance(error, _STOP_THE_RUN) or os.environ.get(STRICT, "0") not in ("", "0"):
            raise
        _log.error("An error in %s; the run goes on without it.", part, exc_info=True)
        message = " ".join(describe(error).split())[:_LONGEST]
        results.add([FailedPart.of([FailedPart(part, message)])])


def attempt(part: str, make: Callable[[], Iterable[Rows[ResultTable]]]) -> list[Rows[ResultTable]]:
    """All the rows that `make` gives, or none of them and the failure."""
    failed = Results()
    with guarded(part, failed):
        return list(make())
    return [failed[FailedPart]]
