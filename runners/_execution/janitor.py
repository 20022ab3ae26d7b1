"""Outlives the driver to clear away an embedded Ray, some of whose agents survive a kill -9."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

_LONGEST_TEMP_FOLDER = 24  # Ray's socket paths below it must fit in 107 bytes


@contextmanager
def private_folder() -> Iterator[str]:
    """A new folder for Ray. When this process leaves it, or dies, the janitor does its round."""
    parent = None if len(tempfile.gettempdir()) <= _LONGEST_TEMP_FOLDER else "/tmp"
    folder = tempfile.mkdtemp(prefix="cpqp", dir=parent)
    with subprocess.Popen(
        [sys.executable, "-P", __file__, folder], stdin=subprocess.PIPE, start_new_session=True
    ):
        yield folder


def _clear(folder: str) -> None:
    """Ray's processes have the folder for their home, and their session in their command."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            named = any(f"{folder}/session_" in word for word in process.cmdline())
            if named and process.environ().get("HOME", folder) == folder:
                found += [process, *process.children(recursive=True)]
    for process in found:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(found, timeout=0.2)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    sys.stdin.buffer.read()
    _clear(sys.argv[1])
