"""The paper's two algorithms."""

from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Literal

import numpy as np

from cpqp._arrays import Indices, Vector
from cpqp._ipm.dense import Cholesky, Indefinite
from cpqp._ipm.direction import PathFollowing
from cpqp._ipm.loop import Method, Steps, follow_path
from cpqp._ipm.perturbation import Schedule
from cpqp._ipm.point import Breakdown, Model, Point
from cpqp._ipm.start import LeastSquaresStart
from cpqp._ipm.step import FractionToBoundary
from cpqp._prediction import Predicting
from cpqp._problem import Problem
from cpqp._residuals import Tolerance
from cpqp._rows import independent_rows
from cpqp._settings import Count, Fraction, Interval, NonNegative, Positive, UpToOne
from cpqp.solvers._interface import Iterate, Iterates, Result


@dataclass(frozen=True, kw_only=True)
class Perturbed(Predicting):
    """Algorithm 1 of the paper, on the standard form. docs/config.md explains each setting."""

    perturbation: NonNegative = 1e-3
    dual_perturbation: NonNegative | None = None
    shrink_weight: UpToOne = 0.5
    shrink_factor: Annotated[float, Interval(0, 1, "[]")] = 1.0
    sigma_max: Fraction = 0.1
    sigma_factor: Positive = 100.0
    step_fraction: Fraction = 0.9995
    step_rule: Literal["scaled", "printed"] = "scaled"
    common_step: bool = False
    start_shift: Annotated[float, Interval(1)] = 1.5
    start_balance: Positive = 0.5
    linear_algebra: Literal["auto", "indefinite"] = "auto"
    max_iterations: Count = 200

    def prepare(self, problem: Problem) -> Problem:
        problem.standard_form.dense()
        return problem

    def solve(self, problem: Problem, tolerance: Tolerance) -> Iterates:
        form = problem.standard_form
        H, A = form.dense()
        rows, conflict = independent_rows(A, form.b)
        if conflict is not None:
            cause = "the equality constraints contradict each other"
            return Result("infeasible", message=cause, certificate=form._row_values(conflict))
        model = Model(H, form.c, A[rows], form.b[rows])

        status, iteration = "iteration_limit", 0
        message: str | None = None
        answer: tuple[Vector, ...] = ()
        try:
            for iteration, (point, steps) in enumerate(
                follow_path(model, self._method(model, tolerance))
            ):
                yield partial(_iterate, point, steps, rows, form.m)
                if tolerance.value:
                    answer = form.recover(
                        point.x, _spread(point.y, rows, form.m), point.q - point.phi
                    )
                    if tolerance.met(problem, *answer):
                        status = "optimal"
                        break
                if iteration == self.max_iterations:
                    break
        except Breakdown as breakdown:
            status, message = "numerical_error", f"after iteration {iteration}, {breakdown}"
        return Result(status, *answer, message=message, ipm_iterations=iteration)

    def _method(self, model: Model, tolerance: Tolerance) -> Method:
        dual = self.perturbation if self.dual_perturbation is None else self.dual_perturbation
        return Method(
            LeastSquaresStart(self.start_shift, self.start_balance),
            PathFollowing(self.sigma_max, self.sigma_factor),
            FractionToBoundary(self.step_fraction, self.step_rule == "printed", self.common_step),
            Schedule(
                self.perturbation, dual, self.shrink_weight, self.shrink_factor, tolerance.value > 0
            ),
            (Cholesky if self.linear_algebra == "auto" else Indefinite)(model.H, model.A),
        )


@dataclass(frozen=True, kw_only=True)
class Unperturbed(Perturbed):
    """Algorithm 2, the baseline: λ = φ = 0, which no override changes."""

    perturbation: float = field(default=0.0, init=False)
    dual_perturbation: None = field(default=None, init=False)


def _spread(y: Vector, rows: Indices, m: int) -> Vector:
    full = np.zeros(m)
    full[rows] = y
    return full


def _iterate(point: Point, steps: Steps, rows: Indices, m: int) -> Iterate:
    return Iterate(
        point.p - point.lam,
        _spread(point.y, rows, m),
        point.q - point.phi,
        primal_perturbation=point.lam,
        dual_perturbation=point.phi,
        primal_step=steps[0],
        dual_step=steps[1],
    )
