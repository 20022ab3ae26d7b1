"""Other people's solvers, through qpsolvers."""

import importlib.metadata
import importlib.util
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from cpqp._errors import UsageError
from cpqp._model import Indices, Problem, Tolerance, require_dense_size, to_dense
from cpqp._settings import Settings
from cpqp.solvers._contract import Result, Solver

Package = Literal["piqp", "clarabel", "osqp", "highs", "proxqp", "daqp"]
_DISTRIBUTIONS = {"highs": "highspy", "proxqp": "proxsuite"}
_TAKE_DENSE = ("piqp", "proxqp", "daqp")
_STATUS_WORDS = (
    *(("dualinfeas", "unbounded"), ("infeas", "infeasible"), ("maxiter", "iteration_limit")),
    *(("maximumiter", "iteration_limit"), ("almost", "inaccurate"), ("inaccurate", "inaccurate")),
)


def _tolerances(package: str, tolerance: Tolerance) -> dict[str, Any]:
    """The nearest that each solver has to a bound on the two residuals and the gap."""
    # The peers' relative tests are laxer than ours, so they are asked for two more digits.
    value = tolerance.value / (100 if tolerance.relative else 1)
    relative = value * tolerance.relative
    residuals = {"eps_abs": value, "eps_rel": relative}
    gap = {"check_duality_gap": True, "eps_duality_gap_abs": value, "eps_duality_gap_rel": relative}
    by_package: dict[str, dict[str, Any]] = {
        "piqp": residuals | gap,
        "proxqp": residuals | gap,
        "osqp": residuals | {"check_dualgap": True, "max_iter": 100_000, "raise_error": False},
        "clarabel": {"tol_feas": value, "tol_gap_abs": value, "tol_gap_rel": relative},
        "highs": {
            f"{side}_feasibility_tolerance": max(value, 1e-10) for side in ("primal", "dual")
        },
        "daqp": {"primal_tol": value, "dual_tol": value},
    }
    return by_package[package]


class _Converted(NamedTuple):
    """Gx ≤ h holds the rows' upper bounds, then their lower bounds negated."""

    qp: Any
    m: int
    equal: Indices
    above: Indices
    below: Indices


@dataclass(frozen=True, kw_only=True)
class Peer(Settings, Solver):
    """`options` go to the solver as they are, and win over the translated tolerance."""

    package: Package
    options: Mapping[str, Any] = field(default_factory=dict)
    backend: Literal["auto", "dense", "sparse"] = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        needed = "qpsolvers", _DISTRIBUTIONS.get(self.package, self.package)
        if not all(map(importlib.util.find_spec, needed)):
            raise UsageError(
                f"{self.package} is not installed. Run: pip install {' '.join(needed)}"
            )

    @cached_property
    def version(self) -> str:  # type: ignore[override]
        name = _DISTRIBUTIONS.get(self.package, self.package)
        return f"{name} {importlib.metadata.version(name)}"

    def warm_up(self) -> None:
        self.solve(self.prepare(Problem(np.eye(1), [1], lower=0)), Tolerance(1e-6))

    def prepare(self, problem: Problem) -> _Converted:
        """Matrices that the problem holds densely stay dense for a solver that takes them."""
        same = problem.row_lower == problem.row_upper
        equal, A = np.flatnonzero(same), sp.csr_array(problem.A)
        above, below = (
            np.flatnonzero(~same & np.isfinite(side))
            for side in (problem.row_upper, problem.row_lower)
        )
        matrices = [problem.H, sp.vstack([A[above], -A[below]]), A[equal]]
        if self.package == "daqp" or (self.package in _TAKE_DENSE and not sp.issparse(problem.H)):
            require_dense_size(problem.m, problem.n, self.package)
            P, G, A = (np.array(to_dense(matrix)) for matrix in matrices)
        else:
            P, G, A = (sp.csc_matrix(matrix, copy=True) for matrix in matrices)
        h = np.concatenate([problem.row_upper[above], -problem.row_lower[below]])
        boxed = np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()
        qp = _qpsolvers().Problem(
            P,
            problem.c.copy(),
            *((G, h) if h.size else (None, None)),
            *((A, problem.row_lower[equal]) if equal.size else (None, None)),
            *((problem.lower.copy(), problem.upper.copy()) if boxed else (None, None)),
        )
        return _Converted(qp, problem.m, equal, above, below)

    def solve(self, data: _Converted, tolerance: Tolerance) -> Result:
        qpsolvers = _qpsolvers()
        options = _tolerances(self.package, tolerance) | dict(self.options)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # they repeat the status
                found = qpsolvers.solve_problem(data.qp, self.package, **options)
        except qpsolvers.QPError as error:
            return Result("unsupported", message=str(error))
        info = found.extras.get("info")
        word = str(found.extras.get("status") or getattr(info, "status", "no solution found"))
        letters = "".join(filter(str.isalpha, word.lower()))
        failure = next(
            (status for part, status in _STATUS_WORDS if part in letters), "numerical_error"
        )
        status, message = ("optimal", None) if found.found else (failure, f"{self.package}: {word}")
        if status in ("infeasible", "unbounded"):
            message = f"{message}; the peer's own word, not checked"
        if found.x is None or np.asarray(found.x).dtype != float:
            return Result(status, message=message)

        y, z = np.zeros(data.m), np.zeros(found.x.size)
        if data.equal.size:
            y[data.equal] = np.negative(found.y)
        if data.qp.G is not None:
            y[data.above] -= found.z[: data.above.size]
            y[data.below] += found.z[data.above.size :]
        if data.qp.lb is not None:
            z -= found.z_box
        iterations = info.iter if self.package == "piqp" else None
        return Result(status, found.x, y, z, message=message, ipm_iterations=iterations)


@cache
def _qpsolvers() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import qpsolvers
    return qpsolvers
