"""Which column names carry which quantity. The name decides the unit; nothing is guessed from the values."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.geometry import MM_PER_UNIT

Forms = Sequence[tuple[str, ...]]

ANGLE_FORMS: Forms = [("theta",), ("angle_deg",), ("theta_deg",)]
GAIN_FORMS: Forms = [("gain_re", "gain_im"), ("gain_db", "phase_deg"), ("gain_db", "phase_rad")]
POSITION_FORMS: Forms = [(f"position_{unit}",) for unit in ("mm", "cm", "m", "um", "lambda")]
SAMPLE_FORMS: Forms = [
    ("h_re", "h_im"),
    *((size, phase) for size in ("h_db", "mag_db", "magnitude_db", "gain_db") for phase in ("phase_deg", "phase_rad")),
]
LARGEST_DB = 1000
# Name: its unit in Hz, or 0 if it gives none.
FREQUENCY_NAMES = {
    stem + unit: hz
    for stem in ("freq", "frequency")
    for unit, hz in (("", 0.0), ("_hz", 1.0), ("_khz", 1e3), ("_mhz", 1e6), ("_ghz", 1e9))
}
# Sweeps are not interpolated: a long cable turns the phase too fast between their points.
FREQUENCY_TOLERANCE = 1e-3
_FEWEST_TELLING_PHASES = 6


def one_form(names: Collection[str], forms: Forms) -> list[str]:
    """The columns of the one form that `names` holds. Raises ValueError otherwise."""
    present = [form for form in forms if all(name in names for name in form)]
    if len(present) > 1:
        raise ValueError(f"both {' + '.join(present[0])} and {' + '.join(present[1])} are given; keep one")
    if not present:
        wanted = ", or ".join(" and ".join(form) for form in forms[:3])
        raise ValueError(f"it needs {wanted}" + (f"; it has {', '.join(list(names)[:12])[:200]}" if names else ""))
    return list(present[0])


def frequency_names(names: Collection[str]) -> list[str]:
    return [name for name in names if name in FREQUENCY_NAMES][:1]


def at_carrier(name: str, values: Floats, carrier_hz: float) -> NDArray[np.bool_]:
    """Which of a file's frequencies are the array's. Raises ValueError if none is, or if that cannot be told."""
    distinct = np.unique(values)
    scales = [FREQUENCY_NAMES[name]] if FREQUENCY_NAMES[name] else [1, 1e3, 1e6, 1e9]
    if len(scales) > 1 and len(distinct) > 1:
        raise ValueError(f"{name} holds several frequencies and no unit; name it {name}_hz or {name}_ghz")
    misses = np.abs(np.outer(scales, distinct) / carrier_hz - 1).min(axis=0)
    if misses.min() > FREQUENCY_TOLERANCE:
        raise ValueError(
            f"the nearest {name} is {distinct[misses.argmin()]:g}, and array.frequency is {carrier_hz / 1e9:g} GHz; "
            f"they must agree to {FREQUENCY_TOLERANCE:.1%}"
        )
    return np.asarray(values == distinct[misses.argmin()])


def phase_doubts(columns: Mapping[str, Floats]) -> tuple[str, ...]:
    """The name still decides the unit, but values that look like the other one earn a warning."""
    degrees, radians = (np.abs(columns.get(name, [])) for name in ("phase_deg", "phase_rad"))
    if degrees.size >= _FEWEST_TELLING_PHASES and 1 < degrees.max() <= 2 * np.pi:
        return ("every phase_deg is below 6.3; if these are radians, name the column phase_rad",)
    if radians.size and 45 < radians.max() <= 360:
        return (f"phase_rad reaches {radians.max():g}; if these are degrees, name the column phase_deg",)
    return ()


def path_columns(names: Collection[str]) -> list[str]:
    return one_form(names, ANGLE_FORMS) + one_form(names, GAIN_FORMS) + frequency_names(names)


def sample_columns(names: Collection[str]) -> list[str]:
    return one_form(names, POSITION_FORMS) + one_form(names, SAMPLE_FORMS) + frequency_names(names)


def complex_values(columns: Mapping[str, Floats], first: str, second: str) -> Complexes:
    if second.endswith("_im"):
        return np.asarray(columns[first] + 1j * columns[second])
    phase = np.deg2rad(columns[second]) if second.endswith("_deg") else columns[second]
    return np.asarray(10 ** (np.minimum(columns[first], LARGEST_DB) / 20) * np.exp(1j * phase))


def in_mm(name: str, positions: Floats, wavelength_mm: float) -> Floats:
    with np.errstate(over="ignore"):
        return positions * MM_PER_UNIT.get(name.removeprefix("position_"), wavelength_mm)
