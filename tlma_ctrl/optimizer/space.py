"""The layouts that a search may choose from. A layout is a flat vector here: q, then each carriage's d."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from tlma_ctrl.channel.base import Flags, Floats
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import TOLERANCE_MM, Geometry, Layout, Row
from tlma_ctrl.optimizer.antenna_rules import NO_RULES, AntennaRules, Mechanics, Places

Item = TypeVar("Item", bound=np.generic)

_NEGLIGIBLE_WAVELENGTHS = 1e-3
_ROUNDING_TRIES, _LEAST_MARGIN_MM = 12, 1e-3


class Steps(Protocol):
    """The layouts that can be built."""

    @property
    def reach(self) -> tuple[Row, ...]: ...

    @property
    def tolerances_mm(self) -> Mapping[str, float]: ...

    def snap(self, layout: Layout) -> Layout: ...

    def holding(self, held_mm: Mapping[str, float]) -> Self | None: ...


class NoLayout(InputError):
    """No layout keeps the antennas' rules."""


class Space:
    """A convex set of valid layouts, and a start that may lie outside it. Without `steps`, all can be built."""

    def __init__(
        self, geometry: Geometry, start: Layout, steps: Steps | None = None, rules: AntennaRules = NO_RULES
    ) -> None:
        self.geometry, self.start = geometry, self.flatten(start)
        self.carriages = geometry.subarrays
        self.rules, self.has_rules = rules, rules != NO_RULES
        self._set_limits(steps)

    def _set_limits(self, steps: Steps | None) -> None:
        self._steps, self.rows = steps, steps.reach if steps else self.geometry.rows()
        self.low = np.concatenate([row.low_mm for row in self.rows])
        self.high = np.concatenate([row.high_mm for row in self.rows])
        # pitch[i] binds axis i to axis i - 1, and is -inf for the first of a row.
        self.pitch = np.concatenate([[-np.inf] + [row.pitch_mm] * (len(row.low_mm) - 1) for row in self.rows])
        self._packed = np.concatenate([row.pitch_mm * np.arange(len(row.low_mm)) for row in self.rows])
        if self.has_rules:
            self._narrow_to_rules()
        self.movable = self.high - self.low > TOLERANCE_MM

    def _narrow_to_rules(self) -> None:
        (q_low, d_low), (q_high, d_high) = self.split(self.low), self.split(self.high)
        pitches_mm = np.array([row.pitch_mm for row in self.rows])
        self._mechanics = Mechanics(d_low, d_high, pitches_mm[0], pitches_mm[1:])
        self._lowest = self.rules.pushed_up(self._places(self.low), self._mechanics)
        self._highest = self.rules.pushed_down(self._places(self.high), self._mechanics)
        if any((low > high + TOLERANCE_MM).any() for low, high in zip(self._lowest, self._highest, strict=True)):
            raise NoLayout("no layout is left")
        q_low[:], q_high[:] = self._lowest.carriages_mm, np.maximum(self._highest[0], self._lowest[0])

    @staticmethod
    def flatten(layout: Layout) -> Floats:
        return np.concatenate(layout.rows)

    def split(self, x: NDArray[Item]) -> tuple[NDArray[Item], NDArray[Item]]:
        """Return views of q [..., carriages] and d [..., carriages, elements]."""
        count = self.carriages
        return x[..., :count], x[..., count:].reshape(*x.shape[:-1], count, -1)

    def layout(self, x: Floats) -> Layout:
        q, d = self.split(x)
        return Layout(q.tolist(), d.tolist())

    def _places(self, x: Floats) -> Places:
        q, d = self.split(x)
        return Places(q.copy(), q[..., None] + d)

    def antennas_mm(self, x: Floats) -> Floats:
        q, d = self.split(x)
        return (q[..., None] + d).reshape(*x.shape[:-1], -1)

    def travel_mm(self, x: Floats) -> float:
        return float(np.abs(x - self.start).sum())

    @cached_property
    def constraints(self) -> tuple[Floats, Floats]:
        """A matrix and floors, such that a layout from `low` to `high` is valid if matrix @ x >= floors."""
        axes, uppers = np.eye(len(self.start)), np.flatnonzero(np.isfinite(self.pitch))
        matrix, floors = [axes[uppers] - axes[uppers - 1]], [self.pitch[uppers]]
        if self.has_rules:
            antennas, rules = self._places(axes).antennas_mm.transpose(1, 2, 0), self.rules
            matrix += [antennas[:1, 0], -antennas[-1:, -1], antennas[1:, 0] - antennas[:-1, -1]]
            floors.append(np.array([rules.first_mm, -rules.last_mm] + [rules.spacing_mm] * (self.carriages - 1)))
        binding = np.isfinite(np.concatenate(floors))
        return np.concatenate(matrix)[binding], np.concatenate(floors)[binding]

    def _per_row(self, x: Floats, operation: Callable[[Floats], Floats]) -> Floats:
        q, d = self.split(x)
        return np.concatenate([operation(q), operation(d).reshape(*x.shape[:-1], -1)], axis=-1)

    def repair(self, x: Floats, margin_mm: float = 0.0) -> Floats:
        """Return valid layouts near `x`. They keep the antennas' rules with `margin_mm` to spare where they can."""
        # Less the packed row, a valid row is one that never falls and stays within its limits.
        slack = np.maximum(x, self.low) - self._packed
        ordered = self._per_row(slack, lambda row: np.maximum.accumulate(row, axis=-1))
        x = np.asarray(np.minimum(ordered + self._packed, self.high))
        if not self.has_rules:
            return x
        rules, highest = self.rules.tightened(margin_mm), self._highest
        ceiling = rules.pushed_down(highest, self._mechanics).at_least(self._lowest) if margin_mm else highest
        q, antennas = rules.pushed_up(self._places(x).at_most(ceiling), self._mechanics).at_most(highest)
        x = np.concatenate([q, (antennas - q[..., None]).reshape(*x.shape[:-1], -1)], axis=-1)
        return np.asarray(np.clip(x, self.low, self.high))

    def from_unit_cube(self, unit: Floats) -> Floats:
        """Return valid layouts for points of [0, 1]^n. Without rules, uniform points give uniform layouts."""
        ordered = self._per_row(unit, lambda row: np.sort(row, axis=-1))
        return self.repair(self.low + ordered * (self.high - self.low))

    def violation_mm(self, x: Floats) -> Floats:
        """Return the paper's penalty: the summed amounts by which the constraints are broken."""
        outside = np.maximum(self.low - x, 0) + np.maximum(x - self.high, 0)
        too_close = np.maximum(self.pitch[1:] - np.diff(x, axis=-1), 0)
        total: Floats = outside.sum(axis=-1) + too_close.sum(axis=-1)
        return total + self.rules.violation_mm(self._places(x).antennas_mm) if self.has_rules else total

    def _on_steps(self, x: Floats) -> Floats | None:
        if not self._steps:
            return self.repair(x)
        # Rounding may break the antennas' rules. It is then tried again with a margin on them.
        margin_mm = 0.0
        for _ in range(_ROUNDING_TRIES):
            built = self.flatten(self._steps.snap(self.layout(self.repair(x, margin_mm))))
            broken_mm = float(self.rules.violation_mm(self._places(built).antennas_mm)) if self.has_rules else 0.0
            if broken_mm <= TOLERANCE_MM:
                return built
            margin_mm = 2 * margin_mm + max(broken_mm, _LEAST_MARGIN_MM)
        return None

    def buildable(self, x: Floats) -> Floats:
        """Return a valid layout on motor steps near `x`, or `stay` if the steps leave none there."""
        built = self._on_steps(x)
        return self.stay if built is None else built

    def _nearest_to_start(self) -> Floats:
        """Return the valid layout with the least travel, from a linear programme in the moves up and down."""
        (matrix, floors), low, high = self.constraints, self.low - self.start, self.high - self.start
        limits = np.maximum(np.column_stack([np.concatenate([low, -high]), np.concatenate([high, -low])]), 0)
        costs, room = np.ones(len(limits)), matrix @ self.start - floors
        result = linprog(costs, np.hstack([-matrix, matrix]), room, bounds=limits)
        return self.start if result.x is None else self.start + result.x[: len(low)] - result.x[len(low) :]

    @cached_property
    def stay(self) -> Floats:
        """The start, or the nearest buildable layout if the start is not valid, as on a homed rig with clearance."""
        if self.violation_mm(self.start) <= TOLERANCE_MM:
            return self.start
        if (nearest := self._on_steps(self._nearest_to_start())) is None:
            raise NoLayout("no layout on whole motor steps is left")
        return nearest

    @cached_property
    def negligible_mm(self) -> Floats:
        """For each axis, the longest move that is not worth starting its motor for."""
        tolerances_mm = self._steps.tolerances_mm if self._steps else {}
        own_mm = [tolerances_mm.get(name, 0.0) for name in self.layout(self.start).by_axis()]
        return np.maximum(own_mm, _NEGLIGIBLE_WAVELENGTHS * self.geometry.wavelength_mm)

    def holding(self, held: Flags) -> Self | None:
        """Return a copy with those axes kept at their start, or None if it has no motors or no layout is left."""
        start = self.layout(self.start)
        held_mm = {name: x for (name, x), is_held in zip(start.by_axis().items(), held, strict=True) if is_held}
        if not (steps := self._steps and self._steps.holding(held_mm)):
            return None
        narrowed = copy.copy(self)
        narrowed.stay = self.stay  # it is only a fallback there, so it need not hold those axes
        try:
            narrowed._set_limits(steps)
        except NoLayout:
            return None
        return narrowed
