"""The only code that changes a study. `cpqp.analysis._layout` describes the files."""

import json
import os
import shutil
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import filelock
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cpqp._errors import CpqpError, UsageError
from cpqp._tables import FORMAT_VERSION, SCHEMAS, TABLES
from cpqp.analysis import _layout
from cpqp.analysis._layout import SHARED_SHARD, Batch
from cpqp.analysis._views import merged_types
from cpqp.runners._signals import uninterrupted

Contents = Mapping[tuple[str, str], Iterable[pa.Table]]
"""Rows by table and shard; `trials` and `problems` have the one shard ""."""

MAX_SHARDS = 16
_TIME = "%Y%m%dT%H%M%S%f"
_ROW_GROUP_BYTES = 16 << 20
_SMALL_FILE_BYTES = 8 << 20
_MANY_FILES = 160
_MERGE_BYTES = 512 << 20
_TIDY_BYTES = 16 << 20


class StoreError(CpqpError):
    """The store could not be written."""


def new_name() -> str:
    """Unique, and in order of time."""
    return f"{datetime.now(UTC):{_TIME}}-{uuid.uuid4().hex[:6]}"


def time_of(name: str) -> datetime:
    return datetime.strptime(name.partition("-")[0], _TIME).replace(tzinfo=UTC)


def study_lock(root: Path, study: str, purpose: str = "write") -> filelock.BaseFileLock:
    """The system releases it when its process dies."""
    (root / ".locks").mkdir(parents=True, exist_ok=True)
    return filelock.FileLock(root / ".locks" / f"{_layout.partition(study)}.{purpose}")


@contextmanager
def open_study(root: Path, study: str) -> Iterator["Writer"]:
    """Lock a study, and clear away what an interrupted writer left."""
    _layout.require_readable(root)
    try:
        lock = study_lock(root, study)
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise UsageError(
            f"study {study!r} in {root} is locked: another launch is already running it. "
            "Wait for that one, or choose another name"
        ) from None
    except OSError as error:
        raise UsageError(f"cannot use {root} as a store: {error.strerror}") from None
    try:
        yield Writer(root, study)
    finally:
        lock.release()


