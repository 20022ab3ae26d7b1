import importlib.util

import pytest

import cpqp

from support import ROOT
from support.cli import TINY
from support.problems import planted

pytestmark = pytest.mark.slow

PEERS = ["piqp", "clarabel", "osqp", "highs", "proxqp", "daqp"]


@pytest.mark.parametrize("peer", PEERS)
def test_a_peers_multipliers_come_back_in_our_convention(peer):
    for seed in range(4):
        problem, optimum = planted(seed, "definite", sparse=seed % 2)
        solution = cpqp.solve(problem, peer, tolerance=1e-7, relative=False)
        assert solution.claimed_status == "optimal"
        assert max(solution.primal_residual, solution.dual_residual, solution.duality_gap) < 1e-4
        assert solution.objective == pytest.approx(optimum, abs=1e-4)
    infeasible = cpqp.Problem([[1]], [0], [[1]], row_lower=2, lower=0, upper=1)
    assert cpqp.solve(infeasible, peer).status != "optimal"


def test_the_tolerance_and_the_options_reach_a_peer(cli):
    sweep = ("suite=qts1", *TINY, "suite.count=1", "protocol=solve", "solver=piqp")
    cli.run(*sweep, "protocol.tolerance=1e-2,1e-10", "protocol.repeats=3")
    loose, tight = cli.rows(
        "SELECT duality_gap, solved, code_version FROM trials ORDER BY protocol_tolerance DESC"
    )
    assert tight[0] <= 1e-10 < loose[0]
    assert "piqp 0." in tight[2]
    cli.run(*sweep, "solver.options.max_iter=2", "name=short")
    assert cli.rows("SELECT status, solved FROM trials WHERE solver_options_max_iter = 2") == [
        ("iteration_limit", False)
    ]


def test_a_missing_peer_is_named_before_the_sweep(cli, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "proxsuite" else find(name)
    )
    assert "pip install proxsuite" in cli.run("solver=exact,proxqp", status=2).err
    assert not (cli.folder / "results").exists()


def test_the_example_plugins(cli):
    cli.run(f"--config-dir={ROOT}/examples/conf", "experiment=plugins")
    assert cli.rows("SELECT count_if(solved), count(DISTINCT round(objective, 4)) FROM trials") == [
        (10, 5)
    ]
    scored = cli.rows(
        """SELECT max(correction_ratio_active_set), count(x) FROM trials
           JOIN iterations USING (trial_id) JOIN snapshots USING (trial_id, iteration)
           WHERE solver = 'admm' AND protocol = 'prediction'"""
    )
    assert scored == [(1, 5 * 21)]


BROKEN = """
import cpqp
from cpqp.solvers import Iterate, Result

class Broken:
    def __init__(self, how: str): self.how = how
    def solve(self, problem, tolerance):
        if self.how == "writes": problem.c[0] = 0
        if self.how == "iterate": return (Iterate([1], [], [1]) for _ in range(3))
        return {"status": Result("optimum"), "short": Result("optimal", [1])}.get(self.how)

class Counted:
    calls = 0
    def solve(self, problem, tolerance):
        Counted.calls += 1
        found = cpqp.solve(problem, "active_set")
        return Result("optimal", found.x, found.y, found.z, message=str(Counted.calls))
"""


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ("none", "NoneType"),
        ("status", "Did you mean 'optimal'"),
        ("short", "has 1 entries"),
        ("iterate", "in standard form"),
        ("writes", "read-only"),
    ],
)
def test_a_solver_that_breaks_the_interface_is_told_how(cli, how, cause):
    cli.write("mine.py", BROKEN)
    assert (
        cause
        in cli.run(
            *TINY,
            "suite.count=1",
            "protocol=solve",
            "solver._target_=mine.Broken",
            f"solver.how={how}",
            status=1,
        ).out
    )


def test_repeats_follow_a_warm_up(cli):
    cli.write("mine.py", BROKEN)
    cli.run(
        *TINY,
        "suite.count=1",
        "protocol=solve",
        "solver._target_=mine.Counted",
        "protocol.repeats=2",
        "protocol.repeat_below=100",
    )
    assert cli.rows("SELECT message, solved FROM trials") == [("1", True)]
    assert __import__("mine").Counted.calls == 3
