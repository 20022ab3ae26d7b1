"""From a predicted active set to an exactly complementary solution."""

from typing import Any

import numpy as np

from cpqp._arrays import Indices, Mask, Vector
from cpqp._ipm.compiled import compiled
from cpqp._ipm.model import Model
from cpqp._ipm.point import Breakdown
from cpqp._ipm.refinement import KNOBS, Refiner

_ROUNDING = 2e-16


def finish(model: Model, start: Vector, active: Mask, corrections: int, tolerance: float) -> tuple[Vector, Vector] | None:
    """Solve with the `active` pairs as equalities and the rest ignored; correct the wrong ones.

    Returns u and the pairs' multipliers once no pair is wrong by more than `tolerance`.
    Each solve is a correction to `start`, so that in directions where the reduced system is
    singular the solution stays in the interior, where the iterate is.
    """
    n, kkt, refiner = model.n, model.kkt, Refiner(model.kkt)
    previous = np.inf
    for _ in range(corrections + 1):
        u, target, d = _reduced_system(n, model.linear, *model.pairs, start, active)
        try:
            refiner.factorize(d)
        except Breakdown:
            return None
        Ku, error = kkt.multiply(u), np.inf
        for passes in range(KNOBS.get('passes',4)):
            rhs, weights, size = _remaining(n, target, d, u, Ku, passes == 0)
            if size < 1 or size > error / 4:
                break
            error = size
            u = u + refiner.solve(rhs, weights)[0] * (weights > 0)
            Ku = kkt.multiply(u)
            if passes == 0:
                wrong = _check(n, model.linear, model.scale, *model.pairs, u, Ku, active, tolerance + 1e-7)[2]
                if wrong: break
        active, multipliers, wrong = _check(n, model.linear, model.scale, *model.pairs, u, Ku, active, tolerance)
        KNOBS.get('log',len)(f'   finish {wrong} err {error:.1e} size {size:.1e} caution {refiner._caution}')
        if wrong == 0:
            return _clipped(n, *model.pairs, u), multipliers
        if wrong > KNOBS.get('shrink',1.0) * previous or wrong > KNOBS.get('most',0.1) * active.size + 5:
            break
        previous = wrong
    return None


@compiled
def _reduced_system(n: int, linear: Vector, index: Indices, sign: Vector, bound: Vector, start: Vector, active: Mask) -> tuple[Vector, Vector, Vector]:
    """u on its active bounds; what Ku should be; and a diagonal that removes what is known."""
    u, target, d = start.copy(), linear.copy(), np.zeros(start.size)
    for k in range(n):
        target[k] = -linear[k]
    for k in index:
        if k >= n:
            u[k], d[k] = 0.0, -np.inf
    for pair, k in enumerate(index):
        if active[pair] and k < n:
            u[k], d[k] = bound[pair], np.inf
        elif active[pair]:
            u[k], d[k], target[k] = start[k], 0.0, bound[pair]
    return u, target, d


@compiled
def _remaining(n: int, target: Vector, d: Vector, u: Vector, Ku: Vector, first: bool) -> tuple[Vector, Vector, float]:
    """The residual, weights that ask for a far smaller one, and its size in roundings."""
    rhs, weights = np.zeros(u.size), np.zeros(u.size)
    primal = dual = primal_size = dual_size = 1e-300
    for k in range(u.size):
        if k < n:
            primal_size, dual_size = max(primal_size, abs(u[k])), max(dual_size, abs(target[k]))
        else:
            dual_size = max(dual_size, abs(u[k]))
        if d[k] == 0:
            rhs[k] = target[k] - Ku[k]
            if k < n:
                dual = max(dual, abs(rhs[k]))
            else:
                primal = max(primal, abs(rhs[k]))
    primal_size, dual_size = _ROUNDING * (primal_size + 1e-3), _ROUNDING * (dual_size + 1e-3)
    size = max(primal / primal_size, dual / dual_size)
    for k in range(u.size):
        if d[k] == 0:
            weights[k] = 1 / ((dual_size if k < n else primal_size) * max(1.0, 1e-7 * size))
    return rhs, weights, size


@compiled
def _check(
    n: int, linear: Vector, scale: Vector, index: Indices, sign: Vector, bound: Vector,
    u: Vector, Ku: Vector, active: Mask, tolerance: float,
) -> Any:
    """Release active pairs with negative multipliers, and add violated ones."""
    corrected, multipliers, wrong = active.copy(), np.zeros(active.size), 0
    for pair, k in enumerate(index):
        activity, multiplier = (u[k], Ku[k] + linear[k]) if k < n else (Ku[k], -u[k])
        unit = scale[k] if k < n else 1 / scale[k]
        if active[pair]:
            multipliers[pair] = max(sign[pair] * multiplier, 0.0)
            value, allowed = sign[pair] * multiplier, tolerance * unit + 1e-14 * abs(linear[k])
        else:
            value, allowed = sign[pair] * (activity - bound[pair]), tolerance / unit + 1e-14 * abs(activity)
        if not value >= -allowed:
            corrected[pair] = not active[pair]
            wrong += 1
    return corrected, multipliers, wrong


@compiled
def _clipped(n: int, index: Indices, sign: Vector, bound: Vector, u: Vector) -> Vector:
    for pair, k in enumerate(index):
        if k < n and sign[pair] * (u[k] - bound[pair]) < 0:
            u[k] = bound[pair]
    return u
