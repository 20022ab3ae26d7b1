import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import cpqp
from cpqp import InvalidProblem, Problem
from cpqp._model import residuals, signature
from cpqp.suites import QTS1, QTS2

from support.problems import KINDS, piqp_objective, planted


@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.booleans())
def test_the_standard_form_keeps_the_optimum(seed, kind, sparse):
    problem, optimum = planted(seed, kind, sparse)
    form = problem.standard_form
    standard = Problem(form.H, form.c, form.A, form.b, lower=0, constant=form.constant)
    solution = cpqp.solve(standard, "active_set")
    assert solution.objective == pytest.approx(optimum, abs=1e-7)
    stated = form.recover(solution.x, solution.y, solution.z)
    assert residuals(problem, *stated).largest < 1e-7
    assert residuals(standard, *form._lift(*stated)).largest < 1e-7


@pytest.mark.parametrize("wrap", [np.array, sp.csc_array, sp.csr_matrix])
@pytest.mark.parametrize(
    ("H", "cause"),
    [
        ([[1, 1], [0, 1]], "one triangle"),
        ([[2, 1], [0.5, 2]], "not symmetric"),
        ([[1, 2], [2, 1]], "not convex"),
        ([[1, 1.01], [1.01, 1]], "not convex"),
        ([[1e8, 0], [0, -1]], "not convex"),
        ([[0, 1], [1, 0]], "not convex"),
        ([[1, 0], [0, np.nan]], "NaN"),
        ([[1, 0, 0], [0, 1, 0]], "shape"),
        ([[1j, 0], [0, 1]], "real numbers"),
    ],
)
def test_bad_hessians(H, cause, wrap):
    with pytest.raises(InvalidProblem, match=cause):
        Problem(wrap(np.array(H)), [0, 0])


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"c": []}, "no variables"),
        ({"c": [np.inf]}, "infinity"),
        ({"c": [1], "A": [[1]]}, "needs b"),
        ({"c": [1], "A": [[1]], "b": [1, 2]}, "2 entries, but 1"),
        ({"c": [1], "A": [[1]], "b": [1], "row_upper": [1]}, "not both"),
        ({"c": [1], "lower": [np.nan]}, "NaN"),
        ({"c": [1, None]}, "None, which only stands for a missing bound"),
        ({"c": [1], "A": [[1]], "b": [None]}, "None, which only stands for a missing bound"),
        ({"c": [1], "lower": np.inf}, "no number meets"),
        ({"c": [1, 1], "variable_names": ["a", "a"]}, "twice"),
        ({"c": [1], "H": [[1]], "sense": "max"}, "negative semidefinite"),
    ],
)
def test_bad_parts(parts, cause):
    with pytest.raises(InvalidProblem, match=cause):
        Problem(**parts)


def test_none_is_a_missing_bound():
    problem = Problem(
        c=[1, 1], A=np.eye(2), row_upper=(None, 3), lower=[0, None], upper=np.array([None, None])
    )
    assert problem.lower.tolist() == [0, -np.inf]
    assert problem.upper.tolist() == [np.inf, np.inf]
    assert problem.row_upper.tolist() == [np.inf, 3]


@pytest.mark.parametrize("wrap", [np.array, sp.csc_array])
@pytest.mark.parametrize("rank", [3, 39])
@pytest.mark.filterwarnings("ignore::cpqp.ProblemWarning")
def test_a_singular_covariance_in_single_precision(wrap, rank):
    random = np.random.default_rng(0)
    B = random.normal(size=(rank, 40)).astype("f4")
    H = (B.T * random.random(rank).astype("f4")) @ B
    held = sp.csc_array(Problem(wrap(H), np.ones(40)).H).toarray()
    assert np.array_equal(held, held.T)
    assert held == pytest.approx(H, abs=1e-5)
    with pytest.raises(InvalidProblem, match="not symmetric"):
        Problem(wrap(H.astype(float)), np.ones(40))


