import os
import subprocess
import sys

import numpy as np
import pytest

from cpqp._ipm.sparse import SparseKKT


def test_a_zero_pivot_is_noticed_when_refactorising():
    kkt = SparseKKT(np.array([0, 1, 3]), np.array([0, 0, 1]), np.full(3, 1e8), 2)
    assert kkt.factorize(np.ones(2), 0) is not None
    assert kkt.factorize(np.zeros(2), 0) is None  # 1e8 swallows the regularisation


@pytest.mark.slow
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_made_anew(tmp_path, kept):
    def hits():
        code = (
            "import numpy as np; from cpqp._ipm.sparse import _regularisation as f;"
            "assert f(np.zeros(1), 1, 2.0)[0] == 2; print(sum(f.stats.cache_hits.values()))"
        )
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return int(subprocess.check_output([sys.executable, "-c", code], env=env, cwd=tmp_path))

    assert hits() == 0
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:kept])
    assert [hits(), hits()] == [0, 1]
