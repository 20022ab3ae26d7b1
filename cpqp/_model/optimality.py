"""How far a primal-dual point is from optimal, measured on the problem as it was stated.

docs/method.md defines both tests, and gives the reasons for the relative one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpqp._model.arrays import Vector, norm_inf
from cpqp._model.problem import Problem
from cpqp._model.units import ROUNDING, activity_bounds, units_of

# Rounding is no excuse once it leaves fewer than five digits of the objective.
_BLURRED = 1e-5


class Residuals(NamedTuple):
    primal: float
    dual: float
    gap: float

    @property
    def largest(self) -> float:
        """NaN, which compares as neither large nor small, counts as infinite."""
        return float("inf") if np.isnan(sum(self)) else max(self)


@dataclass(frozen=True)
class Tolerance:
    """The accuracy asked of a solver: each of the three residuals at most `value`."""

    value: float
    relative: bool = False

    def met(self, problem: Problem, x: Vector, y: Vector, z: Vector) -> bool:
        """Whether x, with row multipliers y and bound multipliers z, is accurate enough."""
        return residuals(problem, x, y, z, self.relative).largest <= self.value


def residuals(
    problem: Problem, x: Vector, y: Vector, z: Vector, relative: bool = False
) -> Residuals:
    """Infinity-norm residuals of a minimisation, whose optimum has Hx + c = Aᵀy + z.

    A multiplier is positive at a lower bound and negative at an upper one.
    """
    with np.errstate(all="ignore"):
        return Measured(problem, x).residuals(y, z) if relative else _absolute(problem, x, y, z)


def _absolute(problem: Problem, x: Vector, y: Vector, z: Vector) -> Residuals:
    """A multiplier that points at an infinite bound counts in full towards the dual residual."""
    activity, multiplier = np.concatenate([x, problem.A @ x]), np.concatenate([z, y])
    lower, upper = activity_bounds(problem)
    violation = np.maximum(np.maximum(lower - activity, activity - upper), 0.0)
    Hx = problem.H @ x
    stationarity = Hx + problem.c - problem.A.T @ y - z
    bound = np.where(multiplier > 0, lower, upper)
    finite = np.isfinite(bound)
    gap = abs(float(x @ Hx) + float(problem.c @ x) - float(bound[finite] @ multiplier[finite]))
    dual = max(norm_inf(stationarity), norm_inf(multiplier[~finite]))
    return Residuals(norm_inf(violation), dual, gap)


class Measured:
    """A point of a minimisation, with the sizes that its errors are relative to.

    The sizes come from the data. The point's own magnitude decides only what rounding excuses.
    """

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, x: Vector) -> None:
        self._problem, self._x = problem, x
        self._units = units = units_of(problem)
        self._variables = units.of_variables(x)
        self._typical = units.spread(self._variables)
        self.activity, self._terms = np.concatenate([x, problem.A @ x]), units.spread(np.abs(x))
        self._Hx, self._gradient_terms = problem.H @ x, units.abs_H @ np.abs(x) + units.abs_c
        self._value = float(x @ (self._Hx / 2 + problem.c))
        self._floor = units.of_objective(self._variables)

    @np.errstate(all="ignore")
    def distances(self, bound: Vector) -> Vector:
        """Of the activities from these bounds, beyond rounding, and relative."""
        beyond = _beyond_rounding(self.activity - bound, self._terms)
        return np.where(beyond == 0, 0.0, beyond / self._typical)

    @property
    def infeasibility(self) -> float:
        nearest = np.clip(self.activity, self._units.lower, self._units.upper)
        return norm_inf(self.distances(nearest))

    @np.errstate(all="ignore")
    def multipliers(self, y: Vector, z: Vector) -> Vector:
        """The relative magnitudes of z and y, by what they add to the gradient."""
        weights = 1 / self._units.of_gradient(self._variables)
        return np.abs(np.concatenate([z, y])) * self._units.spread(weights)

    @np.errstate(all="ignore")
    def residuals(self, y: Vector, z: Vector) -> Residuals:
        problem, units = self._problem, self._units
        size = units.of_gradient(self._variables)
        multiplier, strength = np.concatenate([z, y]), self.multipliers(y, z)
        terms = self._gradient_terms + np.abs(y) @ units.abs_A + np.abs(z)
        stationarity = _beyond_rounding(self._Hx + problem.c - y @ problem.A - z, terms)

        # Each factor is below 1, so a far bound and no bound give the same product.
        bound = np.where(multiplier > 0, units.lower, units.upper)
        slackness = 1 / (1 + 1 / self.distances(bound)) / (1 + 1 / strength)
        dual = norm_inf(np.concatenate([stationarity / size, slackness[np.isinf(bound)]]))

        reach = self._terms + self._typical
        distance = np.minimum(_beyond_rounding(self.activity - bound, self._terms), reach)
        shares = np.abs(multiplier) * distance * (strength > 0)
        excess = shares.sum() + (stationarity * np.isfinite(size)) @ reach[: problem.n]
        blur = self.blur(y)
        gaps = excess / self._objective_size - blur, norm_inf(slackness), blur * (blur > _BLURRED)
        return Residuals(self.infeasibility, dual, float(np.max(gaps)))

    @np.errstate(all="ignore")
    def blur(self, y: Vector) -> float:
        """About the share of the objective that is lost to rounding errors, which add at random."""
        x = np.abs(self._x)
        terms = np.concatenate([self._gradient_terms * x, y * self._terms[x.size :]])
        return float(ROUNDING / 4 * np.hypot.reduce(terms) / (abs(self._value) + self._floor))

    @property
    @np.errstate(all="ignore")
    def excused(self) -> float:
        """The largest relative violation that rounding would excuse in a row that has no room."""
        n, units = self._problem.n, self._units
        nearest = np.where(
            self.activity - units.lower < units.upper - self.activity, units.lower, units.upper
        )
        tight = (self.distances(nearest) < 1) & (self._terms > 0)
        return norm_inf((ROUNDING * self._terms / self._typical)[n:][tight[n:]])

    def excess(self, other: "Measured") -> float:
        """The relative difference of another point's objective from this one's."""
        terms = sum(point._gradient_terms @ np.abs(point._x) for point in (self, other))
        rounding = min(ROUNDING * terms, _BLURRED * (abs(self._value) + self._floor))
        return max(abs(other._value - self._value) - rounding, 0.0) / self._objective_size

    @property
    def _objective_size(self) -> float:
        """A constant can make it smaller, where it cancels the rest, but never larger."""
        return min(abs(self._value), abs(self._value + self._problem.constant)) + self._floor


def _beyond_rounding(error: Vector, terms: Vector) -> Vector:
    return np.maximum(np.abs(error) - ROUNDING * terms, 0.0)
