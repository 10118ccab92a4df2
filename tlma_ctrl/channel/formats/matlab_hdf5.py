"""Lists the variables of a MATLAB -v7.3 file, which is HDF5 with every array's axes reversed."""

import io
from typing import Any

import h5py
import numpy as np

from tlma_ctrl.channel.formats.variables import (
    Unreadable,
    Variable,
    matlab_object,
    require_few_items,
    require_size,
    stacked,
    struct,
)


def _class_of(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)


def _members(group: Any) -> dict[str, Any]:
    """Links could lead to other files, and names that begin with # are MATLAB's own."""
    return {
        name: group[name]
        for name in group
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
    }


def _values(dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise Unreadable("is stored in another file; save it in this one")
    require_size(dataset.shape, dataset.dtype.itemsize)
    require_size(dataset.chunks or (), dataset.dtype.itemsize)
    return np.asarray(dataset[()])


def _referred(dataset: Any) -> list[Variable]:
    require_few_items(dataset.size)
    return [_variable(dataset.file[reference]) for reference in _values(dataset).ravel()]


def _numbers(dataset: Any) -> np.ndarray:
    stored = _values(dataset).T
    if stored.dtype.names != ("real", "imag"):
        return stored
    values = stored["real"].astype(complex)
    values.imag = stored["imag"]
    return values


def _strings(dataset: Any) -> np.ndarray:
    rows = np.atleast_2d(_values(dataset).T).astype("<u2")
    return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows], dtype=str)


def _struct(group: Any) -> Variable:
    members = _members(group)
    # In a struct array, each field is a list of references with no class of its own.
    lists = [
        each
        for each in members.values()
        if isinstance(each, h5py.Dataset) and h5py.check_ref_dtype(each.dtype) and not _class_of(each)
    ]
    if lists and len(lists) == len(members):
        return struct(lists[0].shape[::-1], lambda: {name: _referred(each) for name, each in members.items()})
    return struct((1, 1), lambda: {name: [_variable(each)] for name, each in members.items()})


def _variable(node: Any) -> Variable:
    kind = _class_of(node)
    if "MATLAB_sparse" in node.attrs:
        return matlab_object("sparse matrix")
    if "MATLAB_object_decode" in node.attrs:
        return matlab_object(kind)
    if not isinstance(node, h5py.Dataset):
        return _struct(node)
    if node.attrs.get("MATLAB_empty"):
        return Variable((0, 0), lambda: np.array([""]) if kind == "char" else np.zeros((0, 0)))
    shape = node.shape[::-1]
    if h5py.check_ref_dtype(node.dtype):
        return stacked(shape, lambda: _referred(node))
    if kind == "char":
        return Variable(shape[:-1], lambda: _strings(node))
    return Variable(shape, lambda: _numbers(node))


def list_matlab_hdf5(data: bytes) -> dict[str, Variable]:
    """Return the variables. The file is in memory, and closes when its last variable is dropped."""
    return {name: _variable(node) for name, node in _members(h5py.File(io.BytesIO(data), "r")).items()}
