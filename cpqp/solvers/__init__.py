"""Solvers. Anything with `solve(problem, tolerance)` is one: see docs/extending.md."""

from cpqp._residuals import Tolerance
from cpqp.solvers._active_set import ActiveSet
from cpqp.solvers._interface import Iterate, Result
from cpqp.solvers._paper import Perturbed, Unperturbed

__all__ = ["ActiveSet", "Iterate", "Perturbed", "Result", "Tolerance", "Unperturbed"]
