"""One solver on one problem: what a protocol works with, and the record that it leaves."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from cpqp._arrays import Mask
from cpqp._prediction import ACTIVE, INACTIVE, Labels, Predicting, ThreeSets, ratios
from cpqp._settings import Positive, Settings
from cpqp.protocols._case import Case
from cpqp.solvers import Iterate, Result

Row = dict[str, Any]
Snapshots = Literal["all", "last", "none"]


@dataclass
class Record:
    """A trial's rows. They fill as it goes, so that a failure keeps the iterates so far."""

    trial: Row = field(default_factory=dict)
    iterations: list[Row] = field(default_factory=list)
    snapshots: list[Row] = field(default_factory=list)


@dataclass
class Trial:
    case: Case
    solver: Any
    pace: Any = None
    snapshots: Snapshots = "all"
    record: Record = field(default_factory=Record)


@dataclass(frozen=True, kw_only=True)
class Protocol(Settings):
    active_threshold: Positive = 1e-5

    @property
    def _scores(self) -> bool:
        """Whether reference solutions are needed."""
        return True

    @property
    def _extra_seconds(self) -> float:
        """What the protocol may need beyond the solver's time limit."""
        return 0.0

    def _run(self, trial: Trial) -> None:
        raise NotImplementedError


class Watcher:
    """Predicts from each iterate, scores the prediction, and records both."""

    def __init__(self, trial: Trial, protocol: Protocol) -> None:
        self._trial, self._protocol = trial, protocol
        self._predict = ThreeSets(getattr(trial.solver, "threshold", Predicting.threshold))
        self._truth: dict[str, Mask] = {}
        self.iteration = -1

    def see(self, iterate: Iterate) -> Labels:
        case, record = self._trial.case, self._trial.record
        self.iteration += 1
        if self.iteration == 0 and self._protocol._scores:
            for name, reference in case.references().items():
                self._truth[name] = (
                    reference.x < self._protocol.active_threshold
                ) & case.form.bounded
        labels = self._predict(iterate.x, iterate.s)
        active, inactive = labels == ACTIVE, np.count_nonzero(labels == INACTIVE)
        lam, phi = np.atleast_1d(iterate.primal_perturbation, iterate.dual_perturbation)
        with np.errstate(all="ignore"):
            row = {
                "iteration": self.iteration,
                "mu": iterate.mu,
                "residual": case.relative_residual(iterate),
                "primal_step": iterate.primal_step,
                "dual_step": iterate.dual_step,
                "primal_perturbation": lam.max(),
                "dual_perturbation": phi.max(),
                "predicted_active": np.count_nonzero(active),
                "predicted_inactive": inactive,
                "predicted_undetermined": labels.size - np.count_nonzero(active) - inactive,
            }
        for name, truth in self._truth.items():
            scores = ratios(active & case.form.bounded, truth)
            for kind, score in zip(("false", "missed", "correction"), scores, strict=True):
                row[f"{kind}_ratio_{name}"] = score
        record.iterations.append(row)
        record.trial |= {"ipm_iterations": self.iteration, "mu": row["mu"]}

        if self._trial.snapshots == "last":
            record.snapshots.clear()
        if self._trial.snapshots != "none":
            vectors = {"x": iterate.x, "y": iterate.y, "s": iterate.s, "labels": labels}
            perturbations = {"primal_perturbation": lam, "dual_perturbation": phi}
            record.snapshots.append({"iteration": self.iteration, **vectors, **perturbations})
        return labels

    def ended_early(self, result: Result | None) -> Row:
        """The columns for a solver that returned before the protocol stopped it."""
        assert result is not None
        if self.iteration < 0 and result.status not in ("infeasible", "numerical_error"):
            message = "this protocol needs a solver that yields iterates; use protocol=solve"
            return {"status": "unsupported", "message": message}
        return {"status": result.status, "message": result.message}
