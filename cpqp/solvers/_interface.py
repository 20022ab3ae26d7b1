"""What a solver hands back."""

from collections.abc import Callable, Generator
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from cpqp._arrays import Vector

STATUSES = (
    *("optimal", "stopped", "inaccurate", "infeasible", "unbounded", "iteration_limit"),
    *("numerical_error", "unsupported", "invalid_problem", "timeout", "crashed", "error"),
)


@dataclass(frozen=True)
class Iterate:
    """A point of `problem.standard_form`, with the perturbations λ and φ of its bounds."""

    x: Vector
    y: Vector
    s: Vector
    _: KW_ONLY
    primal_perturbation: float | Vector = 0.0
    dual_perturbation: float | Vector = 0.0
    primal_step: float | None = None
    dual_step: float | None = None

    @property
    def mu(self) -> float:
        products = (self.x + self.primal_perturbation) @ (self.s + self.dual_perturbation)
        return float(products) / self.x.size


@dataclass(frozen=True)
class Result:
    """A solver's claim, in the problem's own variables: at an optimum, Hx + c = Aᵀy + z.

    `certificate` backs an `infeasible` status with row multipliers, and an `unbounded` one with
    a direction in x. `finished` says whether the point is exactly complementary.
    """

    status: str
    x: Vector | None = None
    y: Vector | None = None
    z: Vector | None = None
    _: KW_ONLY
    message: str | None = None
    certificate: Vector | None = None
    finished: bool | None = None
    ipm_iterations: int | None = None
    active_set_iterations: int | None = None
    phase1_iterations: int | None = None


# A function in place of an iterate is called outside the timed section.
Iterates: TypeAlias = Generator[Iterate | Callable[[], Iterate], None, Result]
