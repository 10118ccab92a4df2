"""Tangent planes of the rate, as scores on a grid that also cover the stretches between its points.

docs/optimizer.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.rate import gram
from tlma_ctrl.optimizer.objective import Objective
from tlma_ctrl.optimizer.problem import Problem

# Floating point: a fixed part, and one for each unit of trace(G), which is what inverting I + G loses.
ROUNDING_ALLOWANCE = 1e-9
_ALLOWANCE_PER_POWER = 1e-14


class Plane(NamedTuple):
    """No layout has a rate above `offset` plus its antennas' `scores`, interpolated between grid points."""

    offset: float
    scores: Floats
    mix: Complexes  # for each case

    def true_total(self, gains: Complexes) -> float:
        """Return the summed |g(x) @ mix|^2 of antennas with `gains`, which is their score without the off-grid term."""
        mixed = gains.swapaxes(0, 1) @ self.mix
        return float(np.vdot(mixed, mixed).real)


def powers(vectors: Complexes) -> Floats:
    """Return the squared norm of each row."""
    parts = vectors.view(np.float64)
    result: Floats = (parts * parts) @ np.ones(parts.shape[-1])
    return result


def rounding_allowance(objective: Objective, grams: Complexes) -> float:
    """Return what a bound at G adds for floating point."""
    power = float(grams.diagonal(0, 1, 2).real.sum()) / objective.case_count
    return objective.scale * (ROUNDING_ALLOWANCE + _ALLOWANCE_PER_POWER * power)


def off_grid_term(padded: Floats, peaks: Floats) -> Floats:
    """Return, for each inner point, how far the score can rise above its chord in the two cells beside it.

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
    """The objective's cases at `points` places, a cell apart. `gains` is shaped [points, cases, users]."""

    def __init__(self, problem: Problem, first_mm: float, cell_mm: float, points: int) -> None:
        self._objective = objective = problem.objective
        padded = np.ascontiguousarray(objective.cases.gains_along(first_mm - cell_mm, cell_mm, points + 2))
        self.gains, self._by_user = padded[1:-1], np.ascontiguousarray(padded.transpose(1, 2, 0))
        by_case = self._by_user.swapaxes(1, 2)
        # Derivatives are bounded once, for the whitened channel. Each plane scales those bounds.
        self.mean_gram = gram(by_case[:, 1:-1]) * (problem.geometry.antennas / points)
        self._undo_whitening = np.linalg.cholesky(self.mean_gram + np.eye(objective.user_count)).conj().swapaxes(1, 2)
        whitening = np.asarray(np.linalg.inv(self._undo_whitening), dtype=complex)
        peaks = objective.cases.peak_derivatives(whitening) * cell_mm ** np.arange(5)
        # The channel's own bounds ignore cancellation between its paths, and the samples show it.
        differences, sampled = by_case @ whitening, []
        for _ in range(min(4, points + 2)):
            sampled.append(np.sqrt(powers(differences).max(axis=1)))
            differences = differences[:, 1:] - differences[:, :-1]
        for order in reversed(range(len(sampled))):
            peaks[:, order] = np.minimum(peaks[:, order], sampled[order] + max(order, 1) / 2 * peaks[:, order + 1])
        self._squared_peaks = peaks**2

    def at(self, grams: Complexes, shares: Floats) -> Plane:
        """Return the plane at each case's G. It holds for any positive semidefinite ones, and any `shares`."""
        objective = self._objective
        rate, mix = objective.tangent(grams, shares)
        parts = (mix.swapaxes(1, 2) @ self._by_user).reshape(-1, self._by_user.shape[2]).view(np.float64)
        squares = np.einsum("ij,ij->j", parts, parts)
        padded = squares[::2] + squares[1::2]
        # The largest row sum of a matrix bounds its eigenvalues. All cases side by side are one long vector.
        squared_stretches = np.abs(gram(self._undo_whitening @ mix)).sum(axis=2).max(axis=1)
        peaks = np.sqrt(squared_stretches @ self._squared_peaks)
        offset = rate - np.vdot(mix, grams @ mix).real + rounding_allowance(objective, grams)
        return Plane(float(offset), padded[1:-1] + off_grid_term(padded, peaks), mix)
