"""The coupling's part in the fit: which samples were taken side by side, and how to undo what they did to each other.

With the receivers' gains taken out, (I + C) times a capture is the bare field. That is linear in the weights.
"""

import numpy as np
from scipy import sparse

from tlma_ctrl.channel.base import Complexes, Floats, Indices
from tlma_ctrl.channel.coupling import TERMS, FittedCoupling, coupling_terms

# In wavelengths.
_NEAREST, _FARTHEST = 1e-3, 32.0


class Decoupler:
    """I + C over all of one user's samples, with weights that the fit improves."""

    def __init__(self, positions: Floats, captures: Indices, coupling: FittedCoupling) -> None:
        pairs = []
        for capture in np.unique(captures):
            rows = np.flatnonzero(captures == capture)
            distances = np.abs(positions[rows, None] - positions[rows])
            pairs.append(rows[np.argwhere((distances > _NEAREST) & (distances < _FARTHEST))])
        one, other = np.concatenate(pairs).T
        terms = coupling_terms(np.abs(positions[one] - positions[other]), coupling.sign)
        self._terms = [sparse.csr_array((term, (one, other)), (len(positions),) * 2) for term in terms]
        self.coupling = coupling
        self.improve(np.zeros(2 * TERMS))

    def improve(self, step: Floats) -> None:
        """Add to the weights' real parts, and then their imaginary parts."""
        weights = np.array(self.coupling.weights) + step[:TERMS] + 1j * step[TERMS:]
        self.coupling = FittedCoupling(tuple(weights.tolist()), self.coupling.sign)
        self._matrix = sum(weight * term for weight, term in zip(weights, self._terms, strict=True))

    def bare(self, samples: Complexes, rows: Indices) -> Complexes:
        """Return these rows of (I + C) @ samples."""
        return np.asarray(samples + self._matrix @ samples)[rows]

    def changes(self, samples: Complexes, rows: Indices) -> Complexes:
        """Return the derivatives of `bare` in the six numbers of a step, one in each column."""
        columns = np.column_stack([np.asarray(term @ samples)[rows] for term in self._terms])
        return np.hstack([columns, 1j * columns])
