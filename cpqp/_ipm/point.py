"""The state of the method."""

from typing import NamedTuple

from cpqp._arrays import Dense, Vector


class Breakdown(Exception):
    """The method cannot take another step."""


class Model(NamedTuple):
    """min ½xᵀHx + cᵀx subject to Ax = b, x ≥ 0."""

    H: Dense
    c: Vector
    A: Dense
    b: Vector


class Direction(NamedTuple):
    x: Vector
    y: Vector
    p: Vector
    q: Vector


class Point(NamedTuple):
    """p = x + λ and q = s + φ are the distances to the perturbed bounds.

    They are kept in their own right, since x + λ cancels to zero long before p does.
    """

    x: Vector
    y: Vector
    p: Vector
    q: Vector
    lam: float = 0.0
    phi: float = 0.0

    @property
    def mu(self) -> float:
        return float(self.p @ self.q) / self.p.size

    def moved(self, d: Direction, primal: float, dual: float) -> "Point":
        x, p = self.x + primal * d.x, self.p + primal * d.p
        return Point(x, self.y + dual * d.y, p, self.q + dual * d.q, self.lam, self.phi)
