"""When to stop, and when to try to finish."""

from math import inf

import numpy as np

from cpqp._arrays import Mask, Vector
from cpqp._ipm.finish import finish
from cpqp._ipm.loop import State
from cpqp._ipm.model import Model
from cpqp._ipm.newton import Measures
from cpqp._ipm.refinement import KNOBS
from cpqp._residuals import Tolerance
from collections.abc import Callable

Answer = tuple[Vector, Vector, Vector]


def relative_error(m: Measures) -> float:
    return max(m.primal / (1 + m.primal_size), m.dual / (1 + m.dual_size), m.gap / (1 + m.gap_size))


class Monitor:
    """Watches the states. `error(answer)` is the largest residual on the problem as stated."""

    def __init__(self, model: Model, tolerance: Tolerance, error: Callable[[Answer], float], corrections: int | None, finish_from: float) -> None:
        self._model, self._tolerance, self._error = model, tolerance, error
        self._corrections, self._next_finish = corrections, finish_from
        self._previous: State | None = None
        self._best: State | None = None
        self._best_error = self._best_mu = self.least_error = inf
        self._since_progress = self._since_met = 0
        self._answer: Answer | None = None
        self.finished = False

    @property
    def met(self) -> bool:
        return self.least_error <= self._tolerance.value

    def answer(self) -> Answer | None:
        if self._best and not self.met:
            self._consider(self._recover(self._best))
        return self._answer

    def is_done(self, state: State) -> bool:
        m, previous, self._previous = state.measures, self._previous, state
        relative = relative_error(m)
        estimate = relative if self._tolerance.relative else max(m.primal, m.dual, m.gap)
        KNOBS.get('log',len)(f'mu {m.mu:.1e} p {m.primal:.1e} d {m.dual:.1e} g {m.gap:.1e} rel {relative:.1e} {state.steps}') if 'log' in KNOBS else 0
        self._since_progress += 1
        if estimate < 0.9 * self._best_error or (m.mu < 0.5 * self._best_mu and relative > 1e-9 and m.mu > 1e-12):
            self._since_progress = 0
        self._best_mu = min(self._best_mu, m.mu) if self._since_progress == 0 else self._best_mu
        if estimate < self._best_error:
            self._best, self._best_error = state, estimate

        near = estimate <= 10 * self._tolerance.value
        if self._corrections is not None and previous and (relative <= self._next_finish or (near and estimate <= self._tolerance.value) or (relative < 1e-12)):
            self._next_finish = relative * KNOBS.get('again',1e-2)
            if self._finish(state, previous):
                return True
        if near or relative < 1e-13:
            self._consider(self._recover(state))
        if self.met:
            self._since_met += 1
            return self._corrections is None or self._since_met > KNOBS.get('extra',3)
        return self._since_progress > (KNOBS.get('stall',25) if relative > 1e-12 else KNOBS.get('stall2',8))

    def _finish(self, state: State, previous: State) -> bool:
        assert self._corrections is not None
        exactness = min(self._tolerance.value, 1e-9) / 10
        found = finish(self._model, state.point.u, self._predict(state, previous), self._corrections, exactness)
        if found is None:
            return False
        answer = self._model.recover(*found)
        error = self._error(answer)
        KNOBS.get('log',len)(f'   error {error:.1e}')
        self.finished = error <= self._tolerance.value
        if self.finished or error < self.least_error:
            self._answer, self.least_error = answer, error
        return self.finished

    def _predict(self, state: State, previous: State) -> Mask:
        now, before = state.point, previous.point
        mode = KNOBS.get('guess', 'tapia')
        if mode == 'pd':
            return now.p < now.q
        if mode == 'mix':
            a,b=now.p / before.p, now.q / before.q
            return (a/b)**KNOBS.get('pw',4) * now.p/now.q < 1
        return now.p * before.q < now.q * before.p

    def _recover(self, state: State) -> Answer:
        return self._model.recover(state.point.u, state.point.q - state.point.phi)

    def _consider(self, answer: Answer) -> None:
        error = self._error(answer)
        if error < self.least_error or self._answer is None:
            self._answer, self.least_error = answer, error
