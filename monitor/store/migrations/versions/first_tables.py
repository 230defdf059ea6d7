"""The first tables."""

from typing import Any

from alembic import op
from sqlalchemy import Boolean, Column, ForeignKey, Integer, String, Text, UniqueConstraint

revision = "0001"
down_revision = None


def _create(name: str, /, *optional: Any, **required: Any) -> None:
    """A required column has a type, or the name of the table that it refers to."""
    columns = [
        Column(column, Integer, ForeignKey(f"{kind}.id"), nullable=False)
        if isinstance(kind, str)
        else Column(column, kind, nullable=False)
        for column, kind in required.items()
    ]
    op.create_table(name, Column("id", Integer, primary_key=True, autoincrement=False), *columns, *optional)


def upgrade() -> None:
    _create("configurations", created=Text, content=Text)
    _create(
        "deliveries",
        received=Text,
        name=Text,
        kind=Text,
        state=Text,
        batch=Integer,
        replaces=Boolean,
        original=String(64),
        content=String(64),
        reading=Text,
        header=Text,
        columns=Text,
        row_count=Integer,
        first_period=Integer,
        last_period=Integer,
        notes=Text,
        suspicions=Text,
    )
    _create("data_versions", Column("last_period", Integer), created=Text, deliveries=Text, summary=Text)
    _create(
        "reference_fits",
        Column("approved_by", Text),
        created=Text,
        model=Text,
        version=Integer,
        definition=Text,
        period=Integer,
        fit=String(64),
        reason=Text,
    )
    _create(
        "runs",
        UniqueConstraint("period", "revision", name="one_run_a_revision"),
        finished=Text,
        period=Integer,
        revision=Integer,
        reason=Text,
        reported=Boolean,
        data_version="data_versions",
        configuration="configurations",
        fingerprints=Text,
        results=Text,
        verdicts=Text,
    )
    _create(
        "model_runs",
        UniqueConstraint("run", "model", name="one_row_a_model"),
        run="runs",
        model=Text,
        version=Integer,
        period=Integer,
        reference="reference_fits",
        fit=String(64),
        fitted=Integer,
        issuer=String(64),
        issuer_fitted=Integer,
        forecast=String(64),
    )
    _create(
        "alerts",
        Column("notified", Text),
        key=Text,
        opened=Integer,
        opened_at=Text,
        last_seen=Integer,
        model=Text,
        rule=Text,
        severity=Text,
        state=Text,
        headline=Text,
        summary=Text,
        action=Text,
    )
    _create(
        "decisions",
        Column("alert", Integer, ForeignKey("alerts.id")),
        Column("person", Text),
        created=Text,
        action=Text,
        subject=Text,
        reason=Text,
    )
    _create(
        "chain",
        Column("run", Integer, ForeignKey("runs.id")),
        Column("decision", Integer, ForeignKey("decisions.id")),
        created=Text,
        folder=Text,
        manifest=String(64),
    )
    _create("messages", created=Text, message_id=Text, subject=Text, sender=Text, content=String(64))
    _create(
        "dispatches",
        Column("last_attempt", Text),
        message="messages",
        recipient=Text,
        state=Text,
        attempts=Integer,
        response=Text,
    )
