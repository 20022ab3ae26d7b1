"""From a predicted active set to an exactly complementary solution."""

from collections.abc import Iterator

import numpy as np

from cpqp._ipm.compiled import compiled
from cpqp._ipm.model import Model
from cpqp._ipm.point import Breakdown, Point
from cpqp._ipm.refinement import Refiner
from cpqp._model import Indices, Mask, Vector

_ROUNDING = 2e-16
_PASSES = 4
# Beyond this share of wrong pairs, more iterations are a cheaper cure than corrections.
_HOPELESS = 0.1


def candidates(
    model: Model, point: Point, active: Mask, corrections: int, tolerance: float
) -> Iterator[tuple[Vector, Vector]]:
    """Solve with the `active` pairs as equalities and the rest ignored; correct the wrong ones.

    Yields u and the pairs' multipliers if it comes to where no pair is wrong by more than
    `tolerance`. Each solve is a correction to the iterate, so that in directions where the reduced
    system is singular the solution stays in the interior.
    """
    n, kkt, curvature = model.n, model.kkt, model.kkt.hessian_diagonal()
    refiner, most = Refiner(kkt, kkt.caution_when_singular), _HOPELESS * active.size + 5
    for _ in range(corrections + 1):
        u, target, d = _reduced_system(n, model.linear, *model.pairs, point.u, active)
        try:
            refiner.factorize(d)
        except Breakdown:
            return
        rhs, weights, size = _remaining(curvature, target, d, u, kkt.multiply(u))
        for _ in range(_PASSES):
            u += refiner.solve(rhs, weights)[0] * (weights > 0)
            Ku, before = kkt.multiply(u), size
            rhs, weights, size = _remaining(curvature, target, d, u, Ku)
            value, allowed = _signs(
                n, model.linear, model.scale, *model.pairs, u, Ku, active, tolerance
            )
            if size < 10 or size > before / 100 or not (value >= -1e3 * allowed).all():
                break  # at rounding level, stuck, or plainly wrong

        wrong = ~(value >= -allowed)
        if not wrong.any():
            multipliers, clipped = (
                np.maximum(value, 0.0) * active,
                _clipped(n, *model.pairs, u.copy()),
            )
            yield clipped, multipliers
            if (clipped != u).any():  # a large H turns the clipped roundings into a residual
                yield u, multipliers
            return
        if size > max(before / 1e3, 1e3) and (wrong & active).any():
            # Too many pairs are active for the rows to hold, and the multipliers have run away.
            # Those that would reach zero first are the ones to release.
            speed = np.where(wrong & active, -value / point.q, 0.0)
            wrong = speed >= speed.max() / 10
        if not 0 < (count := np.count_nonzero(wrong)) <= most:
            return
        active, most = active ^ wrong, 2.0 * int(count) + 2


@compiled
def _reduced_system(
    n: int, linear: Vector, index: Indices, sign: Vector, bound: Vector, start: Vector, active: Mask
) -> tuple[Vector, Vector, Vector]:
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
def _remaining(
    curvature: Vector, target: Vector, d: Vector, u: Vector, Ku: Vector
) -> tuple[Vector, Vector, float]:
    """The residual, weights that ask for a far smaller one, and its size in roundings."""
    n, rhs, weights = curvature.size, np.zeros(u.size), np.zeros(u.size)
    primal = dual = primal_size = dual_size = 1e-300
    for k in range(u.size):
        if k < n:
            primal_size = max(primal_size, abs(u[k]))
            dual_size = max(dual_size, abs(target[k]), curvature[k] * abs(u[k]))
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
def _signs(
    n: int,
    linear: Vector,
    scale: Vector,
    index: Indices,
    sign: Vector,
    bound: Vector,
    u: Vector,
    Ku: Vector,
    active: Mask,
    tolerance: float,
) -> tuple[Vector, Vector]:
    """Each active pair's multiplier and each other's slack; and how negative it may be."""
    value, allowed = np.empty(active.size), np.empty(active.size)
    for pair, k in enumerate(index):
        activity, multiplier = (u[k], Ku[k] + linear[k]) if k < n else (Ku[k], -u[k])
        unit = scale[k] if k < n else 1 / scale[k]
        if active[pair]:
            value[pair] = sign[pair] * multiplier
            allowed[pair] = tolerance * unit + 1e-14 * abs(linear[k])
        else:
            value[pair] = sign[pair] * (activity - bound[pair])
            allowed[pair] = tolerance / unit + 1e-14 * abs(activity)
    return value, allowed


@compiled
def _clipped(n: int, index: Indices, sign: Vector, bound: Vector, u: Vector) -> Vector:
    for pair, k in enumerate(index):
        if k < n and sign[pair] * (u[k] - bound[pair]) < 0:
            u[k] = bound[pair]
    return u
