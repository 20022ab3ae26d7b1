"""Wall time of `cpqp --help` and of `experiment=paper` with Ray and MLflow."""

import subprocess
import sys
import tempfile

from common import check, cpqp, finish, seconds

if __name__ == "__main__":
    bare = seconds(lambda: subprocess.run([sys.executable, "-c", ""]), 5)
    print(f"python doing nothing: {bare:.3f} s")
    check("cpqp --help, seconds", seconds(lambda: cpqp("--help"), 5), at_most=0.3)
    with tempfile.TemporaryDirectory() as folder:
        paper = ("run", "experiment=paper")
        serial = seconds(
            lambda: cpqp(*paper, "runner=serial", "tracking=none", "store=a", cwd=folder)
        )
        print(f"one core, no Ray, no MLflow: {serial:.1f} s")
        full = seconds(lambda: cpqp(*paper, cwd=folder))
        check("experiment=paper, seconds", full, at_most=90)
        plain = seconds(lambda: cpqp(*paper, "protocol.theory=false", "store=b", cwd=folder))
        check("with the theory's metrics over without", full / plain, at_most=1.15)
    finish()
