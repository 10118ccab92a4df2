"""Which column names carry which quantity. The name decides the unit; nothing is guessed from the values."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.formats.carrier import is_plain_frequency, names_a_carrier
from tlma_ctrl.channel.formats.notes import Notes, how_to_ignore
from tlma_ctrl.channel.formats.unused import AZIMUTH, RECEIVER, SNAPSHOT, meaning_of
from tlma_ctrl.geometry import MM_PER_UNIT

Form = tuple[str, ...]
Forms = Sequence[Form]

_PHASES = ("phase_deg", "phase_rad")
LINEAR_SIZES = ("magnitude", "mag", "amplitude", "magnitude_lin", "mag_lin", "h_abs", "h_mag", "gain_abs", "gain_mag")
_LINEAR_FORMS = [(size, phase) for size in LINEAR_SIZES for phase in _PHASES]
ANGLE_FORMS: Forms = [("theta",), ("angle_deg",), ("theta_deg",)]
GAIN_FORMS: Forms = [("gain_re", "gain_im"), *(("gain_db", phase) for phase in _PHASES), *_LINEAR_FORMS]
POSITION_FORMS: Forms = [(f"position_{unit}",) for unit in ("mm", "cm", "m", "um", "lambda")]
SAMPLE_FORMS: Forms = [
    ("h_re", "h_im"),
    *((size, phase) for size in ("h_db", "mag_db", "magnitude_db", "gain_db") for phase in _PHASES),
    *_LINEAR_FORMS,
]
ARRAY_SUFFIXES = (".npz", ".mat")
LARGEST_DB = 1000
INSTRUMENT_NAN = 1e37  # SCPI writes 9.91E37 for no reading, and 9.9E37 for infinity
NO_READING = "is an instrument's mark for no reading"
NEGATIVE_SIZE = "is negative, so it is no linear magnitude; if these are decibels, name them gain_db"
_FEWEST_TELLING_PHASES = 6


class Choice(NamedTuple):
    """The columns to read."""

    needed: list[str]  # every cell must be a number
    optional: list[str]  # cells that are no number become NaN
    labels: list[str]  # names or numbers that tell things apart


def column_name(text: str) -> str:
    """Return a name in one spelling, so that `Position (mm)` and `position_mm` are the same."""
    text = text.lower().replace("°", " deg").replace("λ", "lambda").replace("θ", "theta")
    return re.sub(r"[^a-z0-9]+", "_", text.replace("µ", "u").replace("μ", "u")).strip("_")


def forms_in(names: Collection[str], forms: Forms) -> list[Form]:
    """Return the forms that `names` holds, of which the first is used. Raises ValueError if there is none."""
    if present := [form for form in forms if all(name in names for name in form)]:
        return present
    wanted = ", or ".join(" and ".join(form) for form in forms[:3])
    found = f"; it has {', '.join(list(names)[:12])[:200]}" if names else ""
    raise ValueError(f"it needs {wanted}{found}")


def _choose(names: Collection[str], quantities: Sequence[Forms], further: list[str], labels: list[str]) -> Choice:
    present = [forms_in(names, forms) for forms in quantities]
    needed = [name for forms in present for name in forms[0]]
    needed += [name for name in names if is_plain_frequency(name)][:1]
    others = [name for forms in present for form in forms[1:] for name in form]
    optional = dict.fromkeys([*others, *filter(names_a_carrier, names), *further])
    return Choice(needed, [name for name in optional if name not in needed], [name for name in labels if name in names])


def bears_on_paths(name: str) -> bool:
    return bool(meaning_of(name) or any(kind.fullmatch(name) for kind in (AZIMUTH, SNAPSHOT, RECEIVER)))


def path_columns(names: Collection[str]) -> Choice:
    return _choose(names, (ANGLE_FORMS, GAIN_FORMS), list(filter(bears_on_paths, names)), ["user"])


def receiver_columns(names: Collection[str]) -> list[str]:
    if "antenna" not in names:
        return []
    return ["antenna", "capture"] if "capture" in names else ["antenna"]


def sample_columns(names: Collection[str]) -> Choice:
    return _choose(names, (POSITION_FORMS, SAMPLE_FORMS), [], ["user", *receiver_columns(names)])


def agreed(
    values: Mapping[Form, np.ndarray], allowance: Floats | float, place: Callable[[int], str], notes: Notes
) -> np.ndarray:
    """Return the first form's values. Raises ValueError if another form of the same quantity says something else."""
    (first, used), *others = values.items()
    for form, other in others:
        with np.errstate(invalid="ignore", over="ignore"):
            differing = np.flatnonzero(~(np.abs(other - used) <= allowance))
        if differing.size:
            text = (
                f"{place(differing[0])}: both {' + '.join(first)} and {' + '.join(form)} are given, and they disagree"
            )
            if form[0] not in LINEAR_SIZES:  # a bare `magnitude` may be in any unit
                raise ValueError(f"{text}; keep one, or {how_to_ignore(form[0])}")
            notes.warn(f"{text}; the first is used. If that is right, {how_to_ignore(form[0])}")
    return used


def agreed_gains(
    columns: Mapping[str, np.ndarray], forms: Forms, place: Callable[[int], str], notes: Notes
) -> Complexes:
    values = {form: complex_values(columns, form) for form in forms}
    _doubt_phase_unit(columns, forms[0][-1], notes)
    if len(forms) == 1:
        return values[forms[0]]
    size = np.abs(values[forms[0]])
    # Enough for tenths of a decibel and whole degrees.
    return agreed(values, 0.02 * size + 0.005 * size.mean(), place, notes)


def _doubt_phase_unit(columns: Mapping[str, Floats], name: str, notes: Notes) -> None:
    """Warn of phases that look like another unit than their name says. The name still decides."""
    if name not in _PHASES:
        return
    largest = np.abs(columns[name]).max(initial=0)
    if name == "phase_deg" and columns[name].size >= _FEWEST_TELLING_PHASES and 1 < largest <= 2 * np.pi:
        notes.warn("every phase_deg is below 6.3; if these are radians, name the column phase_rad")
    if name == "phase_rad" and 45 < largest <= 360:
        notes.warn(f"phase_rad reaches {largest:g}; if these are degrees, name the column phase_deg")


def complex_values(columns: Mapping[str, np.ndarray], form: Form) -> Complexes:
    first, second = columns[form[0]], columns[form[-1]]
    if len(form) == 1:
        return first
    if form[1].endswith("_im"):
        values = first.astype(complex)
        values.imag = second
        return values
    size = first if form[0] in LINEAR_SIZES else 10 ** (np.minimum(first, LARGEST_DB) / 20)
    with np.errstate(invalid="ignore"):
        return np.asarray(size * np.exp(1j * (np.deg2rad(second) if form[1].endswith("_deg") else second)))


def in_mm(name: str, positions: Floats, wavelength_mm: float) -> Floats:
    with np.errstate(over="ignore"):
        return positions * MM_PER_UNIT.get(name.removeprefix("position_"), wavelength_mm)


def agreed_positions_mm(
    columns: Mapping[str, Floats], forms: Forms, wavelength_mm: float, place: Callable[[int], str], notes: Notes
) -> Floats:
    values = {form: in_mm(form[0], columns[form[0]], wavelength_mm) for form in forms}
    return agreed(values, wavelength_mm / 50, place, notes)
