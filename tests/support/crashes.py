import os
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest


class Crash(BaseException):
    pass


@contextmanager
def crashes(after):
    """Like the death of the process: after that many, no file is moved, linked or removed."""
    state = SimpleNamespace(left=after, happened=False)

    def fatal(original):
        def step(path, *arguments, **options):
            if ".locks" not in str(path):
                state.left -= 1
                if state.left < 0:
                    state.happened = True
                    raise Crash
            return original(path, *arguments, **options)

        return step

    with pytest.MonkeyPatch.context() as patch, suppress(Crash):
        for name in ("replace", "rename", "unlink", "link"):
            patch.setattr(os, name, fatal(getattr(os, name)))
        yield state
