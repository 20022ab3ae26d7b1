"""The driver with 10,000 and 100,000 tiny trials: planning, memory, files and its ceiling."""

import tempfile
from pathlib import Path

from common import check, cpqp, finish, measured, seconds

TINY = ["suite=qts1", "suite.m_min=2", "suite.m_max=4", "suite.n_min=6", "suite.n_max=12"]
SWEEP = [*TINY, "protocol.iterations=2", "solver.perturbation=range(10)"]


def sweep(trials):
    return ["run", *SWEEP, f"suite.count={trials // 10}", f"store=store{trials}"]


def main(folder):
    planning = seconds(lambda: cpqp(*sweep(100_000), "--dry-run", cwd=folder))
    check("planning 100,000 trials, seconds", planning, at_most=5)
    small, large = (measured(*sweep(trials), cwd=folder) for trials in (10_000, 100_000))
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
    finish()
