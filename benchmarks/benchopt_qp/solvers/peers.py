from typing import ClassVar

import clarabel
import numpy as np
import osqp
import piqp
import scipy.sparse as sp
from benchopt import BaseSolver


def with_piqp(P, q, E, b, eps):
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = eps
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0
    solver.setup(P, q, E, b, x_l=np.zeros(q.size), x_u=np.ones(q.size))
    solver.solve()
    return solver.result.x


def with_clarabel(P, q, E, b, eps):
    box, settings = sp.identity(q.size), clarabel.DefaultSettings()
    A = sp.vstack([E, box, -box], format="csc")
    sides = np.concatenate([b, np.ones(q.size), np.zeros(q.size)])
    cones = [clarabel.ZeroConeT(b.size), clarabel.NonnegativeConeT(2 * q.size)]
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = eps, eps / 10, 0
    return clarabel.DefaultSolver(sp.triu(P, format="csc"), q, A, sides, cones, settings).solve().x


def with_osqp(P, q, E, b, eps):
    A, solver = sp.vstack([E, sp.identity(q.size)], format="csc"), osqp.OSQP()
    low, high = np.append(b, np.zeros(q.size)), np.append(b, np.ones(q.size))
    settings = {"eps_abs": eps, "eps_rel": 0, "max_iter": 100_000, "verbose": False}
    solver.setup(sp.triu(P, format="csc"), q, A, low, high, **settings)
    return solver.solve(raise_error=True).x


class Solver(BaseSolver):
    name = "peer"
    parameters: ClassVar = {
        "package": ["piqp", "clarabel", "osqp"],
        "tolerance": [1e-3, 1e-5, 1e-7, 1e-9],
    }

    def set_objective(self, P, q, E, b):
        self.problem = P, q, E, b

    def run(self, _):
        solve = {"piqp": with_piqp, "clarabel": with_clarabel, "osqp": with_osqp}[self.package]
        self.x = np.array(solve(*self.problem, self.tolerance))

    def get_result(self):
        return {"x": self.x}
