"""What is particular to the peers. test_conformance.py has what they share with our solvers."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import cpqp
from cpqp import Problem
from cpqp._errors import UsageError
from cpqp.solvers import Peer, Result, Tolerance
from cpqp.suites import QTS1

from support.cli import TINY
from support.problems import planted

SIX = ["piqp", "clarabel", "osqp", "highs", "proxqp", "daqp"]
SMALL = planted(1, "definite")[0]
SWEEP = ("suite=qts1", *TINY, "suite.count=1", "protocol=solve")


def test_highs_solves_the_problem_without_regularisation():
    strict = {"tolerance": 1e-9, "relative": False}
    assert cpqp.solve(SMALL, "highs", **strict).status == "optimal"
    regularised = cpqp.solve(SMALL, "highs", options={"qp_regularization_value": 1e-7}, **strict)
    assert regularised.status == "inaccurate"


def test_highs_takes_as_many_threads_as_blas_may():
    for count in 2, 1:
        with threadpool_limits(count):
            assert cpqp.solve(planted(1, "lp")[0], "highs").solved
        probe = highspy.Highs()
        probe.setOptionValue("threads", count)  # it runs only if the process's pool has this size
        assert probe.run() == highspy.HighsStatus.kOk


def test_proxqp_does_not_call_a_feasible_lp_infeasible():
    assert cpqp.solve(planted(1, "lp")[0], "proxqp", tolerance=1e-6, relative=False).solved


@pytest.mark.parametrize("store", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("package", ["piqp", "proxqp"])
def test_the_back_end_follows_the_structure_unless_forced(package, store):
    n = 200
    band = 3 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    for H, fitting, other in (band, "sparse", "dense"), (band + 1, "dense", "sparse"):
        problem = Problem(store(H), np.cos(np.arange(n)), lower=0)
        assert cpqp.solve(problem, package).backend == fitting
        assert cpqp.solve(problem, package, backend=other).backend == other
        assert cpqp.solve(problem, package, options={"backend": other}).backend == other


def test_an_option_of_one_back_end_chooses_it():
    solution = cpqp.solve(SMALL, "piqp", options={"kkt_solver": "sparse_ldlt_cond"})
    assert (solution.backend, solution.claimed_status) == ("sparse", "optimal")


@pytest.mark.parametrize(
    ("package", "option"),
    [
        *((name, "time_limit") for name in ("clarabel", "osqp", "highs", "daqp")),
        ("scs", "time_limit_secs"),
    ],
)
def test_a_peers_own_time_limit(package, option):
    problem = next(QTS1(n_min=200, n_max=250).problems()).load()
    assert cpqp.solve(problem, Peer(package=package, options={option: 1e-9})).status == "timeout"


@pytest.mark.parametrize(
    ("package", "settings", "message"),
    [
        *(
            (name, {"options": options}, message)
            for name in ("piqp", "clarabel", "osqp", "proxqp")
            for options, message in [
                ({"max_itre": 5}, "Did you mean 'max_iter'"),
                ({"max_iter": "many"}, "max_iter must be a whole number"),
                ({"max_iter": 2.5}, "max_iter must be a whole number"),
            ]
        ),
        *((name, {"options": {"verbose": "yes"}}, "true or false") for name in SIX),
        *((name, {"options": {"max_iter": -1}}, "refuses") for name in SIX[:3]),
        ("highs", {"options": {"time_limt": 5}}, "Did you mean 'time_limit'"),
        ("highs", {"options": {"time_limit": "soon"}}, "must be a number"),
        ("highs", {"options": {"solver": "simplx"}}, "solver cannot be 'simplx'"),
        ("daqp", {"options": {"iter_limt": 5}}, "Did you mean 'iter_limit'"),
        ("daqp", {"options": {"primal_tol": True}}, "must be a number"),
        ("piqp", {"options": {"time_limit": 5}}, "no option 'time_limit'"),
        ("piqp", {"options": {"kkt_solver": "sparse_ldl"}}, "Did you mean 'sparse_ldlt'"),
        ("piqp", {"options": {"backend": "dnse"}}, "Did you mean 'dense'"),
        ("piqp", {"options": {"backend": "dense"}, "backend": "sparse"}, "both"),
        ("osqp", {"options": {"solver_type": "drect"}}, "refuses"),
        ("daqp", {"backend": "sparse"}, "daqp has no sparse back end"),
        *((name, {"backend": "dense"}, "no dense back end") for name in (*SIX[1:4], "scs")),
        ("scs", {"options": {"max_itres": 5}}, "scs refuses"),
        ("scss", {}, "Did you mean 'scs'"),
        ("nppro", {}, "nppro is not installed"),
    ],
)
def test_bad_settings_are_refused(package, settings, message):
    with pytest.raises(UsageError, match=message):
        Peer(package=package, **settings)


@pytest.mark.parametrize(
    ("package", "options"),
    [
        ("piqp", {"max_iter": 1e3, "preconditioner_scale_cost": 1, "eps_abs": 1e-10}),
        ("clarabel", {"time_limit": np.inf, "direct_solve_method": "qdldl"}),
        ("osqp", {"polish": True, "adaptive_rho": True, "raise_error": True, "rho": 1}),
        ("osqp", {"solver_type": "direct", "cg_preconditioner": "diagonal", "time_limit": 60}),
        ("highs", {"time_limit": 60, "presolve": "off", "simplex_unscaled_solution_strategy": 1}),
        ("proxqp", {"rho": 1e-7, "mu_eq": 1e-4, "compute_preconditioner": False}),
        ("proxqp", {"initial_guess": "NO_INITIAL_GUESS", "sparse_backend": "SparseCholesky"}),
        ("daqp", {"verbose": False, "eps_prox": 0, "time_limit": 60.5}),
    ],
)
def test_good_options_are_taken(package, options):
    assert cpqp.solve(SMALL, package, options=options, tolerance=1e-6).status == "optimal"


@pytest.mark.parametrize("package", ["piqp", "clarabel", "osqp", "proxqp"])
def test_an_option_wins_over_the_tolerance(package):
    loose = {
        "clarabel": ["tol_feas", "tol_gap_abs"],
        "osqp": ["eps_abs"],
    }.get(package, ["eps_abs", "eps_duality_gap_abs"])
    assert cpqp.solve(SMALL, package, options=dict.fromkeys(loose, 0.1)).status == "inaccurate"


@pytest.mark.parametrize("package", SIX[:5])
def test_without_qpsolvers_the_named_solver_runs_and_prints_only_if_verbose(package):
    code = (
        "import sys, cpqp; sys.modules['qpsolvers'] = None; "
        "problem = cpqp.Problem([[2, 1], [1, 2]], [1, -1]); "
        f"assert cpqp.solve(problem, {package!r}).solved; print('so far quiet', flush=True); "
        f"cpqp.solve(problem, {package!r}, options={{'verbose': True}})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("so far quiet")
    assert package.removesuffix("qp") in done.stdout.lower().removeprefix("so far quiet")


def test_scs_itself_solves_an_unconstrained_problem():
    solution = cpqp.solve(Problem([[2, 1], [1, 2]], [1, -1]), Peer(package="scs"))
    assert solution.solved
    assert solution.other_iterations > 0


@pytest.mark.parametrize("package", [*SIX, "scs"])
def test_solve_returns_a_result_and_a_peer_can_be_copied(package):
    peer = Peer(package=package, options={"verbose": False})
    for twin in pickle.loads(pickle.dumps(peer)), copy.deepcopy(peer):
        data = twin.prepare(SMALL)
        for _ in range(2):
            result = twin.solve(data, Tolerance(1e-6))
            assert isinstance(result, Result)
            assert (result.status, result.timed_with_conversion) == ("optimal", package == "scs")


def test_a_subclass_may_override_solve():
    class Modest(Peer):
        def solve(self, data, tolerance):
            return replace(super().solve(data, tolerance), status="stopped")

    assert cpqp.solve(SMALL, Modest(package="piqp")).status == "stopped"


@pytest.mark.slow
def test_a_misspelt_option_stops_the_launch(cli):
    refused = cli.run(*SWEEP, "solver=piqp", "solver.options.max_itr=5,50", status=2)
    assert "Did you mean 'max_iter'" in refused.err
    assert not (cli.folder / "results").exists()


@pytest.mark.slow
@pytest.mark.parametrize("chosen", [[], ["solver=highs"]])
def test_a_package_is_filed_under_its_own_name(cli, chosen):
    cli.run(*SWEEP, *chosen, "solver.package=scs,piqp")
    columns = "solver, variant, solved, backend, timed_with_conversion, code_version LIKE 'scs %'"
    assert cli.rows(f"SELECT {columns} FROM trials ORDER BY 1") == [
        ("piqp", "piqp", True, "dense", False, False),
        ("scs", "scs", True, "sparse", True, True),
    ]
