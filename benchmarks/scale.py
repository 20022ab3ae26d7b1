"""The driver with 10,000 and 100,000 tiny trials: planning, memory, files and its ceiling."""

import subprocess
import tempfile
import time
from pathlib import Path

import psutil
from common import CPQP, check, cpqp, finish, seconds

TINY = ["suite=qts1", "suite.m_min=2", "suite.m_max=4", "suite.n_min=6", "suite.n_max=12"]
SWEEP = [*TINY, "protocol.iterations=2", "solver.perturbation=range(10)"]


def sweep(trials):
    return ["run", *SWEEP, f"suite.count={trials // 10}", f"store=store{trials}"]


def launch(arguments, folder):
    """The driver's peak memory in MB, its CPU seconds, and the wall time."""
    began, memory = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen([CPQP, *arguments], cwd=folder, **quiet) as driver:
        while driver.status() != psutil.STATUS_ZOMBIE:
            memory, cpu = max(memory, driver.memory_info().rss), sum(driver.cpu_times()[:2])
            time.sleep(0.05)
        assert driver.wait() == 0
    return memory / 1e6, cpu, time.perf_counter() - began


def main(folder):
    planning = seconds(lambda: cpqp(*sweep(100_000), "--dry-run", cwd=folder))
    check("planning 100,000 trials, seconds", planning, at_most=5)
    small, large = (launch(sweep(trials), folder) for trials in (10_000, 100_000))
    for trials, (memory, cpu, wall) in (("10,000", small), ("100,000", large)):
        print(
            f"{trials} trials: {wall:.0f} s; the driver took {cpu:.1f} s of CPU and {memory:.0f} MB"
        )
    check("driver's memory, MB", large[0], at_most=1000)
    check("its growth from 10,000 trials", large[0] / small[0], at_most=1.5)
    check(
        "files", sum(path.is_file() for path in Path(folder, "store100000").rglob("*")), at_most=999
    )
    resume = seconds(lambda: cpqp(*sweep(100_000), cwd=folder))
    check("finding that all are done, seconds", resume, at_most=5)

    # The driver's CPU time per extra trial, which leaves out starting up.
    print(f"ceiling on tiny trials: {90_000 / (large[1] - small[1]):,.0f} a second")
    qts = ["run", "suite=qts1", "solver.perturbation=0,1e-4,1e-3,1e-2", "tracking=none"]
    few, many = (launch([*qts, f"suite.count={n}", f"store=qts{n}"], folder) for n in (20, 270))
    rate, per_core = 1000 / (many[1] - few[1]), 1000 / (many[2] - few[2]) / psutil.cpu_count()
    print(
        f"ceiling on QTS1 with all snapshots: {rate:,.0f} a second, or {rate / per_core:.0f} cores"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
    finish()
