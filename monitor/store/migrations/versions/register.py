"""Alerts get an owner and a due date, and can change their colour and their words."""

from alembic import op
from sqlalchemy import Boolean, Column, Text

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("alerts", Column("eased", Boolean))
    for name in ("owner", "due", "chased", "headlines"):
        op.add_column("alerts", Column(name, Text))
    for name in ("owner", "due", "found_in"):
        op.add_column("decisions", Column(name, Text))