def test_a_large_entry_excuses_no_asymmetry_in_single_precision():
    with pytest.raises(InvalidProblem, match="not symmetric"):
        Problem(np.float32([[1e7, 0, 0], [0, 2, 1], [0, 0.5, 2]]), np.ones(3))


@pytest.mark.parametrize("wrap", [np.array, sp.csc_array])
@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
@pytest.mark.parametrize("lowest", [-1.3e-7, -4e-11])
def test_a_tolerated_eigenvalue_is_warned_of(wrap, sense, sign, lowest):
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 30)))[0]
    H = sign * (Q * np.r_[lowest, np.zeros(9), np.linspace(0.5, 3, 20)]) @ Q.T
    with pytest.warns(cpqp.ProblemWarning, match=f"eigenvalue of {sign * lowest:.2g},.*saddle"):
        Problem(wrap(H), np.ones(30), sense=sense)


@pytest.mark.parametrize("wrap", [np.array, sp.csc_array])
def test_rounding_in_double_precision_is_not_warned_of(wrap, recwarn):
    random = np.random.default_rng(0)
    B = random.normal(size=(5, 60))
    scaled = B * 10 ** random.uniform(-8, 8, 60)
    Q = np.linalg.qr(np.c_[np.eye(60)[:, :3] @ B[:3, :3], B.T])[0]
    for H in (B.T @ B, scaled.T @ scaled, np.eye(60) - Q @ Q.T, np.ones((60, 60))):
        Problem(wrap(H), np.ones(60))
    assert not recwarn.list


def test_a_problem_neither_shares_nor_yields_its_arrays():
    c = np.ones(2)
    problem = Problem(c=c)
    c[0] = 5
    assert problem.c[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        problem.c[0] = 5


def test_a_large_sparse_problem_is_refused_by_dense_methods():
    n = 200_000
    problem = Problem(sp.eye_array(n), np.ones(n), sp.eye_array(n), row_lower=0, upper=1)
    assert sp.issparse(problem.standard_form.A)
    with pytest.raises(cpqp.Unsupported, match="dense limit of 10,000"):
        cpqp.solve(problem, "active_set")


@pytest.mark.parametrize("index", range(5))
def test_random_suites_follow_their_recipe(index):
    for suite in (QTS1(n_max=150), QTS2(n_max=150)):
        problem, x, y, s = suite.planted(index)
        m, n = problem.A.shape
        assert 2 * m < n < 7 * m
        assert np.linalg.matrix_rank(problem.A) == m
        assert problem.A.T @ y + s - problem.H @ x == pytest.approx(problem.c)
    assert x @ s == 0
    assert np.count_nonzero(x) < m
    assert np.count_nonzero(s) < n - m
    assert problem.objective(x) == pytest.approx(piqp_objective(problem))


def test_a_random_problem_depends_on_seed_and_index_alone():
    def third(**settings):
        return list(QTS1(n_max=60, **settings).problems())[2].load()

    assert np.array_equal(third(count=3).H, third(count=9).H)
    assert third(count=3).c[0] != third(count=3, seed=1).c[0]
    assert np.array_equal(third().A, third(hessian="normal").A)


def test_a_signature_survives_rounding_but_not_an_edit():
    problem = QTS1(n_max=60).planted(0)[0]
    parts = {"H": problem.H, "c": problem.c, "A": problem.A, "b": problem.row_lower}

    def signature_with(**changes):
        return signature(cpqp.Problem(**parts | {"lower": 0} | changes))

    for name, value in parts.items():
        assert signature_with(**{name: value * (1 + 1e-15)}) == signature(problem)
        assert signature_with(**{name: value * 1.0001}) != signature(problem)
    assert signature_with(A=sp.csc_array(problem.A)) == signature(problem)
    for change in ({"c": problem.c[::-1]}, {"A": -problem.A}, {"lower": None}, {"upper": 9}):
        assert signature_with(**change) != signature(problem)
