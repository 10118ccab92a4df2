"""Reads multipath channels from tables of paths."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.formats.columns import (
    ANGLE_FORMS,
    ARRAY_SUFFIXES,
    GAIN_FORMS,
    Form,
    agreed,
    agreed_gains,
    bears_on_paths,
    forms_in,
    path_columns,
)
from tlma_ctrl.channel.formats.csv_file import read_table
from tlma_ctrl.channel.formats.notes import Notes, how_to_ignore, shown
from tlma_ctrl.channel.formats.table import Table, about
from tlma_ctrl.channel.formats.unused import AZIMUTH, DELAY, ELEVATION, meaning_of
from tlma_ctrl.channel.formats.user_names import likely_slips
from tlma_ctrl.errors import InputError, listed
from tlma_ctrl.files.problems import raise_all
from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S
from tlma_ctrl.limits import MAX_PATHS

_SECONDS_PER_UNIT = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12} | {
    unit: mm / SPEED_OF_LIGHT_MM_S for unit, mm in (("m", 1e3), ("cm", 10.0), ("mm", 1.0))
}
_COARSEST_DELAY_CYCLES = 0.05
_FEWEST_TELLING_PATHS = 4


class Paths(NamedTuple):
    theta: list[Floats]
    gain: list[Complexes]
    users: list[str]
    notes: Notes
    delay_s: list[Floats] | None = None


def _delay_turns(table: Table, name: str, carrier_hz: float) -> Complexes:
    """Return what each path's delay does to its gain.

    A delay makes the phase of h more negative, and beta is its conjugate.
    """
    values, unit = table.columns[name], name.rpartition("_")[2]
    if unit not in _SECONDS_PER_UNIT:
        raise InputError(f"{table.path}: {name} has no unit; name it {name}_s or {name}_ns, or {name}_m for a length")
    cycles_per_unit = _SECONDS_PER_UNIT[unit] * carrier_hz
    last_digit = 10.0 ** np.ceil(np.log10(_COARSEST_DELAY_CYCLES / cycles_per_unit))
    if len(values) >= _FEWEST_TELLING_PATHS and np.abs((values / last_digit + 0.5) % 1 - 0.5).max() < 1e-6:
        table.notes.warn(
            f"{name} seems rounded to {last_digit:g} {unit}, or {last_digit * cycles_per_unit:.2g} cycles, "
            "so the phases are uncertain; export it with more digits"
        )
    table.notes.remarks.append(f"The phase of {name} is added to the gains.")
    return np.asarray(np.exp(2j * np.pi * values * cycles_per_unit))


def _delay_column(table: Table, apply: Collection[str]) -> tuple[str, Floats] | None:
    """Return the first column that holds each path's delay in a stated unit, with those delays in seconds."""
    for name in sorted(table.columns, key=lambda name: name not in apply):
        seconds = meaning_of(name) == "a delay" and _SECONDS_PER_UNIT.get(name.rpartition("_")[2])
        if seconds and (np.abs(delays_s := seconds * table.columns[name]) <= 1).all():
            return name, delays_s
    return None


def _is_zenith(name: str) -> bool:
    return bool(re.search("zen|zoa|theta", name))


def _level_share(table: Table, name: str) -> Floats:
    """Return how much of each direction lies in the horizontal plane."""
    if not name.endswith(("deg", "rad")):
        raise InputError(f"{table.path}: {name} has no unit; name it {name}_deg or {name}_rad")
    angle = np.deg2rad(table.columns[name]) if name.endswith("deg") else table.columns[name]
    share = np.sin(angle) if _is_zenith(name) else np.cos(angle)
    expected = "from 0 to 180 degrees" if _is_zenith(name) else "from -90 to 90 degrees"
    table.flag(name, share < -1e-3, f"is not {expected}; an elevation counts from the horizon, a zenith from above")
    raise_all(table.problems)
    table.notes.remarks.append(f"The directions are tilted by {name}.")
    return np.asarray(share)


def _doubt_column(table: Table, name: str) -> None:
    """Warn of a column that is left out, if using it would give another channel."""
    values = table.columns.get(name, np.full(len(table.lines), np.nan))
    is_constant = all(np.ptp(own) == 0 for own in table.per_user(values))
    meaning, otherwise = meaning_of(name), how_to_ignore(name)
    if meaning == "a delay":
        if not is_constant:
            table.notes.warn(
                f"{name} is not used, so the gains must already hold each path's delay phase. "
                f"If they lack it, add `apply: [{name}]` to the channel section; if they hold it, {otherwise}"
            )
    elif meaning == "an elevation":
        if not (values == (90 if _is_zenith(name) else 0)).all():
            table.notes.warn(
                f"{name} is not used, so {table.choice.needed[0]} must already count it in. "
                f"If that is the azimuth alone, add `apply: [{name}]` to the channel section; if not, {otherwise}"
            )
    elif AZIMUTH.fullmatch(name):
        if table.choice.needed[0].startswith("theta"):
            table.notes.warn(
                f"{name} is not used, and {table.choice.needed[0]} is read as the direction along the rail, "
                f"not as a zenith angle. If that is right, {otherwise}"
            )
    elif meaning or not is_constant:
        table.notes.warn(
            f"{name} is not used, so all rows of a user are added up as the paths of one channel. "
            f"If they are, {otherwise}"
        )


