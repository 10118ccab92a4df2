"""One model of the variables in .npz and .mat files. Listing them is cheap; values are read on demand."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tlma_ctrl.limits import MAX_SAMPLES

_MOST_BYTES_PER_ARRAY = 16 * MAX_SAMPLES
_MOST_ITEMS = 100_000  # in one cell array or struct array
_TABLE_ADVICE = "save table2struct({name}, 'ToScalar', true) in its place, or use writetable for a CSV file"
_WAYS_OUT = {
    "string": "save cellstr({name}) in its place",
    "categorical": "save cellstr({name}) in its place",
    "table": _TABLE_ADVICE,
    "timetable": _TABLE_ADVICE,
    "sparse matrix": "save full({name}) in its place",
}


class Unreadable(Exception):
    """The file is sound, but this variable cannot be used. The message goes on from its `{name}`."""


class Variable(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]  # text comes as an array of strings
    fields: Callable[[], Mapping[str, "Variable"]] | None = None  # of a struct
    packed_bytes: int = 0  # what must be unpacked to list the fields
    kind: str = ""  # of an object that only MATLAB can read


def require_size(shape: Sequence[int], item_bytes: int) -> None:
    count = math.prod(shape)
    if count > MAX_SAMPLES or count * item_bytes > _MOST_BYTES_PER_ARRAY:
        raise Unreadable(
            f"has {count} values, more than the limit of {MAX_SAMPLES}; of a sweep, save only the part near the carrier"
        )


def require_few_items(count: int) -> None:
    if count > _MOST_ITEMS:
        raise Unreadable(f"has {count} items, more than the limit of {_MOST_ITEMS}; save plain matrices")


def matlab_object(kind: str) -> Variable:
    def refuse() -> np.ndarray:
        way_out = _WAYS_OUT.get(kind, "save its values as a plain matrix")
        raise Unreadable(f"is a MATLAB {kind}, which only MATLAB can read; {way_out}")

    return Variable((), refuse, kind=kind)


def stacked(shape: tuple[int, ...], items: Callable[[], Sequence[Variable]]) -> Variable:
    """Return a cell array, or one field of a struct array, as one array whose first axes count the items."""

    def read() -> np.ndarray:
        require_few_items(math.prod(shape))
        variables = items()
        require_size([sum(math.prod(each.shape) for each in variables)], 1)
        arrays = [np.squeeze(each.read()) for each in variables]
        if len({(each.shape, each.dtype.kind == "U") for each in arrays}) > 1:
            raise Unreadable(
                "holds items of different sizes or kinds; save flat vectors, with each entry's user in `user`"
            )
        if not arrays:
            return np.zeros(shape)
        # MATLAB lists the items with the first index running fastest.
        order = np.arange(len(arrays)).reshape(shape, order="F")
        return np.asarray(np.stack(arrays)[order])

    return Variable(shape, read)


def struct(
    shape: tuple[int, ...], items: Callable[[], Mapping[str, list[Variable]]], packed_bytes: int = 0
) -> Variable:
    """Return a struct as a variable. `items` gives, for each field, its value in every element of the struct."""

    def fields() -> Mapping[str, Variable]:
        require_few_items(math.prod(shape))
        return {
            name: values[0] if len(values) == 1 else stacked(shape, values.copy) for name, values in items().items()
        }

    def refuse() -> np.ndarray:
        raise Unreadable("is a struct; save its values as a plain matrix")

    return Variable(shape, refuse, fields, packed_bytes)
