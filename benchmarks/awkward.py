"""Solves 5,000 problems with planted answers in awkward units, and counts the wrong claims."""

import sys
from collections import Counter
from pathlib import Path

from common import check, finish

import cpqp

CASES = 5_000
# None of these seeds is among the tests', or was used in writing the solvers.
FIRST_SEED = 100_000


def main():
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from support.awkward import awkward

    for solver in ("exact", "active_set"):
        cases = map(awkward, range(FIRST_SEED, FIRST_SEED + CASES))
        verdicts = Counter(case.verdict(cpqp.solve(case.problem, solver)) for case in cases)
        check(f"{solver}: wrong claims", verdicts["wrong"], at_most=0)
        check(f"{solver}: answered", verdicts["right"] / CASES, at_least=0.95)
        print(f"  {dict(verdicts)}")


if __name__ == "__main__":
    main()
    finish()
