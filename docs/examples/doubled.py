# monitor/running/judging/doubled.py
"""The alert rule `doubled`.

`evidence.results[Table]` gives this run's rows of any table, and `evidence.model.stored.read(Table, first,
last)` those of earlier periods.

The rule's line in `Rules` makes `[alerts.rules.doubled]` a table of the configuration. `Rule` is red by
default, and a subclass can add thresholds. A finding that is itself amber stays so under a red rule. Several
findings at once each need their own `cause`. They count under stability, unless `_rule` names another
`question`.
"""

from collections.abc import Iterator

from models.judging.findings import Finding
from monitor.running.judging.evidence import Evidence
from reports.tables.calibration import Outcome


def doubled(evidence: Evidence) -> Iterator[Finding]:
    latest = evidence.panel.calendar.label(evidence.panel.as_of - 1)
    for row in evidence.results[Outcome]:
        if row.cohort == latest and row.observed > 2 * row.expected:
            yield Finding("doubled", facts={"cohort": latest, "defaults": row.observed})
