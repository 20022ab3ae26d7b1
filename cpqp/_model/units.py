"""The units that a problem's own data suggest, whatever units it was written in.

An *activity* is a variable xⱼ or a row's value (Ax)ᵢ, numbered in that order.
"""

from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cpqp._model.arrays import Dense, Indices, Matrix, Vector, norm_inf
from cpqp._model.problem import Problem

ROUNDING = 4 * float(np.finfo(float).eps)
"""The error of a computed sum, as a share of the magnitudes of its terms."""

# A typical bound or cost is at most this many times the smallest, so that none is drowned.
_SPREAD = 1e3
# What rounding left of a zero: a bound or cost this far below the largest; a bound this far
# below both 1 and x. Public problems have such bounds, and sometimes no larger one that binds.
_NOISE, _FAINT = 1e-13, 1e-12
_BALANCING_STEPS = 100


class Units:
    """`balanced` has a size for each activity, at which the entries of A and H are most alike.

    That leaves one factor open in each `part`, a set of activities that share no row and no
    curvature with the rest. In balanced sizes, and for each part, `forced` is how large the bounds
    force x to be, and `smallest` is the least size that the data mention. Where the origin
    is feasible it is at most 1, which is the size of an average variable as it was written.
    """

    def __init__(self, problem: Problem) -> None:
        self.n = problem.n
        self.abs_A, self.abs_H, self.abs_c = abs(problem.A), abs(problem.H), np.abs(problem.c)
        self.lower, self.upper = activity_bounds(problem)
        columns, self.part = _balance(self.abs_A, self.abs_H)
        self.parts = int(self.part.max()) + 1
        self.balanced = self.spread(columns)
        self.balanced[self.balanced == 0] = 1.0

        self.cost = self.largest(self.abs_c * columns)
        self.curvature = self.largest(self.abs_H @ columns * columns)
        bounds = np.array([self.lower, self.upper]) / self.balanced
        self._sizes, self._forcing = np.abs(bounds), bounds * [[1], [-1]] > 0
        self._has_faint = ((self._sizes > 0) & (self._sizes < _FAINT)).any()
        self.forced, self.smallest = self._extremes(self._sizes)

    def _extremes(self, magnitudes: Dense) -> tuple[Vector, Vector]:
        forced = self.largest(np.where(self._forcing, magnitudes, 0.0).max(axis=0))
        turning = self.cost / np.where(self.curvature > 0, self.curvature, np.inf)
        mentioned = [self.least(sizes, forced) for sizes in (*magnitudes, turning[self.part])]
        return forced, np.min([*mentioned, np.where(forced > 0, np.inf, 1.0)], axis=0)

    def spread(self, sizes: Vector) -> Vector:
        """From sizes of the variables, those of all activities: the magnitudes of their terms."""
        return np.concatenate([sizes, self.abs_A @ sizes])

    def largest(self, values: Vector) -> Vector:
        """By part, of values for the variables or for all activities."""
        result = np.zeros(self.parts)
        np.maximum.at(result, self.part[: values.size], values)
        return result

    def least(self, values: Vector, beside: Vector) -> Vector:
        """By part, of those values that are more than noise."""
        part, result = self.part[: values.size], np.full(self.parts, np.inf)
        np.minimum.at(result, part, np.where(values > _NOISE * beside[part], values, np.inf))
        return result

    def of_variables(self, x: Vector) -> Vector:
        """A typical size for each variable. It comes from the data: a large x does not lift it."""
        columns, forced, smallest = self.balanced[: self.n], self.forced, self.smallest
        if self._has_faint:
            faint = _FAINT * np.minimum(self.largest(np.abs(x) / columns), 1.0)[self.part]
            forced, smallest = self._extremes(np.where(self._sizes < faint, 0.0, self._sizes))
        typical = np.clip(forced, smallest, _SPREAD * smallest)[self.part[: self.n]]
        # Along a chain of rows such as xₖ₊₁ = 2xₖ + uₖ, the balanced sizes grow though x need not.
        return np.minimum(typical * columns, max(1.0, norm_inf(x)))

    def of_gradient(self, variables: Vector) -> Vector:
        """A typical size for each entry of Hx + c; infinite in a part that has no objective."""
        columns, own = self.balanced[: self.n], self.abs_c + self.abs_H @ variables
        largest = self.largest(own * columns)
        typical = np.minimum(largest, _SPREAD * self.least(own * columns, largest))
        return own + np.where(typical > 0, typical, np.inf)[self.part[: self.n]] / columns

    def of_objective(self, variables: Vector) -> float:
        """The least that a variable of typical size adds to it."""
        shares = (self.abs_c + self.abs_H @ variables) * variables
        return float(shares[shares > 0].min(initial=np.inf))


_KNOWN: WeakKeyDictionary[Problem, Units] = WeakKeyDictionary()


def units_of(problem: Problem) -> Units:
    if problem not in _KNOWN:
        _KNOWN[problem] = Units(problem)
    return _KNOWN[problem]


def forget_units(problem: Problem) -> None:
    _KNOWN.pop(problem, None)


def activity_bounds(problem: Problem) -> tuple[Vector, Vector]:
    return (
        np.concatenate([problem.lower, problem.row_lower]),
        np.concatenate([problem.upper, problem.row_upper]),
    )


def _balance(abs_A: Matrix, abs_H: Matrix) -> tuple[Vector, Indices]:
    """Curtis and Reid's scaling of A, with √diag(H) as one more row; and the parts.

    It minimises the squared logarithms of the scaled entries, by conjugate gradients. The rows'
    factors are eliminated first, so that no step depends on how a row or H was scaled.
    """
    m, n = abs_A.shape
    rows, columns, values = _entries(abs_A)
    root = np.sqrt(abs_H.diagonal())
    if not root.all():  # rounding can leave a zero on the diagonal of a column that has entries
        root = np.where(root > 0, root, np.sqrt(abs_H @ np.ones(n)))
    curved = np.flatnonzero(root)
    rows = np.concatenate([rows, np.full(curved.size, m)])
    columns = np.concatenate([columns, curved])
    logs = np.log(np.concatenate([values, root[curved]]))
    in_row = np.maximum(np.bincount(rows, minlength=m + 1), 1)
    in_column = np.maximum(np.bincount(columns, minlength=n), 1)

    def deviations(entries: Vector) -> Vector:
        """From their rows' means, summed by column."""
        means = np.bincount(rows, entries, m + 1) / in_row
        return np.bincount(columns, entries - means[rows], n).astype(float)

    scale, residual = np.zeros(n), -deviations(logs)
    step = residual / in_column
    product = residual @ step
    for _ in range(_BALANCING_STEPS):
        if product < 1e-8:
            break
        image = deviations(step[columns])
        length = product / (step @ image)
        scale, residual = scale + length * step, residual - length * image
        before, product = product, residual @ (residual / in_column)
        step = residual / in_column + product / before * step

    links = sp.csr_array((np.ones(rows.size), (columns, n + rows)), shape=(n + m + 1,) * 2)
    part = connected_components(links, directed=False)[1][:-1]
    return np.exp(np.clip(scale, -200, 200)), part.astype(np.intp)


def _entries(matrix: Matrix) -> tuple[Indices, Indices, Vector]:
    if sp.issparse(matrix):
        columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        return matrix.indices, columns, matrix.data
    rows, columns = np.nonzero(matrix)
    return rows, columns, matrix[rows, columns]
