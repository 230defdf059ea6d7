"""Applies the alert rules that `monitor/config/alerts.py` lists to one model's results."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from pkgutil import resolve_name

from charts.kinds import ALL_CHARTS
from monitor.alerts.log import Condition
from monitor.config.alerts import RULES
from monitor.failures import guarded
from monitor.running.judging.evidence import Evidence, Finding
from monitor.running.judging.signals import signals
from reports.tables.run import FailedPart


def conditions_of(evidence: Evidence) -> list[Condition]:
    conditions = []
    for rule, find in _finders().items():
        with guarded(f"the rule {rule}", evidence.results):
            conditions += [
                Condition(rule, model=evidence.model.name, **vars(each)) for each in find(evidence)
            ]
    return conditions


def failure_conditions(model: str, failed: Iterable[FailedPart]) -> Iterator[Condition]:
    for row in failed:
        yield Condition(
            "part_failed",
            f"{row.part} could not be computed",
            f"An error stopped {row.part}: {row.message}. The rest of the run is complete.",
            "Send the log to whoever maintains pdwatch. Once the error is mended, use `pdwatch run --rerun`.",
            model,
            row.part,
        )


@cache
def _finders() -> dict[str, Callable[[Evidence], Iterable[Finding]]]:
    charts = {name: partial(signals, name) for name in ALL_CHARTS}
    return charts | {
        name: resolve_name(f"{__package__}.{rule.finder}") for name, rule in RULES.items() if rule.finder
    }
