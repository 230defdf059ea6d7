"""Decides what to ask the sources for. A period is run only when each has given its part of it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow.parquet as pq

from monitor import clock
from monitor.alerts.log import resolve
from monitor.config.settings import Config
from monitor.errors import Failure, InputError, UsageError
from monitor.intake.deliveries.parts import in_header, read_file, reading_of
from monitor.intake.ingesting import Receipt
from monitor.intake.shards.extract import require_sound
from monitor.mail.outbox import queue_alerts
from monitor.mail.sending import send_waiting
from monitor.reading.limits import PERIOD_NUMBER
from monitor.secrets import describe
from monitor.service.attempts import attempt
from monitor.service.due import latest_due, next_due
from monitor.service.inbox import FOLDERS
from monitor.sources.database import Database
from monitor.sources.querying import NotLoaded, Span, fetch, first_with, no_rows, not_ready, until_ready
from monitor.sources.receiving import (
    Fetched,
    deliveries_of,
    fetch_delivery,
    receive,
    report_refusal,
    report_source,
    scratch_folder,
    span_of,
)
from monitor.sources.rows import are_same_rows
from monitor.store.ledger import (
    Record,
    current_version,
    last_period_available,
    last_period_done,
    period_in_hand,
)
from monitor.store.schema import deliveries
from monitor.store.store import Stopped, Store
from monitor.workers import Progress

log = logging.getLogger(__name__)
_KILLED = "The process was killed twice while loading its rows, most likely for lack of memory."


@dataclass
class Supply:
    """Periods up to `until` may be run; None without sources. `obstacle` says what the next one waits for."""

    until: int | None = None
    obstacle: str = ""
    went_well: bool = True


class _Alerted(Exception):
    """A fault for which an alert has been raised."""


def fetch_due(store: Store, config: Config, only_due: bool, stopped: Callable[[], bool]) -> Supply:
    """Panels are fetched once for a period. The other kinds are fetched until the period has been run."""
    sources = [Database.of(config, name, stopped) for name, each in config.sources.items() if each.query]
    others = [each for each in sources if each.settings.kind != "panel"]
    has_panel, due = len(others) < len(sources), _last_due(store, config)
    loaded = _loaded_until(store, config) if has_panel else last_period_available(store)
    work = _Fetching(store, config, stopped, period_in_hand(store, config), loaded)
    supply = Supply(work.in_hand - 1 if sources else None)
    try:
        if (
            sources
            and loaded is not None
            and (last := min(loaded, due) if only_due else loaded) >= work.in_hand
        ):
            supply.until = work.take(others, last)
        if has_panel and work.needed <= due:
            supply.until = work.take(sources, due)
    except NotLoaded as waiting:
        log.info("%s", waiting)
        supply.obstacle = str(waiting)
    except _Alerted as fault:
        log.warning("%s", fault)
        supply.obstacle, supply.went_well = str(fault), False
    if not work.has_failed:
        resolve(store, "source_failed", "no source fails any more")
    return supply


def _last_due(store: Store, config: Config) -> int:
    if (due := latest_due(config, clock.now())) is not None:
        return due
    period, time = next_due(store, config)
    return period if time is None or time <= clock.now() else period - 1


def fetch_now(
    store: Store,
    config: Config,
    name: str,
    period: str | None,
    first: str | None,
    *,
    replaces: bool,
    progress: Progress | None,
) -> list[Receipt]:
    """For `ingest`: one period with its lookback, or else the history up to the last period that is due."""
    source, calendar = Database.of(config, name), config.calendar
    last = config.period(period) if period is not None else latest_due(config, clock.now()) or PERIOD_NUMBER
    since = None if period is None else last - source.settings.lookback
    if first is not None and (since := config.period(first)) > last:
        raise UsageError(f"--first is {first}, which is after the last period, {calendar.label(last)}.")
    with scratch_folder(store) as folder:
        try:
            span = Span(calendar, since, last)
            fetched = fetch_delivery(
                store, config, source, span if period else until_ready(source, span), folder
            )
        except Failure as error:
            if store.writable and not isinstance(error, NotLoaded):
                report_source(store, config, name, error)
                queue_alerts(store, config)
                send_waiting(store, config)
            raise
        if store.writable:
            resolve(store, "source_failed", "the source has answered", subject=name)
        if not fetched.rows and source.settings.kind != "events":
            raise no_rows(source, fetched.span)
        return receive(store, config, [fetched], replaces=replaces, progress=progress)


def _loaded_until(store: Store, config: Config) -> int | None:
    """The panel's last period, from files or sources."""
    panels = store.all(deliveries, deliveries.c.kind == "panel", deliveries.c.state == "accepted")
    reaches = [_reach(config, each) for each in panels]
    return max([*reaches, last_period_done(store) or 0]) if panels else None


def _reach(config: Config, delivery: Record) -> int:
    """A query may give rows of a period that it was not asked for, which need not be complete."""
    span = span_of(config, delivery)
    if span and (delivery.kind == "static" or not delivery.row_count):
        return span.last
    return int(min(span.last, delivery.last_period) if span else delivery.last_period)


