"""Worlds in which antennas are real, and a radio that listens in one. None uses the product's model of coupling.

A world maps carriages q [..., carriages] and offsets d [..., carriages, elements], in mm, to voltages
[..., antennas, users].
"""

import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from simulators.dipoles import LOAD_OHMS, OWN_OHMS, mutual_ohms
from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.geometry import Geometry

_IN_SERIES_OHMS = OWN_OHMS + LOAD_OHMS
_POST_OHMS = 73.1 + 42.5j  # a shorted half-wave rod, which is close to the worst that a post can be
_POST_BEHIND = 0.5  # wavelengths
_TABLE_STEP = 1 / 512
_SEGMENTS = 11


@cache
def _table() -> Complexes:
    return mutual_ohms(np.arange(0, 250, _TABLE_STEP))


def _ohms(distances: Floats) -> Any:
    """`mutual_ohms` from a table, since a search asks for millions."""
    table, place = _table(), distances / _TABLE_STEP
    cell = place.astype(int)
    return table[cell] + (place - cell) * (table[cell + 1] - table[cell])


def _between(places: Floats) -> Floats:
    return np.abs(places[..., None] - places[..., None, :])


def _with_diagonal(matrices: Complexes, values: Any) -> Complexes:
    size = np.arange(matrices.shape[-1])
    matrices[..., size, size] = values
    return matrices


class Ideal:
    """Each antenna hears the field at its place. `room` has `gains(mm)` and `wavelength_mm`."""

    def __init__(self, room: Any) -> None:
        self.room = room

    def __call__(self, q_mm: Floats, d_mm: Floats) -> Any:
        antennas_mm = (q_mm[..., None] + d_mm).reshape(*q_mm.shape[:-1], -1)
        return self.heard(antennas_mm / self.room.wavelength_mm, self.room.gains(antennas_mm), q_mm)

    def heard(self, places: Floats, field: Any, q_mm: Any) -> Any:
        return field


class Dipoles(Ideal):
    def heard(self, places: Floats, field: Any, q_mm: Any) -> Any:
        return _IN_SERIES_OHMS * np.linalg.solve(_with_diagonal(_ohms(_between(places)), _IN_SERIES_OHMS), field)


class DipolesBeforePlate(Ideal):
    """A quarter wavelength before a large plate, so each has a reversed image half a wavelength behind it."""

    def heard(self, places: Floats, field: Any, q_mm: Any) -> Any:
        apart = _between(places)
        ohms = _with_diagonal(_ohms(apart), _IN_SERIES_OHMS) - _ohms(np.hypot(apart, 0.5))
        return ohms[..., :1, :1] * np.linalg.solve(ohms, field)


class DipolesWithPosts(Ideal):
    """A metal post rides behind the middle of each carriage, and scatters like one more dipole."""

    def __init__(self, room: Any, carriage_mm: float) -> None:
        super().__init__(room)
        self._middle_mm, wavelength_mm = carriage_mm / 2, room.wavelength_mm
        # Each plane wave of the room reaches the posts later, by its own angle.
        along_mm = np.arange(-2048, 2048) * wavelength_mm / 32
        inside = np.abs(along_mm) <= 14 * wavelength_mm
        fading = np.exp(-((along_mm / (13.8 * wavelength_mm)) ** 60))
        cosines = np.sqrt(np.maximum(1 - np.fft.fftfreq(len(along_mm), 1 / 32) ** 2, 0))
        spectrum = np.fft.fft(room.gains(along_mm * inside) * fading[:, None], axis=0)
        self._along_mm = along_mm
        self._behind = np.fft.ifft(spectrum * np.exp(-2j * np.pi * _POST_BEHIND * cosines)[:, None], axis=0)

    def heard(self, places: Floats, field: Any, q_mm: Any) -> Any:
        posts_mm, count = q_mm + self._middle_mm, places.shape[-1]
        at_posts = np.stack([np.interp(posts_mm, self._along_mm, each) for each in self._behind.T], axis=-1)
        is_post = np.arange(count + q_mm.shape[-1]) >= count
        along = np.concatenate([places, posts_mm / self.room.wavelength_mm], axis=-1)
        ohms = _ohms(np.hypot(_between(along), _between(_POST_BEHIND * is_post)))
        ohms = _with_diagonal(ohms, np.where(is_post, _POST_OHMS, _IN_SERIES_OHMS))
        return _IN_SERIES_OHMS * np.linalg.solve(ohms, np.concatenate([field, at_posts], axis=-2))[..., :count, :]


