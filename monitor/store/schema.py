"""The ledger's tables. Any change here needs a migration; a test compares the two.

Periods are the calendar's integers, times are UTC text, and a `Hash` names a file in the store. Ids are
given under the store's lock, so they have no gaps.
"""

import json
from typing import Any

import sqlalchemy as sa

from monitor import clock

HEAD = "0002"
metadata = sa.MetaData()
Hash = sa.String(64)
_STAMPED = ("created", "received", "finished", "opened_at")  # with the time at which the row is inserted


class Prose(sa.TypeDecorator[str]):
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


configurations = _table("configurations", created=Prose, content=Json)

deliveries = _table(
    "deliveries",
    received=Prose,
    name=Prose,
    kind=Prose,  # panel, macro, events or static
    state=Prose,  # accepted, held, rejected or withdrawn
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
    created=Prose,
    deliveries=Json,  # their ids, in the order in which they apply
    summary=Prose,
)

reference_fits = _table(
    "reference_fits",
    sa.Column("approved_by", Prose),
    created=Prose,
    model=Prose,
    version=sa.Integer,
    definition=Json,
    period=sa.Integer,
    fit=Hash,
    reason=Prose,
)

runs = _table(
    "runs",
    sa.UniqueConstraint("period", "revision", name="one_run_a_revision"),
    finished=Prose,
    period=sa.Integer,
    revision=sa.Integer,
    reason=Prose,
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
    model=Prose,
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
    sa.Column("notified", Prose),
    sa.Column("owner", Prose),
    sa.Column("due", Prose),  # a day in the schedule's time zone
    sa.Column("chased", Prose),  # when it was last mailed as overdue
    sa.Column("eased", sa.Boolean),  # amber now, but red before
    sa.Column("headlines", Json),  # each that it has had, after the period from which it held
    key=Prose,
    opened=sa.Integer,
    opened_at=Prose,
    last_seen=sa.Integer,
    model=Prose,  # empty for an alert about the service
    rule=Prose,
    severity=Prose,
    state=Prose,  # open, acknowledged or closed
    headline=Prose,
    summary=Prose,
    action=Prose,
)

decisions = _table(
    "decisions",
    sa.Column("alert", sa.ForeignKey("alerts.id")),
    sa.Column("person", Prose),  # NULL where pdwatch itself acted
    sa.Column("owner", Prose),  # of an assignment
    sa.Column("due", Prose),
    sa.Column("found_in", Prose),  # the label of the period whose run changed the alert
    created=Prose,
    action=Prose,
    subject=Prose,
    reason=Prose,
)

chain = _table(
    "chain",
    sa.Column("run", sa.ForeignKey("runs.id")),
    sa.Column("decision", sa.ForeignKey("decisions.id")),
    created=Prose,
    folder=Prose,
    manifest=Hash,
)

messages = _table("messages", created=Prose, message_id=Prose, subject=Prose, sender=Prose, content=Hash)

dispatches = _table(
    "dispatches",
    sa.Column("last_attempt", Prose),
    message=sa.ForeignKey("messages.id"),
    recipient=Prose,
    state=Prose,  # pending, sent, written, refused or cancelled
    attempts=sa.Integer,
    response=Prose,
)
