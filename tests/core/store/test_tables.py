import csv
import io
import json

import duckdb
import numpy as np
import pandas as pd
import pytest

from cpqp.solvers import Perturbed, TimedRun, Tolerance
from cpqp.suites import QTS1

from support.cli import TINY

pytestmark = pytest.mark.slow

SMALL = ("suite=qts1", "suite.count=2", *TINY)


def test_other_readers_open_a_mixed_store(cli):
    cli.run(*SMALL, "protocol=prediction,crossover", "name=one")
    cli.run(*SMALL, "solver=active_set", "protocol=solve", "name=two")
    trials = pd.read_parquet("results/trials")
    assert trials.groupby("study", observed=True).size().to_dict() == {"one": 4, "two": 2}
    assert (
        trials.query("study == 'two'")[["ipm_iterations", "mu", "solver_perturbation"]]
        .isna()
        .all()
        .all()
    )
    for table in ("trials", "iterations", "snapshots", "problems"):
        theirs = duckdb.sql(f"SELECT count(*) FROM 'results/{table}/*/*.parquet'").fetchall()
        assert (
            theirs
            == cli.rows(f"SELECT count(*) FROM {table}")
            == [(len(pd.read_parquet(f"results/{table}")),)]
        )
    (launch,) = (cli.folder / "results/launches/study=two").iterdir()
    record = json.loads(launch.read_text())
    assert record["config"]["protocol"]["tolerance"] == 1e-6
    assert record["packages"]["numpy"] == np.__version__
    assert "solver=active_set" in record["command"]


def test_snapshots_are_lossless(cli):
    cli.run("suite=qts1", "suite.count=1", "suite.n_max=50")
    stored = cli.rows("SELECT x, y, s, primal_perturbation FROM snapshots ORDER BY iteration")
    assert len(stored) == 21
    for row, iterate in zip(
        stored, TimedRun(Perturbed(), QTS1(n_max=50).planted(0)[0], Tolerance(0.0)), strict=False
    ):
        assert row == (
            list(iterate.x),
            list(iterate.y),
            list(iterate.s),
            [iterate.primal_perturbation],
        )


@pytest.mark.parametrize(("mode", "kept"), [("last", [(20,), (20,)]), ("none", [])])
def test_fewer_snapshots(cli, mode, kept):
    cli.run(*SMALL, f"snapshots={mode}")
    assert cli.rows("SELECT iteration FROM snapshots") == kept
    assert len(pd.read_parquet("results/snapshots")) == len(kept)
    assert "fewer snapshots" in cli.run(*SMALL).err


def test_a_problem_keeps_one_row_that_gains_its_references(cli):
    cli.run(*SMALL, "solver=active_set", "protocol=solve")
    assert cli.rows("SELECT count(*), count(x_ipm) FROM problems") == [(2, 0)]
    cli.run(*SMALL)
    assert cli.rows("SELECT count(*), count(x_ipm) FROM problems") == [(2, 2)]


def test_a_breakdown_keeps_its_iterates(cli):
    cli.write("p.mps", "ROWS\n N C\nCOLUMNS\n X C -1\n Y C 2\nENDATA\n")  # unbounded
    cli.run("suite=files", "suite.path=p.mps", "solver=mehrotra", "protocol.iterations=190")
    ((status, last),) = cli.rows("SELECT status, ipm_iterations FROM trials")
    assert (status, last > 15) == ("numerical_error", True)
    assert cli.rows("SELECT count(*) FROM snapshots") == [(last + 1,)]


@pytest.mark.parametrize("name", ["007", "../up", "it's; DROP TABLE trials", "é [*] 100%", "=1+1"])
def test_odd_names_stay_text(cli, name):
    store = "n=5/a [b]'s?"
    cli.run(*SMALL, f"name={name}", f"--store={store}")
    query = ("query", "SELECT DISTINCT study, n > 5 AS wide FROM trials", "--store", store)
    assert json.loads(cli(*query, "--format=json").out) == [{"study": name, "wide": True}]
    cell = list(csv.reader(io.StringIO(cli(*query, "--format=csv").out)))[1][0]
    assert cell == (f"'{name}" if name[0] == "=" else name)
    assert name in cli("list", "--store", store).out
    assert [path.name for path in cli.folder.iterdir()] == ["n=5"]


def test_query_output(cli):
    cli.run(*SMALL)
    out = cli(
        "query",
        "SELECT sum(ipm_iterations) AS k, 'nan'::DOUBLE AS bad, NULL AS no FROM trials",
        "--format=json",
    ).out
    assert json.loads(out) == [{"k": 40, "bad": None, "no": None}]
    assert "The tables are trials" in cli("query", "SELECT * FROM trails", status=2).err
    assert "syntax error" in cli("query", "SELEC", status=2).err
    assert "no store" in cli("query", "SELECT 1", "--store=nowhere", status=2).err
