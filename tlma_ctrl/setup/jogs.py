"""Jogs outputs away from the pencil marks and back, before the rig is homed."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from tlma_ctrl.driver.jogging import LONGEST_BLIND_JOG_MM
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import InputError
from tlma_ctrl.setup.dialogue import Back, NeedsHands
from tlma_ctrl.setup.progress import Output
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis


class CannotJog(Exception):
    """A controller has refused a jog. The arguments are the axis and the reason."""


def _jog(rig: Rig, axis: Axis, steps: int) -> int:
    """Jog towards where the switch should be, the one way that every family may go first. Returns the steps gone."""
    most, gone = math.floor(LONGEST_BLIND_JOG_MM * axis.steps_per_mm * (1 - 1e-9)), 0
    while leg := max(-most, min(steps - gone, most)):
        try:
            counted_mm = rig.jog(axis.name, -axis.direction * leg / axis.steps_per_mm)
        except InputError as refusal:
            if gone or steps < 0:
                raise
            raise CannotJog(axis.name, str(refusal)) from refusal
        if any(rig.switches().values()):
            raise NeedsHands(f"a switch closed while {Output.of(axis)} was jogged. Make more room")
        counted = leg if counted_mm is None else round(-axis.direction * counted_mm * axis.steps_per_mm)
        if abs(counted - leg) > 2 + abs(leg) / 100 + axis.tolerance_mm * axis.steps_per_mm:
            return gone + counted
        gone += leg
    return gone


@contextmanager
def jogged(state: SetupState, rig: Rig, steps: Mapping[Axis, int]) -> Iterator[dict[Axis, int]]:
    """Jog outputs off their marks, yield how many steps each went, and then bring them back."""
    gone: dict[Axis, int] = {}

    def bring_back() -> None:
        for axis, count in gone.items():
            if _jog(rig, axis, -count) != -count:
                raise NeedsHands(f"{Output.of(axis)} did not go all the way back. Make room again")
        state.dialogue.say("  Everything is back on its mark.")

    try:
        for axis, count in steps.items():
            gone[axis] = _jog(rig, axis, count)
            if gone[axis] <= 0:
                raise NeedsHands(f"{Output.of(axis)} cuts its jogs short. Switch its controller off and on")
        yield gone
    except (Back, CannotJog):  # after a fault or Ctrl-C, nothing more may move
        bring_back()
        raise
    bring_back()
