import os
import subprocess
import sys

import pytest

KERNEL = """
from cpqp._ipm.compiled import compiled

@compiled
def double(x):
    return FACTOR * x

FACTOR = 2
"""
# Each process waits for the other before it writes its first file, as if they saved at once.
CALL = """
import os, pathlib, sys, time
import numba.core.caching as caching
from kernel import double

write = caching.IndexDataCacheFile._open_for_write
def together(self, path):
    pathlib.Path(f"{os.getpid()}.saving").touch()
    while len(list(pathlib.Path().glob("*.saving"))) < 2:
        time.sleep(0.01)
    return write(self, path)
caching.IndexDataCacheFile._open_for_write = together
print(double(eval(sys.argv[1])), sum(double.stats.cache_hits.values()))
"""
GENERIC = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


@pytest.mark.slow
def test_nodes_with_different_processors_share_a_cache(tmp_path):
    def at_once(*calls):
        processes = [
            subprocess.Popen(
                [sys.executable, "-B", "-c", CALL, argument],
                cwd=tmp_path,
                env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | processor,
                stdout=subprocess.PIPE,
                text=True,
            )
            for argument, processor in calls
        ]
        return [process.communicate(timeout=120)[0].strip() for process in processes]

    (tmp_path / "kernel.py").write_text(KERNEL)
    assert at_once(("3", {}), ("1.5", GENERIC)) == ["6 0", "3.0 0"]
    assert at_once(("3", {}), ("1.5", GENERIC), ("3", GENERIC)) == ["6 1", "3.0 1", "6 0"]
    (tmp_path / "kernel.py").write_text(KERNEL.replace("= 2", "= 10"))
    assert at_once(("3", {})) == ["30 0"]
