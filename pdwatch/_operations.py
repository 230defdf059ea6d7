"""The monitor's operations, by names that a user's own `monitor.py` or `models.py` cannot hide."""

from monitor.operations import approve, ingest, recalibrated, rerun, run, table, validate, verify

__all__ = ["approve", "ingest", "recalibrated", "rerun", "run", "table", "validate", "verify"]
