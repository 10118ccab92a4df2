"""How much of what one antenna picks up is heard again by a neighbour. Distances are in wavelengths."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# The coupling c(d) at each of some distances above 0.
Coupling = Callable[[NDArray[np.float64]], NDArray[np.complex128]]

TERMS = 3
# A half-wave dipole that is trimmed to resonance, in series with its load.
_DIPOLE_OHMS, _LOAD_OHMS = 73.1, 50.0


def dipole_coupling(distances: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Return Z12 / (Z11 + Z_load) for parallel half-wave dipoles side by side, by the induced-EMF method."""
    from scipy.special import sici

    to_tip = np.hypot(distances, 0.5)
    sines, cosines = sici(2 * np.pi * np.array([distances, to_tip + 0.5, distances**2 / (to_tip + 0.5)]))
    centre, far, near = cosines - 1j * sines
    return np.asarray(30 * (2 * centre - far - near) / (_DIPOLE_OHMS + _LOAD_OHMS))


def coupling_terms(distances: NDArray[np.float64], sign: int) -> NDArray[np.complex128]:
    """Return exp(sign j 2 pi d) / (2d)^i for i = 1, 2 and 3, along a new first axis."""
    first = np.exp(sign * 2j * np.pi * distances) / (2 * distances)
    return np.array([first / (2 * distances) ** power for power in range(TERMS)])


@dataclass(frozen=True)
class FittedCoupling:
    """A weighted sum of `coupling_terms`. The sign is -1, unless the radio conjugates its gains."""

    weights: tuple[complex, ...]
    sign: int

    def __call__(self, distances: NDArray[np.float64]) -> NDArray[np.complex128]:
        nearness, (first, second, third) = 0.5 / distances, self.weights
        size = nearness * (first + nearness * (second + nearness * third))
        return np.asarray(np.exp(self.sign * 2j * np.pi * distances) * size)


def half_wavelength_db(coupling: Coupling) -> float:
    """Return the coupling's strength between antennas half a wavelength apart."""
    return float(20 * np.log10(np.abs(coupling(np.array([0.5]))[0])))
