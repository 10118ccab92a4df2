"""The dynamic programme for a whole rail, when the antennas of neighbouring carriages must keep a spacing.

The carriages can then no longer be solved one by one, so one chain runs through all antennas. What a carriage hands
on is its best total for each of its own slacks and each slack of its last element.
"""

from collections.abc import Iterable

import numpy as np

from tlma_ctrl.channel.base import Floats, Indices
from tlma_ctrl.optimizer.chain import accumulate, backtrack
from tlma_ctrl.optimizer.grid import Grid


def _best_before(totals: Floats, lead: int, slacks: Indices) -> Floats:
    """Return the best of `totals` [last element's slack, carriage's slack] that each entry of the next table allows.

    With its first element at slack u and itself at slack p, the next carriage allows the entries [v, r] that have
    r <= p and r + v <= p + u + lead.
    """
    count = len(totals)
    # best[j, p] is the best entry with r <= p and r + v <= p + j. For j < 0 that is best[0, p + j].
    best = np.maximum.accumulate(totals, axis=0)
    np.maximum.accumulate(best[-1], out=best[-1])
    for j in reversed(range(count - 1)):
        np.maximum(best[j, 1:], best[j + 1, :-1], out=best[j, 1:])
    reach = np.arange(count)[:, None] + lead
    places = slacks + np.minimum(reach, 0)
    return np.where(places >= 0, best[np.clip(reach, 0, count - 1), np.maximum(places, 0)], -np.inf)


def best_spaced(grid: Grid, carriages: Iterable[tuple[Indices, Floats]]) -> tuple[float, Indices] | None:
    """Return the best total and each axis's slack there, or None if no layout keeps the spacing.

    `carriages` gives each one's allowed slacks, and its scores there shaped [element, slack, column].
    """
    packed = grid.antenna_cells(grid.packed).reshape(grid.carriages, -1)
    leads = (packed[1:, 0] - packed[:-1, -1] - grid.spacing).tolist()
    solved: list[tuple[Indices, Floats]] = []
    for s, (slacks, tables) in enumerate(carriages):
        if s:
            before = np.full((grid.element_slacks, grid.carriage_slacks), -np.inf)
            before[:, solved[-1][0]] = solved[-1][1][-1]
            tables[0] += _best_before(before, leads[s - 1], slacks)
        accumulate(tables)
        solved.append((slacks, tables))
    total = float(solved[-1][1][-1].max())
    if total == -np.inf:
        return None

    places, elements, ends = [], [], np.arange(grid.element_slacks)[:, None]
    highest_place = highest_end = np.inf
    for (slacks, tables), lead in zip(reversed(solved), reversed([0, *leads]), strict=True):
        tables[-1, (slacks > highest_place) | (slacks + ends > highest_end)] = -np.inf
        column = int(tables[-1].max(axis=0).argmax())
        places.append(slacks[column])
        elements.append(backtrack(tables[..., column : column + 1])[:, 0])
        highest_place, highest_end = places[-1], places[-1] + elements[-1][0] + lead
    return total, np.concatenate([places[::-1], *elements[::-1]])
