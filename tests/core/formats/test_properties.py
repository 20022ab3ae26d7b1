import gzip
import lzma
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import cpqp
from cpqp._formats import parse_problem

from support.problems import KINDS, assert_same, planted


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("written")


@given(
    st.integers(0, 10**6),
    st.sampled_from(KINDS),
    st.booleans(),
    st.sampled_from(["qps", "npz", "MPS.gz", "qps.bz2", "npz.xz"]),
)
def test_writing_then_reading_gives_the_same_problem(folder, seed, kind, sparse, suffix):
    problem = planted(seed, kind, sparse)[0]
    problem = problem if seed % 2 else cpqp.Problem(-problem.H, problem.c, sense="max", upper=-1)
    cpqp.write_problem(problem, folder / f"p.{suffix}")
    again = cpqp.read_problem(folder / f"p.{suffix}")
    assert_same(again, problem)
    assert (again.variable_names, again.row_names) == (problem.variable_names, problem.row_names)


NAMES = st.lists(
    st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=4)
    | st.sampled_from(["OBJ", "RHS", "BND", "MARKER", "1", "*"]),
    min_size=2,
    max_size=2,
    unique=True,
)


@given(NAMES, NAMES, st.lists(st.floats(-1e15, 1e15), min_size=2, max_size=2))
def test_any_names_and_ranges_survive_qps_or_are_warned_of(folder, variables, rows, sides):
    problem = cpqp.Problem(
        np.eye(2),
        [0, 1],
        np.ones((2, 2)),
        row_lower=min(sides),
        row_upper=max(sides),
        lower=[-np.inf, sides[0]],
        upper=[np.inf, sides[1]],
        variable_names=variables,
        row_names=rows,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cpqp.write_problem(problem, folder / "p.qps")
    again = cpqp.read_problem(folder / "p.qps")
    assert_same(again, problem, 1e-15 * len(caught))
    assert caught or (list(again.variable_names), list(again.row_names)) == (variables, rows)


@pytest.mark.parametrize(
    "form", ["qps", "gzip", "xz", "npz", "mat", "compressed mat", "struct mat", "version 4 mat"]
)
def test_a_mutated_file_gives_a_problem_or_our_own_error(folder, form):
    problem, path = (
        planted(3, "singular", sparse=True)[0],
        folder / f"m.{'npz' if form == 'npz' else 'qps'}",
    )
    cpqp.write_problem(problem, path)
    if form.endswith("mat"):
        arrays = {
            "Q": problem.H,
            "c": problem.c,
            "A": problem.A,
            "rl": problem.row_lower,
            "lb": problem.lower,
        }
        options = {"format": "4"} if "4" in form else {"do_compression": "compressed" in form}
        arrays = {"problem": arrays} if "struct" in form else arrays
        scipy.io.savemat(path, arrays, appendmat=False, **options)
    pack = {"gzip": partial(gzip.compress, mtime=0), "xz": lzma.compress}.get(form, bytes)
    original = pack(path.read_bytes())
    words = [
        *original.split()[:400],
        b"\n",
        b"\0",
        b"inf",
        b"1e999",
        b"-1e308",
        b"\xff\xff\xff\x7f",
        b"$",
        b"\nRANGES\n",
    ]
    random, refused = np.random.default_rng(0), 0
    for _ in range(400):
        content = bytearray(original)
        for place in random.integers(len(content), size=random.integers(1, 4)):
            new = words[random.integers(len(words))] if random.random() < 0.5 else random.bytes(1)
            content[place : place + random.choice([len(new), len(new), 0, 9])] = new
        refused += 1
        with suppress(cpqp.InvalidProblem), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            refused -= isinstance(parse_problem(bytes(content), "f"), cpqp.Problem)
    assert refused > 50


def test_writing_refuses_what_it_cannot_do(tmp_path):
    problem = cpqp.Problem(c=[1], A=[[1]], row_lower=2, row_upper=1)
    for name, cause in [("p.lp", "writes .qps"), ("p.qps", "cross"), ("no/p.npz", "cannot write")]:
        with pytest.raises(cpqp.UsageError, match=cause):
            cpqp.write_problem(problem, tmp_path / name)
    assert not list(tmp_path.iterdir())
