"""Steadies the readings of axes with a `tolerance`, so that jitter is neither a fault nor travel."""

from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.spec.rig import Axis


class JitterFilter:
    """Per axis, the step at which it should rest. A reading within the tolerance counts as that step."""

    def __init__(self) -> None:
        self._steps: dict[str, int] = {}
        # Anchored on a reading, not a target. That one may have strayed one way, and the next may the other.
        self.loose: set[str] = set()

    def aim(self, axis: Axis, steps: int) -> None:
        self._steps[axis.name] = steps
        self.loose.discard(axis.name)

    def found_at(self, axis: Axis, steps: int) -> None:
        if axis.tolerance_steps and self._steps.get(axis.name) != steps:
            self._steps[axis.name] = steps
            self.loose.add(axis.name)

    def steadied(self, axis: Axis, reading: Reading) -> Reading:
        if not axis.tolerance_steps or reading.moving or axis.name not in self._steps:
            return reading
        steps = self._steps[axis.name]
        allowed = 2 * axis.tolerance_steps if axis.name in self.loose else axis.tolerance_steps
        return reading._replace(steps=steps) if abs(reading.steps - steps) <= allowed else reading
