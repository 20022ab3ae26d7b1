"""Jobs in this process."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stdout
from typing import Any

from threadpoolctl import threadpool_limits

from cpqp.runners._config.options import Runner
from cpqp.runners._execution.bench import Bench
from cpqp.runners._execution.job import Caller, Output, carry_out
from cpqp.runners._execution.queue import Queue
from cpqp.runners._execution.sandbox import Sandbox, Surroundings


class _InProcess:
    def __init__(self, threads: int) -> None:
        self._bench = Bench(threads)

    def call(self, method: str, *arguments: Any, timeout: float | None = None) -> Any:
        with redirect_stdout(sys.stderr):  # stdout is for results
            return getattr(self._bench, method)(*arguments)


class Serial:
    def __init__(self, bench: Caller) -> None:
        self._bench = bench

    def outputs(self, queue: Queue) -> Iterator[Output | None]:
        while ticket := queue.take(1):
            output = carry_out(ticket.job, self._bench)
            queue.finished(ticket, output)
            yield output


@contextmanager
def serial_backend(runner: Runner) -> Iterator[Serial]:
    """A time or memory limit can be enforced only on another process, so it brings one in."""
    if runner.timeout or runner.memory:
        with closing(Sandbox(Surroundings(runner.cpus, runner.memory))) as sandbox:
            yield Serial(sandbox)
    else:
        with threadpool_limits(runner.cpus):
            yield Serial(_InProcess(runner.cpus))
