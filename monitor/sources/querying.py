"""Asks a source for a span of periods: whether they are loaded, and for their rows."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

import sqlalchemy as sa
from pydantic import ValidationError

from models.data.periods import Calendar
from monitor import clock
from monitor.config.loading import load_config
from monitor.config.sources import SourceSettings, statement
from monitor.errors import Failure, UsageError
from monitor.reading.limits import FIRST_YEAR, LAST_YEAR, PERIOD_NUMBER
from monitor.sources.database import Database, Session
from monitor.sources.rows import write_rows


class NotLoaded(Failure):
    """The source answers, but does not have the period yet, or not all of it."""


@dataclass(frozen=True)
class Span:
    """Without `first`, the whole history."""

    calendar: Calendar
    first: int | None
    last: int

    def __str__(self) -> str:
        if self.first is None:
            return f"the history until {self.calendar.label(self.last)}"
        return self.calendar.stretch(self.first, self.last)

    def includes(self, other: "Span") -> bool:
        return self.earliest <= other.earliest and other.last <= self.last

    @property
    def earliest(self) -> int:
        return max(self.first or 0, 0 if self.calendar.numbered else FIRST_YEAR * self.calendar.per_year)

    def day(self, period: int) -> date:
        """The period's first."""
        year, month = divmod(period * 12 // self.calendar.per_year, 12)
        if not FIRST_YEAR <= year <= LAST_YEAR:
            raise UsageError(
                f"{self.calendar.label(period)} is not in the years {FIRST_YEAR} to {LAST_YEAR}."
            )
        return date(year, month + 1, 1)

    def values(self) -> dict[str, object]:
        """Those of the parameters. Periods without dates are given as their numbers."""
        first, last, label = self.earliest, self.last, self.calendar.label
        labels = {"start_label": label(first), "end_label": label(last)}
        if self.calendar.numbered:
            return {"start": first, "end": last, "after": last + 1, **labels}
        after = self.day(last + 1)
        return {"start": self.day(first), "end": after - timedelta(days=1), "after": after, **labels}

    def bound(self, query: str) -> sa.TextClause:
        text, names = statement(query)
        return sa.text(text).bindparams(
            **{name: each for name, each in self.values().items() if name in names}
        )


def first_with(source: Database, calendar: Calendar, periods: Iterable[int], *, ready: bool) -> int | None:
    """The first of the periods that `ready_query` finds ready, or else not ready."""

    def search(session: Session) -> int | None:
        return next((each for each in periods if _is_ready(source, session, calendar, each) == ready), None)

    return source.transact(search)


def until_ready(source: Database, span: Span) -> Span:
    """Without the latest periods, as far as `ready_query` does not find them ready."""
    if source.settings.ready_query is None:
        return span
    last = first_with(source, span.calendar, range(span.last, span.earliest - 1, -1), ready=True)
    return span if last is None else replace(span, last=last)


def not_ready(source: Database, calendar: Calendar, period: int) -> NotLoaded:
    return NotLoaded(f"The ready_query of the source {source.name} gives 0 for {calendar.label(period)}.")


def fetch(source: Database, span: Span, path: Path, follows: int = 0) -> int:
    """Writes the rows as Parquet, and returns their number.

    `follows` is the source's latest delivery. With it, rows that come back after others make a new file.
    """
    if (query := source.settings.query) is None:
        raise UsageError(f"[sources.{source.name}] has no query.")
    values = {name: str(each) for name, each in span.values().items() if name in source.settings.parameters}
    about = {"source": source.name, "query": query, "parameters": values, "follows": follows}

    def work(session: Session) -> int:
        if not _is_ready(source, session, span.calendar, span.last):
            raise not_ready(source, span.calendar, span.last)
        try:
            return write_rows(session, span.bound(query), path, {"pdwatch": json.dumps(about)})
        except UsageError as error:
            raise UsageError(f"[sources.{source.name}] {error}") from None

    return source.transact(work)


def fetch_history(
    config_file: Path, given: str, query: str | None, folder: Path
) -> tuple[Path, SourceSettings, Span]:
    """For a command without a store: the periods that have ended, in a file with the source's name.

    `given` is a configured source, or with a `query` an address.
    """
    if query is None and "://" in given:
        raise UsageError("An address in --source needs a --query.")
    if query is None:
        config = load_config(config_file)
        source, calendar = Database.of(config, given), config.calendar
    else:
        source, calendar = Database("warehouse", _settings(given, query), Path.cwd()), Calendar()
    now = clock.now()
    last = (
        PERIOD_NUMBER if calendar.numbered else (now.year * 12 + now.month - 1) * calendar.per_year // 12 - 1
    )
    span = until_ready(source, Span(calendar, None, last))
    if not fetch(source, span, path := folder / source.name):
        raise UsageError(str(no_rows(source, span)))
    return path, source.settings, span


def _settings(url: str, query: str) -> SourceSettings:
    """A relative path is made whole, since it may go into a configuration in another folder."""
    if file := re.fullmatch(r"(sqlite[\w+]*:///)(.+)", url):
        url = f"{file[1]}{Path(file[2]).expanduser().absolute()}"
    try:
        return SourceSettings(url=url, query=query)
    except ValidationError as error:
        fault = error.errors()[0]
        flag = "--source" if fault["loc"] == ("url",) else "--query"
        raise UsageError(f"{flag}: {fault['msg'].removeprefix('Value error, ')}") from None


def no_rows(source: Database, span: Span, since: int | None = None) -> NotLoaded:
    """With `since`, only the span's periods from that one on are lacking."""
    lacking = span if since is None else Span(span.calendar, since, span.last)
    values = (
        f":{name} = {each}" for name, each in span.values().items() if name in source.settings.parameters
    )
    given = ", ".join(values) or "its query has no parameter"
    return NotLoaded(f"The source {source.name} has no rows for {lacking} ({given}).")


def _is_ready(source: Database, session: Session, calendar: Calendar, period: int) -> bool:
    """No row, and NULL, count as 0."""
    if (query := source.settings.ready_query) is None:
        return True
    session.check()
    result = session.connection.execute(Span(calendar, period, period).bound(query))
    rows = result.fetchmany(2) if result.returns_rows else [("",)]
    result.close()
    cells = [cell for row in rows for cell in row]
    if len(cells) > 1 or not all(isinstance(each, int | float | Decimal | None) for each in cells):
        raise UsageError(f"[sources.{source.name}] ready_query must give one number, as count(*) does.")
    return any(cells)
