"""Tells the axes of an array of gains apart, by the lengths of the vectors beside it."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes
from tlma_ctrl.channel.formats.notes import Notes
from tlma_ctrl.channel.formats.unused import DELAY, PATH, SNAPSHOT

ROLES = ("position", "user", "frequency", "snapshot")
HOW_TO_NAME_AXES = (
    "name each axis in the config, from position, user, frequency and snapshot, "
    "as in `samples: {file: ..., dimensions: [position, user]}`"
)
_ABOUT_USERS = re.compile(r".*(user|name|label).*|(.*_)?(ues?|tx)(_.*)?")
_LEAST_LIKENESS = 0.8  # two snapshots of one channel at 10 dB SNR are just above it


class Beside(NamedTuple):
    """What the file says beside the gains."""

    position: tuple[str, int]  # a vector's name and length
    users: tuple[str, int] | None
    sweep: tuple[str, int] | None
    vectors: Mapping[str, int]  # all others


def are_alike(gain: Complexes, axis: int) -> bool:
    """Tell whether each slice along `axis` is much the same channel as the next, apart from a factor."""
    slices = np.moveaxis(gain, axis, 0)
    first = slices[0].ravel()
    for each in slices[1:]:
        second = each.ravel()
        powers = np.vdot(first, first).real * np.vdot(second, second).real
        if not abs(np.vdot(first, second)) ** 2 > _LEAST_LIKENESS * powers:
            return False
        first = second
    return True


def _given_roles(shape: tuple[int, ...], dimensions: Sequence[str], beside: Beside) -> dict[int, str]:
    """Return each axis's role as the config gives it.

    `dimensions` may leave out axes of length 1, and MATLAB drops the last ones by itself.
    """
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    axes = long_axes if len(dimensions) == len(long_axes) else list(range(len(dimensions)))
    if not set(long_axes) <= set(axes):
        raise ValueError(f"the gains are shaped {shape}, but `dimensions` names {len(dimensions)} axes; name each")
    roles = {axis: role for axis, role in zip(axes, dimensions, strict=True) if axis in long_axes}
    sizes = {role: shape[axis] for axis, role in roles.items()}
    if "frequency" in sizes and not beside.sweep:
        raise ValueError("`dimensions` names a frequency axis; save its frequencies beside the gains, as freq_hz")
    for role, vector in (("position", beside.position), ("frequency", beside.sweep if "frequency" in sizes else None)):
        if vector and sizes.get(role, 1) != vector[1]:
            raise ValueError(
                f"{vector[0]} has {vector[1]} values, but `dimensions` makes {sizes.get(role, 1)} the {role} axis "
                f"of gains shaped {shape}; correct its order"
            )
    return roles


def _named_like(beside: Beside, size: int, *kinds: re.Pattern[str]) -> str | None:
    matching = (name for name, length in beside.vectors.items() if length == size)
    return next((name for name in matching if any(kind.fullmatch(name) for kind in kinds)), None)


def _role_by_vectors(gain: Complexes, axis: int, beside: Beside, is_alone: bool, notes: Notes) -> str | None:
    """Return the role that the vectors beside an axis give it.

    `is_alone` says that no other axis could count the users.
    """
    size = gain.shape[axis]
    start = f"the gains are shaped {gain.shape}, and their axis of {size} is as long as"
    if beside.users and beside.users[1] == size:
        if beside.sweep and beside.sweep[1] == size:
            notes.warn(
                f"{start} both {beside.users[0]} and {beside.sweep[0]}. It is taken for users; "
                f"to settle it, {HOW_TO_NAME_AXES}"
            )
        return "user"
    if beside.sweep and beside.sweep[1] == size:
        return "frequency"
    if name := _named_like(beside, size, DELAY, PATH):
        raise ValueError(
            f"{start} {name}, so it seems to count paths. Save their sum at the carrier, with the phase of each delay. "
            f"If it counts users, save their names as `user`, or {HOW_TO_NAME_AXES}"
        )
    if name := _named_like(beside, size, SNAPSHOT):
        if is_alone and not beside.users and not are_alike(gain, axis):
            raise ValueError(
                f"{start} {name}, but they differ too much to be snapshots of one user. "
                f"If it counts users, save their names as `user`, or {HOW_TO_NAME_AXES}"
            )
        notes.remarks.append(f"The axis of {size} holds snapshots, going by {name}; they are averaged.")
        return "snapshot"
    return None


def _doubt_users(gain: Complexes, axis: int, beside: Beside, notes: Notes) -> None:
    size = gain.shape[axis]
    notes.remarks.append(f"Nothing names the axis of {size} in gains shaped {gain.shape}; it is taken for users.")
    others = [name for name, length in beside.vectors.items() if length == size and not _ABOUT_USERS.fullmatch(name)]
    if others:
        reason = f"{others[0]} is as long"
    elif are_alike(gain, axis):
        reason = "they are much alike, as the frequencies or snapshots of one user would be"
    else:
        return
    notes.warn(
        f"the axis of {size} in the gains is taken for {size} users, but {reason}. "
        f"If they are users, save their names as `user`; otherwise {HOW_TO_NAME_AXES}"
    )


def find_roles(gain: Complexes, beside: Beside, dimensions: Sequence[str] | None, notes: Notes) -> dict[int, str]:
    """Return what each axis longer than 1 counts. Raises ValueError where that is open."""
    shape = gain.shape
    if dimensions:
        return _given_roles(shape, dimensions, beside)
    name, count = beside.position
    if shape.count(count) != 1 or count < 2:
        raise ValueError(
            f"the gains are shaped {shape} and {name} has {count} values; "
            f"exactly one side of the gains must match the list of positions. If several do, {HOW_TO_NAME_AXES}"
        )
    rest = [axis for axis, size in enumerate(shape) if size not in (1, count)]
    found = {axis: _role_by_vectors(gain, axis, beside, len(rest) == 1, notes) for axis in rest}
    unnamed = [axis for axis, role in found.items() if role is None]
    roles = {axis: role or "user" for axis, role in found.items()}
    if len({shape[axis] for axis in rest}) < len(rest) or list(roles.values()).count("user") > 1:
        raise ValueError(
            f"the gains are shaped {shape}, and the vectors beside them do not say which axis is which. "
            f"Save `user` and `freq_hz` with them, or {HOW_TO_NAME_AXES}"
        )
    if unnamed and not beside.users:
        _doubt_users(gain, unnamed[0], beside, notes)
    return roles | {shape.index(count): "position"}
