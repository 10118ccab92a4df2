"""A radio in a room. It listens where the antennas truly are, whatever it is told."""

import json
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dipoles import load_voltages

# Each user's gain at some positions in mm, shaped [positions, users].
Field = Callable[[NDArray[np.float64]], NDArray[np.complex128]]

_TRACE_TAIL_BYTES = 1 << 17  # two lines of the largest rig


class Moment(NamedTuple):
    time_s: float
    rows_mm: Sequence[Sequence[float]]  # q, then each carriage's d


@dataclass(frozen=True)
class RadioSpec:
    snr_db: float = 30.0  # of a sample, against the mean power of all users along the rail
    gain_spread_db: float = 1.0  # each receiver is up to this far off, either way, and has any phase
    drift_per_minute: float = 0.0  # the share of the field's amplitude that changes
    phase_jumps: bool = False  # each user has a new phase in each capture, as if no clock were shared
    coupling: str = "none"  # or "dipoles"
    seed: int = 0


def last_moment(trace: Path) -> Moment:
    """Read the last whole line of a simulator's trace. Raises OSError, or ValueError if there is none."""
    with trace.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _TRACE_TAIL_BYTES, 0))
        lines = file.read().split(b"\n")[:-1]
    try:
        record = json.loads(lines[-1])
        rows_mm = [[float(x) for x in row] for row in (record["q_mm"], *record["d_mm"])]
        return Moment(abs(float(record["t"])), rows_mm)
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError("it does not end with a line of positions") from error


class SimulatedRadio:
    def __init__(self, field: Field, length_mm: float, wavelength_mm: float, antennas: int, spec: RadioSpec) -> None:
        self._wavelength_mm = wavelength_mm
        self._field, self._spec, self._captures = field, spec, 0
        rng = np.random.default_rng(spec.seed)
        sizes = 10 ** (rng.uniform(-spec.gain_spread_db, spec.gain_spread_db, antennas) / 20)
        self.gains = sizes / np.sqrt(np.mean(sizes**2)) * np.exp(2j * np.pi * rng.random(antennas))
        power = np.mean(np.abs(field(rng.uniform(-length_mm / 2, length_mm / 2, 1000))) ** 2)
        self._noise = math.sqrt(power / 2 * 10 ** (-spec.snr_db / 10))

    def capture(self, moment: Moment) -> NDArray[np.complex128]:
        """Return what the receivers give, shaped [antennas, users]."""
        q_mm, *d_mm = moment.rows_mm
        antennas_mm = np.array([q + d for q, row in zip(q_mm, d_mm, strict=True) for d in row])
        self._captures += 1
        rng = np.random.default_rng([self._spec.seed, self._captures, round(moment.time_s * 1e6)])
        # The room turns into its mirror image, which has the same power and other directions.
        angle = self._spec.drift_per_minute * moment.time_s / 60
        heard = math.cos(angle) * self._field(antennas_mm) + 1j * math.sin(angle) * self._field(-antennas_mm)
        if self._spec.coupling == "dipoles":
            heard = load_voltages(antennas_mm / self._wavelength_mm, heard)
        if self._spec.phase_jumps:
            heard = heard * np.exp(2j * np.pi * rng.random(heard.shape[1]))
        real, imaginary = rng.normal(0, self._noise, (2, *heard.shape))
        return np.asarray(self.gains[:, None] * heard + real + 1j * imaginary)
