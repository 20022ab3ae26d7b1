"""An iteration of `perturbed` on QTS1, beside numpy.linalg.solve on the augmented matrix."""

from itertools import islice

import numpy as np
from common import check, finish, seconds
from threadpoolctl import threadpool_limits

from cpqp.solvers import Perturbed, Tolerance
from cpqp.suites import QTS1

ITERATIONS = 15


def measure(problem):
    def ours():  # all of it: the start, the residuals and the step lengths too
        return list(islice(Perturbed().solve(problem, Tolerance(0.0)), ITERATIONS + 1))

    iterates = [make() for make in ours()[:-1]]
    H, A, rhs = problem.H, problem.A, np.ones(problem.m + problem.n)

    def baseline():
        for point in iterates:
            D = (point.s + point.dual_perturbation) / (point.x + point.primal_perturbation)
            K = np.block([[-H - np.diag(D), A.T], [A, np.zeros((problem.m, problem.m))]])
            np.linalg.solve(K, rhs)

    return seconds(ours, 3) / ITERATIONS, seconds(baseline, 3) / ITERATIONS


if __name__ == "__main__":
    threadpool_limits(1)
    ours, baseline = np.transpose([measure(each.load()) for each in QTS1().problems()])
    print(f"mean iteration: {ours.mean() * 1e3:.2f} ms, baseline {baseline.mean() * 1e3:.2f} ms")
    check("speed-up over the suite", baseline.sum() / ours.sum(), at_least=2)
    check("speed-up, geometric mean", np.exp(np.log(baseline / ours).mean()), at_least=2)
    finish()
