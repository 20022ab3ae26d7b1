"""The Newton system of the perturbed central path."""

from typing import Protocol

from cpqp._arrays import Vector
from cpqp._ipm.point import Direction, Model, Point


class LinearAlgebra(Protocol):
    """Solves [H + D, Aᵀ; A, 0] [x; y] = [f; g] for a positive diagonal D."""

    def factorize(self, D: Vector) -> None: ...

    def solve(self, f: Vector, g: Vector) -> tuple[Vector, Vector]: ...


class NewtonSystem:
    def __init__(self, model: Model, linear_algebra: LinearAlgebra) -> None:
        self._model, self._linear_algebra = model, linear_algebra

    def linearize(self, point: Point) -> None:
        H, c, A, b = self._model
        self._point = point
        self._primal = b - A @ point.x
        self._dual = H @ point.x + c - point.y @ A - (point.q - point.phi)
        self._linear_algebra.factorize(point.q / point.p)

    def solve(self, change: Vector) -> Direction:
        """The step that removes the residuals and changes the products p·q by `change`."""
        p, q = self._point.p, self._point.q
        dx, minus_dy = self._linear_algebra.solve(change / p - self._dual, self._primal)
        return Direction(dx, -minus_dy, dx, (change - q * dx) / p)
