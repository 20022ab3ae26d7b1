"""Bring MLflow into line with a study. Any step may be cut short and repeated."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any

import filelock
import pyarrow as pa
import pyarrow.compute as pc

from cpqp._identity import dotted, identifying, text_digest
from cpqp._store import Reader, settings_in, study_lock, time_of
from cpqp.analysis import (
    BOTH_PHASES,
    ITERATION_METRICS,
    TRIAL_METRICS,
    group_curves,
    group_summaries,
)

from .._terminal.secrets import redact
from .address import MirrorError, sqlite_file
from .artifacts import Artifacts
from .reports import attach_report
from .runs import CONTENT, PARENT, Runs
from .view import VIEW_TAG, saved_view

Row = dict[str, Any]
_CHUNK = 200
_NAMES = ("suite", "solver", "protocol", "variant")
_CONDITIONS = ("runner_timeout", "runner_cpus", "cpu_model", "timed_with_conversion")
_FAILED = ("error", "crashed")
# Raised when a mean's definition changes, so that the runs which hold the old one are replaced.
_MEANS_VERSION = 2


class Mirror:
    """A run for each group and, with `children`, one under it for each trial.

    MLflow cannot take back a metric, so a group's means are logged only by the final update,
    and a run whose trials have changed since is replaced by a new one.
    """

    def __init__(
        self, root: Path, study: str, uri: str, children: bool, progress: Callable[[int], None]
    ) -> None:
        self._store, self._study, self._uri = Reader(root, study), study, uri
        self._children, self._progress = children, progress
        self._runs: Runs | None = None
        self._seen: list[str] = []
        self._lock: ExitStack | None = None
        self.written = 0

    def update(self, final: bool, report: bool = False, rebuild: bool = False) -> None:
        try:
            if self._lock is None:  # held for the mirror's life, since it remembers the runs
                lock = ExitStack()
                lock.enter_context(study_lock(self._store.path, self._study, "mirror", wait=True))
                self._lock = lock
            batches = self._store.state()
            with self._only_writer():
                self._runs = runs = self._runs or Runs(self._store.path, self._study, self._uri)
            if rebuild:
                runs.superseded += runs.known.values()
                runs.known = {}
            if batches and (final or batches != self._seen):
                self._update(runs, final, report)
                self._seen = batches
        except Exception as error:
            self._runs = None  # a request that failed may still have taken effect
            self._seen = []
            cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:400]
            raise MirrorError(redact(f"cannot write to MLflow at {self._uri} ({cause})")) from None

    def abandon(self) -> None:
        with suppress(Exception):
            for run in self._runs.known.values() if self._runs else ():
                if self._runs and run.status == "RUNNING":
                    self._runs.end(run, "KILLED")

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def _only_writer(self) -> AbstractContextManager[Any]:
        """SQLite takes one writer, and launches of other studies may share the file."""
        if (path := sqlite_file(self._uri)) is None:
            return nullcontext()
        return filelock.FileLock(path.parent / ".locks" / path.name)

    def _wrote(self) -> None:
        self.written += 1
        self._progress(self.written)

    def _update(self, runs: Runs, final: bool, report: bool) -> None:
        groups = self._store.rows(
            "SELECT group_id, concat_ws('-', count(*), bit_xor(md5_number(trial_id || launch_id)), "
            f"{_MEANS_VERSION}) AS content, "
            "min(trial_id) AS example FROM trials GROUP BY ALL ORDER BY min(variant), min(suite)"
        )
        unfilled = [group for group in groups if self._needs_run(runs, group, final)]
        examples = {row["trial_id"]: row for row in self._trials([g["example"] for g in unfilled])}
        with self._only_writer():
            for group in unfilled:
                row = examples[group["example"]]
                tags = {key: row[key] for key in ("suite", "protocol", "variant")} | {
                    "level": "variant"
                }
                name = f"{row['variant']} | {row['suite']} | {row['protocol']}"
                runs.log(runs.create(group["group_id"], name, tags), _params(row))
                self._wrote()
        self._update_children(runs)
        if final:
            artifacts = Artifacts(runs, self._store)
            self._fill_groups(runs, groups, artifacts)
            if report:
                targets = [runs.known[group["group_id"]] for group in groups]
                content = text_digest(" ".join(sorted(group["content"] for group in groups)))
                with self._only_writer():
                    attach_report(self._store, runs, artifacts, targets, content)

    def _needs_run(self, runs: Runs, group: Row, final: bool) -> bool:
        run = runs.known.get(group["group_id"])
        if run is None:
            return True
        if run.content is None:
            return False
        return final and (run.content, run.status) != (group["content"], "FINISHED")

    def _trials(self, ids: list[str], table: str = "trials") -> list[Row]:
        if not ids:
            return []
        chosen = pa.table({"trial_id": ids})
        columns = f"*, {BOTH_PHASES}" if table == "trials" else "*"
        return self._store.rows(
            f"SELECT {columns} FROM {table} SEMI JOIN chosen USING (trial_id)", chosen=chosen
        )

    def _update_children(self, runs: Runs) -> None:
        if not self._children and not any(run.parent for run in runs.known.values()):
            return
        missing = []
        listing = self._store.arrow(
            "SELECT trial_id, launch_id, group_id FROM trials ORDER BY problem"
        )
        for trial_id, launch_id, group_id in zip(*listing.to_pydict().values(), strict=True):
            run, parent = runs.known.get(trial_id), runs.known.get(group_id)
            if parent is None:  # committed during this pass
                continue
            if run and (run.content != launch_id or run.status not in ("FINISHED", "FAILED")):
                runs.superseded.append(runs.known.pop(trial_id))
                run = None
            if run is None and self._children:
                missing.append(trial_id)
            elif run and run.parent != parent.id:
                with self._only_writer():
                    runs.client.set_tag(run.id, PARENT, parent.id)
                run.parent = parent.id
        for start in range(0, len(missing), _CHUNK):
            chunk, curves = missing[start : start + _CHUNK], defaultdict(list)
            for point in self._trials(chunk, "iterations"):
                curves[point["trial_id"]].append(point)
            with self._only_writer():
                for row in self._trials(chunk):
                    self._log_trial(runs, row, curves[row["trial_id"]])

    def _log_trial(self, runs: Runs, row: Row, curve: list[Row]) -> None:
        shown = ("trial_id", "suite", "protocol", "variant", "problem", "status", "message", "host")
        tags = {key: str(row[key]) for key in (*shown, *_CONDITIONS) if row[key] is not None} | {
            "level": "trial"
        }
        tags |= {PARENT: runs.known[row["group_id"]].id, CONTENT: row["launch_id"]}
        # MLflow lists the newest runs first, a page at a time. Dating trials from their launch
        # puts every variant on the first page.
        began = int(time_of(row["launch_id"]).timestamp() * 1000)
        run = runs.create(
            row["trial_id"], f"{row['problem']} | {row['variant']} | {row['protocol']}", tags, began
        )
        names = [
            name
            for name in [*TRIAL_METRICS, "all_iterations", "solved"]
            if not (curve and name in ITERATION_METRICS)
        ]
        points = [(name, row[name], 0) for name in names]
        runs.log(
            run,
            {key: row[key] for key in (*_NAMES, "problem")},
            [*points, *_curve(curve, ITERATION_METRICS)],
        )
        runs.end(
            run,
            "FAILED" if row["status"] in _FAILED else "FINISHED",
            began + int(1000 * (row["solve_seconds"] or 0)),
        )
        self._wrote()

    def _fill_groups(self, runs: Runs, groups: list[Row], artifacts: Artifacts) -> None:
        empty = {
            g["group_id"]: g["content"] for g in groups if runs.known[g["group_id"]].content is None
        }
        for group in groups:
            if group["group_id"] not in empty:
                artifacts.attach(runs.known[group["group_id"]], group["group_id"], None)
        if empty:
            curves, trials = group_curves(self._store), self._store.arrow("SELECT * FROM trials")
            summaries, settings = group_summaries(self._store), []
            for summary in summaries:
                own = pc.field("group_id") == (key := summary["group_id"])
                rows = trials.filter(own)
                settings.append(_params(rows.slice(0, 1).to_pylist()[0]))
                if key in empty:
                    run, points = (
                        runs.known[key],
                        _group_points(summary, curves.filter(own).to_pylist()),
                    )
                    with self._only_writer():
                        runs.log(
                            run, settings[-1], points, {CONTENT: empty[key]} | _conditions(rows)
                        )
                        run.content = empty[key]
                        artifacts.attach(run, key, rows)
                        runs.end(run)
                    self._wrote()
            with self._only_writer():
                runs.client.set_experiment_tag(
                    runs.experiment, VIEW_TAG, saved_view(summaries, settings)
                )
        with self._only_writer():
            self._tidy(runs, artifacts)

    def _tidy(self, runs: Runs, artifacts: Artifacts) -> None:
        while runs.superseded:
            run = runs.superseded.pop()
            artifacts.remove(run)
            runs.delete(run)
        for run in runs.known.values():
            if run.status == "RUNNING":  # its trials are no longer in the store
                runs.end(run, "KILLED")


def _params(row: Row) -> dict[str, Any]:
    """Under their config keys. Those that only select problems may differ within a group."""
    kept = {dotted(name): value for name, value in identifying(settings_in(row)).items()}
    return {key: row[key] for key in _NAMES} | kept


def _conditions(rows: pa.Table) -> dict[str, str]:
    """Each value that a group's trials had."""
    seen = {name: pc.unique(rows[name]).sort().to_pylist() for name in _CONDITIONS}
    known = {name: values for name, values in seen.items() if set(values) - {None}}
    return {name: ", ".join(map(str, values))[:1000] for name, values in known.items()}


def _curve(points: list[Row], names: list[str]) -> Iterator[tuple[str, Any, int]]:
    return ((name, point[name], point["iteration"]) for point in points for name in names)


def _group_points(summary: Row, curve: list[Row]) -> list[tuple[str, Any, int]]:
    """A mean over trials has the column's own name, unless a curve has it: then `final_` leads."""
    means = {
        f"final_{name}" if name in ITERATION_METRICS else name: summary[name]
        for name in summary
        if f"{name}_count" in summary
    }
    means |= {"trials": summary["trials"], **{f"status.{k}": v for k, v in summary["statuses"]}}
    if summary["judged"]:
        means["success_rate"] = summary["solved"] / summary["trials"]
        means["trials_solved"] = summary["solved"]
    counts = ["problems", "problems_active_set", "problems_ipm", "problems_running"]
    return [
        *((name, value, 0) for name, value in means.items()),
        *_curve(curve, [*ITERATION_METRICS, *counts]),
    ]
