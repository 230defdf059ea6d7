import os
import uuid

import pytest
from sqlalchemy import NullPool, create_engine, make_url, text

from tests.project import Project


@pytest.fixture
def postgres(missing):
    """The `[store]` table of a new database on the test server."""
    if not (server := os.environ.get("PDWATCH_TEST_POSTGRES")):
        missing("PDWATCH_TEST_POSTGRES names no PostgreSQL server; `.ci/postgres start` prints one")
    url, name = make_url(server), f"pdwatch_{uuid.uuid4().hex}"
    engine = create_engine(
        url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT", poolclass=NullPool
    )
    with engine.connect() as connection:
        connection.execute(text(f"CREATE DATABASE {name}"))
        yield {"url": url.set(database=name).render_as_string(hide_password=False)}
        connection.execute(text(f"DROP DATABASE {name} WITH (FORCE)"))


@pytest.fixture(params=["sqlite", "postgres"])
def project(request, tmp_path):
    return Project(
        tmp_path / "project", store={} if request.param == "sqlite" else request.getfixturevalue("postgres")
    )
