"""Reads a channel sampled along the rail from a table, an .npz or a .mat file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.formats.arrays import Arrays
from tlma_ctrl.channel.formats.columns import (
    FREQUENCY_NAMES,
    POSITION_FORMS,
    SAMPLE_FORMS,
    at_carrier,
    complex_values,
    frequency_names,
    in_mm,
    one_form,
    phase_doubts,
    sample_columns,
)
from tlma_ctrl.channel.formats.csv_file import read_table
from tlma_ctrl.channel.formats.table import user_name
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S
from tlma_ctrl.limits import MAX_SAMPLES, MAX_USERS

_ARRAY_FORMS = [("h",), *SAMPLE_FORMS]


class Samples(NamedTuple):
    positions_mm: list[Floats]
    gain: list[Complexes]
    users: list[str] | None
    warnings: tuple[str, ...] = ()


def read_samples(path: Path, wavelength_mm: float) -> Samples:
    if path.suffix.lower() in (".npz", ".mat"):
        return _from_arrays(path, wavelength_mm)
    table = read_table(path, sample_columns, MAX_SAMPLES)
    table.finish(SPEED_OF_LIGHT_MM_S / wavelength_mm)
    position, first, second = table.columns
    positions_mm = in_mm(position, table.columns[position], wavelength_mm)
    return Samples(
        table.per_user(positions_mm),
        table.per_user(complex_values(table.columns, first, second)),
        table.users,
        table.warnings,
    )


def _gains(arrays: Arrays, names: list[str]) -> Complexes:
    parts = {name: arrays.finite(name, arrays.numbers(name, complex_allowed=name == "h")) for name in names}
    if names == ["h"] and parts["h"].dtype.kind != "c":
        raise InputError(f"{arrays.path}: h is real, so its phase is missing; save complex values, or h_re and h_im")
    if len({part.shape for part in parts.values()}) > 1:
        raise InputError(f"{arrays.path}: {' and '.join(names)} must have the same shape")
    return parts["h"] if names == ["h"] else complex_values(parts, *names)


def _require_carrier(arrays: Arrays, carrier_hz: float) -> None:
    for name in frequency_names(arrays.names):
        values = arrays.finite(name, arrays.numbers(name).ravel())
        try:
            if not at_carrier(name, values, carrier_hz).all():
                raise ValueError(f"{name} holds several frequencies; save the gains at the carrier alone")
        except ValueError as error:
            raise InputError(f"{arrays.path}: {error}") from error


def _from_arrays(path: Path, wavelength_mm: float) -> Samples:
    arrays = Arrays(
        path, {"user", "users", *FREQUENCY_NAMES, *(name for form in (*POSITION_FORMS, *_ARRAY_FORMS) for name in form)}
    )
    try:
        (position,), gain_names = one_form(arrays.names, POSITION_FORMS), one_form(arrays.names, _ARRAY_FORMS)
    except ValueError as error:
        advice = " (save a struct's fields with `save -struct`)" * (path.suffix.lower() == ".mat")
        raise InputError(f"{path}: {error}{advice}") from error
    _require_carrier(arrays, SPEED_OF_LIGHT_MM_S / wavelength_mm)
    doubts = phase_doubts({name: arrays.numbers(name) for name in gain_names[1:]})
    positions_mm = np.squeeze(in_mm(position, arrays.finite(position, arrays.numbers(position)), wavelength_mm))
    gain = np.squeeze(_gains(arrays, gain_names))
    count = positions_mm.size
    if positions_mm.ndim != 1 or gain.ndim not in (1, 2) or gain.shape.count(count) != 1:
        raise InputError(
            f"{path}: the gains are shaped {gain.shape} and {position} {positions_mm.shape}; exactly one "
            "side of the gains must match the list of positions, and the other count the users"
        )
    labels = next((arrays.raw(name).ravel() for name in ("user", "users") if name in arrays.names), None)
    if labels is not None and gain.ndim == 1 and len(labels) == count:  # one entry per sample, like a table
        distinct, owner = np.unique(labels, return_inverse=True)
        _require_few_users(path, len(distinct))
        rows = [owner == k for k in range(len(distinct))]
        return Samples([positions_mm[r] for r in rows], [gain[r] for r in rows], _names(distinct), doubts)
    per_user = np.atleast_2d(gain.T if gain.shape[0] == count else gain)
    _require_few_users(path, max(len(per_user), 0 if labels is None else len(labels)))
    return Samples([positions_mm] * len(per_user), list(per_user), None if labels is None else _names(labels), doubts)


def _require_few_users(path: Path, count: int) -> None:
    if count > MAX_USERS:
        raise InputError(f"{path}: there are {count} users, more than the limit of {MAX_USERS}")


def _names(labels: np.ndarray) -> list[str]:
    return [
        user_name(each.decode(errors="replace") if isinstance(each, bytes) else str(each)) for each in labels.tolist()
    ]
