"""What the commands do, for programs to call. Each takes the store's lock for as long as it needs it."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Literal

import pandas as pd

from monitor.access import reading, writing
from monitor.alerts.deciding import add_finding, assign, decide_alerts
from monitor.archive.publishing import REPORT, Signature
from monitor.archive.verifying import Verification, verify_store
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.intake.deliveries.parts import DeliveryKind
from monitor.intake.ingesting import Receipt, ingest_files
from monitor.mail.outbox import queue_alerts, queue_overdue
from monitor.mail.sending import send_waiting
from monitor.store.ledger import Record, is_overdue, run_of
from monitor.store.schema import chain
from monitor.store.store import Store
from monitor.workers import Progress


def ingest(
    config: Config,
    files: Sequence[str | Path] = (),
    *,
    source: str | None = None,
    period: str | None = None,
    first: str | None = None,
    kind: DeliveryKind = "panel",
    replace: bool = False,
    check: bool = False,
    progress: Progress | None = None,
) -> list[Receipt]:
    """Check and store deliveries.

    Parameters
    ----------
    config : Config
        From `load_config`.
    files : list of str or path
        The deliveries.
    source : str, optional
        In place of files, the name of a `[sources.NAME]` table, whose query gives the delivery.
    period, first : str, optional
        The last and the first period to ask the source for. By default they are the last that is due and the
        beginning of the history. With `period` alone, the first is `lookback` periods before it.
    kind : {"panel", "macro", "events", "static"}, default "panel"
        What the files hold.
    replace : bool, default False
        As the command's `--replace`: replace what is stored for their periods, or all events.
    check : bool, default False
        Only say what would happen, and store nothing.
    progress : callable, optional
        On a large book, it is called with what is in hand, the steps done and the steps in all.

    Returns
    -------
    list of Receipt
        What became of each file: its `state` is "accepted", "held" or "unchanged".

    Raises
    ------
    InputError
        With every problem. None of the files is then stored.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> [receipt.state for receipt in pdwatch.ingest(config, ["2012-04.csv"])]
    ['accepted']
    """
    if kind not in ("panel", "macro", "events", "static") or isinstance(files, str | Path):
        raise UsageError('Give a list of files, and as their kind "panel", "macro", "events" or "static".')
    if source is None and (period or first):
        raise UsageError("--period and --first go with --source.")
    if source is not None and (files or kind != "panel"):
        raise UsageError("Give --source without files or a kind; its table says what it holds.")
    with reading(config) if check else writing(config) as store:
        if source is None:
            paths = [Path(each) for each in files]
            receipts = ingest_files(store, config, paths, kind, replaces=replace, progress=progress)
        else:
            from monitor.service.sources import fetch_now

            receipts = fetch_now(store, config, source, period, first, replaces=replace, progress=progress)
        if not check and any(each.state == "held" for each in receipts):
            send_waiting(store, config)
    return receipts


def run(config: Config, as_of: str | None = None, *, progress: Progress | None = None) -> list[Path]:
    """Bring the monitor up to a period, and send its mail.

    Parameters
    ----------
    config : Config
        From `load_config`.
    as_of : str, optional
        The last period to run; by default the latest that has data.
    progress : callable, optional
        It is called before each period with its label, the periods done and the periods in all.

    Returns
    -------
    list of Path
        The new reports.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> [report.name for report in pdwatch.run(config)]
    ['report.html']
    """
    from monitor.running.catch_up import catch_up
    from monitor.service.cycle import report_failure

    until = None if as_of is None else config.period(as_of)
    with writing(config) as store:
        try:
            done = catch_up(store, config, until, progress)
        except Exception as error:
            if not isinstance(error, UsageError):
                with suppress(Exception):  # what made the run fail may keep the alert from being stored too
                    report_failure(store, config, error)
            with suppress(Exception):
                queue_overdue(store, config)
            with suppress(Exception):
                send_waiting(store, config)
            raise
        queue_alerts(store, config)  # what a replay found before it was interrupted
        send_waiting(store, config)
        return [_report_path(store, each) for each in done if each.reported]


def rerun(config: Config, as_of: str | None = None, *, reason: str) -> Path:
    """Make a new revision of a period that is done, on today's data.

    Parameters
    ----------
    config : Config
        From `load_config`.
    as_of : str, optional
        The period; by default the last that was run.
    reason : str
        Why. The archive keeps it.

    Returns
    -------
    Path
        The new report. The earlier one stays in the archive.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> pdwatch.rerun(config, "2012-02", reason="The February file was corrected.").parts[-3:]
    ('2012-02', 'r2', 'report.html')
    """
    from monitor.running.catch_up import rerun_period

    with writing(config) as store:
        revision = rerun_period(store, config, as_of, reason)
        queue_overdue(store, config)
        send_waiting(store, config)
        return _report_path(store, revision)


def approve(config: Config, model: str, as_of: str | None = None, *, by: str, reason: str) -> str:
    """Make a model's fit its reference.

    Parameters
    ----------
    config : Config
        From `load_config`.
    model : str
        The name of one of the configuration's models.
    as_of : str, optional
        The period of the fit; by default the last that was run.
    by : str
        Who decides it.
    reason : str
        Why. The archive keeps it.

    Returns
    -------
    str
        What happened, in words.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> pdwatch.approve(config, "intensity", by="Model validation", reason="Yearly review")
    'The fit of intensity as of 2012-02 is now the reference; its charts restart with the next run...'
    """
    from monitor.running.approving import approve_fit

    signature = Signature(by or "", reason)
    with writing(config) as store:
        return approve_fit(store, config, model, as_of, signature)


def recalibrated(config: Config, model: str, first: str | None = None, *, by: str, reason: str) -> str:
    """Record that a model's PDs were mended. Its earlier PDs are then no longer judged.

    Parameters
    ----------
    config : Config
        From `load_config`.
    model : str
        The name of one of the configuration's models.
    first : str, optional
        The first period with mended PDs; by default the next to be run.
    by : str
        Who decides it.
    reason : str
        Why. The archive keeps it.

    Returns
    -------
    str
        What happened, in words.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> pdwatch.recalibrated(config, "scorecard", by="Model validation", reason="New master scale")
    'From the next run on, only the PDs of scorecard from 2012-03 on are judged.'
    """
    from monitor.running.approving import record_recalibration

    signature = Signature(by or "", reason)
    with writing(config) as store:
        return record_recalibration(store, config, model, first, signature)


def add_alert(config: Config, model: str, *, severity: Literal["red", "amber"], by: str, reason: str) -> int:
    """Enter a validator's own finding, and mail it like any alert of its severity.

    Parameters
    ----------
    config : Config
        From `load_config`.
    model : str
        The name of one of the configuration's models.
    severity : {"red", "amber"}
        Either stays until a person closes it.
    by, reason : str
        Who has found it, and the finding. The archive keeps both.

    Returns
    -------
    int
        The alert's number.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> number = pdwatch.add_alert(config, "scorecard", severity="amber", by="Audit", reason="No manual")
    >>> pdwatch.table(config, "alerts").set_index("id").at[number, "headline"]
    'No manual'
    """
    signature = Signature(by or "", reason)
    with writing(config) as store:
        number = add_finding(store, config, model, severity, signature)
        queue_alerts(store, config)
        send_waiting(store, config)
    return number


def assign_alert(config: Config, alert: int, *, to: str, due: str | date, by: str, reason: str) -> str:
    """Give an alert an owner and a due date, or new ones.

    Parameters
    ----------
    config : Config
        From `load_config`.
    alert : int
        Its number.
    to : str
        The owner. A mail address also gets the mail when the alert is overdue.
    due : str or date
        The last day, as in "2025-09-30".
    by, reason : str
        Who decides it, and why. The archive keeps both.

    Returns
    -------
    str
        What happened, in words.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> number = pdwatch.add_alert(config, "scorecard", severity="amber", by="Audit", reason="No manual")
    >>> pdwatch.assign_alert(config, number, to="Retail", due="2099-09-30", by="Audit", reason="Agreed")
    'Assigned alert ... to Retail, due 2099-09-30.'
    """
    signature = Signature(by or "", reason)
    with writing(config) as store:
        assign(store, config, int(alert), to or "", str(due), signature)
    late = " That day has passed, so it is overdue." if is_overdue(config, str(due), "open") else ""
    return f"Assigned alert {alert} to {to}, due {due}.{late}"


def close_alert(config: Config, alert: int, *, by: str, reason: str) -> str:
    """Say that an alert is dealt with.

    Parameters
    ----------
    config : Config
        From `load_config`.
    alert : int
        Its number.
    by, reason : str
        Who decides it, and why. Under `[alerts] second_person`, a red alert's owner is refused.

    Returns
    -------
    str
        What happened, in words.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> number = pdwatch.add_alert(config, "scorecard", severity="amber", by="Audit", reason="No manual")
    >>> pdwatch.close_alert(config, number, by="Audit", reason="The manual has come")
    'Closed alert ...'
    """
    signature = Signature(by or "", reason)
    with writing(config) as store:
        decide_alerts(store, config, [int(alert)], "close", signature)
    return f"Closed alert {alert}."


def remedy(
    config: Config, model: str, as_of: str | None = None, *, method: str | None = None
) -> pd.DataFrame:
    """Each obligor's PD with a remedy. The tables `causes` and `remedies` say why, and how it did.

    Parameters
    ----------
    config : Config
        From `load_config`.
    model : str
        The name of a model that has PDs.
    as_of : str, optional
        Any period that has been run; by default the last.
    method : str, optional
        One of the remedies that were tried; by default the proposed one.

    Returns
    -------
    DataFrame
        With the columns obligor, pd and proposed_pd.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> list(pdwatch.remedy(config, "intensity"))
    ['obligor', 'pd', 'proposed_pd']
    """
    from monitor.running.proposing import RunRemedies

    with reading(config) as store:
        remedies = RunRemedies(store, run_of(store, config, as_of))
        return pd.concat(remedies.proposed(model, remedies.remedy(model, method)), ignore_index=True)


def validate(
    config: Config,
    scheme: Literal["recursive", "rolling", "circular"] = "recursive",
    *,
    as_of: str | None = None,
    first: str | None = None,
    step: int | None = None,
    bootstrap: int = 999,
    model: str | None = None,
    docx: str | Path | None = None,
    progress: Progress | None = None,
) -> Path:
    """Judge every model out of sample, and propose an opinion on each in the yearly report.

    Parameters
    ----------
    config : Config
        From `load_config`.
    scheme : {"recursive", "rolling", "circular"}, default "recursive"
        Which periods each fold is fitted on; see `models.plan_folds`.
    as_of : str, optional
        Use only what was known in this period, and the deliveries that its run had.
    first : str, optional
        The period of the first fold.
    step : int, optional
        The periods between two folds.
    bootstrap : int, default 999
        Replicates for the bootstrap's intervals: at least 39, or 0 to leave them out.
    model : str, optional
        Validate only this model.
    docx : str or Path, optional
        Also write the report to this new file, as a Word document.
    progress : callable, optional
        It is called with what is in hand, the steps done and the steps in all.

    Returns
    -------
    Path
        The archived report.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> pdwatch.validate(config, step=6, bootstrap=0).name
    'report.html'
    """
    from monitor.filing.periodic_validation import Plan, validate_models

    if bootstrap < 0 or bootstrap in range(1, 39):
        raise UsageError("A 95% interval needs a bootstrap of at least 39 replicates; 0 leaves it out.")
    with writing(config) as store:
        plan = Plan(scheme, as_of, first, step, bootstrap, model)
        return validate_models(store, config, plan, progress, None if docx is None else Path(docx))


def table(
    config: Config, name: str, as_of: str | None = None, *, revision: int | None = None
) -> pd.DataFrame:
    """One of the tables that `pdwatch export` prints.

    Parameters
    ----------
    config : Config
        From `load_config`.
    name : str
        Such as "verdicts", "checks", "alerts" or "pds".
    as_of : str, optional
        One period; by default all of them.
    revision : int, optional
        An earlier revision of that period.

    Returns
    -------
    DataFrame
        With the columns that docs/tables.md lists.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> pdwatch.table(config, "verdicts", "2012-02")["model"].tolist()
    ['intensity', 'scorecard']
    """
    from monitor.export import table_chunks

    with reading(config) as store:
        return pd.concat(table_chunks(store, config, name, as_of, revision), ignore_index=True)


def verify(config: Config, head: str | None = None) -> Verification:
    """Check the archive and the stored files.

    Parameters
    ----------
    config : Config
        From `load_config`.
    head : str, optional
        A hash from an e-mail. The chain up to that entry must still be the same.

    Returns
    -------
    Verification
        The archive is sound if it has no `findings`.

    Examples
    --------
    >>> import pdwatch
    >>> config = pdwatch.load_config("config.toml")
    >>> pdwatch.verify(config).findings
    ()
    """
    with reading(config) as store, store.at_rest():
        return verify_store(store, head)


def _report_path(store: Store, run: Record) -> Path:
    return store.archive / store.all(chain, chain.c.run == run.id)[0].folder / REPORT
