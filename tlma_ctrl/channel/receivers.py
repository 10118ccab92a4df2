"""What real antennas and receivers make of the field: y = diag(g) (I + C(x))^-1 h(x).

g holds the receivers' gains, and C[m, n] is the coupling at the distance between antennas m and n.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tlma_ctrl.channel.coupling import Coupling

_Floats = NDArray[np.float64]
_Complexes = NDArray[np.complex128]

# In wavelengths.
_NEAREST = 1e-3
_SLOPE_STEP = 1e-6


@cache
def _pairs(antennas: int) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(antennas, 1)


@dataclass(frozen=True, eq=False)
class Receivers:
    """An array's gains and coupling. An antenna with a gain of 0 is not wired, and takes no part."""

    gains: _Complexes | None = None  # by antenna, in rail order; None if all are 1
    coupling: Coupling | None = None

    @property
    def why_unproven(self) -> str:
        """Why the proof for ideal antennas does not hold for these."""
        if self.coupling:
            return "the antennas couple"
        return "the receivers' gains differ" if self.gains is None or self.gains.all() else "not every antenna is wired"

    def gains_of(self, antennas: int) -> _Complexes:
        """Return each antenna's gain. An array of another size than the one measured has equal receivers."""
        is_known = self.gains is not None and len(self.gains) == antennas
        return np.asarray(self.gains) if is_known else np.ones(antennas, dtype=complex)

    def _mixing(self, places: _Floats) -> _Complexes:
        """Return I + C, for places in wavelengths."""
        assert self.coupling
        count = places.shape[-1]
        one, other = _pairs(count)
        mixing = np.ones((*places.shape, count), dtype=complex)
        distances = np.maximum(np.abs(places[..., one] - places[..., other]), _NEAREST)
        mixing[..., one, other] = mixing[..., other, one] = self.coupling(distances)
        return mixing

    def heard(self, antennas_mm: _Floats, field: _Complexes, wavelength_mm: float) -> _Complexes:
        """Return y, for positions shaped [..., antennas] and the field there, shaped [..., antennas, users]."""
        gains = self.gains_of(antennas_mm.shape[-1])
        if self.coupling:
            wired, field = np.flatnonzero(gains), field.copy()
            mixing = self._mixing(antennas_mm[..., wired] / wavelength_mm)
            field[..., wired, :] = np.linalg.solve(mixing, field[..., wired, :])
        return gains[:, None] * field

    def gradient(
        self, antennas_mm: _Floats, heard: _Complexes, slopes: _Complexes, pull: _Complexes, wavelength_mm: float
    ) -> _Floats:
        """Return the derivative in each antenna's position of a value that changes by 2 Re sum(conj(pull) dy).

        `heard` is y at one layout, and `slopes` is the field's dh/dx there.
        """
        gains = self.gains_of(len(antennas_mm))
        pull = gains[:, None] * pull.conj()
        gradient = np.zeros(len(gains))
        if self.coupling:
            wired = np.flatnonzero(gains)
            places = antennas_mm[wired] / wavelength_mm
            pull[wired] = np.linalg.solve(self._mixing(places), pull[wired])
            products = pull[wired] @ (heard[wired] / gains[wired, None]).T
            one, other = _pairs(len(wired))
            offsets = places[one] - places[other]
            distances = np.maximum(np.abs(offsets), _NEAREST)
            before, after = self.coupling(np.add.outer([-_SLOPE_STEP, _SLOPE_STEP], distances))
            slope = (after - before) * np.sign(offsets) / (2 * _SLOPE_STEP * wavelength_mm)
            forces = 2 * (slope * (products[one, other] + products[other, one])).real
            gradient[wired] = np.bincount(other, forces, len(wired)) - np.bincount(one, forces, len(wired))
        return np.asarray(gradient + 2 * (pull * slopes).real.sum(axis=1))
