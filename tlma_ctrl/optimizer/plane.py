"""Tangent planes of the rate, as scores on a grid that also cover the stretches between its points.

docs/optimizer.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.rate import gram, tangent
from tlma_ctrl.optimizer.problem import Problem

# Floating point: a fixed part, and one for each unit of trace(G), which is what inverting I + G loses.
ROUNDING_ALLOWANCE = 1e-9
_ALLOWANCE_PER_POWER = 1e-14


class Plane(NamedTuple):
    """No layout has a rate above `offset` plus its antennas' `scores`, interpolated between grid points."""

    offset: float
    scores: Floats
    mix: Complexes  # the true score at x is |g(x) @ mix|^2


def powers(vectors: Complexes) -> Floats:
    """The squared norm of each row."""
    parts = vectors.view(np.float64)
    result: Floats = (parts * parts) @ np.ones(parts.shape[1])
    return result


def off_grid_term(padded: Floats, peaks: Floats) -> Floats:
    """For each inner point, how far the score can rise above its chord in the two cells beside it.

    `peaks` bound the norm of g @ mix and of its first four derivatives, with lengths in cells.
    """
    p0, p1, p2, p3, p4 = peaks.tolist()
    bends = 2 * padded[1:-1] - padded[:-2] - padded[2:]
    nearby = bends.copy()
    np.maximum(nearby[1:], bends[:-1], out=nearby[1:])
    np.maximum(nearby[:-1], bends[1:], out=nearby[:-1])
    nearby += (1 / 12 + 1 / 8) * (2 * p0 * p4 + 8 * p1 * p3 + 6 * p2 * p2)
    term: Floats = np.minimum(np.maximum(nearby, 0), 2 * p0 * p2) / 8
    return term


class Planes:
    """The channel at `points` places, a cell apart."""

    def __init__(self, problem: Problem, first_mm: float, cell_mm: float, points: int) -> None:
        channel, amplitude = problem.channel, float(np.sqrt(problem.channel.snr))
        self._padded = np.ascontiguousarray(amplitude * channel.gains_along(first_mm - cell_mm, cell_mm, points + 2))
        self.gains = self._padded[1:-1]
        # Derivatives are bounded once, for the whitened channel. Each plane scales those bounds.
        self.mean_gram = gram(self.gains) * (problem.geometry.antennas / points)
        self._undo_whitening = np.linalg.cholesky(self.mean_gram + np.eye(len(channel.users))).conj().T
        whitening = np.linalg.inv(self._undo_whitening)
        self._peaks = channel.peak_derivatives(amplitude * whitening) * cell_mm ** np.arange(5)
        # The channel's own bounds ignore cancellation between its paths, and the samples show it.
        differences = [self._padded @ whitening]
        while len(differences) < min(4, len(self._padded)):
            differences.append(differences[-1][1:] - differences[-1][:-1])
        for order in reversed(range(len(differences))):
            sampled = np.sqrt(powers(differences[order]).max()) + max(order, 1) / 2 * self._peaks[order + 1]
            self._peaks[order] = min(self._peaks[order], sampled)

    def at(self, gram_matrix: Complexes) -> Plane:
        """True for any positive semidefinite `gram_matrix`."""
        rate, mix = tangent(gram_matrix)
        padded = powers(self._padded @ mix)
        change = self._undo_whitening @ mix
        # The largest row sum of a matrix bounds its eigenvalues.
        stretch = np.sqrt(np.abs(gram(change)).sum(axis=1).max())
        allowance = ROUNDING_ALLOWANCE + _ALLOWANCE_PER_POWER * gram_matrix.trace().real
        offset = rate - np.vdot(mix, gram_matrix @ mix).real + allowance
        return Plane(float(offset), padded[1:-1] + off_grid_term(padded, stretch * self._peaks), mix)
