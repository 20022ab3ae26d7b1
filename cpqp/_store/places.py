"""Where a store is, from what the user wrote."""

import os
from pathlib import Path

from cpqp._errors import UsageError
from cpqp._store.files import Files, Root
from cpqp._store.folder import Folder


def root_of(place: str | os.PathLike[str]) -> Root:
    """A root can be pickled, and `root_of(str(root))` is the same root."""
    if not os.fspath(place) or "://" in os.fspath(place):
        raise UsageError(f"store must be a folder on this machine, not {os.fspath(place)!r}")
    return Path(place).expanduser().absolute()


def files_at(root: Root) -> Files:
    return Folder(root)
