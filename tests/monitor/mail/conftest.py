import pytest

from tests.monitor.mail.server import MailServer


@pytest.fixture
def server():
    with MailServer() as server:
        yield server
