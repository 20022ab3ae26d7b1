"""A grouped query and the report, on 100,000 trials of the default 20 iterations."""

import sys
import tempfile
from pathlib import Path

import duckdb
from common import check, cpqp, finish, measured, seconds
from scale import TINY

SWEEP = [*TINY, "suite.count=5000", "solver.perturbation=0,1e-4,1e-3,1e-2,1e-1"]
SWEEP += ["solver.shrink_weight=0.25,0.5,0.75,1", "tracking=none"]
QUERY = """SELECT variant, iteration, avg(correction_ratio_active_set)
           FROM {} JOIN {} USING (trial_id) GROUP BY ALL"""


def main(store):
    cpqp("run", *SWEEP, f"--store={store}")
    files = (f"'{store}/{table}/*/*.parquet'" for table in ("trials", "iterations"))
    print(
        f"DuckDB alone, already loaded: {seconds(duckdb.sql(QUERY.format(*files)).fetchall):.2f} s"
    )
    query = seconds(lambda: cpqp("query", QUERY.format("trials", "iterations"), f"--store={store}"))
    check("cpqp query, seconds", query, at_most=2)

    page = Path(store, "report.html")
    usage = measured("report", f"--store={store}", f"--output={page}")
    check("cpqp report, seconds", usage.seconds, at_most=30)
    check("its memory, MB", usage.memory, at_most=1000)
    check("its size, MB", page.stat().st_size / 1e6, at_most=10)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else scratch)  # a store that is given is resumed
    finish()