@dataclass
class _Fetching:
    store: Store
    config: Config
    stopped: Callable[[], bool]
    in_hand: int
    loaded: int | None
    has_failed: bool = field(default=False, init=False)

    @property
    def needed(self) -> int:
        """The first period that the panel must bring."""
        return self.config.start if self.loaded is None else self.loaded + 1

    def take(self, sources: Sequence[Database], last: int) -> int:
        """Returns the last period that all of them have given, which is at most `last`."""
        for source in sources:
            with self._asking(source):
                last = self._ready_until(source, last)
        with scratch_folder(self.store) as folder:
            panels, last = self._panels(
                [each for each in sources if each.settings.kind == "panel"], last, folder
            )
            others = [self._fetch(each, last, folder) for each in sources if each.settings.kind != "panel"]
            fetched = [
                each for each in (*others, *panels) if each.rows or each.source.settings.kind == "events"
            ]
            self._require_still(fetched, folder)
            for kind in FOLDERS:
                if batch := [each for each in fetched if each.source.settings.kind == kind]:
                    self._store(batch)
        return last

    def _panels(self, sources: Sequence[Database], last: int, folder: Path) -> tuple[list[Fetched], int]:
        """With their last period, which all must share. Only flags may end earlier."""
        panels, columns = [self._fetch(each, last, folder) for each in sources], self.config.model_columns
        scored = [each for each in panels if in_header(pq.read_schema(each.path).names, columns)] or panels
        ends = [min(last, self._last_period(each)) for each in scored]
        if (end := min(ends, default=last)) < self.needed and scored:
            behind = scored[ends.index(end)]
            raise no_rows(behind.source, behind.span, self.needed)
        return (panels, end) if len(set(ends)) < 2 else self._panels(sources, end, folder)

    def _first(self, source: Database) -> int | None:
        """The first period that it has not given. None if it is to give the whole history."""
        if source.settings.kind == "panel":
            return None if self.loaded is None else self.needed - source.settings.lookback
        own = [each for each in deliveries_of(self.store, self.config, source) if each[0].state == "accepted"]
        if not own:
            return None
        delivery, span = own[-1]
        if span.last >= self.in_hand:  # the same question as before, so that the same rows are recognised
            return span.first
        return min(_reach(self.config, delivery) + 1, self.in_hand) - source.settings.lookback

    def _ready_until(self, source: Database, last: int) -> int:
        """A history ends with its newest ready period. Later on, none may be passed over."""
        if source.settings.ready_query is None:
            return last
        calendar, first = (
            self.config.calendar,
            self.needed if source.settings.kind == "panel" else self.in_hand,
        )
        if self._first(source) is None:
            found = first_with(source, calendar, range(last, first - 1, -1), ready=True)
        else:
            waiting = first_with(source, calendar, range(first, last + 1), ready=False)
            found = last if waiting is None else waiting - 1
        if found is None or found < first:
            raise not_ready(source, calendar, first)
        return found

    def _fetch(self, source: Database, last: int, folder: Path) -> Fetched:
        span, settings = Span(self.config.calendar, self._first(source), last), source.settings
        with self._asking(source):
            fetched = fetch_delivery(self.store, self.config, source, span, folder)
        if (same := fetched.same) and same.state in ("rejected", "withdrawn"):
            raise NotLoaded(
                f"The source {source.name} still gives the rows of the {same.state} delivery {same.id}."
            )
        # A period may bring no exit and no new macro value, but a whole table that is empty is being loaded.
        is_whole = span.first is None or not settings.parameters
        if settings.kind == "events":
            is_whole &= any(each.row_count for each, _ in deliveries_of(self.store, self.config, source))
        if not fetched.rows and (is_whole or settings.kind == "panel"):
            raise no_rows(source, span)
        return fetched

    def _last_period(self, fetched: Fetched) -> int:
        """The last for which a panel has rows. Where they cannot be read, ingesting will say why."""
        config, span, same = self.config, fetched.span, fetched.same
        if same and same.state == "accepted":
            # Rows that have not changed since before their last period ended lack the rest of it.
            is_early = not span.calendar.numbered and same.received < str(span.day(same.last_period + 1))
            return int(same.last_period) - (is_early and not fetched.source.settings.ready_query)
        reading = reading_of(config, "panel")
        reading["roles"] = {"period": reading["roles"]["period"]}
        with suppress(InputError):
            if not config.data.loans:  # whose dates of issue need not reach the period
                tables = read_file(fetched.path, fetched.name, "panel", reading, config, {})
                return int(max(table.frame["period"].max() for table in tables))
        return span.last

    def _require_still(self, fetched: Sequence[Fetched], folder: Path) -> None:
        """Without a `ready_query`, new rows must stand still for a while, like a file in the inbox."""
        doubtful = [each for each in fetched if not (each.same or each.source.settings.ready_query)]
        if not (doubtful and (pause := self.config.schedule.settle_seconds)):
            return
        clock.wait(self.stopped, pause)
        if self.stopped():
            raise Stopped
        for each in doubtful:
            with self._asking(each.source):
                fetch(each.source, each.span, again := folder / "second look")
            if not are_same_rows(each.path, again):
                raise NotLoaded(
                    f"The rows of the source {each.source.name} for {each.span} are still changing. If they "
                    "always are, give it a ready_query."
                )

    def _store(self, batch: Sequence[Fetched]) -> None:
        names = ", ".join(each.source.name for each in batch)
        with attempt(self.store, f"fetch {names}") as is_deadly:
            try:
                if is_deadly:
                    raise UsageError(_KILLED)
                receipts = receive(self.store, self.config, batch)
            except UsageError as error:
                if not is_deadly:  # raises if the rows are not to blame
                    require_sound(self.store, self.config, current_version(self.store))
                report_refusal(self.store, self.config, batch, error)
                raise _Alerted(f"The rows of the source {names} were refused. {describe(error)}") from None
        for receipt in receipts:
            log.info("%s: %s as delivery %d.", receipt.file, receipt.state, receipt.delivery)
        if any(each.state == "held" for each in receipts):
            raise _Alerted(f"The rows of the source {names} look wrong.")

    @contextmanager
    def _asking(self, source: Database) -> Iterator[None]:
        try:
            yield
        except NotLoaded:
            raise
        except (Failure, UsageError) as error:
            self.has_failed = True
            report_source(self.store, self.config, source.name, error)
            raise _Alerted(describe(error)) from None
