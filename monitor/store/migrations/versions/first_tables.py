"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_TYPES = {"text": sa.Text, "int": sa.Integer, "bool": sa.Boolean, "hash": sa.String(64)}
# A column is name:type, or name:table for a foreign key; a question mark allows NULL.
_TABLES = {
    "configurations": "created:text content:text",
    "deliveries": "received:text name:text kind:text state:text batch:int replaces:bool original:hash "
    "content:hash reading:text header:text columns:text row_count:int first_period:int last_period:int "
    "notes:text suspicions:text",
    "data_versions": "created:text deliveries:text summary:text last_period:int?",
    "reference_fits": "created:text model:text version:int definition:text period:int fit:hash reason:text "
    "approved_by:text?",
    "runs": "finished:text period:int revision:int reason:text reported:bool data_version:data_versions "
    "configuration:configurations fingerprints:text results:text verdicts:text",
    "model_runs": "run:runs model:text version:int period:int reference:reference_fits fit:hash fitted:int "
    "issuer:hash issuer_fitted:int forecast:hash",
    "alerts": "key:text opened:int opened_at:text last_seen:int model:text rule:text severity:text "
    "state:text headline:text summary:text action:text notified:text?",
    "decisions": "created:text action:text subject:text reason:text alert:alerts? person:text?",
    "chain": "created:text folder:text manifest:hash run:runs? decision:decisions?",
    "messages": "created:text message_id:text subject:text sender:text content:hash",
    "dispatches": "message:messages recipient:text state:text attempts:int response:text last_attempt:text?",
}
_UNIQUE = {
    "runs": [("one_run_a_revision", "period", "revision")],
    "model_runs": [("one_row_a_model", "run", "model")],
}


def upgrade() -> None:
    for table, columns in _TABLES.items():
        op.create_table(
            table,
            sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
            *map(_column, columns.split()),
            *(sa.UniqueConstraint(*keys, name=name) for name, *keys in _UNIQUE.get(table, [])),
        )


def _column(description: str) -> sa.Column:
    name, kind = description.removesuffix("?").split(":")
    definition: list = [_TYPES[kind]] if kind in _TYPES else [sa.Integer, sa.ForeignKey(f"{kind}.id")]
    return sa.Column(name, *definition, nullable=description.endswith("?"))
