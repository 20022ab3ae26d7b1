"""A group's Parquet rows as the artifacts of its run."""

import json
import os
import shutil
import socket
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cpqp._store import SHARED_SHARD, Reader, file_name, literal

from .client import Client
from .runs import Known

# In a whole study. A file counts once for each group that has rows in it.
_MOST_TRIALS, _MOST_LINKS, _MOST_UPLOADS, _MOST_UPLOADED_BYTES = 100_000, 20_000, 2_000, 256 << 20
_BULK = ("iterations", "snapshots")
_DIRECTIONS = "rows.json"


def artifact_root(store: Reader) -> Path:
    return store.path / "mlartifacts" / file_name(*store.studies)


class Artifacts:
    """Beside the store, `iterations` and `snapshots` are hard links, which take no space."""

    def __init__(self, client: Client, store: Reader, trials: int) -> None:
        self._client, self._store, self._count = client, store, trials
        self._shared: dict[str, pa.Table] = {}

    def local_folder(self, run: Known) -> Path | None:
        address = urlsplit(run.artifacts)
        folder = Path(url2pathname(address.path))
        ours = address.scheme == "file" and folder.is_relative_to(artifact_root(self._store))
        return folder if ours and ".." not in folder.parts else None

    def remove(self, run: Known) -> None:
        if folder := self.local_folder(run):
            for table in ("trials", *_BULK, "report"):
                shutil.rmtree(folder / table, ignore_errors=True)
            (folder / _DIRECTIONS).unlink(missing_ok=True)

    def attach(self, run: Known, group_id: str) -> None:
        manner = self._manner(run)
        if folder := self.local_folder(run):
            self.renew(run, group_id)
            if manner == "links":
                _write(folder / "trials" / "trials.parquet", self._trials_of(group_id))
        elif manner == "copies":
            self._upload(run, group_id)
        else:
            self._client.log_text(run.id, self._directions(group_id), _DIRECTIONS)

    def renew(self, run: Known, group_id: str) -> None:
        """A link to a file that the store has merged into another would keep its space in use."""
        if not (folder := self.local_folder(run)):
            return
        linked = self._manner(run) == "links"
        files = self._files.get(group_id, ()) if linked else ()
        sources = [(file.table, self._store.locate(file)) for file in files]
        wanted = {folder / table / path.name: path for table, path in sources}
        for table in _BULK:
            for old in set((folder / table).glob("*.parquet")) - wanted.keys():
                old.unlink()
        for target, source in wanted.items():
            if not target.exists():
                link(source, target)
        if not linked:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / _DIRECTIONS).write_text(self._directions(group_id))

    def _manner(self, run: Known) -> Literal["links", "copies", "directions"]:
        """The one place that decides how a run gets its rows."""
        if self._count > _MOST_TRIALS:
            return "directions"
        files, size = self._extent
        if self.local_folder(run):
            return "links" if files <= _MOST_LINKS else "directions"
        return "copies" if files <= _MOST_UPLOADS and size <= _MOST_UPLOADED_BYTES else "directions"

    @cached_property
    def _files(self) -> dict[str, list[Any]]:
        return self._store.files_by_group()

    @cached_property
    def _extent(self) -> tuple[int, int]:
        sizes = {file.key: file.stamp.size for files in self._files.values() for file in files}
        return sum(map(len, self._files.values())), sum(sizes.values())

    @cached_property
    def _trials(self) -> pa.Table:
        return self._store.arrow("SELECT * FROM trials")

    def _trials_of(self, group_id: str) -> pa.Table:
        return self._trials.filter(pc.field("group_id") == group_id)

    def _upload(self, run: Known, group_id: str) -> None:
        trials = self._trials_of(group_id)
        with tempfile.TemporaryDirectory() as scratch:
            _write(path := Path(scratch, "trials.parquet"), trials)
            self._client.log_artifact(run.id, str(path), "trials")
            for file in self._files.get(group_id, ()):
                source = self._store.locate(file)
                if file.shard == SHARED_SHARD:
                    if file.key not in self._shared:
                        self._shared[file.key] = pa.concat_tables(self._store.row_groups(file))
                    own = pc.field("trial_id").isin(trials["trial_id"])
                    _write(source := Path(scratch, source.name), self._shared[file.key].filter(own))
                self._client.log_artifact(run.id, str(source), file.table)

    def _directions(self, group_id: str) -> str:
        (study,) = self._store.studies
        trials = f"trials WHERE study = {literal(study)} AND group_id = {literal(group_id)}"
        join = f"SEMI JOIN (FROM {trials}) USING (study, trial_id)"
        directions = {
            "note": "This run's rows are too many to attach. Give `cpqp query` the store and SQL.",
            "store": str(self._store.path),
            "host": socket.gethostname(),
            "study": study,
            "group_id": group_id,
            "sql": {"trials": f"SELECT * FROM {trials}"}
            | {table: f"SELECT * FROM {table} {join}" for table in _BULK},
        }
        return json.dumps(directions, indent=2)


def link(source: Path, target: Path, fallback: Callable[[Path, Path], object] = os.symlink) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except FileNotFoundError:
        raise
    except OSError:  # a file system without hard links
        fallback(source, target)


def _write(path: Path, rows: pa.Table) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(rows, path, compression="zstd")
