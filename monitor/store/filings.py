"""The yearly documents in the ledger: validations, their sign-offs and the ECB's returns.

Each is a decision with an entry in the chain, and its subject names the model and the period.
"""

from dataclasses import dataclass

from monitor.store.ledger import Record
from monitor.store.schema import chain, decisions
from monitor.store.store import Store

VALIDATE, SIGN, ECB = "validate", "sign", "ecb"
FILINGS = (VALIDATE, SIGN, ECB)
ALL_MODELS = "all models"  # of a validation
_AS_OF = " as of "


@dataclass(frozen=True)
class Filing:
    decision: Record
    entry: Record

    @property
    def model(self) -> str:
        return str(self.decision.subject.rpartition(_AS_OF)[0])

    @property
    def as_of(self) -> str:
        return str(self.decision.subject.rpartition(_AS_OF)[2])


def filing_subject(model: str, as_of: str) -> str:
    return f"{model}{_AS_OF}{as_of}"


def filings(store: Store, action: str, as_of: str | None = None) -> list[Filing]:
    """In the order in which they were made."""
    entries = {entry.decision: entry for entry in store.all(chain, chain.c.decision.is_not(None))}
    made = store.all(decisions, decisions.c.action == action)
    found = (Filing(each, entries[each.id]) for each in made if each.id in entries)
    return [each for each in found if as_of in (None, each.as_of)]


def sign_offs(store: Store) -> list[tuple[Filing, Filing]]:
    """Each with the validation that it signs: the last that had been made for its period."""
    validations, pairs = filings(store, VALIDATE), []
    for sign in filings(store, SIGN):
        earlier = [each for each in validations if each.as_of == sign.as_of and each.entry.id < sign.entry.id]
        if earlier:
            pairs.append((sign, earlier[-1]))
    return pairs