class Writer:
    def __init__(self, root: Path, study: str) -> None:
        self.root, self.study = root, study
        self._staging = root / ".staging" / _layout.partition(study)
        self.batches, leftovers = _layout.scan(root, study)
        with self._changing():
            for path in leftovers:
                path.unlink()

    @contextmanager
    def _changing(self) -> Iterator[None]:
        try:
            with uninterrupted():
                self._staging.mkdir(parents=True, exist_ok=True)
                yield
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else str(error)
            raise StoreError(
                f"cannot write to the store {self.root}: {cause}. What was committed is safe; "
                "the same command resumes"
            ) from error
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)

    def commit(
        self, contents: Contents, other_types: dict[str, str], replaces: Iterable[Batch] = ()
    ) -> Batch:
        """All of the rows, or after a crash none of them."""
        old = list(replaces)
        batch = Batch(new_name(), {table: [] for table in TABLES}, other_types)
        footer = {
            _layout.REPLACES_KEY: json.dumps([batch.name for batch in old]),
            _layout.OTHER_TYPES_KEY: json.dumps(other_types),
        }
        # An empty file keeps a table readable by tools that fail on an empty folder.
        absent = set(TABLES) - {table for table, _ in contents}
        contents = {**contents, **{(table, ""): [SCHEMAS[table].empty_table()] for table in absent}}
        with self._changing():
            moves = []
            for (table, shard), parts in sorted(
                contents.items(), key=lambda item: item[0][0] == "trials"
            ):
                name = ".".join(filter(None, [batch.name, shard, "parquet"]))
                staged = self._staging / f"{table}-{name}.part"
                _write(staged, parts, footer if table == "trials" else {})
                target = _layout.folder(self.root, table, self.study) / name
                target.parent.mkdir(parents=True, exist_ok=True)
                moves.append((staged, target))
                batch.files[table].append(target)
            for staged, target in moves:
                staged.replace(target)
            for table in TABLES:
                for path in (path for replaced in old for path in replaced.files[table]):
                    path.unlink()
            self.batches = [*(kept for kept in self.batches if kept not in old), batch]
        return batch

    def save_launch(self, name: str, record: dict[str, Any]) -> None:
        target = _layout.folder(self.root, _layout.LAUNCHES, self.study) / f"{name}.json"
        with self._changing():
            target.parent.mkdir(parents=True, exist_ok=True)
            (self._staging / "launch").write_text(json.dumps(record, indent=1, default=repr))
            (self._staging / "launch").replace(target)

    def update_problems(self, rows: pa.Table) -> None:
        """Put fuller rows in the place of those with the same names."""
        for path in (path for batch in self.batches for path in batch.files["problems"]):
            names = read_file(path, ["problem"])["problem"]
            fuller = rows.filter(pc.is_in(rows["problem"], names.combine_chunks()))
            if fuller.num_rows:
                kept = without(read_file(path), "problem", fuller["problem"])
                with self._changing():
                    _write(self._staging / "problems", [kept, fuller], {})
                    (self._staging / "problems").replace(path)

    def drop(self, trial_ids: list[str]) -> None:
        ids = pa.array(trial_ids, pa.string())
        for batch in list(self.batches):
            stored = read_file(batch.files["trials"][0], ["trial_id"])["trial_id"]
            if pc.any(pc.is_in(stored, ids)).as_py():
                contents = contents_of([batch], lambda rows: without(rows, "trial_id", ids))
                self.commit(contents, batch.other_types, [batch])

    def compact(self, final: bool = False) -> None:
        """Merge small batches once they are many, or at the end of a small launch."""
        sizes = {
            batch.name: sum(path.stat().st_size for path in batch.paths) for batch in self.batches
        }
        small = [b for b in self.batches if sizes[b.name] < _SMALL_FILE_BYTES * len(b.paths)]
        small.sort(key=lambda batch: sizes[batch.name])
        if sum(len(batch.paths) for batch in small) >= _MANY_FILES:
            # Leaving the larger half alone keeps a row from being rewritten time and again.
            small, budget = small[: max(2, len(small) // 2)], _MERGE_BYTES
        else:
            budget = _TIDY_BYTES if final else 0
        chosen = [batch for batch in small if (budget := budget - sizes[batch.name]) >= 0]
        if len(chosen) > 1:
            self.commit(contents_of(chosen), merged_types(b.other_types for b in chosen), chosen)


def read_file(path: Path, columns: list[str] | None = None) -> pa.Table:
    with pq.ParquetFile(path) as file:
        return file.read(columns, use_threads=False)


def without(rows: pa.Table, column: str, values: Any) -> pa.Table:
    if column not in rows.column_names:
        return rows
    return rows.filter(pc.invert(pc.is_in(rows[column], pa.array(values, pa.string()))))


def row_groups(paths: Iterable[Path]) -> Iterator[pa.Table]:
    for path in paths:
        with pq.ParquetFile(path) as file:
            yield file.schema_arrow.empty_table()
            for index in range(file.num_row_groups):
                yield file.read_row_group(index, use_threads=False)


def contents_of(
    batches: list[Batch], change: Callable[[pa.Table], pa.Table] = lambda rows: rows
) -> Contents:
    """The batches' rows, read a row group at a time as they are written."""
    files = [(table, path) for batch in batches for table in TABLES for path in batch.files[table]]
    crowded = len({_layout.shard_of(path) for _, path in files} - {"", SHARED_SHARD}) > MAX_SHARDS
    paths = defaultdict(list)
    for table, path in files:
        shard = _layout.shard_of(path)
        paths[table, SHARED_SHARD if shard and crowded else shard].append(path)
    return {key: map(change, row_groups(found)) for key, found in paths.items()}


def _write(path: Path, parts: Iterable[pa.Table], footer: dict[bytes, str]) -> None:
    remaining = iter(parts)
    held = [next(remaining)]
    schema = held[0].schema.with_metadata({_layout.VERSION_KEY: str(FORMAT_VERSION), **footer})
    # Compressing vectors of floats costs much and gains little.
    vectors = any(pa.types.is_list(field.type) for field in schema)
    repetitive = [
        f.name for f in schema if not pa.types.is_floating(f.type) or "status" in schema.names
    ]
    with path.open("wb") as stream:
        with pq.ParquetWriter(
            stream,
            schema,
            compression="none" if vectors else "zstd",
            use_dictionary=[*repetitive, "labels.list.element"],
            write_statistics=["trial_id", "iteration", "problem"] if vectors else True,
        ) as writer:
            size = held[0].nbytes
            for part in remaining:
                if size >= _ROW_GROUP_BYTES:
                    writer.write_table(pa.concat_tables(held))
                    held, size = [], 0
                held.append(part)
                size += part.nbytes
            writer.write_table(pa.concat_tables(held))
        stream.flush()
        os.fsync(stream.fileno())
