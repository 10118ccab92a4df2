"""Local, off-grid improvement of a layout with SLSQP and the analytic gradient."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from tlma_ctrl.channel.base import Floats, Indices
from tlma_ctrl.optimizer.problem import SAME_RATE, Problem
from tlma_ctrl.optimizer.settings import DEFAULT_GAP
from tlma_ctrl.optimizer.work import Work

# SLSQP is cubic in its variables, so a large rig is polished a block at a time.
_BLOCK_AXES = 48
_MOST_ITERATIONS = 40
_RATE_TOLERANCE, _USUAL_TOLERANCE, _WIDEST_TOLERANCE = 1e-5, 1e-4, 1e-3
# In this unit the rate's curvature is near 1, which is what SLSQP assumes at first.
_UNIT_WAVELENGTHS = 0.4
# Below this many bit/s/Hz the curvature shrinks with the rate, and so does the rate's unit.
_LOW_RATE = 4.0


_Terms = Callable[[Floats], tuple[Floats, Floats]]


class _Region(NamedTuple):
    """The points z from `low` to `high` that have matrix @ z + room >= 0."""

    low: Floats
    high: Floats
    matrix: Floats
    room: Floats


class _Block:
    """Some axes of a layout as SLSQP's variables: their shifts from `origin`, the others held at `x`."""

    def __init__(self, problem: Problem, x: Floats, free: Indices, origin: Floats, work: Work) -> None:
        self._problem, self._free, self._work = problem, free, work
        self.unit_mm = _UNIT_WAVELENGTHS * problem.geometry.wavelength_mm
        self.unit_rate = min(problem.objective.scale, max(problem.rate(x), SAME_RATE) / _LOW_RATE)
        self._base = x.copy()
        self._base[free] = origin[free]
        self.shift = (x - origin)[free] / self.unit_mm
        matrix, floors = problem.constraints
        touched = matrix[:, free].any(axis=1)
        self.region = _Region(
            (problem.low - origin)[free] / self.unit_mm,
            (problem.high - origin)[free] / self.unit_mm,
            matrix[touched][:, free],
            (matrix @ self._base - floors)[touched] / self.unit_mm,
        )
        users = problem.objective.user_count
        own_work = 150 + 0.5 * len(free) ** 2 + 0.15 * len(x) * users + 0.05 * users**2
        self._work_per_trial = own_work + 2 * problem.work_per_layout + (0 if problem.objective.has_one_term else 60)
        self._last: tuple[bytes, Floats, Floats] = (b"", self.shift, self.shift)

    def layout(self, shift: Floats) -> Floats:
        x = self._base.copy()
        x[self._free] += shift * self.unit_mm
        return x

    def terms(self, shift: Floats) -> tuple[Floats, Floats]:
        """Return the objective's terms and their gradients, in the block's units."""
        if self._last[0] != shift.tobytes():
            self._work.spend(self._work_per_trial)
            terms, gradients = self._problem.terms_and_gradients(self.layout(shift))
            gradients = gradients[:, self._free] * (self.unit_mm / self.unit_rate)
            self._last = shift.tobytes(), terms / self.unit_rate, gradients
        return self._last[1:]


