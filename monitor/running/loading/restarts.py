"""Where the span begins that is judged, after an approval or a recalibration."""

from collections.abc import Collection
from dataclasses import dataclass

from monitor.config.settings import Config
from monitor.store.schema import chain, decisions, runs
from monitor.store.store import Store

RECALIBRATE = "recalibrate"


@dataclass(frozen=True)
class Restart:
    """The first cohorts after the latest approval and the latest recalibration; -1 where there was none."""

    approved: int
    recalibrated: int

    @property
    def cohort(self) -> int:
        return max(self.approved, self.recalibrated)


def recalibration_subject(model: str, label: str) -> str:
    return f"the PDs of {model} from {label}"


def recalibrated_from(
    store: Store, config: Config, names: Collection[str], period: int, before: int | None
) -> int:
    """By the latest record that has taken effect, under any of the model's `names`. With `before`, of those
    that the run with that id saw.
    """
    found = store.all(decisions, decisions.c.action == RECALIBRATE)
    if found and before is not None:
        # A run that an earlier release replayed got its entry late, so that of a later run may come first.
        own = store.all(chain, chain.c.run >= before)[:1]
        seen = {each.decision for each in store.all(chain, *(chain.c.id < entry.id for entry in own))}
        finished = store.get(runs, before).finished
        found = [each for each in found if each.id in seen and each.created <= finished]
    for decision in reversed(found):
        label = decision.subject.rpartition(" ")[2]
        is_own = any(decision.subject == recalibration_subject(name, label) for name in names)
        if is_own and config.period(label) <= period:
            return config.period(label)
    return -1
