import pytest


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes, under a name that does not give the format away."""

    def save(content):
        path = tmp_path / "delivery"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def column(saved):
    """Saves values as the column x of a file with semicolons."""
    return lambda *values: saved("n;x\n" + "".join(f"{n};{value}\n" for n, value in enumerate(values)))
