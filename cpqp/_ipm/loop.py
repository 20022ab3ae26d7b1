"""The loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from cpqp._ipm.model import Model
from cpqp._ipm.newton import Measures, NewtonSystem
from cpqp._ipm.perturbation import Schedule
from cpqp._ipm.point import Breakdown, Direction, Point
from cpqp._ipm.refinement import Refiner
from cpqp._ipm.start import Start
from cpqp._ipm.step import moved


@dataclass(frozen=True)
class Method:
    start: Callable[[Model, Refiner], Start]
    direction: Callable[[NewtonSystem, Point], Direction]
    step: Callable[[Direction], tuple[float, float]]
    schedule: Schedule
    inexactness: float


class State(NamedTuple):
    point: Point
    measures: Measures
    steps: tuple[float, float] | tuple[None, None]


def follow_path(model: Model, method: Method) -> Iterator[State]:
    """Each point with the steps that led to it, until the caller stops or `Breakdown` is raised."""
    newton = NewtonSystem(model, method.inexactness)
    point = method.schedule.begin(*method.start(model, newton.refiner))
    state = State(point, newton.evaluate(point), (None, None))
    while state.measures.mu < inf and (state.measures.mu > 1e-100 or not point.p.size):
        yield state
        newton.factorize()
        direction = method.direction(newton, point)
        steps = method.step(direction)
        point = method.schedule.shrink(moved(point, direction, model.n, *steps))
        state = State(point, newton.evaluate(point), steps)
    raise Breakdown("the iterate left the range of floating point numbers")
