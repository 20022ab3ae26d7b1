"""The backend through MLflow's client, with each call retried."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag, ViewType
from mlflow.exceptions import MlflowException

from .backend import Point, StoredExperiment, StoredRun, Tags, milliseconds
from .patience import Patience

_BATCH, _PARAMS_IN_BATCH = 1000, 100


class Client:
    def __init__(self, uri: str) -> None:
        self.uri, self._try = uri, Patience(uri)
        self._plain = self._try(MlflowClient, uri)

    @property
    def repeats(self) -> int:
        return self._try.repeats

    def together(self) -> AbstractContextManager[None]:
        return nullcontext()

    def experiment_named(self, name: str) -> StoredExperiment | None:
        found = self._try(self._plain.get_experiment_by_name, name)
        return _experiment(found) if found else None

    def experiments_tagged(self, key: str, value: str) -> list[StoredExperiment]:
        condition = f"tags.`{key}` = '{value}'"
        found = self._try(
            self._plain.search_experiments, ViewType.ACTIVE_ONLY, filter_string=condition
        )
        return list(map(_experiment, found))

    def create_experiment(self, name: str, location: str | None, tags: Tags) -> None:
        try:
            self._try(self._plain.create_experiment, name, location, dict(tags))
        except MlflowException as error:  # by another store, or by a try whose answer was lost
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise

    def tag_experiment(self, experiment: str, key: str, value: str) -> None:
        self._try(self._plain.set_experiment_tag, experiment, key, value)

    def runs(self, experiment: str, only_running: bool = False) -> Iterator[StoredRun]:
        condition, token = "attributes.status = 'RUNNING'" * only_running, None
        while True:
            page = self._try(
                self._plain.search_runs,
                [experiment],
                condition,
                order_by=["attributes.start_time ASC"],
                page_token=token,
            )
            yield from map(_run, page)
            if not (token := page.token):
                return

    def create_run(self, experiment: str, name: str, tags: Tags, began: int) -> StoredRun:
        return _run(self._try(self._plain.create_run, experiment, began, dict(tags), name))

    def log(self, run: str, points: Sequence[Point], params: Tags, tags: Tags) -> None:
        now = milliseconds()
        metrics = [Metric(key, value, now, step) for key, value, step in points]
        settings = [Param(*item) for item in params.items()]
        labels = [RunTag(*item) for item in tags.items()]
        while metrics or settings or labels:
            some, settings = settings[:_PARAMS_IN_BATCH], settings[_PARAMS_IN_BATCH:]
            room = _BATCH - len(some) - len(labels)
            self._try(self._plain.log_batch, run, metrics[:room], some, labels)
            metrics, labels = metrics[room:], []

    def end_run(self, run: str, status: str, at: int) -> None:
        self._try(self._plain.set_terminated, run, status, at)

    def delete_run(self, run: str) -> None:
        self._try(self._plain.delete_run, run)

    def upload(self, run: str, source: Path, folder: str) -> None:
        send = self._plain.log_artifacts if source.is_dir() else self._plain.log_artifact
        self._try(send, run, str(source), folder or None)


def _experiment(found: Any) -> StoredExperiment:
    is_active, created = found.lifecycle_stage == "active", found.creation_time or 0
    return StoredExperiment(found.experiment_id, found.name, is_active, created, found.tags)


def _run(found: Any) -> StoredRun:
    return StoredRun(found.info.run_id, found.info.status, found.info.artifact_uri, found.data.tags)
