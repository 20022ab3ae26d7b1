"""Search directions."""

from dataclasses import dataclass

from cpqp._ipm.newton import NewtonSystem
from cpqp._ipm.point import Direction, Point


@dataclass(frozen=True)
class PathFollowing:
    """One Newton step towards σμ, with σ = min(sigma_max, sigma_factor·μ)."""

    sigma_max: float
    sigma_factor: float

    def __call__(self, newton: NewtonSystem, point: Point) -> Direction:
        mu = point.mu
        return newton.solve(min(self.sigma_max, self.sigma_factor * mu) * mu - point.p * point.q)
