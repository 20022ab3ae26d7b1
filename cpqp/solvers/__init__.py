"""Solvers. Anything with `solve(problem, tolerance)` is one: see docs/extending.md."""

from cpqp._residuals import Tolerance
from cpqp.solvers._active_set import ActiveSet
from cpqp.solvers._interface import Iterate, Result
from cpqp.solvers._mehrotra import Exact, Mehrotra
from cpqp.solvers._oracle import Oracle
from cpqp.solvers._paper import Perturbed, Unperturbed
from cpqp.solvers._peers import Peer

__all__ = [
    "ActiveSet",
    "Exact",
    "Iterate",
    "Mehrotra",
    "Oracle",
    "Peer",
    "Perturbed",
    "Result",
    "Tolerance",
    "Unperturbed",
]
