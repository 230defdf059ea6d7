"""The ledger's tables. Any change here needs a migration; a test compares the two.

Periods are the calendar's integers, times are UTC text, and a `Hash` names a file in the store. Ids are
given under the store's lock, so they have no gaps.
"""

import json
from typing import Any

import sqlalchemy as sa

from monitor import clock

HEAD = "0001"
metadata = sa.MetaData()
Hash = sa.String(64)
_STAMPED = ("created", "received", "finished", "opened_at")  # with the time at which the row is inserted


class Words(sa.TypeDecorator[str]):
    """Users' text. PostgreSQL holds no NUL, and neither database half a surrogate pair."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Any) -> str | None:
        return value and value.replace("\0", "\ufffd").encode(errors="replace").decode()


class Json(sa.TypeDecorator[Any]):
    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Any) -> str:
        return json.dumps(value)

    def process_result_value(self, value: Any, dialect: Any) -> Any:
        return None if value is None else json.loads(value)


def _table(name: str, /, *optional: Any, **required: Any) -> sa.Table:
    columns = [
        sa.Column(column, kind, nullable=False, default=clock.stamp if column in _STAMPED else None)
        for column, kind in required.items()
    ]
    return sa.Table(
        name,
        metadata,
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        *columns,
        *optional,
    )


configurations = _table("configurations", created=Words, content=Json)

deliveries = _table(
    "deliveries",
    received=Words,
    name=Words,
    kind=Words,  # panel, macro, events or static
    state=Words,  # accepted, held, rejected or withdrawn
    batch=sa.Integer,
    replaces=sa.Boolean,
    original=Hash,
    content=Hash,  # the typed rows, as Parquet
    reading=Json,  # the settings that it was read with
    header=Json,
    columns=Json,
    row_count=sa.Integer,
    first_period=sa.Integer,
    last_period=sa.Integer,
    notes=Json,
    suspicions=Json,
)

data_versions = _table(
    "data_versions",
    sa.Column("last_period", sa.Integer),
    created=Words,
    deliveries=Json,  # their ids, in the order in which they apply
    summary=Words,
)

reference_fits = _table(
    "reference_fits",
    sa.Column("approved_by", Words),
    created=Words,
    model=Words,
    version=sa.Integer,
    definition=Json,
    period=sa.Integer,
    fit=Hash,
    reason=Words,
)

runs = _table(
    "runs",
    sa.UniqueConstraint("period", "revision", name="one_run_a_revision"),
    finished=Words,
    period=sa.Integer,
    revision=sa.Integer,
    reason=Words,
    reported=sa.Boolean,
    data_version=sa.ForeignKey("data_versions.id"),
    configuration=sa.ForeignKey("configurations.id"),
    fingerprints=Json,
    results=Json,  # each result table's hash
    verdicts=Json,
)

model_runs = _table(
    "model_runs",
    sa.UniqueConstraint("run", "model", name="one_row_a_model"),
    run=sa.ForeignKey("runs.id"),
    model=Words,
    version=sa.Integer,
    period=sa.Integer,
    reference=sa.ForeignKey("reference_fits.id"),
    fit=Hash,  # the latest refit
    fitted=sa.Integer,
    issuer=Hash,  # the fit that issued the forecast
    issuer_fitted=sa.Integer,
    forecast=Hash,
)

alerts = _table(
    "alerts",
    sa.Column("notified", Words),
    key=Words,
    opened=sa.Integer,
    opened_at=Words,
    last_seen=sa.Integer,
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
    sa.Column("alert", sa.ForeignKey("alerts.id")),
    sa.Column("person", Words),  # NULL where pdwatch itself acted
    created=Words,
    action=Words,
    subject=Words,
    reason=Words,
)

chain = _table(
    "chain",
    sa.Column("run", sa.ForeignKey("runs.id")),
    sa.Column("decision", sa.ForeignKey("decisions.id")),
    created=Words,
    folder=Words,
    manifest=Hash,
)

messages = _table("messages", created=Words, message_id=Words, subject=Words, sender=Words, content=Hash)

dispatches = _table(
    "dispatches",
    sa.Column("last_attempt", Words),
    message=sa.ForeignKey("messages.id"),
    recipient=Words,
    state=Words,  # pending, sent, written, refused or cancelled
    attempts=sa.Integer,
    response=Words,
)
