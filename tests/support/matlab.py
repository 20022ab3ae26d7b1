"""MAT files of version 7.3, laid out as MATLAB does it."""

import io

import h5py
import numpy as np
import scipy.sparse as sp

_CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


def mat73(variables):
    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        for name, value in variables.items():
            _write(file, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


def _write(parent, name, value):
    if isinstance(value, dict):
        node, kind = parent.create_group(name), "struct"
        for field, inner in value.items():
            _write(node, field, inner)
    elif isinstance(value, np.ndarray) and value.dtype == object:
        cells = parent.file.require_group("#refs#")
        for k, cell in enumerate(value):
            _write(cells, f"{name}{k}", cell)
        references = [[cells[f"{name}{k}"].ref] for k in range(value.size)]
        node, kind = parent.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
    elif isinstance(value, str):
        node, kind = parent.create_dataset(name, data=np.uint16([[ord(c)] for c in value])), "char"
    elif sp.issparse(value):
        node, kind, matrix = parent.create_group(name), "double", sp.csc_array(value)
        node.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
        node["jc"] = matrix.indptr.astype("u8")
        if matrix.nnz:
            node["data"], node["ir"] = matrix.data, matrix.indices.astype("u8")
    else:
        array = np.atleast_2d(value)
        kind = _CLASSES.get(array.dtype.name, array.dtype.name)
        data = array.T.astype("u1") if kind == "logical" else array.T
        node = parent.create_dataset(name, data=data if array.size else np.uint64(array.shape))
        if not array.size:
            node.attrs["MATLAB_empty"] = np.uint8(1)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
