"""Where a store's own MLflow database lives. SQLite cannot work in a bucket."""

from contextlib import suppress
from pathlib import Path

from cpqp._cache import cache_folder
from cpqp._identity import text_digest
from cpqp._store import Files, Root, files_at, new_name

ARTIFACTS = "mlartifacts"
# It goes when the store does, so a new store at that address gets a new database.
_MARK = f"{ARTIFACTS}/.store"


def place_of(root: Root) -> str:
    """Tells a store from its copies."""
    return str(root.resolve()) if isinstance(root, Path) else f"{files_at(root).host()} {root}"


def home_of(root: Root) -> Path:
    """It may not exist. Nothing is written."""
    if isinstance(root, Path):
        return root
    digest = text_digest(f"{place_of(root)} {_mark(files_at(root))}")
    return cache_folder() / "mlflow" / f"{root.bucket}-{digest}"


def make_home(root: Root) -> Path:
    """Of a store that exists."""
    if isinstance(root, Path):
        return root
    if not _mark(files := files_at(root)):
        with files.lock(ARTIFACTS, wait=True):  # launches of two studies may begin at once
            if not _mark(files):
                files.put(_MARK, lambda stream: stream.write(new_name().encode()))
    (home := home_of(root)).mkdir(parents=True, exist_ok=True)
    return home


def _mark(files: Files) -> str:
    with suppress(FileNotFoundError), files.open(_MARK) as stream:
        return stream.read().hex()
    return ""
