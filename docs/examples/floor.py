# monitor/running/judging/floor.py
"""The check that no PD lies below the regulatory floor.

`evidence.sample` holds the PDs as issued. A red or amber finding raises its question's alert.
"""

from collections.abc import Iterator

from models.judging.findings import Finding
from monitor.running.judging.evidence import Evidence


def floor(evidence: Evidence) -> Iterator[Finding]:
    cohort = evidence.sample.latest_cohort
    if evidence.sample.has_pds and (low := cohort.rows.sum(lambda rows: (rows.score < 0.0005).sum())):
        yield Finding("below_floor", "amber", {"low": low}, question="shape", subject="floor", cause="floor")
