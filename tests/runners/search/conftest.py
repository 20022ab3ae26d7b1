import pytest

from support import searches


@pytest.fixture
def search(cli):
    """`search(*overrides)` runs one on the plug-ins, and gives its output and its record."""
    return searches.install(cli)
