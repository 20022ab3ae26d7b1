"""Runs `experiment=shootout` (or reads a store that has it) and checks the solver's targets."""

import sys
import tempfile

import numpy as np
from common import check, cpqp, finish

from cpqp.analysis import open_store


def time_ratio(trials, solver="exact", against="piqp"):
    seconds = trials[trials.solved].pivot(index="problem", columns="solver", values="solve_seconds")
    return np.exp(np.log(seconds[solver] / seconds[against]).mean())


def main(store):
    cpqp("run", "experiment=shootout", "tracking=none", f"--store={store}")
    trials = open_store(store, "shootout").sql(
        """SELECT *, claimed_status = 'optimal' AND NOT solved AS refuted
           FROM trials JOIN problems USING (study, problem)"""
    )
    groups = trials.groupby(["suite", "protocol_tolerance", "solver"])
    table = groups[["solved", "finished", "refuted"]].sum().join(groups.size().rename("trials"))
    table["time against PIQP, or HiGHS"] = [
        time_ratio(
            trials[(trials.suite == suite) & (trials.protocol_tolerance == tolerance)],
            solver,
            "highs" if suite == "netlib" else "piqp",
        )
        for suite, tolerance, solver in table.index
    ]
    print(table.to_string())
    ours = trials.query("solver == 'exact'")
    for tolerance, target in ((1e-6, 133), (1e-9, 127)):
        these = trials.query("suite == 'maros_meszaros' and protocol_tolerance == @tolerance")
        exact = these.query("solver == 'exact'")
        check(f"Maros-Meszaros solved at {tolerance:g}", exact.solved.sum(), at_least=target)
        check("  time against PIQP", time_ratio(these), at_most=3)
        print("  unsolved:", *sorted(exact.problem[~exact.solved]))
    for suite in ("qts1", "qts2"):
        check(f"{suite}: time against PIQP", time_ratio(trials[trials.suite == suite]), at_most=1)
    objectives = trials.query("suite == 'netlib'").pivot(
        index="problem", columns="solver", values="objective"
    )
    agree = (objectives["exact"] / objectives["highs"] - 1).abs() <= 1e-7
    check("Netlib objectives equal to HiGHS's", agree.sum(), at_least=len(agree))
    check("claims refuted", ours.refuted.sum(), at_most=0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else scratch)
    finish()
