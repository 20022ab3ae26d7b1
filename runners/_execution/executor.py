"""The steps of a trial that run users' and solvers' code."""

import pickle
import traceback
import warnings
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from cpqp._errors import CpqpError, InvalidProblem, ProblemWarning, Unsupported
from cpqp._model import signature
from cpqp.protocols import ProblemWithReferences, Record, Row, SnapshotMode, Trial
from cpqp.solvers import TimeLimit, Unperturbed, as_solver, outcome

from .deadline import Deadline
from .packing import Packed, pack


def _failure(error: BaseException) -> Row:
    if isinstance(error, MemoryError):
        return outcome("crashed", f"out of memory: {error}")
    if isinstance(error, CpqpError):
        statuses = {InvalidProblem: "invalid_problem", Unsupported: "unsupported"}
        status = next((name for kind, name in statuses.items() if isinstance(error, kind)), "error")
        return outcome(status, str(error))
    place = traceback.extract_tb(error.__traceback__)[-1]
    message = f"{type(error).__name__}: {error} (line {place.lineno} of {place.filename})"
    return outcome("error", message)


def _opened(payload: Any) -> Any:
    return pickle.loads(payload) if isinstance(payload, bytes) else payload


class TrialExecutor:
    """Holds one problem at a time. Arguments and results are plain data, and nothing is raised."""

    def __init__(self, threads: int, deadline: Deadline | None = None) -> None:
        self._threads, self._deadline = threads, deadline
        self._subject: ProblemWithReferences | None = None
        self._warm: set[Any] = set()

    def load(self, payload: Any, with_checksum: bool) -> tuple[Row, Row | None]:
        """The problem's columns, and the failure if it could not be made."""
        self._subject = None
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", ProblemWarning)
                self._subject = ProblemWithReferences(_opened(payload)())
        except (Exception, SystemExit) as error:
            return {}, _failure(error)
        notes = [str(warning.message) for warning in caught if warning.category is ProblemWarning]
        columns = self._subject.columns() | {"notes": "\n".join(notes) or None}
        if with_checksum:
            columns["checksum"] = signature(self._subject.problem)
        return columns, None

    def set_up(self, payload: Any) -> Row | None:
        """Imports and compilation, which neither count as solving nor use up the time limit."""
        try:
            solver, protocol, *_ = _opened(payload)
            if protocol._scores:  # the references need them
                Unperturbed().warm_up()
            kind = solver.func, solver.keywords.get("package")
            if kind not in self._warm:
                as_solver(solver()).warm_up()
                threadpool_limits(self._threads)  # the solver may have loaded a BLAS of its own
                self._warm.add(kind)
        except (Exception, SystemExit) as error:
            return _failure(error)
        return None

    def find_references(self, level: int) -> Row:
        """At level 0, none, now or later; at 1, the solutions; at 2, the tripartition too."""
        assert self._subject
        try:
            for find in (self._subject.references, self._subject.tripartition)[:level]:
                find()
        except Exception as error:
            self._subject.forgo_references()
            return {"notes": f"no references: {_failure(error)['message']}"}
        if level == 0:
            self._subject.forgo_references()
        return self._subject.columns()

    def run(
        self, payload: Any, snapshots: SnapshotMode, timeout: float | None
    ) -> tuple[Row, list[Row], Packed]:
        assert self._subject
        record, limit = Record(), None
        if timeout and self._deadline:
            limit = TimeLimit(timeout, partial(self._deadline.follow_solver, timeout))
        try:
            solver, protocol, pace, pace_id = _opened(payload)
            solvers = as_solver(solver()), pace and as_solver(pace())
            protocol._run(Trial(self._subject, *solvers, pace_id, snapshots, record, limit))
        except (Exception, SystemExit) as error:
            record.trial |= _failure(error)
        return record.trial, record.iterations, pack(record.snapshots)
