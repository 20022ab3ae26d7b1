"""A problem as the method sees it: scaled, without fixed variables and unbounded rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from cpqp._ipm import assembly
from cpqp._ipm.dense import DenseKKT
from cpqp._ipm.point import Pairs
from cpqp._ipm.refinement import KKT
from cpqp._ipm.sparse import SparseKKT
from cpqp._model import (
    MAX_DENSE_DIMENSION,
    Indices,
    Matrix,
    StandardForm,
    Vector,
    require_dense_size,
    to_dense,
)

# Above this share of nonzeros in H and A, the factor is nearly full and LAPACK is faster.
_DENSE_SHARE = 0.25
_SMALL = 80


def prefers_dense(H: Matrix, A: Matrix) -> bool:
    m, n = A.shape
    if not _SMALL <= m + n <= MAX_DENSE_DIMENSION:
        return False
    return m <= 4 * n and _nonzeros(H) + _nonzeros(A) >= _DENSE_SHARE * n * (n + m)


def _nonzeros(matrix: Matrix) -> int:
    """For a dense array, estimated from some of its rows."""
    if sp.issparse(matrix):
        return matrix.nnz
    stride = 1 + len(matrix) // 32
    return stride * int(np.count_nonzero(matrix[::stride]))


class Model:
    """min ½xᵀHx + cᵀx with bounds on the activities.

    `linear` holds c, then the right-hand sides of equality rows. `scale` holds the powers of two
    by which rows and columns of [H Aᵀ; A 0] were multiplied, so scaling causes no rounding.
    """

    kkt: KKT

    def __init__(
        self,
        H: Matrix,
        c: Vector,
        A: Matrix,
        lower: Vector,
        upper: Vector,
        passes: int,
        linear_algebra: str,
    ) -> None:
        self._H, self._c, self._A, self._lower = H, c, A, lower
        kept, self.n, self._fixed = assembly.select(lower, upper, c.size)
        self.kept: Indices = kept
        linear = np.concatenate([c, np.zeros(A.shape[0])])
        if self._fixed.size:
            x = np.zeros(c.size)
            x[self._fixed] = lower[self._fixed]
            linear += np.concatenate([H @ x, A @ x])

        if prefers_dense(H, A) if linear_algebra == "auto" else linear_algebra != "sparse":
            require_dense_size(A.shape[0], c.size, f"linear_algebra={linear_algebra}")
            columns, rows = kept[: self.n], kept[self.n :] - c.size
            H, A, self.scale = assembly.dense_blocks(_rows(H), _rows(A), columns, rows, passes)
            equality = (lower == upper)[kept[self.n :]]
            self.kkt = DenseKKT(H, A, equality, linear_algebra != "indefinite")
        else:
            pointers, indices, values, self.scale = assembly.sparse_triangle(
                *_parts(H), *_parts(A), kept, self.n, lower.size, passes
            )
            self.kkt = SparseKKT(pointers, indices, values, self.n)
        self.linear, *pairs = assembly.bounds(linear, lower, upper, kept, self.n, self.scale)
        self.pairs = Pairs(*pairs)

    @classmethod
    def of_standard_form(cls, form: StandardForm, linear_algebra: str) -> "Model":
        """Unscaled, with pair j for xⱼ ≥ 0."""
        lower, upper = (np.concatenate([np.full(form.n, side), form.b]) for side in (0.0, np.inf))
        return cls(form.H, form.c, form.A, lower, upper, 0, linear_algebra)

    def recover(self, u: Vector, multipliers: Vector) -> tuple[Vector, Vector, Vector]:
        """The problem's x, y and z, with the inequalities' multipliers taken from the pairs."""
        x, y, z = assembly.unscale(
            u,
            multipliers,
            self.pairs.activity,
            self.pairs.sign,
            self.kept,
            self.n,
            self.scale,
            self._lower,
            self._c.size,
        )
        if self._fixed.size:
            z[self._fixed] = (self._H @ x + self._c - y @ self._A)[self._fixed]
        return x, y, z

    @property
    def backend(self) -> str:
        return "dense" if isinstance(self.kkt, DenseKKT) else "sparse"

    @property
    def slack_scale(self) -> Vector:
        """A pair's slack times this, and its multiplier divided by it, are the problem's."""
        scale = self.scale[self.pairs.activity]
        return np.where(self.pairs.activity < self.n, scale, 1 / scale)


def _rows(matrix: Matrix) -> Any:
    """Always the same array type, so that the kernels are compiled once."""
    view = np.ascontiguousarray(to_dense(matrix)).view()
    view.flags.writeable = False
    return view


def _parts(matrix: Matrix) -> tuple[Any, Any, Any]:
    """Column pointers, row indices and values."""
    if sp.issparse(matrix):
        return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.copy()
    columns, rows = np.nonzero(matrix.T)
    return (
        np.searchsorted(columns, np.arange(matrix.shape[1] + 1)),
        rows.copy(),
        matrix[rows, columns],
    )
