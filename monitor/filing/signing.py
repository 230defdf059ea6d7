"""`filing sign`: the validator's opinion on a model, bound to the report that it rests on."""

from pathlib import Path

from monitor import clock
from monitor.archive.filings import Archived, archive_filing
from monitor.archive.publishing import REPORT, Signature, opinion_of
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.filing.opinions import PROPOSED
from monitor.store.ledger import SIGN, VALIDATE, Filing, filings, sign_offs
from monitor.store.lineage import name_in
from monitor.store.schema import runs
from monitor.store.store import Store
from reports.content import Opinion
from reports.sections.proposal import step_words
from reports.signed import signed_page

ASSESSMENT = "assessment"  # in a sign-off's details: the step that the validator chose


def sign_validation(
    store: Store,
    config: Config,
    model: str,
    as_of: str | None,
    by: str,
    opinion: str,
    step: int | None = None,
) -> Path:
    """The report stays as it is. The sign-off's entry has a copy that opens with every opinion on it.

    `step` is that of the ECB's scale. Its name leads the opinion, so that every list of sign-offs shows it.
    """
    if not by.strip() or not opinion.strip():
        raise UsageError("A sign-off needs a name (--by) and an opinion (--opinion); neither may be empty.")
    validation, model = _validation(store, config, model, as_of)
    archived = Archived(store, validation)
    if model not in (models := [each for each in archived.settings["models"] if validation.covers(each)]):
        config.require_model(model)
        raise UsageError(
            f"The validation as of {validation.as_of} has {', '.join(models)}, but not {model}. "
            f"Make a new one with `pdwatch validate --as-of {validation.as_of}`."
        )
    steps = {name: own for name, (own, _) in signed_steps(store, validation).items()}
    if step:
        steps[model], opinion = step, f"{step_words(step)}. {opinion}"
    proposed = archived.details.get(PROPOSED, {})
    overruled = [name for name, own in steps.items() if proposed.get(name, own) != own]
    opinions = [opinion_of(sign) for sign, signed in sign_offs(store) if signed == validation]
    opinions.append(Opinion(model, validation.as_of, by, opinion, clock.stamp(), ""))
    report = {
        "entry": validation.entry.id,
        "folder": validation.entry.folder,
        "manifest": validation.entry.manifest,
        "sha256": archived.hashes[REPORT],
    }
    page = signed_page(
        archived.read(REPORT).decode(), opinions, models, report["folder"], report["sha256"], overruled
    )
    filing = archive_filing(
        store,
        config,
        SIGN,
        (model, validation.as_of),
        Signature(by, opinion),
        {"report": report, ASSESSMENT: step},
        {REPORT: page.encode()},
    )
    return store.archive / filing.entry.folder / REPORT


def signed_steps(store: Store, validation: Filing) -> dict[str, tuple[int, Filing]]:
    """By model, the last step of the scale that was recorded on this report, with its sign-off."""
    own = (sign for sign, signed in sign_offs(store) if signed == validation)
    return {
        each.model: (step, each) for each in own if (step := Archived(store, each).details.get(ASSESSMENT))
    }


def _validation(store: Store, config: Config, model: str, as_of: str | None) -> tuple[Filing, str]:
    """The model's newest of that period, which by default is the latest that has one. Also its name there."""

    def name_then(validation: Filing) -> str:
        run = store.last(runs, runs.c.period == config.period(validation.as_of))
        return (name_in(store, config, model, run) if run and model in config.models else None) or model

    everything = filings(store, VALIDATE)
    made = {config.period(each.as_of): each for each in everything if each.covers(name_then(each))}
    if everything and not made:
        config.require_model(model)
    if not made:
        raise UsageError(
            f"{model} has no report to sign yet. Make one with `pdwatch validate`, and read it first."
        )
    period, label = max(made) if as_of is None else config.period(as_of), config.calendar.label
    if period not in made:
        raise UsageError(
            f"There is no validation of {model} as of {label(period)}, only as of "
            f"{', '.join(map(label, sorted(made)))}. Make one with `pdwatch validate --as-of P`."
        )
    return made[period], name_then(made[period])
