"""Check a solver's claim against the problem."""

from typing import Any

import numpy as np

from cpqp._model import Problem, Tolerance, certify, residuals
from cpqp.solvers._contract import Result


def judge(problem: Problem, result: Result, tolerance: Tolerance) -> dict[str, Any]:
    """Columns of the `trials` table. `status` is `optimal` only if the residuals bear it out."""
    verdict: dict[str, Any] = {
        "status": result.status,
        "claimed_status": result.status,
        "message": result.message,
        "solved": False,
        "finished": None if result.finished is None else bool(result.finished),
        "ipm_iterations": result.ipm_iterations,
        "active_set_iterations": result.active_set_iterations,
        "phase1_iterations": result.phase1_iterations,
    }
    doubt = "gave no x"
    if result.x is not None and result.status not in ("infeasible", "unbounded"):
        y = np.zeros(problem.m) if result.y is None else result.y
        z = np.zeros(problem.n) if result.z is None else result.z
        found = residuals(problem._minimization, result.x, y, z, tolerance.relative)
        with np.errstate(all="ignore"):
            verdict["objective"] = problem.objective(result.x)
        verdict |= dict(
            zip(("primal_residual", "dual_residual", "duality_gap"), found, strict=True)
        )
        verdict["solved"] = found.largest <= tolerance.value
        doubt = f"a residual is {found.largest:.2g}, above {tolerance.value:g}"
        if (result.y is None and problem.m) or result.z is None:
            doubt += " (multipliers that it did not give count as zero)"
    if result.status == "optimal" and not verdict["solved"]:
        verdict |= {"status": "inaccurate", "message": f"the solver claimed optimal, but {doubt}"}
    if (
        result.status in ("infeasible", "unbounded")
        and result.certificate is not None
        and certify(problem._minimization, result.status, result.certificate) is None
    ):
        message = f"the solver claimed {result.status}, but its certificate does not hold"
        verdict |= {"status": "inaccurate", "message": message}
    return verdict
