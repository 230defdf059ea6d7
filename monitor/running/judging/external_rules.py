"""The alert rules on the columns that come with an external model."""

from collections.abc import Iterator

from models.data.panel import Panel
from models.external.term_structure import falling
from models.words import listing
from monitor.running.judging.evidence import Evidence, Finding
from reports.tables.population import Drift

_NAMED = 3


def falling_pds(evidence: Evidence) -> Iterator[Finding]:
    if not (columns := list(evidence.model.settings.term_columns.values())):
        return

    def found(panel: Panel) -> tuple[int, int, list[str]]:
        rows = panel.rows_in(panel.as_of)
        wrong = rows[falling([panel.delivered[name][rows] for name in columns]).any(axis=0)]
        return len(rows), len(wrong), [str(name) for name in panel.ids[panel.obligor[wrong[:_NAMED]]]]

    obligors, wrong, examples = evidence.panel.sum(found)
    if wrong:
        names = listing(sorted(examples)[:_NAMED] + [f"{wrong - _NAMED:,} more"] * (wrong > _NAMED))
        yield Finding(
            "PDs fall with the horizon",
            f"{wrong:,} of {obligors:,} obligors have a PD below the one for a shorter horizon: {names}.",
            "Check that the columns in pds hold cumulative PDs, and that each has its right horizon.",
        )


def missing_inputs(evidence: Evidence) -> Iterator[Finding]:
    inputs, rise = evidence.model.settings.input_columns, evidence.config.alerts.rules.missing_inputs.rise
    absent = [name for name in inputs if name not in evidence.panel.columns]
    faults = [f"No delivery has the input {name}." for name in absent] + [
        f"The input {row.variable} is missing for {row.missing:.0%} of the obligors, against "
        f"{row.reference_missing:.0%} at the reference."
        for row in evidence.results[Drift]
        if row.variable in inputs and row.missing - row.reference_missing > rise
    ]
    if faults:
        yield Finding(
            "inputs are missing",
            " ".join(faults),
            "Check the names in inputs, and ask the sender what the model used where they are missing.",
        )
