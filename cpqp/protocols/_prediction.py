"""How early, and how well, the active set is predicted."""

from dataclasses import dataclass

from cpqp._residuals import Tolerance
from cpqp._settings import Count
from cpqp.protocols._case import REFERENCES
from cpqp.protocols._trial import Protocol, Trial
from cpqp.protocols._watcher import Watcher
from cpqp.solvers._run import Run


@dataclass(frozen=True, kw_only=True)
class Prediction(Protocol):
    """Take a fixed number of steps, and score every iterate against both references."""

    iterations: Count = 20

    def _run(self, trial: Trial) -> None:
        row, watcher = trial.record.trial, Watcher(trial, self)
        run = Run(trial.solver, trial.case.problem, Tolerance(0.0))
        for iterate in run:
            watcher.see(iterate)
            if watcher.iteration == self.iterations:
                row["status"] = "stopped"
                if absent := [name for name in REFERENCES if name not in trial.case.references()]:
                    row["message"] = (
                        f"no sound {' or '.join(absent)} reference: its ratios are null"
                    )
                break
        else:
            row |= watcher.ended_early(run.result)
        if watcher.iteration >= 0:
            row["solve_seconds"] = run.seconds
