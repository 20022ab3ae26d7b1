"""After a method has failed: is there no solution to find?

Diverging iterates only hint at a certificate. Each question below is a problem that always has a
solution, and whose exact solution is the certificate. They are posed in balanced units.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cpqp._model import Measured, Problem, Vector, certify, restatements
from cpqp.solvers._contract import Result

Ask = Callable[[Problem], Result]
"""Solves a question as exactly as it can, and diagnoses no failure of its own."""

SHARP = 1e-8
"""Where rounding could hide a larger relative error than this, x is too large to rely on."""
_FEASIBLE, _PLAINLY = 1e-9, 1e-13


def diagnose(problem: Problem, x: Vector | None, ask: Ask) -> Result | None:
    """A claim that there is no solution, with its certificate. x is the failed run's best point."""
    for form in () if feasible(problem, x, _PLAINLY) else restatements(problem):
        x, y = _least_violation(form.problem, ask)
        x, y = form.variables(x), form.certificate("infeasible", y)
        if certify(problem, "infeasible", y) is not None:
            return Result("infeasible", certificate=y)
        if feasible(problem, x):
            break
    if not feasible(problem, x):
        return None
    form = next(restatements(problem))
    direction = form.variables(_steepest_ray(form.problem, problem, ask))
    result = Result("unbounded", x, certificate=direction)
    return None if certify(problem, "unbounded", direction) is None else result


def feasible(problem: Problem, x: Vector | None, tolerance: float = _FEASIBLE) -> bool:
    """Beyond doubt: not just because x is so large that rounding hides a violation."""
    if x is None:
        return False
    point = Measured(problem, x)
    return point.infeasibility <= tolerance and point.excused <= SHARP


def _solve(ask: Ask, problem: Problem) -> tuple[Vector, Vector]:
    found = ask(problem)
    if found.x is None or found.y is None:
        return np.full(problem.n, np.nan), np.full(problem.m, np.nan)
    return found.x, found.y


def _least_violation(problem: Problem, ask: Ask) -> tuple[Vector, Vector]:
    """min ‖r‖₁ with Ax + r within the row bounds. Its multipliers are near 1 for any r ≠ 0."""
    m, n = problem.m, problem.n
    x, y = _solve(
        ask,
        Problem(
            c=1.0 * (np.arange(n + 2 * m) >= n),
            A=sp.hstack([sp.csc_array(problem.A), sp.eye_array(m), -sp.eye_array(m)]),
            row_lower=problem.row_lower,
            row_upper=problem.row_upper,
            lower=np.concatenate([problem.lower, np.zeros(2 * m)]),
            upper=np.concatenate([problem.upper, np.full(2 * m, np.inf)]),
        ),
    )
    return x[:n], y


def _steepest_ray(problem: Problem, stated: Problem, ask: Ask) -> Vector:
    """The projection of −c onto the directions that meet no stated bound and no curvature."""

    def recession(bound: Vector, extra: int = 0) -> Vector:
        return np.concatenate([np.where(np.isfinite(bound), 0.0, bound), np.zeros(extra)])

    H = sp.csr_array(problem.H)
    H = H[np.diff(H.indptr) > 0]
    return _solve(
        ask,
        Problem(
            sp.eye_array(problem.n),
            problem.c / (np.abs(problem.c).max() or 1.0),
            sp.vstack([sp.csr_array(problem.A), H]),
            row_lower=recession(stated.row_lower, H.shape[0]),
            row_upper=recession(stated.row_upper, H.shape[0]),
            lower=recession(stated.lower),
            upper=recession(stated.upper),
        ),
    )[0]
