"""Saves travel at no cost in rate: a carriage can shift while its elements shift back."""

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.optimizer.problem import Problem


def least_travel_split(problem: Problem, x: Floats) -> Floats:
    """Return the same antenna positions, shared between carriages and elements so as to travel less."""
    x = x.copy()
    q, d = problem.split(x)
    (q_low, d_low), (q_high, d_high) = problem.split(problem.low), problem.split(problem.high)
    q_start, d_start = problem.split(problem.start)
    pitch_mm, count = problem.rows[0].pitch_mm, len(q)
    # A sum of distances is least at their median. Of two medians, the one nearer no shift is taken.
    wishes = np.sort(np.column_stack([q_start - q, d - d_start]), axis=1)
    middle = wishes.shape[1] - 1
    wanted = (q + np.clip(0, wishes[:, middle // 2], wishes[:, (middle + 1) // 2])).tolist()
    lowest = np.maximum(q_low, q + (d - d_high).max(axis=1)).tolist()
    highest = np.minimum(q_high, q + (d - d_low).min(axis=1)).tolist()
    placed = q.tolist()
    for s in [*range(count), *reversed(range(count))]:
        low = max(lowest[s], placed[s - 1] + pitch_mm) if s else lowest[s]
        high = min(highest[s], placed[s + 1] - pitch_mm) if s + 1 < count else highest[s]
        placed[s] = min(max(wanted[s], low), high)
    d -= (np.array(placed) - q)[:, None]
    q[:] = placed
    return x
