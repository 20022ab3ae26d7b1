import re

import pytest

import cpqp
from cpqp.runners._planning import disk
from cpqp.suites import QTS1

from support import plugins

MEDIUM = ("suite=qts1", "suite.m_min=30", "suite.m_max=40", "suite.n_min=100", "suite.n_max=200")


def estimate(text):
    number, unit = re.search(r"need about ([\d.]+) (\w+) of disk", text).groups()
    return float(number) * {"kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}[unit]


def used(store):
    return sum(path.stat().st_size for path in store.rglob("*.parquet"))


def test_the_estimate_is_near_what_a_sweep_then_takes(cli):
    sweep = (*MEDIUM, "suite.count=8", "solver.perturbation=0,1e-3")
    expected = estimate(cli.run(*sweep, "--dry-run").out)
    cli.run(*sweep)
    assert expected == pytest.approx(used(cli.folder / "results"), rel=0.2)
    assert "of disk" not in cli.run(*sweep, "--dry-run").out
    assert estimate(cli.run(*sweep, "store=b", "snapshots=none", "--dry-run").out) < expected / 10


def test_files_are_sampled(cli):
    for problem in QTS1(count=3, m_min=30, m_max=40, n_min=100, n_max=200).problems():
        cpqp.write_problem(problem.load(), cli.folder / f"{problem.name}.qps")
    sweep = ("suite=files", "suite.path=*.qps")
    expected = estimate(cli.run(*sweep, "--dry-run").out)
    cli.run(*sweep)
    assert 0.5 < expected / used(cli.folder / "results") < 2


def test_a_large_sweep_says_so_before_it_starts(cli, monkeypatch):
    monkeypatch.setattr(disk, "_FLOAT_BYTES", 8e15)
    cli.write("interrupt", "")
    told = cli.run(*plugins.install(cli), "suite.count=100", status=130).err
    assert re.search(r"TB of disk, but only .* is free. snapshots=last", told)
