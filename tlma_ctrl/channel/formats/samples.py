"""A channel sampled along the rail, as every reader of samples returns it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats, Indices
from tlma_ctrl.channel.formats.columns import (
    POSITION_FORMS,
    SAMPLE_FORMS,
    Forms,
    agreed_gains,
    agreed_positions_mm,
    forms_in,
)
from tlma_ctrl.channel.formats.notes import Notes
from tlma_ctrl.channel.formats.table import Table, about
from tlma_ctrl.channel.formats.unused import doubt_beside_samples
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


def _require_one_user(table: Table, positions_mm: Floats, gain: Complexes) -> None:
    """With no `user` column, a second user shows as other gains at the same positions."""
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


def samples_of(table: Table, wavelength_mm: float, gain_forms: Forms = SAMPLE_FORMS) -> Samples:
    table.finish(SPEED_OF_LIGHT_MM_S / wavelength_mm)
    columns, notes = table.columns, table.notes
    with about(table.path):
        forms = forms_in(columns, POSITION_FORMS)
        positions_mm = agreed_positions_mm(columns, forms, wavelength_mm, table.place, notes)
        gain = agreed_gains(columns, forms_in(columns, gain_forms), table.place, notes)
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

    return Samples(table.per_user(positions_mm), table.per_user(gain), table.users, notes, place, antennas, captures)
