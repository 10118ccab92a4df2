"""The search space. A layout is a flat vector here: q, then each carriage's d."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from tlma_ctrl.channel.base import Channel, Flags, Floats
from tlma_ctrl.channel.rate import gram, gram_rate, rate_and_gradient, scaled_gains
from tlma_ctrl.geometry import TOLERANCE_MM, Geometry, Layout, Row

# Rates this close count as equal, so that no motor moves for a rounding error.
SAME_RATE = 1e-9
_NEGLIGIBLE_WAVELENGTHS = 1e-3


class Steps(Protocol):
    """The layouts that can be built."""

    @property
    def reach(self) -> tuple[Row, ...]: ...

    @property
    def tolerances_mm(self) -> Mapping[str, float]: ...

    def snap(self, layout: Layout) -> Layout: ...

    def holding(self, held_mm: Mapping[str, float]) -> Self | None: ...


class Problem:
    """Without `steps`, every valid layout of the geometry can be built."""

    def __init__(self, geometry: Geometry, channel: Channel, start: Layout, steps: Steps | None = None) -> None:
        self.geometry, self.channel, self._steps = geometry, channel, steps
        self.rows = steps.reach if steps else geometry.rows()
        self.carriages = geometry.subarrays
        self.start = self.flatten(start)
        self.low = np.concatenate([row.low_mm for row in self.rows])
        self.high = np.concatenate([row.high_mm for row in self.rows])
        # pitch[i] binds slider i to slider i - 1, and is -inf for the first of a row.
        self.pitch = np.concatenate([[-np.inf] + [row.pitch_mm] * (len(row.low_mm) - 1) for row in self.rows])
        self.movable = self.high - self.low > TOLERANCE_MM
        self._packed = np.concatenate([row.pitch_mm * np.arange(len(row.low_mm)) for row in self.rows])

    @staticmethod
    def flatten(layout: Layout) -> Floats:
        return np.concatenate(layout.rows)

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        """Views of q [..., carriages] and d [..., carriages, elements]."""
        count = self.carriages
        return x[..., :count], x[..., count:].reshape(*x.shape[:-1], count, -1)

    def layout(self, x: Floats) -> Layout:
        q, d = self.split(x)
        return Layout(q.tolist(), d.tolist())

    def antennas_mm(self, x: Floats) -> Floats:
        q, d = self.split(x)
        return (q[..., None] + d).reshape(*x.shape[:-1], -1)

    def rates(self, x: Floats) -> Floats:
        return gram_rate(gram(scaled_gains(self.channel, self.antennas_mm(x))))

    def rate(self, x: Floats) -> float:
        return float(self.rates(x))

    def rate_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        rate, per_antenna = rate_and_gradient(self.channel, self.antennas_mm(x))
        return rate, np.concatenate([per_antenna.reshape(self.carriages, -1).sum(axis=1), per_antenna])

    def travel_mm(self, x: Floats) -> float:
        return float(np.abs(x - self.start).sum())

    def _per_row(self, x: Floats, operation: Callable[[Floats], Floats]) -> Floats:
        q, d = self.split(x)
        return np.concatenate([operation(q), operation(d).reshape(*x.shape[:-1], -1)], axis=-1)

    def repair(self, x: Floats) -> Floats:
        """The nearby valid layouts. Less the packed row, valid means non-decreasing within limits."""
        slack = np.maximum(x, self.low) - self._packed
        ordered = self._per_row(slack, lambda row: np.maximum.accumulate(row, axis=-1))
        return np.asarray(np.minimum(ordered + self._packed, self.high))

    def from_unit_cube(self, unit: Floats) -> Floats:
        """Valid layouts from points of [0, 1]^n; uniform points give uniform layouts."""
        ordered = self._per_row(unit, lambda row: np.sort(row, axis=-1))
        return self.repair(self.low + ordered * (self.high - self.low))

    def violation_mm(self, x: Floats) -> Floats:
        """The paper's penalty: the summed amounts by which the constraints are broken."""
        outside = np.maximum(self.low - x, 0) + np.maximum(x - self.high, 0)
        too_close = np.maximum(self.pitch[1:] - np.diff(x, axis=-1), 0)
        total: Floats = outside.sum(axis=-1) + too_close.sum(axis=-1)
        return total

    def buildable(self, x: Floats) -> Floats:
        valid = self.repair(x)
        return self.flatten(self._steps.snap(self.layout(valid))) if self._steps else valid

    @cached_property
    def stay(self) -> Floats:
        """The start itself, unless it lies outside the search space (as a homed rig with clearance does)."""
        return self.start if self.violation_mm(self.start) <= TOLERANCE_MM else self.buildable(self.start)

    def finish(self, x: Floats) -> Floats:
        """`x` made buildable, or the start if that is as good."""
        moved = self.buildable(x)
        return moved if self.rate(moved) > self.rate(self.stay) + SAME_RATE else self.stay

    @cached_property
    def negligible_mm(self) -> Floats:
        """For each slider, the longest move that is not worth starting its motor for."""
        tolerances_mm = self._steps.tolerances_mm if self._steps else {}
        own_mm = [tolerances_mm.get(name, 0.0) for name in self.layout(self.start).by_axis()]
        return np.maximum(own_mm, _NEGLIGIBLE_WAVELENGTHS * self.geometry.wavelength_mm)

    def holding(self, held: Flags) -> "Problem | None":
        """The problem with those sliders kept at their start. None if it has no motors, or no layout is left."""
        start = self.layout(self.start)
        held_mm = {name: x for (name, x), is_held in zip(start.by_axis().items(), held, strict=True) if is_held}
        steps = self._steps.holding(held_mm) if self._steps else None
        return Problem(self.geometry, self.channel, start, steps) if steps else None
