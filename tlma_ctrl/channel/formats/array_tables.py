"""Reads vectors of one length as the columns of a table."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.formats.arrays import Arrays
from tlma_ctrl.channel.formats.carrier import names_a_carrier
from tlma_ctrl.channel.formats.cells import ChooseColumns
from tlma_ctrl.channel.formats.columns import Choice
from tlma_ctrl.channel.formats.table import Table
from tlma_ctrl.channel.formats.user_names import is_blank, twin_problem, user_name
from tlma_ctrl.errors import InputError
from tlma_ctrl.limits import MAX_USERS

_USER_ARRAYS = ("user", "users", "user_names", "usernames", "user_ids")


def require_few_users(arrays: Arrays, count: int, advice: str = "") -> None:
    if count > MAX_USERS:
        raise InputError(f"{arrays.path}: there are {count} users, more than the limit of {MAX_USERS}{advice}")


def _names_the_users(arrays: Arrays, name: str) -> bool:
    """Return False for a `user` that is rather whoever measured: one name in another struct, or anything deeper."""
    if name not in arrays.names or (away := arrays.structs_away(name)) > 1:
        return False
    if not away:
        return True
    with suppress(InputError):
        values = arrays.peek(name)
        return values.size > 1 or values.dtype.kind not in "US"
    return False


def user_labels(arrays: Arrays) -> np.ndarray | None:
    name = next((name for name in _USER_ARRAYS if _names_the_users(arrays, name)), None)
    labels = arrays.raw(name) if name else None
    if labels is not None and labels.dtype.kind not in "biufUS":
        raise InputError(f"{arrays.path}: {name} must hold names or numbers, not {labels.dtype}")
    return labels


def names_of(arrays: Arrays, labels: np.ndarray) -> list[str]:
    texts = (each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in labels.tolist())
    names = [user_name(text.replace("\0", "")) for text in texts]
    for name in names:
        if problem := "a name is empty; name every user" if is_blank(name) else twin_problem(name, names):
            raise InputError(f"{arrays.path}: user: {problem}")
    return names


def _users(arrays: Arrays, labels: np.ndarray | None, count: int) -> tuple[list[str], np.ndarray]:
    if labels is None:
        return ["1"], np.zeros(count, dtype=np.int8)
    if len(labels) not in (1, count):
        raise InputError(f"{arrays.path}: `user` has {len(labels)} entries; it needs one for each of the {count}")
    distinct, owner = np.unique(labels, return_inverse=True)
    require_few_users(arrays, len(distinct))
    spelt = names_of(arrays, distinct)
    users = list(dict.fromkeys(spelt))
    return users, np.broadcast_to(np.array([users.index(name) for name in spelt], dtype=np.int8)[owner], count)


def _numbered(labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind in "iuf" and (np.abs(labels) < 1e15).all() and (labels % 1 == 0).all():
        return labels.astype(np.intp)
    return np.unique(labels, return_inverse=True)[1] + 1


def table_of_arrays(
    arrays: Arrays, choice: Choice, values: Mapping[str, np.ndarray], labels: np.ndarray | None
) -> Table:
    """Return a table with a column for each array.

    `values` holds the arrays that are read already, with every frequency. A single value stands for all rows.
    """
    known = dict(values)
    for name in choice.needed:
        if name not in known:
            known[name] = arrays.finite(name, arrays.numbers(name))
    count = known[choice.needed[0]].size
    for name in choice.optional:
        if name not in known and not names_a_carrier(name) and math.prod(arrays.shape(name)) in (1, count):
            known[name] = arrays.numbers(name)
    for name, array in known.items():
        if array.size not in (max(array.shape, default=1), 0) or array.size not in (1, count) or not count:
            raise InputError(
                f"{arrays.path}: {name} is shaped {array.shape}; "
                f"it must be a vector with one value for each of the {count} in {choice.needed[0]}"
            )
    others = {
        name: _numbered(arrays.raw(name).ravel())
        for name in choice.labels
        if name != "user" and math.prod(arrays.shape(name)) == count
    }
    users, user_of_row = _users(arrays, labels, count)
    return Table(
        arrays.path,
        choice._replace(labels=[] if labels is None else ["user"]),
        users,
        user_of_row,
        np.arange(1, count + 1, dtype=np.int32),
        {name: np.broadcast_to(array.ravel(), count) for name, array in known.items()},
        others,
        arrays.unused(),
        notes=arrays.close(),
        row_word="entry",
    )


def read_array_table(path: Path, anchors: Collection[str], choose: ChooseColumns, ignore: Collection[str]) -> Table:
    arrays = Arrays(path, anchors, ignore)
    try:
        choice = choose(arrays.names)
    except ValueError as error:
        raise arrays.missing(str(error)) from error
    labels = user_labels(arrays)
    return table_of_arrays(arrays, choice, arrays.frequencies(), None if labels is None else labels.ravel())
