"""Reading large MPS and LP files, beside HiGHS. Each read is a process of its own."""

import subprocess
import sys
import tempfile
from pathlib import Path

import highspy
import numpy as np
from common import check, finish

READERS = {
    "cpqp": ("from cpqp import read_problem as read", "read(sys.argv[1])"),
    "HiGHS": ("import highspy; h = highspy.Highs(); h.silent()", "h.readModel(sys.argv[1])"),
}
SCRIPT = """import sys, time; {}
def peak(): return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e3
memory, began = peak(), time.perf_counter(); {}
print(time.perf_counter() - began, peak() - memory)"""


def write(path, megabytes, pairs):
    """Eight entries a column, `pairs` of them to a line; a bound and a Hessian entry for each."""
    random, n = np.random.default_rng(0), int(megabytes * 1e6 / {1: 400, 2: 350}[pairs])
    m = n // 2
    with path.open("w") as file:
        file.write(
            "NAME\nROWS\n N  COST\n" + "".join(f" L  R{i:07}\n" for i in range(m)) + "COLUMNS\n"
        )
        for j in range(n):
            rows = (random.integers(m) + 97 * np.arange(8)) % m
            cells = [f"R{i:07}  {v:12.8f}" for i, v in zip(rows, random.random(8), strict=True)]
            file.writelines(
                f"    C{j:07}  {'   '.join(cells[k : k + pairs])}\n" for k in range(0, 8, pairs)
            )
        file.write("RHS\n" + "".join(f"    RHS       R{i:07}  {1.5:12.8f}\n" for i in range(m)))
        file.write("BOUNDS\n" + "".join(f" UP BND       C{j:07}  {2.5:12.8f}\n" for j in range(n)))
        file.write("QUADOBJ\n" + "".join(f"    C{j:07}  C{j:07}  {0.5:12.8f}\n" for j in range(n)))
        file.write("ENDATA\n")


def as_lp(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.writeModel(str(path.with_suffix(".lp")))
    return path.with_suffix(".lp")


def measure(reader, path):
    command = [sys.executable, "-P", "-c", SCRIPT.format(*READERS[reader]), path]
    return min(tuple(map(float, subprocess.check_output(command).split())) for _ in range(3))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for pairs in (1, 2):
            found, path = {}, Path(folder, "model.mps")
            for megabytes in (5, 50):
                write(path, megabytes, pairs)
                for reader in READERS:
                    time, memory = found[reader, megabytes] = measure(reader, path)
                    size = path.stat().st_size / 1e6
                    print(
                        f"{size:.0f} MB, {pairs} to a line, {reader}: {time:.2f} s, {memory:.0f} MB"
                    )
            check(
                "time against HiGHS at 50 MB",
                found["cpqp", 50][0] / found["HiGHS", 50][0],
                at_most=5,
            )
            for index, what in enumerate(("time", "memory")):
                ours, theirs = (found[r, 50][index] / found[r, 5][index] for r in READERS)
                check(f"{what} for ten times the size (HiGHS: {theirs:.1f})", ours, at_most=13)
        times = []
        for megabytes in (5, 50):
            write(path, megabytes, 1)
            times.append(measure("cpqp", as_lp(path))[0])
            print(f"the {megabytes} MB model in LP format, cpqp: {times[-1]:.2f} s")
        check("time for ten times the size in LP format", times[1] / times[0], at_most=13)
    finish()
