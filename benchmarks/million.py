"""A million tiny trials: planned, run with MLflow, resumed, queried and reported on."""

import sys
import tempfile
from pathlib import Path

from common import check, cpqp, finish, measured, seconds
from scale import TINY

TRIALS = 1_000_000
SWEEP = [*TINY, "protocol.iterations=1", "protocol.theory=false", "solver.perturbation=range(40)"]
SWEEP += [f"suite.count={TRIALS // 40}"]
QUERY = """SELECT variant, count(DISTINCT trial_id), avg(correction_ratio_active_set)
           FROM trials JOIN iterations USING (trial_id) GROUP BY ALL"""


def main(folder):
    store = "--store=store"
    for what, extra in (("planning", ["--dry-run"]), ("running", []), ("resuming", [])):
        usage = measured("run", *SWEEP, store, *extra, cwd=folder)
        print(f"{what}: {usage.seconds:.0f} s, with {usage.cpu:.0f} s of the driver's CPU")
        check(f"driver's memory while {what}, MB", usage.memory, at_most=2000)
    counts = "SELECT count(*), count(DISTINCT trial_id) FROM trials WHERE status = 'stopped'"
    found = cpqp("query", counts, store, "--format=csv", cwd=folder).split()[-1]
    assert found == f"{TRIALS},{TRIALS}", found
    print(f"files: {len(list(Path(folder).glob('*/*/study=*/*.parquet')))}")
    print(f"a grouped query: {seconds(lambda: cpqp('query', QUERY, store, cwd=folder)):.1f} s")
    usage = measured("report", store, "--output=report.html", cwd=folder)
    size = Path(folder, "report.html").stat().st_size / 1e6
    print(f"the report: {usage.seconds:.0f} s, {usage.memory:.0f} MB of memory, {size:.1f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else scratch)  # a folder that is given is kept
    finish()
