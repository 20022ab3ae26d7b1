"""Step lengths."""

from dataclasses import dataclass
from math import inf

from cpqp._arrays import Vector
from cpqp._ipm.point import Direction, Point


def distance_to_boundary(value: Vector, change: Vector) -> float:
    fastest = float((change / value).min(initial=0.0))
    return -1 / fastest if fastest < 0 else inf


@dataclass(frozen=True)
class FractionToBoundary:
    """fraction · min(1, distance) or, with `full_steps`, min(fraction · distance, 1)."""

    fraction: float
    full_steps: bool
    common: bool

    def __call__(self, point: Point, d: Direction) -> tuple[float, float]:
        longest = 1.0 if self.full_steps else self.fraction
        primal = min(self.fraction * distance_to_boundary(point.p, d.p), longest)
        dual = min(self.fraction * distance_to_boundary(point.q, d.q), longest)
        return (min(primal, dual),) * 2 if self.common else (primal, dual)
