import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def lacking(what):
    """Skip with a visible reason; in CI, fail."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
