"""Makes deliveries of what sources give. A delivery's name has its source and the span that it asked for."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.alerts.log import Condition, raise_alert, resolve
from monitor.config.file_format import FileFormat, names_in
from monitor.config.settings import Config
from monitor.errors import InputError, Problem
from monitor.intake.deliveries.parts import in_header, reading_of
from monitor.intake.ingesting import Receipt, Sent, ingest_files
from monitor.reading.table import preview
from monitor.secrets import describe
from monitor.sources.database import Database
from monitor.sources.querying import Span, fetch
from monitor.sources.rows import are_same_rows
from monitor.store.ledger import Record
from monitor.store.schema import deliveries
from monitor.store.store import Store
from monitor.workers import Progress

# No file's name has a slash, so none can pass for a source's.
_NAME = re.compile(r"(?P<source>[^/]+)/(?:until_|(?P<first>[^_]+)_to_)(?P<last>[^_]+)\.parquet")


@dataclass(frozen=True)
class Fetched:
    """`same` is the delivery that has these rows already, and `path` then its file."""

    source: Database
    span: Span
    path: Path
    rows: int
    same: Record | None

    @property
    def name(self) -> str:
        first, label = self.span.first, self.span.calendar.label
        since = "until" if first is None else f"{label(self.span.earliest)}_to"
        return f"{self.source.name}/{since}_{label(self.span.last)}.parquet"


def span_of(config: Config, delivery: Record) -> Span | None:
    """What its source was asked for. None for a file, or if the calendar has changed since."""
    with suppress(ValueError):
        if found := _NAME.fullmatch(delivery.name):
            parse = config.calendar.parse
            return Span(
                config.calendar, parse(found["first"]) if found["first"] else None, parse(found["last"])
            )
    return None


def deliveries_of(store: Store, config: Config, source: Database) -> list[tuple[Record, Span]]:
    own = store.all(deliveries, deliveries.c.kind == source.settings.kind)
    own = [each for each in own if each.name.startswith(f"{source.name}/")]
    return [(each, span) for each in own if (span := span_of(config, each))]


@contextmanager
def scratch_folder(store: Store) -> Iterator[Path]:
    with TemporaryDirectory(
        dir=store.scratch if store.writable else None, ignore_cleanup_errors=True
    ) as folder:
        yield Path(folder)


def fetch_delivery(store: Store, config: Config, source: Database, span: Span, folder: Path) -> Fetched:
    """Rows are the same as before if they are those of the source's last delivery, or of the span's last."""
    earlier, path = deliveries_of(store, config, source), folder / f"{source.name}.parquet"
    rows = fetch(source, span, path, earlier[-1][0].id if earlier else 0)
    latest = earlier[-1:] + [each for each in earlier if each[1] == span][-1:]
    for delivery in {each.id: each for each, _ in latest}.values():
        stored = store.deliveries.path(delivery.original)
        if store.deliveries.is_intact(delivery.original) and are_same_rows(path, stored):
            return Fetched(source, span, stored, rows, delivery)
    return Fetched(source, span, path, rows, None)


def receive(
    store: Store,
    config: Config,
    batch: Sequence[Fetched],
    *,
    replaces: bool = False,
    progress: Progress | None = None,
) -> list[Receipt]:
    """Sources of one kind, which are checked together. New rows take the place of held ones of their span."""
    superseded = [
        delivery.id
        for each in batch
        for delivery, span in deliveries_of(store, config, each.source)
        if delivery.state == "held" and each.span.includes(span) and not all(each.same for each in batch)
    ]
    files = [Sent(each.path, each.name, tuple(_notes(config, each))) for each in batch]
    kind = batch[0].source.settings.kind
    try:
        receipts = ingest_files(
            store, config, files, kind, replaces=replaces, progress=progress, superseded=superseded
        )
    except InputError as error:
        raise InputError([*error.problems, *_lookback_hint(config, batch)]) from None
    if store.writable:
        resolve(store, "refused_delivery", "the source's rows have been stored", subject=f"sources/{kind}")
    return receipts


def _lookback_hint(config: Config, batch: Sequence[Fetched]) -> Iterator[Problem]:
    settings, span = batch[0].source.settings, batch[0].span
    late = config.outcome_periods or int(config.data.event_timing == "next_period")
    is_one_period = settings.parameters and span.first is not None and not settings.lookback
    if late and settings.kind == "panel" and len(batch) == 1 and is_one_period:
        yield Problem(
            batch[0].name, f"if flags come later than their rows, set lookback = {late} for this source"
        )


def report_refusal(store: Store, config: Config, batch: Sequence[Fetched], error: Exception) -> None:
    condition = Condition(
        "refused_delivery",
        f"the rows of the source {', '.join(each.source.name for each in batch)} were refused",
        f"They could not be loaded. {describe(error)}",
        "Have the rows or the query corrected. The next cycle tries again.",
        subject=f"sources/{batch[0].source.settings.kind}",
    )
    with store.transaction():
        raise_alert(store, config, condition)


def report_source(store: Store, config: Config, name: str, error: Exception) -> None:
    condition = Condition(
        "source_failed",
        f"the source {name} cannot be read",
        f"Nothing was stored, and the periods that need it wait. {describe(error)}",
        "Remove the cause. The next cycle tries again, and closes this alert when it succeeds.",
        subject=name,
    )
    with store.transaction():
        raise_alert(store, config, condition)


def _notes(config: Config, fetched: Fetched) -> Iterator[str]:
    settings = fetched.source.settings
    yield f"It is the result of the query of the source {fetched.source.name} for {fetched.span}."
    columns = names_in(reading_of(config, settings.kind)["roles"].get("period", ()))
    if "end" not in settings.parameters or "after" in settings.parameters or not fetched.rows:
        return
    head = preview(fetched.path, FileFormat(), name=fetched.name)
    # SQLite compares text, in which even midnight comes after its day.
    time = r"\d[ T]\d\d:" if settings.url.startswith("sqlite") else r"\d[ T](?!00:00:00)\d\d:"
    for name in (name for name in head if in_header(columns, [name]) and head[name].str.contains(time).any()):
        yield (
            f"Warning: {name!r} has times of day, and :end is a date, so the query may miss the last day's "
            "rows. Compare with `< :after` instead."
        )
