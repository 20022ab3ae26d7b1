"""One study's runs in MLflow, through its client."""

import math
import re
import sqlite3
import time
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from mlflow.entities import Metric, Param, RunTag

from .address import sqlite_file
from .client import Client

KEY, CONTENT, REPORT, PARENT = "cpqp.key", "cpqp.content", "cpqp.report", "mlflow.parentRunId"
_BATCH, _PARAMS_IN_BATCH, _LONGEST_VALUE = 1000, 100, 5000
_INSERT = "INSERT INTO metrics (key, value, timestamp, run_uuid, step, is_nan) VALUES (?,?,?,?,?,?)"

Points = Iterable[tuple[str, Any, int]]


@dataclass
class Known:
    """`content` says what the run was to be filled with; it is whole only once FINISHED."""

    id: str
    content: str | None
    parent: str | None
    status: str
    artifacts: str
    report: str | None


class Runs:
    """Each run carries a key. Of several with one key, left by a crash, the newest counts."""

    def __init__(self, client: Client, experiment: str) -> None:
        self.client, self.experiment = client, experiment
        self._database = sqlite_file(client.uri)
        self.known: dict[str, Known] = {}
        self.superseded: list[Known] = []
        self._may_have_twins = False
        for run in client.all_runs(experiment):
            if key := run.data.tags.get(KEY):
                self._remember(key, run)

    def _remember(self, key: str, run: Any) -> Known:
        if key in self.known:
            self.superseded.append(self.known[key])
        self.known[key] = _known(run)
        return self.known[key]

    def create(
        self, key: str, name: str, tags: Mapping[str, str], began: int | None = None
    ) -> Known:
        tags = {KEY: key, **{tag: _storable(value) for tag, value in tags.items()}}
        repeats = self.client.patience.repeats
        run = self.client.create_run(self.experiment, began, tags, _storable(name)[:250])
        self._may_have_twins |= self.client.patience.repeats > repeats
        return self._remember(key, run)

    def delete_twins(self) -> None:
        """The empty runs of requests whose answers were lost. A slow server may add them late."""
        if self._may_have_twins:
            ours = {run.id for run in (*self.known.values(), *self.superseded)}
            for run in list(self.client.all_runs(self.experiment, "attributes.status = 'RUNNING'")):
                if KEY in run.data.tags and run.info.run_id not in ours:
                    self.delete(_known(run))

    def log(
        self,
        run: Known,
        params: Mapping[str, Any],
        points: Points = (),
        tags: Mapping[str, str] = {},
    ) -> None:
        now = int(time.time() * 1000)
        # MLflow would store infinity as 1.8e308.
        values = [
            (key, float(v) if math.isfinite(v) else math.nan, step)
            for key, v, step in points
            if v is not None
        ]
        metrics = [
            Metric(key, value, now, step)
            for key, value, step in self._after_bulk_insert(run, values, now)
        ]
        named = {re.sub(r"[^\w.-]", "_", key)[:250]: value for key, value in params.items()}
        settings = [Param(key, _storable(str(v))) for key, v in named.items() if v is not None]
        labels = [RunTag(key, _storable(value)) for key, value in tags.items()]
        while metrics or settings or labels:
            some, settings = settings[:_PARAMS_IN_BATCH], settings[_PARAMS_IN_BATCH:]
            room = _BATCH - len(some) - len(labels)
            self.client.log_batch(run.id, metrics[:room], some, labels)
            metrics, labels = metrics[room:], []

    def _after_bulk_insert(
        self, run: Known, values: list[tuple[str, float, int]], now: int
    ) -> list[tuple[str, float, int]]:
        """The points that the client must still log.

        It makes an ORM object of each, which costs more than the iteration that it records. So in
        SQLite, all but the last point of a curve go straight into the history table.
        """
        last = {point[0]: point for point in values}
        rows = [
            (key, 0.0 if math.isnan(value) else value, now, run.id, step, math.isnan(value))
            for key, value, step in values
            if step != last[key][2]
        ]
        if self._database is None or not rows:
            return values
        try:
            with closing(sqlite3.connect(self._database, timeout=20)) as connection, connection:
                connection.executemany(_INSERT, rows)
        except sqlite3.Error:  # a schema other than the one that this was written for
            return values
        return list(last.values())

    def end(self, run: Known, status: str = "FINISHED", at: int | None = None) -> None:
        self.client.set_terminated(run.id, status, at)
        run.status = status

    def delete(self, run: Known) -> None:
        if run.status == "RUNNING":
            self.end(run, "KILLED")
        self.client.delete_run(run.id)


def _known(run: Any) -> Known:
    tags, info = run.data.tags, run.info
    return Known(
        info.run_id,
        tags.get(CONTENT),
        tags.get(PARENT),
        info.status,
        info.artifact_uri,
        tags.get(REPORT),
    )


def _storable(text: str) -> str:
    """PostgreSQL refuses NUL."""
    return text.replace("\0", "\ufffd")[:_LONGEST_VALUE]
