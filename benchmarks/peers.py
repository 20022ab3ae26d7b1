"""Each peer's `solve_seconds` against a direct call, which shares no code with cpqp's.

The allowance is 10% or 20 µs. Both have the same settings, so they must take the same number of
iterations. The direct call's data, settings and empty solver are made outside its clock.
"""

import ctypes
import platform
from time import perf_counter

import clarabel
import daqp
import highspy
import numpy as np
import osqp
import piqp
import scipy.sparse as sp
from common import check, finish
from proxsuite import proxqp
from threadpoolctl import threadpool_limits

import cpqp
from cpqp.solvers import Peer, TimedRun, Tolerance

EPS = 1e-6
SECONDS_EACH = 1.0
# Runs in a side's turn. The first is not counted: it inherits the other side's heap and caches.
TURN = 4


def made(n, banded):
    """Equalities, ranged rows and a box. The rows come in two halves, equalities first."""
    random, k = np.random.default_rng(n), max(n // 6, 1)
    if banded:
        H = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).toarray()
        A = np.eye(2 * k, n) + 0.5 * np.eye(2 * k, n, 3)
    else:
        B, A = random.standard_normal((2 * n, n)), random.standard_normal((2 * k, n))
        H = B.T @ B / n
    middle, width = A @ random.random(n), np.repeat([0, 0.5], k)
    rows = {"row_lower": middle - width, "row_upper": middle + width}
    return cpqp.Problem(H, random.standard_normal(n), A, lower=0, upper=1, **rows)


def parts(p, form):
    """H, c, the equalities with their right side, and the ranged rows with theirs."""
    k, low, high = p.m // 2, p.row_lower.copy(), p.row_upper.copy()
    return form(p.H), p.c.copy(), form(p.A[:k]), low[:k], form(p.A[k:]), low[k:], high[k:]


def direct_piqp(p, dense):
    data = *parts(p, np.asfortranarray if dense else sp.csc_matrix), p.lower.copy(), p.upper.copy()
    solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = EPS
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0
    began = perf_counter()
    solver.setup(*data)
    solver.solve()
    return perf_counter() - began, solver.result.info.iter


