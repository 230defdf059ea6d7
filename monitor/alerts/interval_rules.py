"""The rules on prediction intervals."""

from collections.abc import Iterator

from monitor.alerts.log import Condition
from monitor.config.settings import Config
from monitor.results import Tables


def on_excess_defaults(config: Config, model: str, tables: Tables) -> Iterator[Condition]:
    """One condition for all horizons, which lasts while cohorts share defaults with it.

    An interval that ignores default correlation is too narrow even for a right model, so it has its own rule.
    """
    excess, span = tables["interval_scores"][tables["interval_scores"]["excess"]], config.calendar.span
    new = [
        row
        for row in excess.itertuples()
        if config.period(row.cohort) + row.horizon == config.period(row.as_of)
    ]
    if not new:
        return
    worst = min(new, key=lambda row: (not row.correlated, row.tail))
    summary = (
        f"{worst.observed - worst.unscored_defaults:,} of the obligors with a PD in {worst.cohort} "
        "defaulted within "
        f"{span(worst.horizon)}, against {worst.expected:,.1f} expected and a {worst.level:.0%} interval of "
        f"{worst.lower:,} to {worst.upper:,}."
    )
    if not worst.correlated:
        summary += " That interval ignores default correlation, so a common shock may be the whole cause."
    yield Condition(
        "excess_defaults" if worst.correlated else "above_band",
        "defaults are far above their interval",
        summary,
        "See whether the level chart agrees, and whether provisions that rest on these PDs still suffice.",
        model,
        lasts=max(row.horizon for row in new),
    )
