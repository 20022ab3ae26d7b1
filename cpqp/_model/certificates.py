"""Checks that a problem has no solution, on the problem as it was stated.

A certificate must be exact for matrices that differ from the problem's by rounding, entry by
entry. No unit enters that test, and a far bound cannot turn a rounding error into a flaw.
"""

from collections.abc import Callable

import numpy as np

from cpqp._model.arrays import Vector
from cpqp._model.problem import Problem
from cpqp._model.units import units_of

# Beside their own terms: what counts as zero in a sum, and what a certificate must gain.
_ZERO, _GAIN = 4e-15, 1e-13
# Curvature at rounding level goes with a slope of its square root, as in a least-squares fit.
_GAIN_BESIDE_CURVATURE = 1e-6
# Beside the largest entry, in balanced units: entries that may be noise.
_NOISE = (0.0, 1e-14, 1e-11, 1e-8, 1e-5)


def certify(problem: Problem, status: str, candidate: Vector) -> Vector | None:
    """The candidate, without its noise and with a largest entry of 1, if it proves the status."""
    balanced, n = units_of(problem).balanced, problem.n
    proves: Callable[[Problem, Vector], bool]
    with np.errstate(all="ignore"):
        if status == "infeasible":
            proves, sizes = _proves_infeasible, np.abs(candidate) * balanced[n:]
        else:
            proves, sizes = _proves_unbounded, np.abs(candidate) / balanced[:n]
        if not 0 < sizes.max(initial=0.0) < np.inf:
            return None
        candidate = candidate / np.abs(candidate).max()
        for share in _NOISE:
            if proves(problem, cleaned := np.where(sizes > share * sizes.max(), candidate, 0.0)):
                return cleaned / np.abs(cleaned).max()
    return None


def _proves_infeasible(problem: Problem, y: Vector) -> bool:
    """Farkas: the rows weighted by y and the bounds weighted by −Aᵀy add up to 0 ≥ positive."""
    units = units_of(problem)
    weights = np.concatenate([_sum(-(y @ problem.A), np.abs(y) @ units.abs_A), y])
    used = weights != 0
    gains = np.where(weights > 0, units.lower, units.upper)[used] * weights[used]
    # Bounds computed from a feasible x carry the rounding errors of that x.
    forced = (units.forced[units.part] * units.balanced)[problem.n :]
    noise = _ZERO * np.abs(y) @ np.where(units.abs_A @ np.ones(problem.n) > 0, forced, 0.0)
    return bool(gains.sum() > _GAIN * np.abs(gains).sum() + noise)


def _proves_unbounded(problem: Problem, direction: Vector) -> bool:
    """Along the direction no bound is ever met, H has no curvature, and the objective falls."""
    units, size = units_of(problem), np.abs(direction)
    change = _sum(np.concatenate([direction, problem.A @ direction]), units.spread(size))
    blocked = np.isfinite(np.where(change > 0, units.upper, units.lower)) & (change != 0)
    terms = units.abs_H @ size
    curved = _sum(problem.H @ direction, terms)
    gain = _GAIN_BESIDE_CURVATURE if terms.any() else _GAIN
    falls = -problem.c @ direction > gain * units.abs_c @ size
    return bool(falls and not blocked.any() and not curved.any())


def _sum(values: Vector, terms: Vector) -> Vector:
    return np.where(np.abs(values) <= _ZERO * terms, 0.0, values)
