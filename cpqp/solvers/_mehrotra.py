"""The interior point method at full scale."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from cpqp._model import (
    Indices,
    Problem,
    Restated,
    Tolerance,
    activity_bounds,
    restatements,
)
from cpqp._settings import Natural, Positive
from cpqp.solvers._attempts import Attempts, recovered
from cpqp.solvers._contract import Iterate, Iterates, Result
from cpqp.solvers._interior import InteriorPoint, rehearse, uniform_or_all

if TYPE_CHECKING:
    from cpqp._ipm.loop import Method, State
    from cpqp._ipm.model import Model
    from cpqp._ipm.monitor import Finishing
    from cpqp._ipm.perturbation import Schedule

_INEXACTNESS = 1e-2


@dataclass(frozen=True, kw_only=True)
class Mehrotra(InteriorPoint):
    """A predictor-corrector on the equilibrated problem, with its bounds as they are."""

    correctors: Natural = 0
    equilibration: Natural = 10

    def warm_up(self) -> None:
        _compile_kernels()

    def _ask(self, question: Problem) -> Result:
        exact, tolerance = Exact(), Tolerance(1e-13)
        describe, error = partial(exact._iterate, question), exact._error(question, tolerance)
        run = exact._follow(question, tolerance, describe, error)
        try:
            while True:
                next(run)
        except StopIteration as end:
            return end.value

    def _try_again(
        self, problem: Problem, tolerance: Tolerance, attempts: Attempts
    ) -> Iterator[Iterate | Callable[[], Iterate]]:
        """In balanced units, with the far bounds put back by degrees, while iterations are left."""
        for form in restatements(problem, boxed=True) if self.equilibration else ():
            left = self.max_iterations - (attempts.total("ipm_iterations") or 0) - 1
            if left < 1:
                return
            plain = replace(self, perturbation=0.0, dual_perturbation=None, max_iterations=left)
            result = yield from plain._follow_restated(problem, form, tolerance)
            if attempts.settled_by(result):
                return

    def _follow_restated(self, problem: Problem, form: Restated, tolerance: Tolerance) -> Iterates:
        def describe(model: "Model", state: "State") -> Iterate:
            point = form.recover(*model.recover(state.point.u, state.point.q))
            primal, dual = state.steps
            return Iterate(*problem.standard_form._lift(*point), primal_step=primal, dual_step=dual)

        error = self._error(problem, tolerance)
        result = yield from self._follow(
            form.problem,
            replace(tolerance, relative=True),
            describe,
            lambda answer: error(form.recover(*answer)),
        )
        # The new starting point is one more iterate.
        return replace(recovered(result, form), ipm_iterations=(result.ipm_iterations or 0) + 1)

    def _model(self, problem: Problem) -> "Model":
        from cpqp._ipm.model import Model

        lower, upper = activity_bounds(problem)
        return Model(
            problem.H, problem.c, problem.A, lower, upper, self.equilibration, self.linear_algebra
        )

    def _method(self, schedule: "Schedule") -> "Method":
        from cpqp._ipm import direction, loop, start, step

        return loop.Method(
            start.PenaltyStart(),
            direction.PredictorCorrector(self.correctors),
            step.FractionToBoundary(self.step_fraction, True, self.common_step),
            schedule,
            _INEXACTNESS,
        )

    def _columns(self, problem: Problem, model: "Model") -> Indices:
        return problem.standard_form._columns_of(model.kept[model.pairs.activity], model.pairs.sign)

    def _iterate(self, problem: Problem, model: "Model", state: "State") -> Iterate:
        form, (u, p, q, lam, phi), unit = problem.standard_form, state.point, model.slack_scale
        x, y, s = form._lift(*model.recover(u, q - phi))
        columns = self._columns(problem, model)
        primal, dual = np.zeros((2, form.n))
        x[columns], primal[columns] = (p - lam) * unit, lam * unit
        s[columns], dual[columns] = (q - phi) / unit, phi / unit
        y[form._rows.size :] = -s[form._caps]
        return Iterate(
            x,
            y,
            s,
            primal_perturbation=uniform_or_all(primal),
            dual_perturbation=uniform_or_all(dual),
            primal_step=state.steps[0],
            dual_step=state.steps[1],
        )


@dataclass(frozen=True, kw_only=True)
class Exact(Mehrotra):
    """`Mehrotra`, finished by solving on the predicted active set and verifying the result."""

    finish_from: Positive = 1e-7
    corrections: Natural = 5

    def _finishing(self) -> "Finishing":
        from cpqp._ipm.monitor import Finishing

        return Finishing(self.finish_from, self.corrections)


@cache
def _compile_kernels() -> None:
    rehearse(Exact(max_iterations=12), Exact(linear_algebra="dense", max_iterations=12))