def _doubt_rows(table: Table, theta: Floats, gain: Complexes) -> None:
    for row, meant in likely_slips(table.users, table.user_of_row):
        table.notes.warn(
            f"{table.place(row)}: user {quoted(table.users[table.user_of_row[row]])} has this row only, "
            f"and may be a typo for {quoted(meant)}; if so, correct it"
        )
    order = np.lexsort((gain.real, theta, table.user_of_row))
    is_copy = (np.diff(theta[order]) == 0) & (np.diff(gain[order]) == 0) & (np.diff(table.user_of_row[order]) == 0)
    if (copies := np.flatnonzero(is_copy & (gain[order[1:]] != 0))).size:
        first, second = order[copies[0] : copies[0] + 2]
        user = shown(table.users[table.user_of_row[first]])
        table.notes.warn(
            f"{table.place(second)} repeats {table.place(first)} of user {user}, "
            "so that path counts twice; if it is a copy, delete it"
        )
    has_several = len(gain) >= _FEWEST_TELLING_PATHS and len(gain) > len(table.users)
    if has_several and gain.any() and not gain.imag.any() and ((gain.real >= 0).all() or (gain.real <= 0).all()):
        table.notes.warn(
            "every path has the same phase, as in a table of powers alone; the plan needs each path's phase"
        )
    if not table.names_its_users and len(gain) > 1 and table.unused:
        table.notes.warn(
            f"there is no `user` column, so all {len(gain)} paths are one user's; "
            f"if one of {listed(table.unused)} tells users apart, name it user"
        )


def _check_applied(table: Table, apply: Collection[str]) -> None:
    usable = [name for name in table.columns if meaning_of(name) in ("a delay", "an elevation")]
    for name in apply:
        if name not in usable:
            raise InputError(
                f"{table.path}: `apply` names {quoted(name)}, which is no column of delays or elevations; "
                f"the file has {listed(usable) or 'none'}"
            )
        table.flag(name, ~(np.abs(table.columns[name]) < 1e30), "is not a usable number; correct it")
    for kind in (DELAY, ELEVATION):
        if len(twins := [name for name in apply if kind.fullmatch(name)]) > 1:
            raise InputError(f"{table.path}: `apply` names both {twins[0]} and {twins[1]}; keep one")


def paths_of(table: Table, carrier_hz: float, apply: Collection[str] = (), for_a_band: bool = False) -> Paths:
    """Return a table's paths. `apply` names the delays and elevations that the gains and directions do not hold yet."""
    angle = table.choice.needed[0]
    size = np.where(np.isfinite(table.columns[angle]), np.abs(table.columns[angle]), 0)
    if angle == "theta":
        text = "is outside -1 to 1, so it is no direction cosine; if these are degrees, name the column angle_deg"
        table.flag(angle, size > 1, text)
    else:
        table.flag(angle, size > 90, "is outside -90 to 90; give degrees from broadside, not from the rail's axis")
    _check_applied(table, apply)
    table.finish(carrier_hz)
    columns, notes = table.columns, table.notes
    with about(table.path), np.errstate(invalid="ignore"):
        thetas: dict[Form, Floats] = {
            (name,): columns[name] if name == "theta" else np.sin(np.deg2rad(columns[name]))
            for (name,) in forms_in(columns, ANGLE_FORMS)
        }
        theta = agreed(thetas, 0.01, table.place, notes)
        gain = agreed_gains(columns, forms_in(columns, GAIN_FORMS), table.place, notes)
        delay_name, delays_s = _delay_column(table, apply) or (None, None)
        for name in filter(bears_on_paths, [*columns, *table.unused]):
            if name not in apply and for_a_band and name == delay_name:
                notes.remarks.append(
                    f"The band follows from {name}, whose phase at the carrier is taken to be in the gains already. "
                    f"If it is not, add `apply: [{name}]` to the channel section."
                )
            elif name not in apply:
                _doubt_column(table, name)
                notes.left_out += [name] if name in columns else []
            elif DELAY.fullmatch(name):
                gain = gain * _delay_turns(table, name, carrier_hz)
            else:
                theta = theta * _level_share(table, name)
    _doubt_rows(table, theta, gain)
    by_user_s = None if delays_s is None else table.per_user(delays_s)
    return Paths(table.per_user(theta), table.per_user(gain), table.users, notes, by_user_s)


def read_path_table(path: Path, ignore: Collection[str] = ()) -> Table:
    if path.suffix.lower() in ARRAY_SUFFIXES:
        from tlma_ctrl.channel.formats.array_tables import read_array_table

        return read_array_table(path, [name for (name,) in ANGLE_FORMS], path_columns, ignore)
    return read_table(path, path_columns, MAX_PATHS, ignore)
