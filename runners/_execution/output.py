"""Finished trials on their way to the driver, as Arrow tables."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from cpqp._store import MEASURED, to_table

from .job import Finished, Row, Running
from .packing import unpack
from .slow import FACTOR, FIRST_SECONDS, Slow

Tables = dict[tuple[str, str], pa.Table]
"""Rows by table and shard."""

_LONGEST_HELD_SECONDS = 1.5


class Output(NamedTuple):
    """The rows of a job's next `done` trials. `seconds` is the job's time, once it has ended.

    `slow` names a trial that is taking long, and `node` is where the job runs, in a cluster.
    """

    done: int
    streams: dict[tuple[str, str], bytes]
    seconds: float | None = None
    slow: Slow | None = None
    node: str | None = None

    def tables(self) -> Tables:
        return {key: pa.ipc.open_stream(data).read_all() for key, data in self.streams.items()}


def outputs(trials: Iterator[Running | Finished | None]) -> Iterator[Output | None]:
    """Gathers a job's trials, but does not keep them waiting for one that is slow or hangs."""
    held: list[Finished] = []
    began = since = started = time.monotonic()
    slow: Slow | None = None
    try:
        for event in trials:
            now = time.monotonic()
            if isinstance(event, Running):
                slow, started = Slow(*event, FIRST_SECONDS), now
            elif event is not None:
                slow, since = None, since if held else now
                held.append(event)
            elif held and now - since > _LONGEST_HELD_SECONDS:
                output, held = _output(held), []
                yield output
            elif slow and now - started > slow.seconds:
                yield Output(0, {}, slow=slow)
                slow = slow._replace(seconds=slow.seconds * FACTOR)
            else:
                yield None
    except (Exception, KeyboardInterrupt):
        yield _output(held)
        raise
    yield _output(held, time.monotonic() - began)


def tables_of(trials: Sequence[Finished]) -> Tables:
    rows: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for trial, _, shard, iterations, snapshots in trials:
        key = {"trial_id": trial["trial_id"]}
        rows["trials", ""].append(trial)
        rows["iterations", shard] += [row | key for row in iterations]
        rows["snapshots", shard] += [snapshots | key] if snapshots else []
    rows["problems", ""] = list({each.problem["problem"]: each.problem for each in trials}.values())
    return {
        (table, shard): (unpack if table == "snapshots" else to_table)(found, MEASURED[table])
        for (table, shard), found in rows.items()
        if found
    }


def _output(trials: Sequence[Finished], seconds: float | None = None) -> Output:
    streams = {}
    for key, table in tables_of(trials).items():
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        streams[key] = sink.getvalue().to_pybytes()
    return Output(len(trials), streams, seconds)