def nec_currents(places: Any, thetas: Any) -> Complexes:
    """NEC-2's current in the load of each dipole in a row, for each plane wave exp(-j 2 pi theta x) across it."""
    wires = [f"GW {n} {_SEGMENTS} {x:.6f} 0 -0.235 {x:.6f} 0 0.235 0.002" for n, x in enumerate(places, start=1)]
    middle = _SEGMENTS // 2 + 1
    loads = [f"LD 4 {n} {middle} {middle} {LOAD_OHMS} 0" for n in range(1, len(places) + 1)]
    waves = [f"EX 1 1 1 0 90 {np.degrees(np.arccos(-theta)):.6f} 0\nXQ" for theta in thetas]
    with TemporaryDirectory() as folder:
        # At this frequency a wavelength is a metre.
        Path(folder, "in").write_text("\n".join(["CE", *wires, "GE 0", *loads, "FR 0 1 0 0 299.8 0", *waves, "EN\n"]))
        subprocess.run(["nec2c", "-i", "in", "-o", "out"], cwd=folder, check=True)
        tables = Path(folder, "out").read_text().split("CURRENTS AND LOCATION")[1:]
    rows = [
        [line.split() for line in table.splitlines()[5:][middle - 1 :: _SEGMENTS][: len(places)]] for table in tables
    ]
    return np.array([[complex(float(row[-4]), float(row[-3])) for row in each] for each in rows]).T


class NecDipoles(Ideal):
    """NEC-2 solves the wires for every layout. The room must be one of paths."""

    def __init__(self, room: Any) -> None:
        super().__init__(room)
        self._alone = nec_currents([0], [0])[0, 0]

    def heard(self, places: Floats, field: Any, q_mm: Any) -> Any:
        if places.ndim > 1:
            return np.array([self.heard(each, None, None) for each in places])
        currents = nec_currents(places, np.concatenate(self.room.theta)) / self._alone
        by_user = np.split(currents, np.cumsum([len(each) for each in self.room.theta])[:-1], axis=1)
        return np.column_stack([each @ gain.conj() for each, gain in zip(by_user, self.room.gain, strict=True)])


class Radio:
    """A radio function with receivers of any phase and up to 1 dB off. `where()` gives the true rows of the rig."""

    def __init__(
        self, world: Ideal, where: Any, geometry: Geometry, snr_db: float, seed: int, flex_degrees: float = 0
    ) -> None:
        self._world, self._where, self._rng = world, where, np.random.default_rng([seed, 1])
        rng, count = self._rng, geometry.antennas
        sizes = 10 ** (rng.uniform(-1, 1, count) / 20)
        self.gains = sizes / np.sqrt(np.mean(sizes**2)) * np.exp(2j * np.pi * rng.random(count))
        power = np.mean(np.abs(world.room.gains(np.linspace(-0.48, 0.48, 500) * geometry.length_mm)) ** 2)
        self._noise = np.sqrt(power / 2 * 10 ** (-snr_db / 10))
        # Each cable's phase swings to and fro as its antenna moves, once in 100 to 300 mm.
        self._flex = np.radians(flex_degrees), rng.uniform(100, 300, count), rng.random(count)
        self.captures = 0

    def clean(self, q_mm: Floats, d_mm: Floats) -> Any:
        return self.gains[:, None] * self._world(q_mm, d_mm)

    def __call__(self, antennas_mm: Any) -> Any:
        q_mm, *d_mm = self._where()
        self.captures += 1
        swing, period_mm, offset = self._flex
        turns = np.exp(1j * swing * np.sin(2 * np.pi * (np.array(antennas_mm) / period_mm + offset)))
        heard = turns[:, None] * self.clean(np.array(q_mm), np.array(d_mm))
        real, imaginary = self._rng.normal(0, self._noise, (2, *heard.shape))
        return heard + real + 1j * imaginary
