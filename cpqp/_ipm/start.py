"""Starting points."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lstsq

from cpqp._ipm.point import Model, Point


@dataclass(frozen=True)
class LeastSquaresStart:
    """Mehrotra's start for a QP: least-norm x and s, each shifted twice."""

    shift: float
    balance: float

    def __call__(self, model: Model) -> Point:
        H, c, A, b = model
        try:
            gram = cho_factor(A @ A.T, check_finite=False)
            x = cho_solve(gram, b, check_finite=False) @ A
            y = cho_solve(gram, A @ (c + H @ x), check_finite=False)
        except np.linalg.LinAlgError:
            x = lstsq(A, b)[0]
            y = lstsq(A.T, c + H @ x)[0]
        s = c + H @ x - y @ A
        x = x + max(-self.shift * x.min(), 0.0)
        s = s + max(-self.shift * s.min(), 0.0)
        product = x @ s
        if product <= 1e-14 * (1 + x.sum() + s.sum()):  # b = 0 or c = 0: the rule gives 0/0
            x, s = x + 1, s + 1
        else:
            x, s = x + self.balance * product / s.sum(), s + self.balance * product / x.sum()
        return Point(x, y, x, s)
