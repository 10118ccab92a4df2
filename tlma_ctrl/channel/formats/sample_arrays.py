"""Reads a channel sampled along the rail from an .npz or a .mat file."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.formats.array_tables import names_of, require_few_users, table_of_arrays, user_labels
from tlma_ctrl.channel.formats.arrays import Arrays
from tlma_ctrl.channel.formats.axes import HOW_TO_NAME_AXES, Beside, find_roles
from tlma_ctrl.channel.formats.carrier import FREQUENCY_TOLERANCE, Sweep, describe_choice, find_sweep
from tlma_ctrl.channel.formats.columns import (
    LINEAR_SIZES,
    NEGATIVE_SIZE,
    POSITION_FORMS,
    SAMPLE_FORMS,
    Choice,
    Form,
    agreed_gains,
    agreed_positions_mm,
    complex_values,
    forms_in,
    receiver_columns,
)
from tlma_ctrl.channel.formats.notes import how_to_ignore
from tlma_ctrl.channel.formats.samples import Samples, samples_of
from tlma_ctrl.channel.formats.table import about
from tlma_ctrl.channel.formats.unused import doubt_beside_samples
from tlma_ctrl.channel.sweep import SweptSamples, kept_points
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S

_GAIN_FORMS = [("h",), *SAMPLE_FORMS]
_COUNT = re.compile(r"(?:n|num|number_of)_?(snap|rep|trial|run|frame|sweep|avg|freq|f$|sub|tone|tap|path|ray|user).*")


def _vector(array: np.ndarray) -> np.ndarray:
    """Return a variable as a vector.

    A matrix that only repeats one vector, as from meshgrid or a struct array, is that vector.
    """
    for axis in range(array.ndim):
        if array.size > max(array.shape) and (array == array.take([0], axis)).all():
            array = array.take([0], axis)
    return array.ravel() if array.size == max(array.shape, default=1) else array


def _read_gains(arrays: Arrays, forms: list[Form]) -> tuple[list[Form], dict[str, np.ndarray]]:
    """Return the forms to compare, and their arrays."""
    shape = arrays.shape(forms[0][0])
    forms = forms[:1] + [form for form in forms[1:] if form[0] not in LINEAR_SIZES or arrays.shape(form[0]) == shape]
    names = dict.fromkeys(name for form in forms for name in form)
    parts = {name: arrays.numbers(name, complex_allowed=name == "h") for name in names}
    if len({np.squeeze(part).shape for part in parts.values()}) > 1:
        raise InputError(
            f"{arrays.path}: {' and '.join(names)} must have the same shape; "
            f"if one is something else, {how_to_ignore(forms[0][0])}"
        )
    if "h" in parts and parts["h"].dtype.kind != "c":
        raise InputError(f"{arrays.path}: h is real, so its phase is missing; save complex values, or h_re and h_im")
    if forms[0][0] in LINEAR_SIZES and ((size := parts[forms[0][0]]) < 0).any():
        raise InputError(f"{arrays.path}: {forms[0][0]}: {size[size < 0][0]:g} {NEGATIVE_SIZE}")
    return forms, {name: part.reshape(parts[forms[0][0]].shape) for name, part in parts.items()}


def _other_vectors(arrays: Arrays) -> dict[str, int]:
    shapes = {name: arrays.shape(name) for name in arrays.unused()}
    return {name: max(shape) for name, shape in shapes.items() if math.prod(shape) == max(shape, default=0) > 1}


def _doubt_counts(arrays: Arrays, users: int) -> None:
    """Warn if the axis that is taken for the users is as long as another count, such as n_snapshots."""
    counted: dict[str, str | None] = {}
    for name in arrays.unused():
        if (match := _COUNT.fullmatch(name)) and math.prod(arrays.shape(name)) == 1:
            try:
                counted[match[1]] = name if arrays.peek(name).item() == users else None
            except InputError:
                continue
    if not counted.get("user") and (equal := next(filter(None, counted.values()), None)):
        arrays.notes.warn(
            f"the axis of {users} in the gains is taken for {users} users, but {equal} is {users} too. "
            f"If they are users, save their names as `user`; otherwise {HOW_TO_NAME_AXES}"
        )


def _at_carrier(arrays: Arrays, sweep: Sweep | None, roles: Mapping[int, str], carrier_hz: float) -> dict[int, int]:
    """Return the axis of the sweep, if there is one, with the index to take."""
    if not sweep:
        return {}
    index = sweep.nearest(carrier_hz)
    if axes := [axis for axis, role in roles.items() if role == "frequency"]:
        arrays.notes.carrier = describe_choice(sweep.name, [float(sweep.hz[index])])
        return {axes[0]: index}
    if np.abs(sweep.hz / carrier_hz - 1).max() > FREQUENCY_TOLERANCE:
        arrays.notes.warn(
            f"{sweep.name} holds {len(sweep.hz)} frequencies, and the gains have no axis for them, "
            f"so they are taken to be at the carrier. If they are, {how_to_ignore(sweep.name)}"
        )
    arrays.notes.left_out.append(sweep.name)
    return {}


def _user_names(arrays: Arrays, labels: np.ndarray | None, count: int) -> list[str]:
    require_few_users(arrays, count, f"; if that axis is something else, {HOW_TO_NAME_AXES}")
    if labels is None:
        return [str(k + 1) for k in range(count)]
    if len(labels) != count:
        raise InputError(
            f"{arrays.path}: {len(labels)} names were given for {count} users; correct `user`, or {HOW_TO_NAME_AXES}"
        )
    names = names_of(arrays, labels)
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{arrays.path}: user: {repeated[0]!r} appears twice; give each user a name of its own")
    return names


def _from_grid(
    arrays: Arrays,
    positions_mm: Floats,
    position_name: str,
    forms: list[Form],
    parts: dict[str, np.ndarray],
    labels: np.ndarray | None,
    sweep: Sweep | None,
    dimensions: Sequence[str] | None,
    carrier_hz: float,
) -> Samples:
    with np.errstate(all="ignore"):
        whole = complex_values(parts, forms[0])
        users = None if labels is None else ("user", len(labels))
        if labels is not None and len(labels) == 1 and labels[0] in set(whole.shape) - {1}:  # a count, as in users = 3
            users, labels = ("user", int(labels[0])), None
        swept = (sweep.name, len(sweep.hz)) if sweep else None
        beside = Beside((position_name, len(positions_mm)), users, swept, _other_vectors(arrays))
        roles = find_roles(whole, beside, dimensions, arrays.notes)
    shape, taken = whole.shape, _at_carrier(arrays, sweep, roles, carrier_hz)
    del whole
    chosen = tuple(slice(taken[a], taken[a] + 1) if a in taken else slice(None) for a in range(len(shape)))
    is_used = np.zeros(shape, dtype=bool)
    is_used[chosen] = True
    for name in forms[0]:
        arrays.finite(name, parts[name], is_used)
    gain = agreed_gains(
        {name: part[chosen] for name, part in parts.items()},
        forms,
        lambda entry: f"entry {np.argwhere(is_used)[entry].tolist()} (counting from 0)",
        arrays.notes,
    )
    axis_of = {role: axis for axis, role in roles.items()}
    names = _user_names(arrays, labels, shape[axis_of["user"]] if "user" in axis_of else 1)
    if "user" in axis_of and not (users or dimensions):
        _doubt_counts(arrays, len(names))
    doubt_beside_samples(arrays.unused(), arrays.notes)

    def per_user(at_one_frequency: Complexes) -> list[Complexes]:
        roles = [role for role in ("user", "position") if role in axis_of]
        moved = np.moveaxis(at_one_frequency, [axis_of[role] for role in roles], [0, -1][-len(roles) :])
        return list(moved.reshape(len(names), -1))

    count, gains, swept_samples = len(positions_mm), per_user(gain), None
    repeated_mm = positions_mm if len(gains[0]) == count else np.tile(positions_mm, len(gains[0]) // count)
    if sweep and taken:
        ((axis, index),) = taken.items()
        kept, steps = kept_points(sweep.hz, index)
        with np.errstate(all="ignore"):
            values = complex_values({name: parts[name].take(kept, axis) for name in forms[0]}, forms[0])
        by_point = [per_user(each) for each in np.split(values, len(kept), axis)]
        by_user = [list(own) for own in zip(*by_point, strict=True)]
        swept_samples = SweptSamples(sweep.hz[kept], steps, [[repeated_mm] * len(kept)] * len(names), by_user)
    return Samples(
        [repeated_mm] * len(names),
        gains,
        names,
        arrays.close(),
        lambda _, i: f"position {i % count + 1}",
        sweep=swept_samples,
    )


def read_sample_arrays(
    path: Path, wavelength_mm: float, dimensions: Sequence[str] | None = None, ignore: Collection[str] = ()
) -> Samples:
    arrays = Arrays(path, [name for (name,) in POSITION_FORMS], ignore)
    try:
        position_forms, gain_forms = forms_in(arrays.names, POSITION_FORMS), forms_in(arrays.names, _GAIN_FORMS)
    except ValueError as error:
        raise arrays.missing(str(error)) from error
    positions = {name: _vector(arrays.finite(name, arrays.numbers(name))) for (name,) in position_forms}
    position_name, count = position_forms[0][0], positions[position_forms[0][0]].size
    if any(each.shape != (count,) for each in positions.values()):
        raise InputError(
            f"{path}: {' and '.join(positions)} must be one list of positions. "
            "If users have positions of their own, save flat vectors, with each entry's user in `user`"
        )
    gain_forms, parts = _read_gains(arrays, gain_forms)
    frequencies = {name: _vector(values).ravel() for name, values in arrays.frequencies().items()}
    if (labels := user_labels(arrays)) is not None:
        labels = _vector(labels).ravel()
    shape = parts[gain_forms[0][0]].shape
    columns = receiver_columns(arrays.names)
    lengths = [*map(len, frequencies.values()), *(math.prod(arrays.shape(name)) for name in columns)]
    if math.prod(shape) == count > 1 and count in shape and count in (*lengths, 0 if labels is None else len(labels)):
        for name in gain_forms[0]:
            arrays.finite(name, parts[name])
        choice = Choice([position_name, *gain_forms[0]], [], columns)
        table = table_of_arrays(arrays, choice, positions | parts | frequencies, labels)
        return samples_of(table, wavelength_mm, gain_forms)
    carrier_hz = SPEED_OF_LIGHT_MM_S / wavelength_mm
    with about(path):
        positions_mm = agreed_positions_mm(
            positions, position_forms, wavelength_mm, lambda entry: f"entry {entry + 1}", arrays.notes
        )
        sweep = find_sweep(frequencies, carrier_hz, arrays.notes)
        return _from_grid(arrays, positions_mm, position_name, gain_forms, parts, labels, sweep, dimensions, carrier_hz)
