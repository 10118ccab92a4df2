"""Dynamic programming along one row of axes, for many such rows at once.

Tables are shaped [axis, slack, column], and a choice is valid when its slacks never fall.
"""

import numpy as np

from tlma_ctrl.channel.base import Floats, Indices

# From this width on, a loop over the slacks is faster than numpy's accumulate.
_WIDE_COLUMNS = 140


def _keep_running_best(table: Floats) -> None:
    if table.shape[1] < _WIDE_COLUMNS:
        np.fmax.accumulate(table, axis=0, out=table)
        return
    before = table[0]
    for row in table[1:]:
        before = np.maximum(before, row, out=row)


def accumulate(tables: Floats) -> Floats:
    """Return each column's best total.

    Overwrites `tables` with the best total of the axes up to each: at most that slack, or for the last just it.
    """
    for i in range(1, len(tables)):
        _keep_running_best(tables[i - 1])
        tables[i] += tables[i - 1]
    best: Floats = tables[-1].max(axis=0)
    return best


def backtrack(totals: Floats) -> Indices:
    """Return the slacks behind each column's best total, shaped [axis, column], from what `accumulate` left."""
    columns = np.arange(totals.shape[2])
    slacks = [totals[-1].argmax(axis=0)]
    for running_best in totals[-2::-1]:
        slacks.append((running_best == running_best[slacks[-1], columns]).argmax(axis=0))
    return np.array(slacks[::-1])


def best_through(tables: Floats) -> Floats:
    """Return, for each axis and slack, the best total of the choices that include it."""
    through = tables.copy()
    for direction in (1, -1):
        before = tables[::direction, ::direction].copy()
        accumulate(before)
        through[::direction, ::direction][1:] += before[:-1]
    return through
