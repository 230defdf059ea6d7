"""`filing sign`: the validator's opinion on a model, bound to the report that it rests on."""

from pathlib import Path

from monitor import clock
from monitor.archive.filings import Archived, archive_filing
from monitor.archive.publishing import REPORT, Signature, opinion_of
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.store.ledger import SIGN, VALIDATE, Filing, filings, sign_offs
from monitor.store.lineage import name_in
from monitor.store.schema import runs
from monitor.store.store import Store
from reports.content import Opinion
from reports.signed import signed_page


def sign_validation(
    store: Store, config: Config, model: str, as_of: str | None, by: str, opinion: str
) -> Path:
    """The report stays as it is. The sign-off's entry has a copy that opens with every opinion on it."""
    if not by.strip() or not opinion.strip():
        raise UsageError("A sign-off needs a name (--by) and an opinion (--opinion); neither may be empty.")
    validation = _validation(store, config, as_of)
    archived = Archived(store, validation)
    run = store.last(runs, runs.c.period == config.period(validation.as_of))
    if run and model in config.models:
        model = name_in(store, config, model, run) or model
    if model not in (models := list(archived.settings["models"])):
        config.require_model(model)
        raise UsageError(
            f"The validation as of {validation.as_of} has {', '.join(models)}, but not {model}. "
            f"Make a new one with `pdwatch validate --as-of {validation.as_of}`."
        )
    opinions = [opinion_of(sign) for sign, signed in sign_offs(store) if signed == validation]
    opinions.append(Opinion(model, validation.as_of, by, opinion, clock.stamp(), ""))
    report = {
        "entry": validation.entry.id,
        "folder": validation.entry.folder,
        "manifest": validation.entry.manifest,
        "sha256": archived.hashes[REPORT],
    }
    page = signed_page(archived.read(REPORT).decode(), opinions, models, report["folder"], report["sha256"])
    filing = archive_filing(
        store,
        config,
        SIGN,
        (model, validation.as_of),
        Signature(by, opinion),
        {"report": report},
        {REPORT: page.encode()},
    )
    return store.archive / filing.entry.folder / REPORT


def _validation(store: Store, config: Config, as_of: str | None) -> Filing:
    """The newest of that period, which by default is the latest that has one."""
    made = {config.period(each.as_of): each for each in filings(store, VALIDATE)}
    if not made:
        raise UsageError(
            "There is no report to sign yet. Make one with `pdwatch validate`, and read it first."
        )
    period, label = max(made) if as_of is None else config.period(as_of), config.calendar.label
    if period not in made:
        raise UsageError(
            f"There is no validation as of {label(period)}, only as of "
            f"{', '.join(map(label, sorted(made)))}. Make one with `pdwatch validate --as-of P`."
        )
    return made[period]