def direct_clarabel(p, dense):
    H, c, E, b, G, low, high = parts(p, sp.csc_matrix)
    P, box = sp.triu(H, format="csc"), sp.identity(p.n)
    A = sp.vstack([E, G, box, -G, -box], format="csc")
    sides = np.concatenate([b, high, p.upper, -low, -p.lower])
    cones = [clarabel.ZeroConeT(b.size), clarabel.NonnegativeConeT(sides.size - b.size)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = EPS, EPS / 10, 0
    began = perf_counter()
    solver = clarabel.DefaultSolver(P, c, A, sides, cones, settings)
    found = solver.solve()
    return perf_counter() - began, found.iterations


def direct_osqp(p, dense):
    P = sp.csc_matrix(np.triu(p.H))
    A = sp.csc_matrix(np.vstack([p.A, np.eye(p.n)]))
    low, high = np.append(p.row_lower, p.lower), np.append(p.row_upper, p.upper)
    solver = osqp.OSQP()
    settings = {"eps_abs": EPS, "eps_rel": 0, "eps_prim_inf": 1e-9, "eps_dual_inf": 1e-9}
    began = perf_counter()
    solver.setup(P, p.c, A, low, high, verbose=False, max_iter=100_000, **settings)
    found = solver.solve(raise_error=True)
    return perf_counter() - began, found.info.iter


def direct_highs(p, dense):
    builder, A, H = highspy.Highs(), sp.csr_matrix(p.A), sp.csc_matrix(np.tril(p.H))
    solver = highspy.Highs()
    for each in builder, solver:
        each.setOptionValue("output_flag", False)
    builder.addVars(p.n, p.lower, p.upper)
    builder.changeColsCost(p.n, np.arange(p.n), p.c)
    builder.addRows(p.m, p.row_lower, p.row_upper, A.nnz, A.indptr, A.indices, A.data)
    builder.passHessian(p.n, H.nnz, highspy.HessianFormat.kTriangular, H.indptr, H.indices, H.data)
    builder.ensureColwise()
    model = builder.getModel()
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("qp_regularization_value", 0.0)
    for side in "primal", "dual":
        solver.setOptionValue(f"{side}_feasibility_tolerance", EPS)
    began = perf_counter()
    solver.passModel(model)
    solver.run()
    seconds, info = perf_counter() - began, solver.getInfo()
    return seconds, info.qp_iteration_count + info.simplex_iteration_count


def direct_proxqp(p, dense):
    H, c, E, b, G, low, high = parts(p, np.array if dense else sp.csc_matrix)
    if dense:
        data = H, c, E, b, G, low, high, p.lower.copy(), p.upper.copy()
    else:
        G = sp.vstack([G, sp.identity(p.n)], format="csc")
        data = H, c, E, b, G, np.append(low, p.lower), np.append(high, p.upper)
    sizes = p.n, b.size, G.shape[0]
    began = perf_counter()
    solver = proxqp.dense.QP(*sizes, True) if dense else proxqp.sparse.QP(*sizes)
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = EPS
    settings.eps_primal_inf = settings.eps_dual_inf = 1e-9
    settings.check_duality_gap = True
    solver.init(*data)
    solver.solve()
    return perf_counter() - began, solver.results.info.iter


def direct_daqp(p, dense):
    H, c, A = np.array(p.H), np.array(p.c), np.array(p.A)
    low, high = np.append(p.lower, p.row_lower), np.append(p.upper, p.row_upper)
    sense = np.where(low == high, 5, 0).astype(np.intc)
    began = perf_counter()
    found = daqp.solve(H, c, A, high, low, sense, primal_tol=EPS, dual_tol=EPS / 100)
    return perf_counter() - began, found[3]["iterations"]


DIRECT = {
    "piqp": direct_piqp,
    "clarabel": direct_clarabel,
    "osqp": direct_osqp,
    "highs": direct_highs,
    "proxqp": direct_proxqp,
    "daqp": direct_daqp,
}


def compare(package, problem, label):
    peer, ours, theirs = Peer(package=package), [], []
    peer.warm_up()
    began = perf_counter()
    while len(ours) < 11 or perf_counter() - began < SECONDS_EACH:
        runs = [TimedRun(peer, problem, Tolerance(EPS)) for _ in range(TURN)]
        result = [run.finish() for run in runs][-1]
        calls = [DIRECT[package](problem, result.backend == "dense") for _ in range(TURN)]
        ours.append(min(run.seconds for run in runs[1:]))
        theirs.append(min(seconds for seconds, _ in calls[1:]))
    iterations = calls[-1][1]
    counted = result.ipm_iterations or result.active_set_iterations or result.other_iterations or 0
    assert (result.status, counted) == ("optimal", iterations), (package, label, result, iterations)
    # A machine's speed drifts, so each turn is set against its neighbour.
    their = np.median(theirs)
    our = their * np.median(np.divide(ours, theirs))
    what = f"{package}, {label}: {our * 1e6:,.0f} µs against {their * 1e6:,.0f} µs directly"
    check(
        f"{what}; share of the allowance",
        (our - their) / max(their / 10, 20e-6),
        at_most=1,
    )


def keep_the_heap():
    """Or either side may, by luck, pay for fresh pages in every run: a third of ProxQP's time."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 1 << 30)
        ctypes.CDLL(None).mallopt(mmap_threshold, 1 << 25)


if __name__ == "__main__":
    keep_the_heap()
    with threadpool_limits(1):
        for n, banded in (2, False), (15, False), (60, False), (200, False), (300, True):
            problem = made(n, banded)
            for package in DIRECT:
                compare(package, problem, f"{'banded' if banded else 'dense'}, n = {n}")
    finish()
