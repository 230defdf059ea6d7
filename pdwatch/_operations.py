"""The monitor's operations, by names that a user's own `monitor.py` or `models.py` cannot hide."""

from monitor.operations import (
    add_alert,
    approve,
    assign_alert,
    close_alert,
    ingest,
    recalibrated,
    remedy,
    rerun,
    run,
    table,
    validate,
    verify,
)

__all__ = [
    "add_alert",
    "approve",
    "assign_alert",
    "close_alert",
    "ingest",
    "recalibrated",
    "remedy",
    "rerun",
    "run",
    "table",
    "validate",
    "verify",
]
