"""The ledger's tables. Any change here needs a migration; a test compares the two.

Periods are the calendar's integers, times are UTC text, and a `Hash` names a file in the store. Ids are
given under the store's lock, so they have no gaps.
"""

import json
from typing import Any

from sqlalchemy import (
    Boolean,
    Column,
    ForeignKey,
    Integer,
    MetaData,
    String,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
)

from monitor import clock

HEAD = "0001"
metadata = MetaData()
Hash = String(64)
_STAMPED = ("created", "received", "finished", "opened_at")  # with the time at which the row is inserted


class Words(TypeDecorator[str]):
    """Users' text. PostgreSQL holds no NUL, and neither database half a surrogate pair."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Any) -> str | None:
        return value and value.replace("\0", "\ufffd").encode(errors="replace").decode()


class Json(TypeDecorator[Any]):
    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Any) -> str:
        return json.dumps(value)

    def process_result_value(self, value: Any, dialect: Any) -> Any:
        return None if value is None else json.loads(value)


def _table(name: str, /, *optional: Any, **required: Any) -> Table:
    columns = [
        Column(column, kind, nullable=False, default=clock.stamp if column in _STAMPED else None)
        for column, kind in required.items()
    ]
    return Table(
        name, metadata, Column("id", Integer, primary_key=True, autoincrement=False), *columns, *optional
    )


configurations = _table("configurations", created=Words, content=Json)

deliveries = _table(
    "deliveries",
    received=Words,
    name=Words,
    kind=Words,  # panel, macro, events or static
    state=Words,  # accepted, held, rejected or withdrawn
    batch=Integer,
    replaces=Boolean,
    original=Hash,
    content=Hash,  # the typed rows, as Parquet
    reading=Json,  # the settings that it was read with
    header=Json,
    columns=Json,
    row_count=Integer,
    first_period=Integer,
    last_period=Integer,
    notes=Json,
    suspicions=Json,
)

data_versions = _table(
    "data_versions",
    Column("last_period", Integer),
    created=Words,
    deliveries=Json,  # their ids, in the order in which they apply
    summary=Words,
)

reference_fits = _table(
    "reference_fits",
    Column("approved_by", Words),
    created=Words,
    model=Words,
    version=Integer,
    definition=Json,
    period=Integer,
    fit=Hash,
    reason=Words,
)

runs = _table(
    "runs",
    UniqueConstraint("period", "revision", name="one_run_a_revision"),
    finished=Words,
    period=Integer,
    revision=Integer,
    reason=Words,
    reported=Boolean,
    data_version=ForeignKey("data_versions.id"),
    configuration=ForeignKey("configurations.id"),
    fingerprints=Json,
    results=Json,  # each result table's hash
    verdicts=Json,
)

model_runs = _table(
    "model_runs",
    UniqueConstraint("run", "model", name="one_row_a_model"),
    run=ForeignKey("runs.id"),
    model=Words,
    version=Integer,
    period=Integer,
    reference=ForeignKey("reference_fits.id"),
    fit=Hash,  # the latest refit
    fitted=Integer,
    issuer=Hash,  # the fit that issued the forecast
    issuer_fitted=Integer,
    forecast=Hash,
)

alerts = _table(
    "alerts",
    Column("notified", Words),
    key=Words,
    opened=Integer,
    opened_at=Words,
    last_seen=Integer,
    model=Words,  # empty for an alert about the service
    rule=Words,
    severity=Words,
    state=Words,  # open, acknowledged or closed
    headline=Words,
    summary=Words,
    action=Words,
)

decisions = _table(
    "decisions",
    Column("alert", ForeignKey("alerts.id")),
    Column("person", Words),  # NULL where pdwatch itself acted
    created=Words,
    action=Words,
    subject=Words,
    reason=Words,
)

chain = _table(
    "chain",
    Column("run", ForeignKey("runs.id")),
    Column("decision", ForeignKey("decisions.id")),
    created=Words,
    folder=Words,
    manifest=Hash,
)

messages = _table("messages", created=Words, message_id=Words, subject=Words, sender=Words, content=Hash)

dispatches = _table(
    "dispatches",
    Column("last_attempt", Words),
    message=ForeignKey("messages.id"),
    recipient=Words,
    state=Words,  # pending, sent, written, refused or cancelled
    attempts=Integer,
    response=Words,
)
