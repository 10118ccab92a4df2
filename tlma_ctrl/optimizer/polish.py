"""Local, off-grid improvement of a layout with SLSQP and the analytic gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from tlma_ctrl.channel.base import Floats, Indices
from tlma_ctrl.optimizer.problem import SAME_RATE, Problem
from tlma_ctrl.optimizer.settings import DEFAULT_GAP
from tlma_ctrl.optimizer.work import Work

# SLSQP is cubic in its variables, so a large rig is polished a block at a time.
_BLOCK_SLIDERS = 48
_MOST_ITERATIONS = 40
_RATE_TOLERANCE, _WIDEST_RATE_TOLERANCE = 1e-5, 1e-3
# In this unit the rate's curvature is near 1, which is what SLSQP assumes at first.
_UNIT_WAVELENGTHS = 0.4
# Below this many bit/s/Hz the curvature shrinks with the rate, and so does the rate's unit.
_LOW_RATE = 4.0


class _Block:
    """Some sliders of a layout as SLSQP's variables: their shifts from `origin`, the others held at `x`."""

    def __init__(self, problem: Problem, x: Floats, free: Indices, origin: Floats, work: Work) -> None:
        self._problem, self._free, self._work = problem, free, work
        self.unit_mm = _UNIT_WAVELENGTHS * problem.geometry.wavelength_mm
        self.unit_rate = min(1.0, max(problem.rate(x), SAME_RATE) / _LOW_RATE)
        self._base = x.copy()
        self._base[free] = origin[free]
        self.shift = (x - origin)[free] / self.unit_mm
        self.low = (problem.low - origin)[free] / self.unit_mm
        self.high = (problem.high - origin)[free] / self.unit_mm
        # The constraints that touch the block: gaps @ shift + room >= 0.
        matrix, floors = problem.constraints
        touched = matrix[:, free].any(axis=1)
        self.gaps = matrix[touched][:, free]
        self.room = (matrix @ self._base - floors)[touched] / self.unit_mm
        users = len(problem.channel.users)
        self._work_per_trial = 150 + 0.5 * len(free) ** 2 + 0.15 * len(x) * users + 0.05 * users**2
        self._last: tuple[bytes, float, Floats] = (b"", 0.0, self.shift)

    def layout(self, shift: Floats) -> Floats:
        x = self._base.copy()
        x[self._free] += shift * self.unit_mm
        return x

    def rate(self, shift: Floats) -> tuple[float, Floats]:
        if self._last[0] != shift.tobytes():
            self._work.spend(self._work_per_trial)
            rate, gradient = self._problem.rate_and_gradient(self.layout(shift))
            self._last = shift.tobytes(), rate / self.unit_rate, gradient[self._free] * (self.unit_mm / self.unit_rate)
        return self._last[1:]


def _blocks(problem: Problem) -> list[Indices]:
    # Each carriage goes with its elements, since they move the same antennas.
    carriages = np.arange(problem.carriages)
    elements = np.arange(problem.carriages, len(problem.start)).reshape(problem.carriages, -1)
    order = np.column_stack([carriages, elements]).ravel()
    order = order[problem.movable[order]]
    return np.array_split(order, -(-len(order) // _BLOCK_SLIDERS)) if order.size else []


def _linear(matrix: Floats, offset: Floats) -> dict[str, Any]:
    return {"type": "ineq", "fun": lambda z: matrix @ z + offset, "jac": lambda z: matrix}


def _slsqp(
    objective: Callable[[Floats], tuple[float, Floats]],
    first: Floats,
    low: Floats,
    high: Floats,
    constraints: Any,
    tolerance: float = _RATE_TOLERANCE,
) -> Floats:
    result = minimize(
        objective,
        np.clip(first, low, high),
        jac=True,
        method="SLSQP",
        bounds=Bounds(low, high),
        constraints=constraints,
        options={"maxiter": _MOST_ITERATIONS, "ftol": tolerance},
    )
    return result.x if np.isfinite(result.x).all() else first


def _raise_rate(block: _Block, tolerance: float) -> Floats:
    def loss(shift: Floats) -> tuple[float, Floats]:
        rate, gradient = block.rate(shift)
        return -rate, -gradient

    constraints = [_linear(block.gaps, block.room)] if len(block.room) else []
    return block.layout(_slsqp(loss, block.shift, block.low, block.high, constraints, tolerance))


def polish(problem: Problem, x: Floats, work: Work, gap: float = DEFAULT_GAP) -> Floats:
    """A valid layout near the valid `x`, with at least its rate. A wide `gap` lets it stop sooner."""
    polished, tolerance = x, min(_RATE_TOLERANCE * max(1, gap / DEFAULT_GAP) ** 2, _WIDEST_RATE_TOLERANCE)
    for free in _blocks(problem):
        polished = problem.repair(_raise_rate(_Block(problem, polished, free, polished, work), tolerance))
    return polished if problem.rate(polished) > problem.rate(x) else x


def _trade(block: _Block, min_rate: float | None, budget_mm: float) -> Floats:
    """Shifts from the start are split into up and down parts, which makes travel their sum."""
    count = len(block.shift)
    ones = np.ones(2 * count)

    def loss(parts: Floats) -> tuple[float, Floats]:
        rate, gradient = block.rate(parts[:count] - parts[count:])
        return -rate, np.concatenate([-gradient, gradient])

    low = np.maximum(np.concatenate([block.low, -block.high]), 0)
    high = np.maximum(np.concatenate([block.high, -block.low]), 0)
    first = np.maximum(np.concatenate([block.shift, -block.shift]), 0)
    constraints = [_linear(np.hstack([block.gaps, -block.gaps]), block.room)] if len(block.room) else []
    if min_rate is None:
        constraints.append(_linear(-ones[None], np.array([budget_mm / block.unit_mm])))
        parts = _slsqp(loss, first, low, high, constraints)
    else:
        needed = min_rate / block.unit_rate
        constraints.append({"type": "ineq", "fun": lambda z: -loss(z)[0] - needed, "jac": lambda z: -loss(z)[1]})
        parts = _slsqp(lambda z: (float(z.sum()), ones), first, low, high, constraints)
    return block.layout(parts[:count] - parts[count:])


def polish_within(
    problem: Problem, x: Floats, work: Work, min_rate: float | None, max_travel_mm: float = np.inf
) -> Floats:
    """A valid layout with less travel at `min_rate`, or else more rate within `max_travel_mm`.

    SLSQP may miss the limit, so the caller checks it.
    """
    for free in _blocks(problem):
        elsewhere_mm = problem.travel_mm(x) - np.abs(x - problem.start)[free].sum()
        block = _Block(problem, x, free, problem.start, work)
        x = problem.repair(_trade(block, min_rate, max(0.0, max_travel_mm - elsewhere_mm)))
    return x
