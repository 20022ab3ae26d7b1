"""Accurate solves with K + diag(d), where K = [H Aᵀ; A 0], from approximate factors."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from cpqp._arrays import Vector
from cpqp._ipm.compiled import compiled
from cpqp._ipm.point import Breakdown

Substitute = Callable[[Vector], Vector]
KNOBS = dict(limit=8, bad=1e3)


class KKT(Protocol):
    """The linear algebra. d is positive on variables and negative on rows, or zero.

    An infinite entry of d removes its row and column, and the solution is zero there.
    """

    cautions: int

    def multiply(self, u: Vector) -> Vector:
        """Ku."""

    def factorize(self, d: Vector, caution: int) -> Substitute | None:
        """None on failure. A higher `caution`, below `cautions`, is slower or less exact."""

    def without_hessian(self) -> "KKT": ...


class Refiner:
    """Refines by the generalised conjugate residual method, against the unregularised matrix.

    Plain iterative refinement stalls on eigenvalues below the regularisation. A Krylov method
    removes them one step each.
    """

    def __init__(self, kkt: KKT) -> None:
        self._kkt = kkt
        self._caution = 0

    def factorize(self, d: Vector) -> None:
        self._d = d
        while (substitute := self._kkt.factorize(d, self._caution)) is None:
            if not self._take_more_care():
                raise Breakdown("the Newton system could not be factorised")
        self._substitute = substitute

    def _take_more_care(self) -> bool:
        more = self._caution + 1 < self._kkt.cautions
        self._caution += more
        return more

    def solve(self, rhs: Vector, weights: Vector) -> tuple[Vector, Vector, float]:
        """u, Ku and the largest weighted residual, which the refinement aims to bring below 1."""
        while True:
            u = self._substitute(rhs)
            Ku = self._kkt.multiply(u)
            residual, error, size = _residual(rhs, Ku, self._d, u, weights)
            if error <= 1:
                return u, Ku, error
            if error < np.inf:
                u = self._refine(u, residual, weights)
                Ku = self._kkt.multiply(u)
                error = _residual(rhs, Ku, self._d, u, weights)[1]
            sound = error <= max(KNOBS['bad'], KNOBS.get('rel',0.1) * size) if self._kkt.cautions > 2 else error <= 10
            if sound or not self._take_more_care():
                return u, Ku, error
            self.factorize(self._d)

    def _refine(self, u: Vector, residual: Vector, weights: Vector) -> Vector:
        steps, images = np.empty((2, KNOBS['limit'], u.size))
        slow = 0
        for count in range(KNOBS['limit']):
            steps[count] = step = self._substitute(residual)
            error, gain = _advance(u, residual, weights, self._d, self._kkt.multiply(step), steps, images, count)
            slow += not gain < KNOBS.get('gain',0.7)
            if error <= 1 or slow == KNOBS.get('slow',2):
                break
        return u


@compiled
def _residual(rhs: Vector, Ku: Vector, d: Vector, u: Vector, weights: Vector) -> tuple[Vector, float, float]:
    """The residual, and the largest weighted entries of it and of `rhs`."""
    residual, error, size = np.zeros(u.size), 0.0, 0.0
    for k in range(u.size):
        if weights[k] > 0:
            residual[k] = rhs[k] - Ku[k] - d[k] * u[k]
            weighted = abs(residual[k]) * weights[k]
            error = max(error, weighted) if weighted < np.inf else np.inf
            size = max(size, abs(rhs[k]) * weights[k])
    return residual, error, size


@compiled
def _advance(
    u: Vector, residual: Vector, weights: Vector, d: Vector, K_step: Vector, steps: Vector, images: Vector, count: int
) -> tuple[float, float]:
    """Minimise the weighted residual over one more step. Returns its size, and by what it fell."""
    step, image = steps[count], images[count]
    for k in range(u.size):
        image[k] = weights[k] * (K_step[k] + d[k] * step[k]) if weights[k] > 0 else 0.0
    for earlier in range(count):
        overlap = 0.0
        for k in range(u.size):
            overlap += image[k] * images[earlier, k]
        for k in range(u.size):
            image[k] -= overlap * images[earlier, k]
            step[k] -= overlap * steps[earlier, k]
    square = along = before = after = error = 0.0
    for k in range(u.size):
        square += image[k] ** 2
        along += image[k] * weights[k] * residual[k]
        before += (weights[k] * residual[k]) ** 2
    if not 0 < square < np.inf:
        return 0.0, 1.0
    length = np.sqrt(square)
    for k in range(u.size):
        image[k] /= length
        step[k] /= length
        if weights[k] > 0:
            u[k] += along / length * step[k]
            residual[k] -= along / length * image[k] / weights[k]
            after += (weights[k] * residual[k]) ** 2
            error = max(error, weights[k] * abs(residual[k]))
    return error, np.sqrt(after / before)
