"""The alert rules on how a fit went."""

from collections.abc import Iterator, Sequence

from models.data.coding import RARE
from models.data.labels import level_key
from models.frailty.tables import SamplerHealth
from models.judging.findings import Finding
from models.words import EVENTS
from monitor.running.judging.evidence import Evidence
from reports.tables.fits import FitStatus, LevelUse, OutlierShare


def fit_failed(evidence: Evidence) -> Iterator[Finding]:
    return _flawed("fit_failed", [row for row in evidence.results[FitStatus] if _is_fatal(evidence, row)])


def fit_reduced(evidence: Evidence) -> Iterator[Finding]:
    flawed = (row for row in evidence.results[FitStatus] if row.status != "converged")
    # A portfolio need not have other exits.
    rows = (row for row in flawed if (row.exit, row.status) != ("other", "no_events"))
    return _flawed("fit_reduced", [row for row in rows if not _is_fatal(evidence, row)])


def outliers(evidence: Evidence) -> Iterator[Finding]:
    limit = evidence.config.alerts.rules.outliers.share
    if shares := {row.term: row.share for row in evidence.results[OutlierShare] if row.share > limit}:
        yield Finding("outliers", facts={"shares": shares})


def unknown_levels(evidence: Evidence) -> Iterator[Finding]:
    """Levels that the issuing fit has not seen: those of many obligors, or a stated base."""
    settings, share = evidence.model.settings, evidence.config.alerts.rules.unknown_levels.share
    for column in dict.fromkeys(row.column for row in evidence.results[LevelUse]):
        rows = [row for row in evidence.results[LevelUse] if row.column == column]
        new = sorted((row for row in rows if row.treatment == "new"), key=lambda row: -row.obligors)
        count, everyone = sum(row.obligors for row in new), sum(row.obligors for row in rows)
        if count > share * everyone:
            facts = {"column": column, "count": count, "everyone": everyone, "fitted": new[0].fitted}
            facts |= {
                "levels": [row.level for row in new],
                "group": "" if new[0].group == RARE else new[0].group,
            }
            yield Finding("new_levels", facts=facts, cause=column)
        seen, base = [row.level for row in rows if row.treatment != "new"], settings.stated_bases.get(column)
        if seen and base is not None and level_key(base) not in map(level_key, seen):
            facts = {"column": column, "stated": base, "levels": seen, "base": rows[0].base}
            yield Finding("unknown_base", facts=facts, cause=f"base of {column}")


def degenerate_sample(evidence: Evidence) -> Iterator[Finding]:
    for row in (row for row in evidence.results[SamplerHealth] if row.degenerate):
        yield Finding("degenerate_sample", facts={"reason": row.degenerate})


def _is_fatal(evidence: Evidence, row: FitStatus) -> bool:
    return evidence.model.kind.fit_issues and row.exit == "default" and row.status in ("failed", "no_events")


def _flawed(claim: str, rows: Sequence[FitStatus]) -> Iterator[Finding]:
    for first in rows[:1]:
        facts = {"events": EVENTS.get(first.exit), "forward": first.forward, "message": first.message}
        yield Finding(claim, facts=facts | {"more": len(rows) - 1})
