"""Predicting the active set from iterates, and scoring a prediction."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cpqp._arrays import Mask, Vector
from cpqp._settings import Positive, Settings

Labels = NDArray[np.int8]
ACTIVE, UNDETERMINED, INACTIVE = 1, 0, -1


@dataclass(frozen=True, kw_only=True)
class Predicting(Settings):
    """The settings of a solver whose iterates are used to predict the active set."""

    predictor: Literal["threshold"] = "threshold"
    threshold: Positive = 1e-5


class ThreeSets:
    """The paper's procedure: an index becomes active once xᵢ < C < sᵢ twice in a row."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._held: Mask | None = None

    def __call__(self, x: Vector, s: Vector) -> Labels:
        holds = (x < self._threshold) & (s > self._threshold)
        if self._held is None:
            self._labels = np.full(x.size, UNDETERMINED, dtype=np.int8)
        else:
            settled = np.where(holds & self._held, ACTIVE, INACTIVE)
            doubted = np.where(holds == (self._labels == ACTIVE), self._labels, UNDETERMINED)
            self._labels = np.where(self._labels == UNDETERMINED, settled, doubted).astype(np.int8)
        self._held = holds
        return self._labels


def ratios(predicted: Mask, actual: Mask) -> tuple[float, float, float]:
    """The false-prediction, missed-prediction and correction ratios, which sum to one."""
    union, both = np.count_nonzero(predicted | actual), np.count_nonzero(predicted & actual)
    if union == 0:
        return 0.0, 0.0, 1.0
    false, missed = np.count_nonzero(predicted) - both, np.count_nonzero(actual) - both
    return false / union, missed / union, both / union