def _blocks(problem: Problem) -> list[Indices]:
    # Each carriage goes with its elements, since they move the same antennas.
    carriages = np.arange(problem.carriages)
    elements = np.arange(problem.carriages, len(problem.start)).reshape(problem.carriages, -1)
    order = np.column_stack([carriages, elements]).ravel()
    order = order[problem.movable[order]]
    return np.array_split(order, -(-len(order) // _BLOCK_AXES)) if order.size else []


def _slsqp(
    loss: Callable[[Floats], tuple[float, Floats]],
    first: Floats,
    region: _Region,
    constraints: list[Any],
    tolerance: float = _RATE_TOLERANCE,
) -> Floats:
    low, high, matrix, room = region
    if len(room):
        constraints = [{"type": "ineq", "fun": lambda z: matrix @ z + room, "jac": lambda z: matrix}, *constraints]
    with warnings.catch_warnings():
        # Older scipy warns of a step that passes a bound by a rounding error, which it then clips.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        result = minimize(
            loss,
            np.clip(first, low, high),
            jac=True,
            method="SLSQP",
            bounds=Bounds(low, high),
            constraints=constraints,
            options={"maxiter": _MOST_ITERATIONS, "ftol": tolerance},
        )
    return result.x if np.isfinite(result.x).all() else first


def _raise_least(terms: _Terms, first: Floats, region: _Region, tolerance: float = _RATE_TOLERANCE) -> Floats:
    """Return a point of `region` near `first` at which the least of the terms is highest."""
    low, high, matrix, room = region
    first_terms = terms(first)[0]
    if len(first_terms) == 1:

        def loss(z: Floats) -> tuple[float, Floats]:
            values, gradients = terms(z)
            return -values[0], -gradients[0]

        return _slsqp(loss, first, region, [], tolerance)
    # The least has kinks, so one more variable is raised in its place, and no term may fall below that.
    downhill = np.append(np.zeros(len(first)), -1.0)
    above = {
        "type": "ineq",
        "fun": lambda z: terms(z[:-1])[0] - z[-1],
        "jac": lambda z: np.column_stack([terms(z[:-1])[1], -np.ones(len(first_terms))]),
    }
    wider = _Region(np.append(low, 0), np.append(high, np.inf), np.column_stack([matrix, np.zeros(len(room))]), room)
    count = len(first_terms)  # it scales the least term up to the size of a sum
    raised = _slsqp(
        lambda z: (-count * z[-1], count * downhill), np.append(first, first_terms.min()), wider, [above], tolerance
    )
    return raised[:-1]


def polish(problem: Problem, x: Floats, work: Work, gap: float = DEFAULT_GAP) -> Floats:
    """Return a valid layout near the valid `x`, with at least its rate. A wide `gap` lets it stop sooner."""
    polished, tolerance = x, min(max(_USUAL_TOLERANCE * (gap / DEFAULT_GAP) ** 2, _RATE_TOLERANCE), _WIDEST_TOLERANCE)
    for free in _blocks(problem):
        block = _Block(problem, polished, free, polished, work)
        polished = problem.repair(block.layout(_raise_least(block.terms, block.shift, block.region, tolerance)))
    return polished if problem.rate(polished) > problem.rate(x) else x


def _trade(block: _Block, min_rate: float | None, budget_mm: float) -> Floats:
    """Trade rate against travel. Shifts from the start are split into up and down parts, whose sum is the travel."""
    count = len(block.shift)
    ones = np.ones(2 * count)

    def terms(parts: Floats) -> tuple[Floats, Floats]:
        values, gradients = block.terms(parts[:count] - parts[count:])
        return values, np.concatenate([gradients, -gradients], axis=1)

    low, high, matrix, room = block.region
    least, most = np.maximum(np.concatenate([low, -high]), 0), np.maximum(np.concatenate([high, -low]), 0)
    first, matrix = np.maximum(np.concatenate([block.shift, -block.shift]), 0), np.hstack([matrix, -matrix])
    if min_rate is None:
        within = _Region(least, most, np.vstack([matrix, -ones]), np.append(room, budget_mm / block.unit_mm))
        parts = _raise_least(terms, first, within)
    else:
        needed = min_rate / block.unit_rate
        enough = {"type": "ineq", "fun": lambda z: terms(z)[0] - needed, "jac": lambda z: terms(z)[1]}
        parts = _slsqp(lambda z: (float(z.sum()), ones), first, _Region(least, most, matrix, room), [enough])
    return block.layout(parts[:count] - parts[count:])


def polish_within(
    problem: Problem, x: Floats, work: Work, min_rate: float | None, max_travel_mm: float = np.inf
) -> Floats:
    """Return a valid layout with less travel at `min_rate`, or else more rate within `max_travel_mm`.

    SLSQP may miss the limit, so the caller checks it.
    """
    for free in _blocks(problem):
        elsewhere_mm = problem.travel_mm(x) - np.abs(x - problem.start)[free].sum()
        block = _Block(problem, x, free, problem.start, work)
        x = problem.repair(_trade(block, min_rate, max(0.0, max_travel_mm - elsewhere_mm)))
    return x
