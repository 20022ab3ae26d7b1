"""The loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import isfinite

import numpy as np

from cpqp._ipm.newton import LinearAlgebra, NewtonSystem
from cpqp._ipm.perturbation import Schedule
from cpqp._ipm.point import Breakdown, Direction, Model, Point

Steps = tuple[float, float] | tuple[None, None]


@dataclass(frozen=True)
class Method:
    start: Callable[[Model], Point]
    direction: Callable[[NewtonSystem, Point], Direction]
    step: Callable[[Point, Direction], tuple[float, float]]
    schedule: Schedule
    linear_algebra: LinearAlgebra


def follow_path(model: Model, method: Method) -> Iterator[tuple[Point, Steps]]:
    """Each point with the steps that led to it, until the caller stops or `Breakdown` is raised."""
    newton = NewtonSystem(model, method.linear_algebra)
    point = method.schedule.begin(method.start(model))
    steps: Steps = None, None
    while True:
        if not (isfinite(point.mu + point.x.sum() + point.y.sum()) and point.mu > 0):
            raise Breakdown("the iterate left the range of floating point numbers")
        yield point, steps
        with np.errstate(all="ignore"):
            newton.linearize(point)
            direction = method.direction(newton, point)
            steps = method.step(point, direction)
            point = method.schedule.shrink(point.moved(direction, *steps))
