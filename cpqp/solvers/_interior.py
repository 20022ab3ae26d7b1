"""What all configurations of the interior point method share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np

from cpqp._errors import Unsupported
from cpqp._model import Indices, Problem, Tolerance, Vector, residuals
from cpqp._settings import Count, Fraction, Interval, NonNegative, UpToOne
from cpqp.solvers._attempts import Attempts
from cpqp.solvers._contract import Iterate, Iterates, Result, Solver
from cpqp.solvers._predictors import Predicting

# `cpqp._ipm` is imported on first use: it loads the compiler, which planning a sweep does not need.
if TYPE_CHECKING:
    from cpqp._ipm.loop import Method, State
    from cpqp._ipm.model import Model
    from cpqp._ipm.monitor import Answer, Finishing
    from cpqp._ipm.perturbation import Schedule

Perturbation = NonNegative | list[NonNegative]


@dataclass(frozen=True, kw_only=True)
class InteriorPoint(Predicting, Solver):
    """docs/config.md explains each setting."""

    perturbation: Perturbation = 0.0
    dual_perturbation: Perturbation | None = None
    perturbation_scale: Literal["absolute", "iterate"] = "absolute"
    shrink_weight: UpToOne = 0.5
    shrink_factor: Annotated[float, Interval(0, 1, "[]")] = 1.0
    step_fraction: Fraction = 0.99
    common_step: bool = False
    linear_algebra: Literal["auto", "dense", "indefinite", "sparse"] = "auto"
    max_iterations: Count = 200

    def solve(self, problem: Problem, tolerance: Tolerance) -> Iterates:
        describe, error = partial(self._iterate, problem), self._error(problem, tolerance)
        first = yield from self._follow(problem, tolerance, describe, error)
        if not tolerance.value or (first.status == "optimal" and not tolerance.relative):
            return first
        attempts = Attempts(problem, tolerance)
        if not (attempts.settled_by(first) or attempts.diagnosed(self._ask)):
            yield from self._try_again(problem, tolerance, attempts)
        return attempts.best

    def _follow(
        self,
        problem: Problem,
        tolerance: Tolerance,
        describe: "Callable[[Model, State], Iterate]",
        error: "Callable[[Answer], float]",
    ) -> Iterates:
        """One run of the method, until `error` is within the tolerance or falls no further."""
        from cpqp._ipm.loop import follow_path
        from cpqp._ipm.monitor import Monitor
        from cpqp._ipm.point import Breakdown

        model, finishing = self._model(problem), self._finishing()
        monitor = Monitor(model, tolerance, error, finishing)
        method = self._method(self._schedule(problem, model, tolerance))
        status, message, iteration = "iteration_limit", None, 0
        try:
            for iteration, state in enumerate(follow_path(model, method)):
                yield partial(describe, model, state)
                if tolerance.value and monitor.is_done(state):
                    status, message = "inaccurate", "progress stalled"
                    break
                if iteration == self.max_iterations:
                    break
        except Breakdown as breakdown:
            status, message = "numerical_error", f"after iteration {iteration}, {breakdown}"
        answer = monitor.answer()
        if answer is None:
            return Result(status, message=message, ipm_iterations=iteration)
        if monitor.met:
            status, message = "optimal", None
        return Result(
            status,
            *self._stated(problem, answer),
            message=message,
            ipm_iterations=iteration,
            finished=finishing and monitor.finished,
            backend=model.backend,
        )

    def _ask(self, question: Problem) -> Result:
        raise NotImplementedError

    def _try_again(
        self, problem: Problem, tolerance: Tolerance, attempts: Attempts
    ) -> Iterator[Iterate | Callable[[], Iterate]]:
        yield from ()

    def _schedule(self, problem: Problem, model: "Model", tolerance: Tolerance) -> "Schedule":
        from cpqp._ipm.perturbation import Schedule

        def by_pair(size: float | list[float]) -> float | Vector:
            if not isinstance(size, list):
                return size
            if len(size) != (n := problem.standard_form.n):
                raise Unsupported(
                    f"the perturbation has {len(size)} entries, but the standard form has {n} "
                    "variables"
                )
            return np.array(size)[self._columns(problem, model)]

        dual = self.perturbation if self.dual_perturbation is None else self.dual_perturbation
        return Schedule(
            by_pair(self.perturbation),
            by_pair(dual),
            self.shrink_weight,
            self.shrink_factor,
            relative=self.perturbation_scale == "iterate",
            vanish=tolerance.value > 0,
            unit=model.slack_scale if self.perturbation or dual else 1.0,
        )

    def _finishing(self) -> "Finishing | None":
        return None

    def _error(self, problem: Problem, tolerance: Tolerance) -> "Callable[[Answer], float]":
        return lambda answer: (
            residuals(problem, *self._stated(problem, answer), tolerance.relative).largest
        )

    def _model(self, problem: Problem) -> "Model":
        raise NotImplementedError

    def _method(self, schedule: "Schedule") -> "Method":
        raise NotImplementedError

    def _columns(self, problem: Problem, model: "Model") -> Indices:
        """The standard form's index of each pair."""
        raise NotImplementedError

    def _stated(self, problem: Problem, answer: "Answer") -> "Answer":
        """From the variables that the model was built in to the problem's own."""
        return answer

    def _iterate(self, problem: Problem, model: "Model", state: "State") -> Iterate:
        raise NotImplementedError


def uniform_or_all(values: Vector) -> float | Vector:
    return float(values[0]) if values.min() == values.max() else values


def rehearse(*solvers: InteriorPoint) -> None:
    """Compiles their kernels on a small problem; with no tolerance, until solves need refining."""
    rows = [[1, 1, 1], [1, -1, 0]]
    problem = Problem(np.eye(3) / 7, [1, -2, 1], rows, row_lower=[1, -1], row_upper=1, lower=0)
    for solver in solvers:
        for tolerance in (1e-9, 0.0):
            for iterate in solver.solve(problem, Tolerance(tolerance)):
                iterate()  # type: ignore[operator]
