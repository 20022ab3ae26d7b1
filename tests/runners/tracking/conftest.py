import os
from unittest.mock import patch

import pytest


@pytest.fixture(autouse=True)
def _own_environment():
    """`cpqp sync` sets variables."""
    with patch.dict(os.environ):
        yield


@pytest.fixture
def no_report(monkeypatch):
    """Drawing it is most of a `cpqp sync`."""
    monkeypatch.setattr("cpqp.runners._tracking.mirror.attach_report", lambda *given: None)
