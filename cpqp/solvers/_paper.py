"""The paper's two algorithms."""

from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Annotated, Literal

from cpqp._model import Indices, Problem
from cpqp._settings import Fraction, Interval, Positive
from cpqp.solvers._contract import Iterate, Result
from cpqp.solvers._interior import InteriorPoint, Perturbation, rehearse, uniform_or_all
from cpqp.solvers._mehrotra import Exact

if TYPE_CHECKING:
    from cpqp._ipm.loop import Method, State
    from cpqp._ipm.model import Model
    from cpqp._ipm.monitor import Answer
    from cpqp._ipm.perturbation import Schedule

# The paper solves each Newton system exactly.
_INEXACTNESS = 1e-7


@dataclass(frozen=True, kw_only=True)
class Perturbed(InteriorPoint):
    """Algorithm 1 of the paper: on the standard form, with no scaling."""

    perturbation: Perturbation = 1e-3
    step_fraction: Fraction = 0.9995
    step_rule: Literal["scaled", "printed"] = "scaled"
    sigma_max: Fraction = 0.1
    sigma_factor: Positive = 100.0
    start: Literal["lp", "gradient", "footnote"] = "lp"
    start_shift: Annotated[float, Interval(1)] = 1.5
    start_balance: Positive = 0.5

    def warm_up(self) -> None:
        _compile_kernels()

    def prepare(self, problem: Problem) -> Problem:
        """Converts to standard form outside the timed section."""
        _ = problem.standard_form.H, problem.standard_form.A
        return problem

    def _ask(self, question: Problem) -> Result:
        return Exact()._ask(question)

    def _model(self, problem: Problem) -> "Model":
        from cpqp._ipm.model import Model

        return Model.of_standard_form(problem.standard_form, self.linear_algebra)

    def _columns(self, problem: Problem, model: "Model") -> Indices:
        return model.pairs.activity

    def _method(self, schedule: "Schedule") -> "Method":
        from cpqp._ipm import direction, loop, start, step

        return loop.Method(
            start.LeastNormStart(self.start, self.start_shift, self.start_balance),
            direction.PathFollowing(self.sigma_max, self.sigma_factor),
            step.FractionToBoundary(
                self.step_fraction, self.step_rule == "printed", self.common_step
            ),
            schedule,
            _INEXACTNESS,
        )

    def _stated(self, problem: Problem, answer: "Answer") -> "Answer":
        return problem.standard_form.recover(*answer)

    def _iterate(self, problem: Problem, model: "Model", state: "State") -> Iterate:
        u, p, q, lam, phi = state.point
        return Iterate(
            p - lam,
            -u[model.n :],
            q - phi,
            primal_perturbation=uniform_or_all(lam),
            dual_perturbation=uniform_or_all(phi),
            primal_step=state.steps[0],
            dual_step=state.steps[1],
        )


@dataclass(frozen=True, kw_only=True)
class Unperturbed(Perturbed):
    """Algorithm 2, the baseline: λ = φ = 0, which no override changes."""

    perturbation: float = field(default=0.0, init=False)
    dual_perturbation: None = field(default=None, init=False)


@cache
def _compile_kernels() -> None:
    Exact().warm_up()
    rehearse(Perturbed(max_iterations=20))
