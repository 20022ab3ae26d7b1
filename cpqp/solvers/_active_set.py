"""The active-set method as a solver."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cpqp._active_set import solve_active_set
from cpqp._errors import Unsupported
from cpqp._model import Problem, Restated, Tolerance, activity_bounds, restatements
from cpqp._settings import Count, Settings
from cpqp.solvers._attempts import Attempts, recovered
from cpqp.solvers._contract import Result, Solver

# The standard form measures a variable from its bound, and loses digits if that is this far off.
_DISTANT = 1e6


@dataclass(frozen=True, kw_only=True)
class ActiveSet(Settings, Solver):
    """A dense primal active-set method. The default limit is 50(m + n) + 100 for each phase."""

    max_iterations: Count | None = None

    def prepare(self, problem: Problem) -> Problem:
        problem.standard_form.dense()
        return problem

    def solve(self, problem: Problem, tolerance: Tolerance) -> Result:
        attempts, (lower, upper) = Attempts(problem, tolerance), activity_bounds(problem)
        origins = np.where(np.isfinite(lower), lower, upper)
        distant = (np.isfinite(origins) & (np.abs(origins) >= _DISTANT)).any()
        for count, form in enumerate(_forms(problem, stated_last=bool(distant))):
            found = recovered(self._attempt(form.problem), form) if form else self._attempt(problem)
            limited = found.status == "iteration_limit" and self.max_iterations is not None
            if attempts.settled_by(found) or limited or (not count and attempts.diagnosed(_ask)):
                break
        return attempts.best

    def _attempt(self, problem: Problem) -> Result:
        form = problem.standard_form
        H, A = form.dense()
        found = solve_active_set(H, form.c, A, form.b, max_iterations=self.max_iterations)
        status, ray = found.status, found.ray
        if ray is not None:
            ray = form._row_values(ray) if status == "infeasible" else form._direction(ray)
        return Result(
            status,
            *(form._recover_exactly(*found.point) if found.point else ()),
            certificate=ray,
            backend="dense",
            active_set_iterations=found.iterations,
            phase1_iterations=found.phase1_iterations,
        )


def _forms(problem: Problem, stated_last: bool) -> Iterator[Restated | None]:
    """None stands for the problem as stated."""
    if not stated_last:
        yield None
    yield from restatements(problem, boxed=True)
    if stated_last:
        yield None


def _ask(question: Problem) -> Result:
    try:
        return ActiveSet()._attempt(question)
    except Unsupported:  # a question is larger than its problem
        return Result("unsupported")
