"""The alert rules on how a fit went."""

from collections.abc import Iterator, Sequence

from models.data.coding import RARE
from models.data.labels import level_key
from models.frailty.tables import SamplerHealth
from models.words import EVENTS, capitalised, first_few
from monitor.running.judging.evidence import Evidence, Finding
from reports.tables.fits import FitStatus, LevelUse, OutlierShare


def fit_failed(evidence: Evidence) -> Iterator[Finding]:
    return _flawed("the fit failed", [row for row in evidence.results[FitStatus] if _is_fatal(evidence, row)])


def fit_reduced(evidence: Evidence) -> Iterator[Finding]:
    rows = [
        row
        for row in evidence.results[FitStatus]
        if row.status != "converged" and not _is_fatal(evidence, row)
    ]
    # A portfolio need not have other exits.
    return _flawed(
        "the fit is incomplete", [row for row in rows if (row.exit, row.status) != ("other", "no_events")]
    )


def outliers(evidence: Evidence) -> Iterator[Finding]:
    limit = evidence.config.alerts.rules.outliers.share
    if terms := [row for row in evidence.results[OutlierShare] if row.share > limit]:
        shares = ", ".join(f"{row.share:.0%} of that of {row.term}" for row in terms)
        names = ", ".join(row.term for row in terms)
        yield Finding(
            f"outliers dominate {names}",
            f"The most extreme 1% of obligors hold {shares.replace('that', 'the variance', 1)}. They "
            "flatten the coefficient, and dull the charts that watch it.",
            f"Set winsorize for {names} in the configuration, for example [0.01, 0.99].",
        )


def unknown_levels(evidence: Evidence) -> Iterator[Finding]:
    """Levels that the issuing fit has not seen: those of many obligors, or a stated base."""
    settings, share = evidence.model.settings, evidence.config.alerts.rules.unknown_levels.share
    for column in dict.fromkeys(row.column for row in evidence.results[LevelUse]):
        rows = [row for row in evidence.results[LevelUse] if row.column == column]
        new = sorted((row for row in rows if row.treatment == "new"), key=lambda row: -row.obligors)
        count, everyone = sum(row.obligors for row in new), sum(row.obligors for row in rows)
        if count > share * everyone:
            group = "the rare levels" if new[0].group == RARE else new[0].group
            yield Finding(
                f"{column} has new levels",
                f"{count:,} of {everyone:,} obligors have a level of {column} that the fit of "
                f"{new[0].fitted} has not seen: {first_few([row.level for row in new])}. "
                f"Their PDs are those of {group}.",
                "If a level was renamed, have the delivery corrected. Otherwise a refit will learn it.",
                subject=column,
            )
        seen, base = [row.level for row in rows if row.treatment != "new"], settings.stated_bases.get(column)
        if seen and base is not None and level_key(base) not in map(level_key, seen):
            yield Finding(
                f"the base level of {column} is not in the window",
                f"base_levels gives {base!r} for {column}, but the window has only {first_few(seen)}. "
                f"{rows[0].base} is the base instead.",
                "Correct base_levels in the configuration.",
                subject=f"base of {column}",
            )


def degenerate_sample(evidence: Evidence) -> Iterator[Finding]:
    for row in (row for row in evidence.results[SamplerHealth] if row.degenerate):
        yield Finding(
            "its sample of particles is degenerate",
            f"The particles may not represent the estimates: {row.degenerate}.",
            "Raise particles or moves in the configuration, use fewer covariates, or winsorize them.",
        )


def _is_fatal(evidence: Evidence, row: FitStatus) -> bool:
    return evidence.model.kind.fit_issues and row.exit == "default" and row.status in ("failed", "no_events")


def _flawed(headline: str, rows: Sequence[FitStatus]) -> Iterator[Finding]:
    for first in rows[:1]:
        more = f" The same or similar holds for {len(rows) - 1} more of its regressions." * (len(rows) > 1)
        what = "the covariate model"
        if first.exit in EVENTS:
            what = f"{EVENTS[first.exit]} at forward start {first.forward}"
        summary = f"{capitalised(headline)} for {what}: {first.message}.{more}"
        yield Finding(headline, summary, "Check the named terms and the data, or lengthen the window.")
