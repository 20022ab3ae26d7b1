import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

if os.environ.get("CPQP_DATA"):  # tests change directory
    os.environ["CPQP_DATA"] = str(Path(os.environ["CPQP_DATA"]).resolve())


@pytest.fixture(scope="session")
def public_data():
    """`public_data("netlib")` is that path under $CPQP_DATA. Without it: skip, or fail in CI."""

    def find(relative):
        folder = os.environ.get("CPQP_DATA")
        if folder and (Path(folder) / relative).exists():
            return Path(folder) / relative
        reason = f"needs public data: set CPQP_DATA to a folder that holds {relative}"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)

    return find
