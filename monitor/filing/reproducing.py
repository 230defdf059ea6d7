"""`reproduce` for the filed documents: each is recomputed from its own data version and configuration."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from models.compute.parallel import serial_blas
from monitor.archive.filings import Archived
from monitor.config.settings import Config
from monitor.filing.basis import Basis
from monitor.filing.ecb_return import Computed, compute_return
from monitor.filing.periodic_validation import Plan, Validation, compute_validation
from monitor.filing.scenarios import recompute_scenarios
from monitor.methods import Trait, changes_since
from monitor.running.left_out import sample_has
from monitor.running.reproducing import Agreement, compare_unchanged, reproduce_run
from monitor.store.ledger import ECB, SCENARIO, VALIDATE, Filing, filings, last_period_done
from monitor.store.schema import reference_fits, runs
from monitor.store.store import Store
from monitor.validation.grades import has_default_grade


def reproduce_period(
    store: Store, config: Config, as_of: str | None, tolerance: float
) -> tuple[list[Agreement], list[str]]:
    """The period's newest run, and all that was filed for it. Also sentences on what was left out."""
    made = [each for action in (ECB, VALIDATE, SCENARIO) for each in filings(store, action)]
    made.sort(key=lambda each: each.entry.id)
    period = last_period_done(store) if as_of is None else config.period(as_of)
    if period is None and made:
        period = config.period(made[-1].as_of)
    own = [each for each in made if config.period(each.as_of) == period]
    comparisons, notes = list[Agreement](), list[str]()
    if not own or store.last(runs, runs.c.period == period):
        comparisons, notes = reproduce_run(store, config, as_of, None, tolerance)
    for filing in own:
        found, left_out = _reproduce(store, filing, tolerance)
        comparisons, notes = comparisons + found, notes + left_out
    return comparisons, notes


def _reproduce(store: Store, filing: Filing, tolerance: float) -> tuple[list[Agreement], list[str]]:
    archived, folder = Archived(store, filing), filing.entry.folder
    if "methods" not in archived.details:
        return [], [f"Left out {folder}: an earlier release made it, and kept no exact tables."]
    then, methods = Config.model_validate(archived.settings), archived.details["methods"]
    if filing.decision.action == SCENARIO:
        tables, changes = (
            recompute_scenarios(store, archived),
            changes_since(methods, [filing.model], lambda *_: True),
        )
    else:
        computed = _computed(store, then, filing, archived.details)
        tables = computed.tables
        changes = changes_since(methods, list(computed.samples), partial(_has, store, then, computed))
    comparisons, needed = [], []
    for name, again in tables.items():
        if f"tables/{name}.csv" in archived.hashes:  # or a later release has added it
            stored = archived.table(name)
            comparison, used = compare_unchanged(
                name, (again[:0] if stored is None else stored, again), changes, tolerance
            )
            comparisons.append(replace(comparison, table=f"{name} of {folder}"))
            needed += used
    return comparisons, [
        f"Left out of {folder}, as a changed method ({each.method}): {each.what}. "
        f"Release {archived.details['release']} reproduces it exactly."
        for each in changes
        if each in needed
    ]


def _has(store: Store, config: Config, computed: Computed | Validation, model: str, trait: Trait) -> bool:
    sample = computed.samples[model]
    match trait:
        case "tied_fitted_pds":
            return config.models[model].build().fit_issues
        case "earlier_versions":
            return len({(each.model, each.version) for each in store.all(reference_fits)}) > len(
                config.models
            )
        case "marks_of_default":
            return has_default_grade(config, model) or sample_has("rows_in_default", sample)
        case "yearly":
            return isinstance(computed, Validation)
        case "yearly_without_fit":
            return isinstance(computed, Validation) and not computed.scheme and sample.timed
    return sample_has(trait, sample)


def _computed(
    store: Store, then: Config, filing: Filing, details: Mapping[str, Any]
) -> Computed | Validation:
    with serial_blas():
        basis = Basis.archived(details)
        if filing.decision.action == ECB:
            return compute_return(store, then, filing.model, then.period(filing.as_of), basis, cached=False)
        return compute_validation(store, then, replace(Plan(**details["plan"]), as_of=filing.as_of), basis)
