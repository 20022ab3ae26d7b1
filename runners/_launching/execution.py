"""Carry a plan out: hand its trials to a backend, and commit what comes back."""

from contextlib import AbstractContextManager, ExitStack, closing
from functools import lru_cache, partial
from typing import Any

from cpqp._store import GroupColumns, Writer, group_columns

from .._config.sweep import Config
from .._execution.ray.backend import RayBackend, ray_backend
from .._execution.recorder import Recorder
from .._execution.scheduler import Scheduler
from .._execution.serial import SerialBackend, serial_backend
from .._planning.plan import Plan
from .._terminal.console import counted, say
from .progress import Progress

Backend = SerialBackend | RayBackend
_GROUPS_KEPT = 1024


def announce(config: Config, plan: Plan) -> None:
    done = plan.total - plan.to_run
    replaced = f" ({plan.again:,} of them again)" if plan.again else ""
    say(
        f"Study {config.study.name}: {counted(plan.total, 'trial')}, "
        f"{done:,} already done, {plan.to_run:,} to run{replaced}."
    )
    for note in [*config.notes, *plan.notes]:
        say(f"note: {note}")


def execute(
    config: Config, plan: Plan, writer: Writer, launch_id: str, stack: ExitStack
) -> list[dict[str, Any]]:
    """Gives the failures of a rerun that left a result in place. `stack` ends the backend."""
    columns = lru_cache(_GROUPS_KEPT)(partial(_columns, config, plan, launch_id))
    recorder = Recorder(writer, columns, rerun=plan.again > 0)
    if plan.to_run:
        _execute(config, plan, recorder, stack.enter_context(_backend(config, plan, recorder)))
    return recorder.refused


def _columns(config: Config, plan: Plan, launch_id: str, group_id: str) -> GroupColumns:
    runner = config.runner
    return group_columns(
        plan.groups[group_id],
        variant=plan.names[group_id],
        launch_id=launch_id,
        snapshots=config.study.snapshots,
        runner_timeout=runner.timeout,
        runner_cpus=runner.cpus,
        runner_memory=runner.memory,
    )


def _backend(config: Config, plan: Plan, recorder: Recorder) -> AbstractContextManager[Backend]:
    if config.runner.kind == "serial":
        return serial_backend(config.runner, plan.plugins, recorder)
    return ray_backend(config.runner, plan.plugins)


def _execute(config: Config, plan: Plan, recorder: Recorder, backend: Backend) -> None:
    with closing(Progress(plan, config.runner.timeout)) as progress:
        try:
            for output in backend.outputs(Scheduler(config, plan, backend.in_process)):
                if output is not None and output.slow:
                    progress.name(output.slow)
                elif output is None or not output.done:
                    progress.tick()
                else:
                    tables = output.tables()
                    recorder.add(tables)
                    progress.advance(tables)
                recorder.commit_if_due()
        finally:
            recorder.commit()
    recorder.compact(final=True)
