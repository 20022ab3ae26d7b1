"""Collects finished trials and commits them in batches."""

import json
import time
from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpqp._setting_columns import OTHER_SETTINGS, setting_columns, setting_types, trials_schema
from cpqp._tables import to_table
from cpqp.analysis._views import merged_types
from cpqp.runners._config.sweep import Config
from cpqp.runners._plan import Plan, Variant
from cpqp.runners._signals import uninterrupted
from cpqp.runners._writer import Writer, read_file

_BATCH_BYTES = 64 << 20
_BATCH_TRIALS = 5000
# A commit comes after a tenth of the time so far, which is all that a crash can cost.
_SHORTEST_WAIT, _LONGEST_WAIT = 1.0, 30.0
_FULLNESS = ["m", "residual_active_set", "residual_ipm", "tripartition"]


class Problems:
    """Keeps a study at one row for each problem: the fullest that any job has sent."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._stored: dict[str, int] = {}
        for batch in writer.batches:
            self._stored.update(
                _fullness(read_file(batch.files["problems"][0], ["problem", *_FULLNESS]))
            )

    def absorb(self, rows: pa.Table) -> pa.Table:
        """Updates the stored rows, and returns those of new problems for the caller to commit."""
        best: dict[str, tuple[int, int]] = {}
        for index, (name, level) in enumerate(_fullness(rows)):
            if level > best.get(name, (self._stored.get(name, -1), 0))[0]:
                best[name] = level, index
        new = [index for name, (_, index) in best.items() if name not in self._stored]
        if fuller := [index for name, (_, index) in best.items() if name in self._stored]:
            self._writer.update_problems(rows.take(fuller))
        self._stored |= {name: level for name, (level, _) in best.items()}
        return rows.take(pa.array(new, pa.int64()))


class Recorder:
    def __init__(self, writer: Writer, config: Config, plan: Plan, launch_id: str) -> None:
        self._writer, self._plan = writer, plan
        self._constant = {
            "launch_id": launch_id,
            "snapshots": config.study.snapshots,
            **{
                f"runner_{key}": getattr(config.runner, key)
                for key in ("timeout", "cpus", "memory")
            },
        }
        self._problems = Problems(writer)
        self._held: dict[tuple[str, str], list[pa.Table]] = defaultdict(list)
        self._bytes = self._trials = 0
        self._began = self._last_commit = time.monotonic()

    def add(self, tables: dict[tuple[str, str], pa.Table]) -> None:
        with uninterrupted():
            for key, rows in tables.items():
                self._held[key].append(rows)
                self._bytes += rows.nbytes
            self._trials += tables["trials", ""].num_rows

    def commit_if_due(self) -> None:
        now = time.monotonic()
        wait = min(max((now - self._began) / 10, _SHORTEST_WAIT), _LONGEST_WAIT)
        full = self._bytes >= _BATCH_BYTES or self._trials >= _BATCH_TRIALS
        if self._trials and (full or now - self._last_commit >= wait):
            self.commit()
            self._writer.compact()

    def commit(self) -> None:
        with uninterrupted():
            held, self._held = self._held, defaultdict(list)
            if self._trials:
                self._bytes = self._trials = 0
                trials, other_types = self._with_settings(pa.concat_tables(held["trials", ""]))
                new = self._problems.absorb(pa.concat_tables(held["problems", ""]))
                self._writer.commit(
                    held | {("trials", ""): [trials], ("problems", ""): [new]}, other_types
                )
            self._last_commit = time.monotonic()

    def _with_settings(self, trials: pa.Table) -> tuple[pa.Table, dict[str, str]]:
        """Workers send what they measured; the rest follows from the group."""
        ids = pc.unique(trials["group_id"])
        rows = [self._columns(self._plan.variants[identity]) for identity in ids.to_pylist()]
        described = to_table(rows, trials_schema()).take(pc.index_in(trials["group_id"], ids))
        known = set().union(*rows)
        columns = [
            trials[name] if name in trials.column_names and name not in known else described[name]
            for name in described.column_names
        ]
        other_types = merged_types(
            {name: _sql_type(text)}
            for name, text in {item for row in rows for item in row[OTHER_SETTINGS]}
            if name not in setting_types()
        )
        return pa.Table.from_arrays(columns, schema=trials_schema()), other_types

    def _columns(self, variant: Variant) -> dict[str, Any]:
        row: dict[str, Any] = {"variant": variant.name, "code_version": variant.code_version}
        others: dict[str, str] = {}
        for section in (variant.group.suite, variant.group.solver, variant.group.protocol):
            typed, other = setting_columns(section.group, section.settings)
            row |= {section.group: section.name, **typed}
            others |= other
        return row | self._constant | {OTHER_SETTINGS: list(others.items())}


def _fullness(rows: pa.Table) -> list[tuple[str, int]]:
    levels = np.sum([pc.is_valid(rows[name]).to_numpy() for name in _FULLNESS], axis=0)
    return list(zip(rows["problem"].to_pylist(), map(int, levels), strict=True))


def _sql_type(text: str) -> str:
    try:
        return {bool: "BOOLEAN", int: "BIGINT", float: "DOUBLE"}.get(
            type(json.loads(text)), "VARCHAR"
        )
    except ValueError:
        return "VARCHAR"
