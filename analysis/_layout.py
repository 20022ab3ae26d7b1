"""Where a store keeps what, and which of its files count.

Trials are committed in batches. A batch is a file `<batch>.parquet` in `trials` and in `problems`,
and files `<batch>.<shard>.parquet` in `iterations` and `snapshots`. Its `trials` file is renamed
into place last, which commits it. That file's metadata names the batches that it replaces.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import pyarrow as pa
import pyarrow.parquet as pq

from cpqp._errors import UsageError
from cpqp._tables import FORMAT_VERSION, TABLES

VERSION_KEY, REPLACES_KEY, OTHER_TYPES_KEY = b"cpqp_format", b"cpqp_replaces", b"cpqp_other_types"
SHARED_SHARD = "shared"
LAUNCHES = "launches"


def partition(study: str) -> str:
    return f"study={quote(study, safe='')}"


def file_name(study: str) -> str:
    """Without a prefix, so that dots need escaping too."""
    return quote(study, safe="").replace(".", "%2E")


def folder(root: Path, table: str, study: str) -> Path:
    return root / table / partition(study)


def study_names(root: Path) -> list[str]:
    found = [path for table in ("trials", LAUNCHES) for path in (root / table).glob("study=*")]
    return sorted({unquote(path.name.removeprefix("study=")) for path in found})


def batch_of(path: Path) -> str:
    return path.name.partition(".")[0]


def shard_of(path: Path) -> str:
    return path.stem.partition(".")[2]


@dataclass(frozen=True)
class Batch:
    name: str
    files: dict[str, list[Path]]
    other_types: dict[str, str]

    @property
    def paths(self) -> list[Path]:
        return [path for table in TABLES for path in self.files[table]]


def scan(root: Path, study: str) -> tuple[list[Batch], list[Path]]:
    """The committed batches, and the leftovers of an interrupted commit, `trials` first."""
    while True:
        files = {table: _parquet_files(root, table, study) for table in TABLES}
        try:
            footers = {batch_of(path): _footer(path) for path in files["trials"]}
        except FileNotFoundError:
            continue
        if files["trials"] == _parquet_files(root, "trials", study):  # else a writer was at work
            break
    replaced = {old for footer in footers.values() for old in json.loads(footer[REPLACES_KEY])}
    batches = {
        name: Batch(name, {table: [] for table in TABLES}, json.loads(footer[OTHER_TYPES_KEY]))
        for name, footer in footers.items()
        if name not in replaced
    }
    leftovers: list[Path] = []
    for table in TABLES:
        for path in files[table]:
            batch = batches.get(batch_of(path))
            (batch.files[table] if batch else leftovers).append(path)
    return list(batches.values()), leftovers


def _parquet_files(root: Path, table: str, study: str) -> list[Path]:
    return sorted(folder(root, table, study).glob("[!._]*.parquet"))


def _footer(path: Path) -> dict[bytes, bytes]:
    try:
        footer = pq.read_metadata(path).metadata or {}
    except FileNotFoundError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise UsageError(f"{path} is damaged ({error}); move it out of the store") from None
    if not footer.get(VERSION_KEY, b"").isdigit():
        raise UsageError(f"{path} was not written by cpqp; move it out of the store")
    if (version := int(footer[VERSION_KEY])) > FORMAT_VERSION:
        raise UsageError(
            f"{path} has store format {version}, which is newer than this cpqp's format "
            f"{FORMAT_VERSION}. Upgrade cpqp; the store was left as it is"
        )
    return footer


def require_readable(root: Path) -> None:
    for study in study_names(root):
        scan(root, study)


def launches(root: Path, study: str) -> list[dict[str, Any]]:
    """The records of a study's launches, oldest first."""
    records = []
    for path in sorted(folder(root, LAUNCHES, study).glob("[!.]*.json")):
        try:
            records.append(json.loads(path.read_bytes()))
        except ValueError as error:
            raise UsageError(f"{path} is damaged ({error}); move it out of the store") from None
    return records
