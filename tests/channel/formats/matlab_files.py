"""Writes what scipy cannot, laid out as in files that MATLAB wrote: -v7.3, and objects such as `string`."""

import struct

import h5py
import numpy as np


class MatlabObject(str):
    """Its class. MATLAB keeps the content elsewhere in the file."""


def _element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def append_object(path, name, kind):
    handle = [(6, struct.pack("<II", 13, 0)), (5, struct.pack("<ii", 6, 1)), (1, b""), (6, bytes(24))]
    parts = [(6, struct.pack("<II", 17, 0)), (1, name.encode()), (1, b"MCOS"), (1, kind.encode())]
    parts.append((14, b"".join(_element(*part) for part in handle)))
    with open(path, "ab") as file:
        file.write(_element(14, b"".join(_element(*part) for part in parts)))


def _references(group, name, items):
    store = group.file.require_group("#refs#")
    references = [[_write(store, str(len(store)), item).ref] for item in items]
    return group.create_dataset(name, data=references, dtype=h5py.ref_dtype)


def _write(group, name, value):
    if isinstance(value, MatlabObject):
        node, kind = group.create_dataset(name, data=np.zeros((1, 6), "<u4")), value
        node.attrs["MATLAB_object_decode"] = np.int32(3)
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]), "char"
    elif isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, each in value.items():
            _write(node, field, each)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        node, kind = group.create_group(name), "struct"
        for field in value.dtype.names:
            _references(node, field, value[field])
    elif isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        node, kind = _references(group, name, value), "cell"
    else:
        data = np.ascontiguousarray(np.atleast_2d(value).T)
        data = data.view([("real", "<f8"), ("imag", "<f8")]) if data.dtype.kind == "c" else data.astype(float)
        node, kind = group.create_dataset(name, data=data, compression="gzip"), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _write(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
