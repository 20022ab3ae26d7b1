"""Cuts the plan into jobs of about a second, and takes back what they leave undone."""

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cloudpickle

from cpqp._errors import InvalidProblem, UsageError
from cpqp._identity import Component, Group
from cpqp._store import MAX_SHARDS, SHARED_SHARD
from cpqp._targets import locate
from cpqp.solvers import outcome
from cpqp.suites import FromFile

from .._config.components import build
from .._config.sweep import Config
from .._planning.plan import Plan, PlannedProblem
from .homes import Homes
from .job import Job, Payload, ProblemTrials, Recipe, carry_out
from .output import Output, outputs

_TARGET_SECONDS = 1.0
_MAX_TRIALS = 500
_MAX_INPUT_BYTES = 16 << 20
# Groups that share a problem's references are kept together up to this many, cores permitting.
_KEPT_TOGETHER = 16
_MAX_LOSSES = 3


@dataclass
class Assignment:
    """A job that was handed out, how many of its trials have come back, and its node if known."""

    job: Job
    work: list[PlannedProblem]
    done: int = 0
    node: str | None = None

    def rest(self) -> list[PlannedProblem]:
        skip, undone = self.done, []
        for work in self.work:
            if trials := work.trials[skip:]:
                undone.append(work._replace(trials=trials))
            skip = max(skip - len(work.trials), 0)
        return undone


class Scheduler:
    def __init__(self, config: Config, plan: Plan, in_process: bool) -> None:
        self._config = config
        # Unpickling a notebook's class in its own process would cut it off from the notebook.
        self._packed = (lambda what, value: value) if in_process else _pickled
        self._waiting = deque(plan.work)
        plan.work = []  # the scheduler frees each problem as it goes
        self._suspects: deque[PlannedProblem] = deque()
        self._losses: Counter[str] = Counter()
        self.remaining = plan.to_run
        self._sharded = plan.study_groups <= MAX_SHARDS
        self._seconds_per_trial = _TARGET_SECONDS
        self._homes = Homes()

    def take(self, slots: int, nodes: Sequence[str] = ()) -> Assignment | None:
        """In a cluster, `nodes` has the node of each slot."""
        if self._suspects:
            self.remaining -= 1
            work = self._suspects.popleft()
            return self._assignment([work], [self._item(work)], self._homes.of(work, nodes))
        fair_share = math.ceil(self.remaining / (2 * max(slots, 1)))
        wanted = min(math.ceil(_TARGET_SECONDS / self._seconds_per_trial), fair_share, _MAX_TRIALS)
        largest = max(wanted, min(_KEPT_TOGETHER, fair_share))
        taken: list[PlannedProblem] = []
        items: list[ProblemTrials] = []
        count, size, node = 0, 0, None
        while self._waiting and count < wanted and size < _MAX_INPUT_BYTES and not node:
            work = self._waiting[0]
            is_split = len(work.trials) > largest or work.name in self._homes
            home = self._homes.of(work, nodes) if is_split else None
            if home and taken:
                break
            node, work = home, self._waiting.popleft()
            if len(work.trials) > largest:
                self._waiting.appendleft(work._replace(trials=work.trials[largest:]))
                work = work._replace(trials=work.trials[:largest])
            taken.append(work)
            items.append(self._item(work))
            count, size = count + len(work.trials), size + _size(items[-1].payload)
        self.remaining -= count
        return self._assignment(taken, items, node) if taken else None

    def received(self, assignment: Assignment, output: Output) -> None:
        assignment.done += output.done
        assignment.node = output.node
        if output.seconds is not None:
            each = max(output.seconds / assignment.done, 1e-5)
            self._seconds_per_trial = math.sqrt(each * self._seconds_per_trial)
            undone = self._undone(assignment)
            self.remaining += sum(len(work.trials) for work in undone)
            self._waiting.extendleft(reversed(undone))

    def lost(self, assignment: Assignment, cause: str) -> Output | None:
        """The job's worker or node died. The trials that have not come back run again, each alone.

        A trial that keeps taking its worker along is given up, with the row returned here.
        """
        singles = [
            w._replace(trials=(trial,)) for w in self._undone(assignment) for trial in w.trials
        ]
        if len(singles) == 1:
            self._losses[key := singles[0].trials[0].id] += 1
            if self._losses[key] >= _MAX_LOSSES:
                failure = outcome("crashed", f"lost {_MAX_LOSSES} times: {cause}")
                items = [self._item(singles[0])._replace(failure=failure)]
                return next(outputs(carry_out(replace(assignment.job, items=items), None)))
        self._suspects.extend(singles)
        self.remaining += len(singles)
        return None

    def _undone(self, assignment: Assignment) -> list[PlannedProblem]:
        undone = assignment.rest()
        if undone and assignment.node:
            given = assignment.work[-len(undone)]
            if len(undone[0].trials) < len(given.trials):
                self._homes.began(given, assignment.node)
        return undone

    def _assignment(
        self, work: list[PlannedProblem], items: list[ProblemTrials], node: str | None
    ) -> Assignment:
        groups = {trial.group.id: trial.group for each in work for trial in each.trials}
        recipes = {key: self._recipe(group) for key, group in groups.items()}
        job = Job(items, recipes, self._config.study.snapshots, self._config.runner.timeout)
        return Assignment(job, work, node=node)

    def _recipe(self, group: Group) -> Recipe:
        solver, pace = group.solver, group.pace
        protocol = build(group.protocol)
        return Recipe(
            self._packed(
                f"solver {solver.name}",
                (_builder(solver), protocol, pace and _builder(pace), group.pace_id),
            ),
            f"{solver.name} {solver.arguments.get('package')} {protocol._scores}",
            group.id if self._sharded else SHARED_SHARD,
            protocol._scores * (1 + protocol.theory),
        )

    def _item(self, work: PlannedProblem) -> ProblemTrials:
        description = work.description
        columns = {
            "problem": work.name,
            "fingerprint": work.fingerprint,
            "origin": work.trials[0].group.suite.target,
            "known_objective": description.known_objective,
        }
        trials = [
            {"trial_id": trial.id, "group_id": trial.group.id, "code_version": trial.code_version}
            for trial in work.trials
        ]
        load: Callable[[], Any] = description.load
        if isinstance(description, FromFile):
            columns |= {"origin": str(description.path), "checksum": description.sha256}
            try:
                load = partial(description.load, description.read())
            except InvalidProblem as error:
                failure = outcome("invalid_problem", str(error))
                return ProblemTrials(columns, b"", trials, failure)
            return ProblemTrials(columns, _pickled(f"problem {work.name}", load), trials)
        return ProblemTrials(columns, self._packed(f"problem {work.name}", load), trials)


def _builder(component: Component) -> Any:
    return partial(locate(component.target), **deepcopy(component.arguments))


def _size(payload: Payload) -> int:
    return len(payload) if isinstance(payload, bytes) else 0


def _pickled(what: str, value: Any) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise UsageError(f"{what} cannot be sent to a worker: {error}") from None
