"""`overview`: one page across several configurations, from their ledgers alone."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from monitor import clock
from monitor.access import reading
from monitor.archive.publishing import INDEX, REPORT, WORKBOOK, alert_of, opinion_of, verdicts_in
from monitor.config.loading import load_config
from monitor.config.settings import Config
from monitor.errors import Failure, UsageError
from monitor.secrets import describe
from monitor.status import Status, read_status
from monitor.store.files import write_whole
from monitor.store.ledger import ECB, VALIDATE, Filing, filings, last_period_done, latest_runs, sign_offs
from monitor.store.schema import chain, deliveries
from monitor.store.store import Store
from reports.inventory import MARK, Document, ModelEntry, Period, Portfolio, overview_page

_PERIODS = 24


def write_overview(paths: Sequence[str | Path], out: str | Path) -> list[str]:
    """Returns why any store could not be read. The page is made all the same, and says so."""
    out, files = Path(out), {Path(each).resolve(): Path(each) for each in paths}
    _check_target(out)
    portfolios = [_portfolio(path, out) for path in files.values()]
    write_whole(out, overview_page(portfolios, clock.stamp()).encode())
    return [f"{each.source} cannot be read: {each.error}" for each in portfolios if each.error]


def _check_target(out: Path) -> None:
    """An earlier overview is replaced, and nothing else is."""
    if not out.parent.is_dir():
        raise UsageError(f"{out} is in no folder.")
    if out.exists() and (out.is_dir() or (out.stat().st_size and MARK.encode() not in out.read_bytes())):
        raise UsageError(f"{out} exists and is no overview, so it is not overwritten.")


def _portfolio(path: Path, out: Path) -> Portfolio:
    try:
        config = load_config(path / "config.toml" if path.is_dir() else path)
    except UsageError as error:
        return Portfolio(str(path), str(path), error=describe(error))
    if out.resolve().is_relative_to((config.path(config.store.directory) / "archive").resolve()):
        raise UsageError(f"{out} would be an added file in an archive; write it elsewhere.")
    try:
        with reading(config) as store:
            return _Reader(store, config, out).portfolio(str(path))
    except Exception as error:  # whatever is wrong with one store, the others are still shown
        models = [ModelEntry(name) for name in config.models]
        return Portfolio(config.report.title, str(path), error=describe(error), models=models)


class _Reader:
    def __init__(self, store: Store, config: Config, out: Path) -> None:
        self._store, self._config, self._out = store, config, out

    def portfolio(self, source: str) -> Portfolio:
        store, config = self._store, self._config
        if store.last(deliveries) is None:
            raise Failure(f"There is no store with data at {store.directory}.")
        status, label, done = read_status(store, config), config.calendar.label, last_period_done(store)
        folders = {entry.run: entry.folder for entry in store.all(chain, chain.c.run.is_not(None))}
        periods = [
            Period(
                label(run.period),
                verdicts_in(run),
                self._link(folders[run.id], REPORT) if run.id in folders else "",
            )
            for run in latest_runs(store, (done or 0) - _PERIODS + 1)
        ]
        signed, validations, returns = sign_offs(store), filings(store, VALIDATE), filings(store, ECB)
        models = []
        for name in dict.fromkeys([*config.models, *status.verdicts]):
            sign = self._latest([each for each, _ in signed if each.model == name])
            validation = self._latest([each for each in validations if each.covers(name)])
            is_signed = any(each.model == name and report == validation for each, report in signed)
            age = (done or 0) - config.period(sign.as_of) if sign else 0
            models.append(
                ModelEntry(
                    name,
                    opinion=opinion_of(sign) if sign else None,
                    signed=self._document(sign, REPORT),
                    is_stale=age > config.calendar.per_year,
                    unsigned=None if is_signed else self._document(validation, REPORT),
                    ecb=self._document(
                        self._latest([each for each in returns if each.model == name]), WORKBOOK
                    ),
                )
            )
        return Portfolio(
            config.report.title,
            source,
            models=models,
            periods=periods,
            alerts=[alert_of(each, config) for each in status.alerts],
            lateness=_lateness(status),
            next_period=status.next_period + (f", due {status.due:%Y-%m-%d}" if status.due else ""),
            concerns=status.unattended,
            archive=self._link(INDEX) if store.last(chain) else "",
        )

    def _latest(self, found: Sequence[Filing]) -> Filing | None:
        return max(found, key=lambda each: (self._config.period(each.as_of), each.entry.id), default=None)

    def _document(self, filing: Filing | None, name: str) -> Document | None:
        return Document(filing.as_of, self._link(filing.entry.folder, name)) if filing else None

    def _link(self, *parts: str) -> str:
        """Relative, so that the page and the stores can move together, unless the archive has an address."""
        if url := self._config.mail.archive_url:
            return "/".join([url.rstrip("/"), *parts])
        target = self._store.archive.joinpath(*parts).resolve()
        with suppress(ValueError):  # on another drive
            return quote(Path(os.path.relpath(target, self._out.resolve().parent)).as_posix())
        return target.as_uri()


def _lateness(status: Status) -> str:
    if not status.is_late or status.due is None:
        return ""
    state = (
        "Its data are loaded, but it has not been run." if status.is_waiting else "Its data have not come."
    )
    usual = "" if status.is_scheduled else " by the default schedule"
    return f"{status.next_period} was due on {status.due:%Y-%m-%d}{usual}. {state}"
