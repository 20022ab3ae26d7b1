"""How the perturbations start and shrink."""

from dataclasses import dataclass

import numpy as np

from cpqp._arrays import Vector
from cpqp._ipm.point import Point


@dataclass(frozen=True)
class Schedule:
    """The paper's rule, which leaves λ and φ positive at the end.

    With `vanish`, they are also kept below μ, so that the iterates reach the problem's own
    solution. That cut leaves p and q alone: it shows as a residual, which the next step removes.
    """

    primal: float
    dual: float
    weight: float
    factor: float
    vanish: bool

    def begin(self, point: Point) -> Point:
        p, q = point.p + self.primal, point.q + self.dual
        return point._replace(p=p, q=q, lam=self.primal, phi=self.dual)

    def shrink(self, point: Point) -> Point:
        if not (self.primal or self.dual):
            return point
        p, lam = self._shrunk(point.p, point.lam)
        q, phi = self._shrunk(point.q, point.phi)
        point = Point(point.x, point.y, p, q, lam, phi)
        if self.vanish:
            lam, phi = min(lam, point.mu), min(phi, point.mu)
        return Point(p - lam, point.y, p, q, lam, phi)

    def _shrunk(self, distance: Vector, size: float) -> tuple[Vector, float]:
        nearest = float(np.min(distance))
        # min x < 0 means nearest < λ, and then λ − nearest is −min x.
        cut = (1 - self.weight) * nearest if nearest < size else (1 - self.factor) * size
        return distance - cut, size - cut
