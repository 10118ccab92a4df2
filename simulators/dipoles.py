"""Parallel half-wave dipoles as a circuit: the current in each wire induces a voltage in every other.

Lengths are in wavelengths.
"""

import numpy as np
from numpy.typing import NDArray

OWN_OHMS = 73.1  # at resonance
LOAD_OHMS = 50.0
_HALF_LENGTH = 0.25
_NODES, _WEIGHTS = (_HALF_LENGTH * each for each in np.polynomial.legendre.leggauss(24))


def mutual_ohms(distances: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Return the voltage per ampere, by summing one dipole's near field along the other's wire."""
    to_tip = np.hypot(distances[..., None], _NODES - _HALF_LENGTH)
    # The field is that of a spherical wave from each tip, and both add the same.
    field = 2 * 30j * np.exp(-2j * np.pi * to_tip) / to_tip
    return np.asarray(field @ (np.cos(2 * np.pi * _NODES) * _WEIGHTS))


def load_voltages(places: NDArray[np.float64], field: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Return what dipoles in a row deliver, in units in which one alone delivers `field`, shaped [dipoles, users]."""
    impedances = mutual_ohms(np.abs(places[:, None] - places))
    np.fill_diagonal(impedances, OWN_OHMS + LOAD_OHMS)
    return np.asarray((OWN_OHMS + LOAD_OHMS) * np.linalg.solve(impedances, field))
