"""Sparse LDLᵀ of the quasi-definite KKT matrix: ordered once by AMD, refactored in place."""

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from cpqp._ipm.compiled import compiled
from cpqp._ipm.refinement import Substitute
from cpqp._model import Indices, Vector

# Without pivoting, the factors exist only if both diagonal blocks are definite. An inequality row
# has a diagonal entry of its own, and needs less.
_REGULARISATIONS = (1e-12, 1e-10, 1e-8, 1e-6)
_INEQUALITY_SHARE = 1e-4
_REMOVED = 1e40


class SparseKKT:
    """Holds one factorisation at a time."""

    cautions = len(_REGULARISATIONS)
    caution_when_singular = 1

    def __init__(self, pointers: Indices, indices: Indices, values: Vector, n: int) -> None:
        self._triangle, self._n = (pointers, indices, values), n
        size = pointers.size - 1
        self._matrix = sp.csc_matrix((values.copy(), indices, pointers), shape=(size, size))
        self._solver: Any = None

    def multiply(self, u: Vector) -> Vector:
        return _multiply(*self._triangle, u)

    def factorize(self, d: Vector, caution: int) -> Substitute | None:
        if d.size == 0:
            return np.copy
        pointers, _, values = self._triangle
        _set_diagonal(self._matrix.data, pointers, values, d, self.regularisation(d, caution))
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            else:
                self._solver.update(self._matrix, upper=True)
        except (RuntimeError, ValueError):  # a zero pivot
            return None
        # At a zero pivot `update` stops without a word, and leaves the rest of the old factors.
        return self._solver.solve if self._solver.factors()[1].all() else None

    def regularisation(self, d: Vector, caution: int) -> Vector:
        return _regularisation(d, self._n, _REGULARISATIONS[caution])

    def hessian_diagonal(self) -> Vector:
        pointers, _, values = self._triangle
        return values[pointers[1 : self._n + 1] - 1]

    def without_hessian(self) -> "SparseKKT":
        pointers, indices, values = self._triangle
        zeroed = values.copy()
        zeroed[: pointers[self._n]] = 0.0
        return SparseKKT(pointers, indices, zeroed, self._n)


@compiled
def _multiply(pointers: Indices, indices: Indices, values: Vector, u: Vector) -> Vector:
    product = np.zeros(u.size)
    for j in range(u.size):
        last = pointers[j + 1] - 1
        total = values[last] * u[j]
        for k in range(np.uint64(pointers[j]), np.uint64(last)):  # unsigned: no wrap-around checks
            i = np.uint64(indices[k])
            total += values[k] * u[i]
            product[i] += values[k] * u[j]
        product[j] = total
    return product


@compiled
def _set_diagonal(
    data: Vector, pointers: Indices, values: Vector, d: Vector, extra: Vector
) -> None:
    for k in range(d.size):
        last = pointers[k + 1] - 1
        data[last] = values[last] + max(min(d[k], _REMOVED), -_REMOVED) + extra[k]


@compiled
def _regularisation(d: Vector, n: int, size: float) -> Vector:
    extra = np.empty(d.size)
    for k in range(d.size):
        extra[k] = size if k < n else -size * (_INEQUALITY_SHARE if d[k] else 1.0)
    return extra
