"""The relative test, and the certificates."""

import numpy as np
import pytest
import scipy.sparse as sp

import cpqp
from cpqp._model import certify, residuals
from cpqp.solvers import Result, Tolerance

from support.awkward import awkward
from support.problems import KINDS, planted

INF = np.inf


def passes(problem, x, y=None, z=None):
    y, z = np.zeros(problem.m) if y is None else y, np.zeros(problem.n) if z is None else z
    return Tolerance(1e-9, relative=True).met(problem, *(np.array(v, float) for v in (x, y, z)))


def rescaled(problem, weight, rows, far):
    def side(bound, sign):
        return np.where(np.isinf(bound), sign * far, bound)

    return cpqp.Problem(
        weight * problem.H,
        weight * problem.c,
        sp.diags_array(rows) @ problem.A,
        row_lower=side(problem.row_lower * rows, -1),
        row_upper=side(problem.row_upper * rows, 1),
        lower=side(problem.lower, -1),
        upper=side(problem.upper, 1),
        constant=weight * problem.constant,
    )


@pytest.mark.parametrize("seed", range(30))
def test_residuals_survive_scaling_and_far_bounds(seed):
    random = np.random.default_rng(seed)
    problem = planted(seed, KINDS[seed % 5], sparse=seed % 2)[0]
    best = cpqp.solve(problem)
    x, y, z = (v + 1e-6 * random.standard_normal(v.size) for v in (best.x, best.y, best.z))
    before = residuals(problem, x, y, z, relative=True)
    assert 1e-9 < before.largest < 1e-2

    weight, rows = 10 ** random.uniform(-12, 12), 10 ** random.uniform(-6, 6, problem.m)
    scaled = rescaled(problem, weight, rows, INF)
    point = x, weight * y / rows, weight * z
    assert residuals(scaled, *point, relative=True) == pytest.approx(before, rel=1e-3)
    boxed = rescaled(problem, weight, rows, 1e17)
    assert residuals(boxed, *point, True).largest == pytest.approx(before.largest, rel=1e-3)
    assert passes(boxed, best.x, weight * best.y / rows, weight * best.z)


def test_planted_optima_pass_in_any_units():
    for seed in range(0, 400, 2):
        case = awkward(seed)
        assert passes(case.problem, *case.point), seed


@pytest.mark.parametrize("size", [1e4, 1e10, 1e14])
def test_a_large_x_excuses_no_violation(size):
    rows = {"A": [[1, -1], [1, -1]], "row_lower": [3, -INF], "row_upper": [INF, 2]}
    problem = cpqp.Problem(c=[-1, 0], **rows, lower=0, upper=size)
    assert not passes(problem, [size, size - 3], z=[-1, 0])


def test_nor_one_that_reaches_a_small_bound_through_other_rows():
    A = [[1, -1, -1], [1, -1, 0]]
    rows = {"A": A, "row_lower": [0, -INF], "row_upper": [INF, 0]}
    problem = cpqp.Problem(c=[-1, 0, 0], **rows, lower=[0, 0, 1], upper=1e12)
    assert not passes(problem, [1e12, 1e12, 1], z=[-1, 0, 0])


def test_nor_one_at_the_end_of_a_growing_chain():
    n = 60  # x₀ = 1 and xₖ₊₁ = 2xₖ − uₖ
    A = sp.hstack([sp.eye_array(n, n + 1, k=1) - 2 * sp.eye_array(n, n + 1), sp.eye_array(n)])
    problem = cpqp.Problem(c=np.zeros(2 * n + 1), A=A, b=0, lower=np.eye(2 * n + 1)[0])
    x = np.ones(2 * n + 1)
    assert passes(problem, x)
    x[-1] = 1.001
    assert not passes(problem, x)


def test_a_large_x_excuses_rounding():
    problem = cpqp.Problem(c=[-1, 0], A=[[1, -1]], b=0.1, upper=[1e12, INF])
    x = np.array([1e12, 1e12 - 0.1])
    assert abs(x[0] - x[1] - 0.1) > 1e-5
    assert passes(problem, x, z=[-1, 0])


def test_rounding_is_no_excuse_once_it_has_taken_the_objective():
    problem = cpqp.Problem([[1, -1], [-1, 1]], [-0.1, 0.1], lower=0)
    assert passes(problem, [10.1, 10])

    class Drifts:
        def solve(self, problem, tolerance):
            return Result("optimal", [1e9 + 0.1, 1e9], [], [0, 0])

    solution = cpqp.solve(problem, Drifts())
    assert solution.status == "inaccurate"
    assert "rounding leaves at most 0 digits" in solution.message


@pytest.mark.parametrize("cost", [1e-12, 1, 1e12])
def test_small_costs_count(cost):
    problem = cpqp.Problem(c=[cost, 2 * cost], A=[[1, 1]], b=1, lower=0)
    assert passes(problem, [1, 0], [cost], [0, cost])
    assert not passes(problem, [0, 1])
    assert not passes(problem, [0, 1], [cost], [0, cost])
    assert not passes(problem, [0, 1], [2 * cost], [-cost, 0])


def test_a_large_share_of_the_objective_hides_no_other():
    problem = cpqp.Problem(c=[-1, 1], A=[[1, 1]], row_lower=0, lower=0, upper=[1e12, 1])
    assert passes(problem, [1e12, 0], z=[-1, 1])
    assert not passes(problem, [1e12, 1], z=[-1, 1])


def test_a_bound_that_is_a_rounded_zero_sets_no_unit():
    rows = {"A": [[1, -1, 0], [0, 1, -1]], "b": [1e-16, 0]}
    problem = cpqp.Problem(c=[-1, 0, 0], **rows, upper=[2, INF, INF])
    assert passes(problem, [2, 2, 2 + 1e-12], z=[-1, 0, 0])


@pytest.mark.parametrize("far", [1e10, 1e18, INF])
def test_a_certificate_survives_rounding_beside_far_bounds(far):
    A = np.array([[0.1, 0.7, 0], [0.2, 0.1, 0], [0.3, 0.8, 0], [0, 0, 1]])
    problem = cpqp.Problem(
        c=np.zeros(3),
        A=A,
        row_lower=[1, 1, -INF, -INF],
        row_upper=[INF, INF, 1.999999, far],
        lower=-far,
        upper=far,
    )
    y = np.array([1, 1, -1, -1e-15])
    assert (y @ A).all()
    assert certify(problem, "infeasible", y).tolist() == [1, 1, -1, 0]


def test_nearly_parallel_rows_prove_nothing():
    rows = {"A": [[1, -1], [1, -1 - 1e-10]], "row_lower": [1, -INF], "row_upper": [INF, 0]}
    assert certify(cpqp.Problem(c=[0, 0], **rows), "infeasible", np.array([1.0, -1])) is None


def test_a_far_bound_ends_a_ray():
    assert certify(cpqp.Problem(c=[-1e-12], upper=1e18), "unbounded", np.ones(1)) is None
    assert certify(cpqp.Problem(c=[-1e-12], lower=-1e18), "unbounded", np.ones(1)) == 1
