import gzip
import lzma
import resource
import struct
import zipfile
import zlib

import numpy as np
import pytest

import cpqp

from support.cli import command

MEGABYTE = bytes(1 << 20)
ABOVE_LIMIT = 1100


def huge_file(path):
    with path.open("wb") as stream:
        stream.truncate(5 << 30)


def gzip_bomb(path):
    path.write_bytes(gzip.compress(MEGABYTE) * ABOVE_LIMIT)


def xz_bomb(path):
    path.write_bytes(lzma.compress(MEGABYTE) * ABOVE_LIMIT)


def mat_bomb(path):
    packer = zlib.compressobj()
    first, rest = (packer.compress(MEGABYTE) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    body = first + rest * ABOVE_LIMIT
    path.write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(body)) + body
    )


def npz_with_a_lying_header(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("c.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
        )


def sparse_giant(path):
    parts = {"data": [1.0], "indices": [0], "indptr": [0, 1], "shape": [2**31 - 1, 1]}
    with path.open("wb") as stream:
        np.savez(stream, **{f"c_{key}": value for key, value in parts.items()})


def too_large_for_dense(path):
    cpqp.write_problem(cpqp.Problem(c=np.ones(60_000), lower=0), path)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (huge_file, "the file is larger than the limit of 1,073,741,824 bytes"),
        (gzip_bomb, "decompressed content is larger than the limit"),
        (xz_bomb, "decompressed content is larger than the limit"),
        (mat_bomb, "decompressed content is larger than the limit"),
        (npz_with_a_lying_header, "has only"),
        (sparse_giant, "beyond the limit"),
        (too_large_for_dense, "dense limit"),
    ],
)
@pytest.mark.slow
def test_refused_under_a_memory_cap(tmp_path, make, cause):
    make(tmp_path / "big.npz")

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (900 << 20,) * 2)

    outcome = command(
        "solve", "big.npz", "solver=active_set", cwd=tmp_path, status=2, preexec_fn=cap
    )
    assert cause in outcome.err


def test_the_limit_is_a_setting(tmp_path, monkeypatch):
    cpqp.write_problem(cpqp.Problem(c=[1]), tmp_path / "p.qps")
    monkeypatch.setenv("CPQP_MAX_FILE_BYTES", "10")
    with pytest.raises(cpqp.InvalidProblem, match="limit of 10 bytes"):
        cpqp.read_problem(tmp_path / "p.qps")
