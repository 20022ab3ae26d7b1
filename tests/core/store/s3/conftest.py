import pytest

from support.s3 import Server


@pytest.fixture(scope="session")
def s3():
    with Server() as server:
        yield server
