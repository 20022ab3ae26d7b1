"""The sweep of `waiting.py` as a benchmark of benchopt. It imports nothing of cpqp."""

import numpy as np
from benchopt import BaseObjective


class Objective(BaseObjective):
    """Minimise x'Px / 2 + q'x subject to Ex = b and 0 <= x <= 1."""

    name = "QP"
    sampling_strategy = "run_once"

    def set_data(self, P, q, E, b):
        self.P, self.q, self.E, self.b = P, q, E, b

    def get_objective(self):
        return {"P": self.P, "q": self.q, "E": self.E, "b": self.b}

    def get_one_result(self):
        return {"x": np.zeros(self.q.size)}

    def evaluate_result(self, x):
        residual = max(np.abs(self.E @ x - self.b).max(), -x.min(), x.max() - 1)
        return {"value": x @ (self.P @ x) / 2 + self.q @ x, "residual": residual}
