"""Alembic's migrations, which bring any released store to the current schema."""
