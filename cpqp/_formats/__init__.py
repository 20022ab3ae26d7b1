"""Problem files. The content decides the format; the extension does not."""

import os
import warnings
from pathlib import Path

from cpqp._errors import InvalidProblem, ProblemWarning
from cpqp._formats.container import decompressed, read_bytes
from cpqp._formats.conventions import problem_from_arrays
from cpqp._formats.mat import is_mat, read_mat
from cpqp._formats.mps import read_mps
from cpqp._formats.npz import is_npz, read_npz
from cpqp._problem import Problem

_FORMAT_SUFFIXES = (".mps", ".qps", ".sif", ".mat", ".npz")
_COMPRESSION_SUFFIXES = (".gz", ".bz2")


def problem_stem(file_name: str) -> str | None:
    """The name without its extensions, or None if they are not those of a problem file."""
    path = Path(file_name)
    if path.suffix.lower() in _COMPRESSION_SUFFIXES:
        path = path.with_suffix("")
    return path.stem if path.suffix.lower() in _FORMAT_SUFFIXES else None


def read_problem(path: str | os.PathLike[str]) -> Problem:
    """Read an MPS, QPS, MAT or NPZ file, plain or compressed with gzip or bzip2.

    Raises `InvalidProblem` with the file, the line and the cause. Conventions that may surprise
    the file's author are reported as `ProblemWarning`.
    """
    return parse_problem(read_bytes(Path(path)), os.fspath(path))


def parse_problem(content: bytes, file_name: str) -> Problem:
    notes: list[str] = []
    try:
        content = decompressed(content)
        if is_npz(content):
            problem = problem_from_arrays(read_npz(content), notes)
        elif is_mat(content):
            problem = problem_from_arrays(read_mat(content), notes)
        else:
            problem = read_mps(content, notes)
    except InvalidProblem as error:
        raise InvalidProblem(f"{file_name}: {error}") from None
    except MemoryError:
        raise InvalidProblem(f"{file_name}: there is not enough memory to read it") from None
    for note in notes:
        warnings.warn(f"{file_name}: {note}", ProblemWarning, stacklevel=3)
    problem.name = problem.name or problem_stem(file_name) or Path(file_name).name
    return problem
