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

    def begin(self, u: Vector, slack: Vector, multiplier: Vector) -> Point:
        lam, phi = np.full(slack.size, self.primal), np.full(slack.size, self.dual)
        return Point(u, slack + lam, multiplier + phi, lam, phi)

    def shrink(self, point: Point) -> Point:
        if not ((self.primal or self.dual) and point.p.size):
            return point
        p, lam = self._shrunk(point.p, point.lam)
        q, phi = self._shrunk(point.q, point.phi)
        if self.vanish:
            mu = p @ q / p.size
            lam, phi = np.minimum(lam, mu), np.minimum(phi, mu)
        return Point(point.u, p, q, lam, phi)

    def _shrunk(self, distance: Vector, size: Vector) -> tuple[Vector, Vector]:
        lowest = (
            np.lexsort((distance, distance - size))[0]
            if size.min() < size.max()
            else distance.argmin()
        )
        if distance[lowest] < size[lowest]:
            # λ + min x, in an order that keeps the digits of a tiny distance.
            excess = np.minimum(size - size[lowest] + distance[lowest], distance)
            cut = (1 - self.weight) * excess * (size > 0)
        else:
            cut = (1 - self.factor) * size
        return distance - cut, size - cut
