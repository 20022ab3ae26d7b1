"""`experiment=tuning`: the winner's work and answers on the held-out problems.

Arguments are further overrides, such as `search.seed=1`. The figures are counted again from the
trials, and not taken from the verdict.
"""

import sys
import tempfile
from pathlib import Path

from common import check, cpqp, finish, seconds

from cpqp.analysis import open_store

HELD_OUT = """
    SELECT count(*), count_if(solved IS NOT true), avg(active_set_iterations + phase1_iterations)
    FROM trials JOIN problems USING (study, problem)
    WHERE variant_id = ? AND ('0x' || fingerprint[:8])::BIGINT / 2^32 < ?
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        words = "run", "experiment=tuning", *sys.argv[1:]
        took = seconds(lambda: print(cpqp(*words, cwd=folder).partition("Report:")[0]))
        store = open_store(Path(folder) / "results")
        search = store.launches()[-1]["search"]
        if not search["winner"]:
            sys.exit("no candidate wins  MISSED")
        (count, unsolved, ours), (_, _, theirs) = (
            store.sql(HELD_OUT, [search[side]["variant_id"], search["holdout"]]).iloc[0]
            for side in ("winner", "default")
        )
        print(f"{len(store.trials):,} trials in {took:.0f} s; {count:.0f} held-out problems")
        print(f"iterations of both phases there: {ours:.1f} against the defaults' {theirs:.1f}")
        check("the winner's work over the defaults'", ours / theirs, at_most=0.5)
        check("held-out problems that it does not solve", unsolved, at_most=0)
    finish()
