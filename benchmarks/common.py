"""What the benchmarks share. Run each as a script, on an otherwise idle machine."""

import subprocess
import sys
import time
from pathlib import Path

CPQP = str(Path(sys.executable).with_name("cpqp"))
_missed = []


def seconds(function, repeats=1):
    """The best of `repeats` runs."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def cpqp(*arguments, cwd=None):
    done = subprocess.run([CPQP, *map(str, arguments)], cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def check(what, value, *, at_most=None, at_least=None):
    met = value <= at_most if at_least is None else value >= at_least
    target = f"at most {at_most:g}" if at_least is None else f"at least {at_least:g}"
    print(f"{what}: {value:.3g} (target: {target}){'' if met else '  MISSED'}", flush=True)
    if not met:
        _missed.append(what)


def finish():
    sys.exit(1 if _missed else 0)
