"""A channel sampled along the rail, as every reader of samples returns it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats, Indices
from tlma_ctrl.channel.formats.carrier import ROUNDING
from tlma_ctrl.channel.formats.columns import (
    POSITION_FORMS,
    SAMPLE_FORMS,
    Forms,
    agreed_gains,
    agreed_positions_mm,
    complex_values,
    forms_in,
    in_mm,
)
from tlma_ctrl.channel.formats.notes import Notes
from tlma_ctrl.channel.formats.table import Table, about
from tlma_ctrl.channel.formats.unused import doubt_beside_samples
from tlma_ctrl.channel.sweep import SweptSamples, kept_points
from tlma_ctrl.errors import InputError, listed
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S


class Samples(NamedTuple):
    """The lists hold one array per user."""

    positions_mm: list[Floats]
    gain: list[Complexes]
    users: list[str]
    notes: Notes
    place: Callable[[int, int], str]  # where in the file a user's sample is, by their numbers
    antennas: list[Indices] | None = None  # if several took the samples
    captures: list[Indices] | None = None
    sweep: SweptSamples | None = None


def _require_one_user(table: Table, positions_mm: Floats, gain: Complexes) -> None:
    """Refuse a table with no `user` column whose gains disagree at the same positions, as a second user's would."""
    _, first_rows, groups, counts = np.unique(positions_mm, return_index=True, return_inverse=True, return_counts=True)
    if len(counts) == len(gain):
        return
    means = (np.bincount(groups, gain.real) + 1j * np.bincount(groups, gain.imag)) / counts
    is_repeated = counts[groups] > 1
    scatter = np.abs(gain - means[groups]) ** 2
    if scatter.sum() > 0.1 * (np.abs(gain[is_repeated]) ** 2).sum() and np.mean(is_repeated) > 0.5:
        row = int(np.abs(gain - gain[first_rows[groups]]).argmax())
        hint = f", or rename one of {listed(table.unused)}" if table.unused else ""
        first = first_rows[groups[row]]
        raise InputError(
            f"{table.path}: {table.place(first)} and {table.place(row)} share a position and disagree, "
            f"and nothing names the users; add a `user` column{hint}"
        )


def _sweep_of(table: Table, wavelength_mm: float, gain_forms: Forms) -> SweptSamples | None:
    """Return the rows of a sweep, on the first user's frequencies. Other users' rows count for the nearest of those."""
    if not table.swept:
        return None
    hz, user_of_row, columns = table.swept
    carrier_hz, (position,) = SPEED_OF_LIGHT_MM_S / wavelength_mm, forms_in(columns, POSITION_FORMS)[0]
    grid_hz = np.unique(hz[user_of_row == 0])
    grid_hz = grid_hz[np.diff(grid_hz, prepend=-np.inf) > ROUNDING * carrier_hz]
    if len(grid_hz) < 2:
        return None
    kept, steps = kept_points(grid_hz, int(np.abs(grid_hz - carrier_hz * (1 - 1e-13)).argmin()))
    ends_hz = np.concatenate([[2 * grid_hz[0] - grid_hz[1]], grid_hz, [2 * grid_hz[-1] - grid_hz[-2]]])
    groups = ((ends_hz[1:] + ends_hz[:-1]) / 2).searchsorted(hz) - 1 + (len(grid_hz) + 1) * user_of_row.astype(np.intp)
    order = np.argsort(groups, kind="stable")
    groups, form = groups[order], forms_in(columns, gain_forms)[0]
    sweep = SweptSamples(grid_hz[kept], steps, [], [])
    for k in range(len(table.users)):
        wanted = kept + (len(grid_hz) + 1) * k
        rows = [order[a:b] for a, b in zip(groups.searchsorted(wanted), groups.searchsorted(wanted + 1), strict=True)]
        # A user who was swept in finer steps has several frequencies near each, whose phases must not be mixed.
        for i, (own, wanted_hz) in enumerate(zip(rows, sweep.hz, strict=True)):
            if len(own):
                nearest_hz = hz[own[np.abs(hz[own] - wanted_hz).argmin()]]
                rows[i] = own[np.abs(hz[own] - nearest_hz) <= ROUNDING * carrier_hz]
        sweep.positions_mm.append([in_mm(position, columns[position][own], wavelength_mm) for own in rows])
        with np.errstate(all="ignore"):
            sweep.gain.append([complex_values({name: columns[name][own] for name in form}, form) for own in rows])
    return sweep


def samples_of(table: Table, wavelength_mm: float, gain_forms: Forms = SAMPLE_FORMS) -> Samples:
    table.finish(SPEED_OF_LIGHT_MM_S / wavelength_mm)
    columns, notes = table.columns, table.notes
    with about(table.path):
        forms = forms_in(columns, POSITION_FORMS)
        positions_mm = agreed_positions_mm(columns, forms, wavelength_mm, table.place, notes)
        gain = agreed_gains(columns, forms_in(columns, gain_forms), table.place, notes)
    sweep, table.swept = _sweep_of(table, wavelength_mm, gain_forms), None
    columns.clear()
    doubt_beside_samples(table.unused, notes)
    antennas = captures = None
    if "antenna" in table.labels and np.ptp(table.labels["antenna"]) > 0:
        antennas = table.per_user(table.labels["antenna"])
        if "capture" in table.labels and np.ptp(table.labels["capture"]) > 0:
            captures = table.per_user(table.labels["capture"])
    else:
        notes.left_out += table.labels
        if not table.names_its_users:
            _require_one_user(table, positions_mm, gain)

    def place(user: int, sample: int) -> str:
        return table.place(int(np.flatnonzero(table.user_of_row == user)[sample]))

    return Samples(
        table.per_user(positions_mm),
        table.per_user(gain),
        table.users,
        notes,
        place,
        antennas,
        captures,
        None if antennas else sweep,
    )
