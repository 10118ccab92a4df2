"""Lists the variables of a MATLAB file up to -v7, after MathWorks' "MAT-File Format".

scipy.io cannot list a file that holds a string or a table, nor size a struct's fields before it loads them all.
"""

import io
import math
import zlib
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from tlma_ctrl.channel.formats.variables import (
    Unreadable,
    Variable,
    matlab_object,
    require_size,
    stacked,
    struct,
)
from tlma_ctrl.limits import MAX_CHANNEL_BYTES

_HEADER_BYTES = 128
_PEEK_BYTES = 512  # holds a variable's class, shape and name
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17
_NUMBER_CLASSES = range(6, 16)
_OTHER_CLASSES = {3: "object", 5: "sparse matrix", 16: "function handle"}
_IS_COMPLEX = 0x800

Order = Literal["little", "big"]


class _Element(NamedTuple):
    kind: int
    body: memoryview
    is_whole: bool


def _elements(view: memoryview, order: Order) -> Iterator[_Element]:
    at = 0
    while at + 8 <= len(view):
        kind, size = int.from_bytes(view[at : at + 4], order), int.from_bytes(view[at + 4 : at + 8], order)
        if kind >> 16:  # up to four bytes share their tag's eight
            yield _Element(kind & 0xFFFF, view[at + 4 : at + 4 + min(kind >> 16, 4)], True)
            at += 8
        else:
            yield _Element(kind, view[at + 8 : at + 8 + size], at + 8 + size <= len(view))
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _next(elements: Iterator[_Element]) -> _Element:
    element = next(elements, None)
    if element is None or not element.is_whole:
        raise ValueError("a variable is cut off")
    return element


def _numbers(element: _Element, order: Order) -> np.ndarray:
    if element.kind not in _NUMBER_TYPES:
        raise ValueError(f"the data type {element.kind} is not known")
    return np.frombuffer(element.body, ("<" if order == "little" else ">") + _NUMBER_TYPES[element.kind])


def _name(element: _Element) -> str:
    return bytes(element.body).decode("utf-8", "replace")


def _strings(element: _Element, shape: tuple[int, ...], order: Order) -> np.ndarray:
    """Return the strings of a char array, which run along its last axis."""
    if element.kind not in _TEXT_TYPES:
        raise ValueError(f"the text type {element.kind} is not known")
    encoding = _TEXT_TYPES[element.kind]
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if order == "little" else "-be"
    text, rows = bytes(element.body).decode(encoding, "replace"), math.prod(shape[:-1]) if shape[-1] else 1
    return np.array([text[row::rows] for row in range(rows)], dtype=str)


def _variable(head: memoryview, whole: Callable[[], memoryview], order: Order, packed: int = 0) -> tuple[str, Variable]:
    """Return a matrix's name and its variable. `head` is the start of a matrix, and `whole` gives all of it."""
    if not head:
        return "", Variable((0, 0), lambda: np.zeros((0, 0)))
    elements = _elements(head, order)
    flags = int.from_bytes(_next(elements).body[:4], order)
    kind = flags & 0xFF
    if kind == _OPAQUE:
        name, _, class_name = (_name(_next(elements)) for _ in range(3))
        return name, matlab_object(class_name)
    shape = tuple(map(int, np.frombuffer(_next(elements).body, "<u4" if order == "little" else ">u4")))
    name = _name(_next(elements))
    if not 1 <= len(shape) <= 32:
        raise ValueError("a variable has no proper shape")

    def content() -> Iterator[_Element]:
        elements = _elements(whole(), order)
        for _ in ("flags", "shape", "name"):
            _next(elements)
        return elements

    def items(elements: Iterator[_Element], count: int) -> list[Variable]:
        bodies = [_next(elements).body for _ in range(count)]
        return [_variable(body, body.toreadonly, order)[1] for body in bodies]

    def numbers() -> np.ndarray:
        require_size(shape, 1)
        elements = content()
        values = _numbers(_next(elements), order).reshape(shape, order="F")
        if flags & _IS_COMPLEX:
            values = values.astype(complex)
            values.imag = _numbers(_next(elements), order).reshape(shape, order="F")
        return values

    def strings() -> np.ndarray:
        require_size(shape, 4)
        return _strings(_next(content()), shape, order) if math.prod(shape) else np.array([""])

    def fields() -> dict[str, list[Variable]]:
        elements = content()
        width, names = int.from_bytes(_next(elements).body, order), bytes(_next(elements).body)
        keys = [names[at : at + width].split(b"\0")[0].decode("latin-1") for at in range(0, len(names), width or 1)]
        values = items(elements, math.prod(shape) * len(keys))
        return {key: values[place :: len(keys)] for place, key in enumerate(keys)}

    if kind in _NUMBER_CLASSES:
        return name, Variable(shape, numbers)
    if kind == _CHAR:
        return name, Variable(shape[:-1], strings)
    if kind == _CELL:
        return name, stacked(shape, lambda: items(content(), math.prod(shape)))
    if kind == _STRUCT:
        return name, struct(shape, fields, packed)
    return name, matlab_object(_OTHER_CLASSES.get(kind, "object"))


def _packed_variable(packed: memoryview, order: Order) -> tuple[str, Variable]:
    head = zlib.decompressobj().decompress(packed[: 1 << 16], _PEEK_BYTES)
    size = int.from_bytes(head[4:8], order)

    def whole() -> memoryview:
        if size > MAX_CHANNEL_BYTES:
            raise Unreadable(f"unpacks to more than the limit of {MAX_CHANNEL_BYTES // 1024**2} MB; save less of it")
        inflater, data = zlib.decompressobj(), bytearray()
        for first in range(0, len(packed), 1 << 16):
            data += inflater.decompress(packed[first : first + (1 << 16)])
            if len(data) > size + 16:
                raise ValueError("a variable is longer than it says")
        if len(data) < size:
            raise ValueError("a variable is cut off")
        return memoryview(data)[8:]

    return _variable(memoryview(head)[8:], whole, order, size)


def _version_4(data: bytes) -> dict[str, Variable]:
    """Return the variables of a version 4 file, which has only plain matrices and no compression."""
    from scipy.io import loadmat

    loaded = loadmat(io.BytesIO(data))  # type: ignore[arg-type, unused-ignore]  # older stubs allow only names
    return {
        name: Variable(array.shape, array.view) if isinstance(array, np.ndarray) else matlab_object("sparse matrix")
        for name, array in loaded.items()
    }


def list_matlab(data: bytes) -> dict[str, Variable]:
    if 0 in data[:4]:
        return _version_4(data)
    mark = data[_HEADER_BYTES - 2 : _HEADER_BYTES]
    if mark not in (b"IM", b"MI"):
        raise ValueError("it does not begin as one")
    order: Order = "little" if mark == b"IM" else "big"
    variables = {}
    for kind, body, is_whole in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if not is_whole or kind not in (_MATRIX, _COMPRESSED):
            raise ValueError("it is cut off or damaged")
        name, variable = _variable(body, body.toreadonly, order) if kind == _MATRIX else _packed_variable(body, order)
        if name:  # the one without a name is MATLAB's own store of objects
            variables[name] = variable
    return variables
