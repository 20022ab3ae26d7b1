"""Check a solver's claim against the problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cpqp._model import Measured, Problem, Tolerance, Vector, certify, residuals
from cpqp.solvers._advice import outcome
from cpqp.solvers._contract import REPORTED, Result

_RESIDUALS = "primal_residual", "dual_residual", "duality_gap"
_NAMED = 5


def judge(problem: Problem, result: Result, tolerance: Tolerance) -> dict[str, Any]:
    """Columns of the `trials` table. `status` is `optimal` only if the residuals bear it out."""
    verdict: dict[str, Any] = {
        "status": result.status,
        "claimed_status": result.status,
        "message": result.message,
        "solved": False,
        **{name: getattr(result, name) for name in REPORTED},
    }
    if result.status in ("infeasible", "unbounded"):
        return verdict | _without_solution(problem, result)
    if result.x is None:
        if result.status == "optimal":
            return verdict | outcome("inaccurate", "the solver claimed optimal, but gave no x")
        return verdict | outcome(result.status, result.message)

    y = np.zeros(problem.m) if result.y is None else result.y
    z = np.zeros(problem.n) if result.z is None else result.z
    found = residuals(problem._minimization, result.x, y, z, tolerance.relative)
    with np.errstate(all="ignore"):
        verdict["objective"] = problem.objective(result.x)
    verdict |= dict(zip(_RESIDUALS, found, strict=True))
    verdict["solved"] = found.largest <= tolerance.value
    blur = Measured(problem._minimization, result.x).blur(y) if tolerance.relative else 0.0
    blurred = f"x or y is so large that rounding leaves at most {_digits(blur)} of the objective"
    if verdict["solved"] and result.status == "optimal":
        return verdict | ({"message": blurred} if blur > max(tolerance.value, 1e-9) else {})
    if verdict["solved"]:
        return verdict | outcome(result.status, result.message)

    worst = _RESIDUALS[int(np.argmax(found))].replace("_", " ")
    doubt = f"the {worst} is {found.largest:.2g}, above {tolerance.value:g}"
    if blur == found.largest:
        doubt = blurred
    if (result.y is None and problem.m) or result.z is None:
        doubt += " (multipliers that it did not give count as zero)"
    if result.status == "optimal":
        return verdict | outcome("inaccurate", f"the solver claimed optimal, but {doubt}")
    if result.status == "iteration_limit":
        doubt = f"at the solver's limit of iterations {doubt}"
    return verdict | outcome(result.status, ": ".join(filter(None, [result.message, doubt])))


def _without_solution(problem: Problem, result: Result) -> dict[str, str]:
    status = result.status
    if result.certificate is None:
        return outcome(status, result.message)
    proof = certify(problem._minimization, status, result.certificate)
    if proof is None:
        happened = f"the solver claimed {status}, but its certificate does not hold"
        return outcome("inaccurate", happened, "another solver")
    if status == "infeasible":
        names = _listed(problem.row_names, proof)
        happened = f"no point within the variables' bounds meets these rows at once: {names}"
    else:
        names = _listed(problem.variable_names, proof)
        happened = f"the objective improves without limit as these variables move: {names}"
    return outcome(status, "; ".join(filter(None, [result.message, happened])))


def _listed(names: Sequence[str], weights: Vector) -> str:
    used = np.flatnonzero(weights)
    more = f" and {used.size - _NAMED:,} more (see the certificate)" if used.size > _NAMED else ""
    return ", ".join(repr(names[k]) for k in used[:_NAMED]) + more


def _digits(blur: float) -> str:
    digits = int(-np.log10(blur)) if 0 < blur < 1 else 0
    return f"{digits} digit{'s' * (digits != 1)}"
