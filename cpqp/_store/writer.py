"""The only code that changes a study. `layout` describes the files."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from cpqp._errors import CpqpError, UsageError
from cpqp._signals import uninterrupted
from cpqp._store import layout, parquet
from cpqp._store.files import Content, Files, Locked, Root
from cpqp._store.layout import MAX_SHARDS, SHARED_SHARD, Batch, File, StudyFolders
from cpqp._store.parquet import Footer, among, without
from cpqp._store.places import files_at
from cpqp._store.precedence import PROBLEM_FACTS, Precedence, fullness
from cpqp._store.schema import TABLES
from cpqp._store.settings import SCHEMAS, merged_types
from cpqp._store.upgrade import upgrade_store

Contents = Mapping[tuple[str, str], Iterable[pa.Table]]
"""Rows by table and shard; `trials` and `problems` have the one shard ""."""

_SMALL_FILE_BYTES = 8 << 20
_MANY_FILES = 160
_MERGE_BYTES = 512 << 20
_TIDY_BYTES = 16 << 20
_KEYS = {table: "problem" if table == "problems" else "trial_id" for table in TABLES}


class StoreError(CpqpError):
    """The store could not be written."""


def study_lock(
    root: Root, study: str, purpose: str = "write", wait: bool = False
) -> AbstractContextManager[None]:
    """Raises `Locked` if another process has it, unless told to wait."""
    return files_at(root).lock(layout.lock_name(study, purpose), wait)


@contextmanager
def open_study(root: Root, study: str) -> Iterator["Writer"]:
    """Lock a study, and clear away what an interrupted writer left."""
    layout.require_readable(files_at(root))
    with ExitStack() as stack:
        try:
            stack.enter_context(study_lock(root, study))
        except Locked:
            raise UsageError(
                f"study {study!r} in {root} is locked: another launch is already running it. "
                "Wait for that one, or choose another name"
            ) from None
        except OSError as error:
            raise UsageError(f"cannot use {root} as a store: {error.strerror}") from None
        yield Writer(root, study)


class Added(NamedTuple):
    """`refused` are the rows of `trials` that gave way to stored ones."""

    new: int
    replaced: int
    refused: pa.Table


class Writer:
    """For whoever holds the study's lock. Each change starts from what the files say."""

    def __init__(self, root: Root, study: str) -> None:
        self.root, self.study, self._files = root, study, files_at(root)
        self._folders = StudyFolders(self._files, study)
        self._upgraded = False
        self._keys: dict[File, pa.Table] = {}
        with self._changing():
            self._tidy()

    def save_launch(self, record: dict[str, Any]) -> None:
        content = json.dumps(record, indent=1, default=repr).encode()
        key = self._folders.key(layout.LAUNCHES, str(record["launch_id"]).replace("/", "_"), "json")
        with self._changing():
            self._publish([(key, lambda stream: stream.write(content))])

    def add(self, contents: Contents, other_types: dict[str, str], rule: Precedence) -> Added:
        """Commits the rows, each trial's in the place of its stored ones if `rule` lets it.

        After a crash the study is as it was before, or as it is afterwards.
        """
        with self._changing():
            batches = self._current()
            trials, problems = (pa.concat_tables(contents[t, ""]) for t in ("trials", "problems"))
            stored = self._stored(batches, "trials", trials["trial_id"], ["status"])
            offered = trials.filter(among(trials["trial_id"], stored)).select(
                ["trial_id", "status"]
            )
            losers = {
                row["trial_id"]
                for row in offered.to_pylist()
                if not rule.replaces(row["status"], stored[row["trial_id"]]["status"])
            }
            accepted = without(trials, "trial_id", losers)
            problems = self._better_problems(batches, problems, accepted, rule)
            if accepted.num_rows or problems.num_rows:
                keep = partial(without, column="trial_id", values=losers)
                new = {key: map(keep, parts) for key, parts in contents.items()}
                going = {"trial_id": stored.keys() - losers, "problem": problems["problem"]}
                self._replace(
                    batches,
                    going,
                    {**new, ("trials", ""): [accepted], ("problems", ""): [problems]},
                    other_types,
                )
        refused = trials.filter(among(trials["trial_id"], losers))
        return Added(trials.num_rows - len(stored), len(stored) - len(losers), refused)

    def compact(self, final: bool = False) -> None:
        """Merge small batches once they are many, or at the end of a small launch."""
        with self._changing():
            batches = self._tidy()
            small = [b for b in batches if b.size < _SMALL_FILE_BYTES * len(b.files)]
            small = sorted((b for b in small if not b.footer.is_outdated), key=lambda b: b.size)
            if sum(len(batch.files) for batch in small) >= _MANY_FILES:
                # Leaving the larger half alone keeps a row from being rewritten time and again.
                small, budget = small[: max(2, len(small) // 2)], _MERGE_BYTES
            else:
                budget = _TIDY_BYTES if final else 0
            chosen = [batch for batch in small if (budget := budget - batch.size) >= 0]
            if len(chosen) > 1:
                types = merged_types(batch.footer.other_types for batch in chosen)
                footer = Footer(types, [batch.name for batch in chosen])
                self._publish(self._new_batch(contents_of(self._files, chosen), footer))

    @contextmanager
    def _changing(self) -> Iterator[None]:
        try:
            with uninterrupted():
                yield
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else str(error)
            raise StoreError(
                f"cannot write to the store {self.root}: {cause}. What was committed is "
                "safe; the same command resumes"
            ) from error

    def _tidy(self) -> list[Batch]:
        """The leftover rest of a batch would start to count once that batch was replaced."""
        batches, leftovers = self._folders.scan()
        for file in leftovers:
            self._files.delete(file.key)
        return batches

    def _current(self) -> list[Batch]:
        if not self._upgraded:
            upgrade_store(self._folders)
            self._upgraded = True
        batches = self._tidy()
        present = {file for batch in batches for file in batch.files}
        self._keys = {file: keys for file, keys in self._keys.items() if file in present}
        return batches

    def _publish(self, files: list[tuple[str, Content]]) -> None:
        self._files.publish(files, layout.partition(self.study))
        self._tidy()

    def _keys_in(self, file: File) -> pa.Table:
        """Remembered for `trials` and `problems`, which each commit asks about."""
        if (keys := self._keys.get(file)) is None:
            keys = parquet.read(self._files, file.key, [_KEYS[file.table]])
            if not file.shard:
                self._keys[file] = keys
        return keys

    def _count(self, file: File, keys: Any) -> int:
        """How many of its rows have one of these keys."""
        return len(keys) and pc.sum(among(self._keys_in(file)[0], keys), min_count=0).as_py()

    def _stored(
        self, batches: list[Batch], table: str, keys: Any, columns: list[str]
    ) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        key = _KEYS[table]
        for file in (file for batch in batches for file in batch.of(table)):
            if self._count(file, keys):
                rows = parquet.read(self._files, file.key, [key, *columns])
                found |= {row[key]: row for row in rows.filter(among(rows[key], keys)).to_pylist()}
        return found

    def _better_problems(
        self, batches: list[Batch], rows: pa.Table, accepted: pa.Table, rule: Precedence
    ) -> pa.Table:
        """One row for each problem that is new, or better described than in the store."""
        stored = self._stored(batches, "problems", rows["problem"], PROBLEM_FACTS)
        cautious = rule._replace(is_newer=False, renews=False)
        with_trials = set(accepted["problem"].to_pylist())
        facts = rows.select(["problem", *PROBLEM_FACTS]).to_pylist()
        fullest_last = sorted(enumerate(facts), key=lambda item: fullness(item[1]))
        best = {row["problem"]: index for index, row in fullest_last}
        chosen = [
            index
            for name, index in best.items()
            if name not in stored
            or (rule if name in with_trials else cautious).replaces_problem(
                facts[index], stored[name]
            )
        ]
        return rows.take(pa.array(sorted(chosen), pa.int64()))

    def _replace(
        self, batches: list[Batch], going: dict[str, Any], new: Contents, types: dict[str, str]
    ) -> None:
        """Commits `new`, and with it takes away the stored rows that have the keys in `going`."""
        old = [
            batch
            for batch in batches
            if any(self._count(f, going[_KEYS[f.table]]) for f in batch.files if not f.shard)
        ]
        rests = [file for batch in old for file in self._rest_of(batch, going)]
        self._publish(rests + self._new_batch(new, Footer(types, [batch.name for batch in old])))

    def _rest_of(self, batch: Batch, going: dict[str, Any]) -> list[tuple[str, Content]]:
        if all(
            self._count(file, going[_KEYS[file.table]]) == self._keys_in(file).num_rows
            for file in (*batch.of("trials"), *batch.of("problems"))
        ):
            return []
        name, footer = layout.new_name(), Footer(batch.footer.other_types, rest_of=batch.name)
        files: list[tuple[str, Content]] = []
        for file in reversed(batch.files):
            column = _KEYS[file.table]
            content: Content = file.key
            if file.table == "trials" or self._count(file, going[column]):
                keep = partial(without, column=column, values=going[column])
                parts = map(keep, parquet.row_groups(self._files, file.key))
                content = partial(parquet.write, parts, footer if file.table == "trials" else None)
            files.append((self._folders.key(file.table, name, file.shard, "parquet"), content))
        return files

    def _new_batch(self, contents: Contents, footer: Footer) -> list[tuple[str, Content]]:
        name = layout.new_name()
        # An empty file keeps a table readable by tools that fail on an empty folder.
        absent = set(TABLES) - {table for table, _ in contents}
        contents = {**contents, **{(table, ""): [SCHEMAS[table].empty_table()] for table in absent}}
        return [
            (
                self._folders.key(table, name, shard, "parquet"),
                partial(
                    parquet.write, contents[table, shard], footer if table == "trials" else None
                ),
            )
            for table, shard in sorted(contents, key=lambda key: key[0] == "trials")
        ]


def contents_of(files: Files, batches: list[Batch]) -> Contents:
    """The batches' rows, read a row group at a time as they are written."""
    found = [file for batch in batches for file in batch.files]
    crowded = len({file.shard for file in found} - {"", SHARED_SHARD}) > MAX_SHARDS
    parts = defaultdict(list)
    for file in found:
        shard = SHARED_SHARD if file.shard and crowded else file.shard
        parts[file.table, shard].append(parquet.row_groups(files, file.key))
    return {key: chain(*each) for key, each in parts.items()}
