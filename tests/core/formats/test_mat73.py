import io

import h5py
import numpy as np
import pytest

import cpqp
from cpqp._formats import parse_problem

from support.matlab import mat73

BASE = {"H": np.eye(2), "f": [1.0, 2.0]}


def with_lb(make):
    stream = io.BytesIO(mat73(BASE))
    with h5py.File(stream, "r+") as file:
        make(file)
    return stream.getvalue()


def test_a_square_matrix_is_transposed_back():
    A = np.array([[True, True], [False, True]])
    assert np.array_equal(parse_problem(mat73(BASE | {"A": A, "b": [1, 2]}), "f").A, A)


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_no_other_file_is_read(tmp_path, way):
    other = str(tmp_path / "other")
    with h5py.File(other, "w") as file:
        file["lb"] = np.zeros(2)

    def make(file):
        if way == "link":
            file["lb"] = h5py.ExternalLink(other, "lb")
        elif way == "storage":
            file.create_dataset("lb", (2,), "u1", external=[(other, 0, 2)])
        else:
            layout = h5py.VirtualLayout((2,), "f8")
            layout[:] = h5py.VirtualSource(other, "lb", (2,))
            file.create_virtual_dataset("lb", layout)

    with pytest.raises(cpqp.InvalidProblem, match="lb cannot be read: it is a link"):
        parse_problem(with_lb(make), "f")


def test_a_huge_array_is_refused_unread():
    content = with_lb(lambda file: file.create_dataset("lb", (10**6, 10**6), "f8", chunks=(9, 9)))
    with pytest.raises(cpqp.InvalidProblem, match="larger than the limit"):
        parse_problem(content, "f")


def test_a_struct_that_holds_itself_is_read_to_an_end():
    def make(file):
        group = file.create_group("lb")
        group["again"] = group

    with pytest.raises(cpqp.InvalidProblem, match="lb cannot be read: it is a struct"):
        parse_problem(with_lb(make), "f")
