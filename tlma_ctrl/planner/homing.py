"""Orders homing so that it is safe from any unknown layout."""

from collections.abc import Collection, Iterable

from tlma_ctrl.errors import InputError
from tlma_ctrl.spec.homes import HomingCycle
from tlma_ctrl.spec.rig import Axis, RigSpec


def _too_early(spec: RigSpec, cycle: HomingCycle, homed: set[str]) -> tuple[Axis, Axis] | None:
    """Return an axis of `cycle` that would run at a neighbour not yet home, and that neighbour."""
    earlier: set[str] = set()
    for together in cycle.passes:
        for axis in together:
            ahead = spec.homes_before(axis)
            if ahead and ahead.name not in homed | earlier:
                return axis, ahead
        earlier.update(axis.name for axis in together)
    return None


def order_homing(spec: RigSpec, cycles: Iterable[HomingCycle], at_home: Iterable[str] = ()) -> list[HomingCycle]:
    """Order each row from its switches' end outwards. Raises InputError if the controllers cannot do that."""
    waiting = sorted(cycles, key=lambda cycle: min((axis.row, axis.slot * axis.direction) for axis in cycle.axes))
    ordered: list[HomingCycle] = []
    homed = set(at_home)
    while waiting:
        ready = next((cycle for cycle in waiting if not _too_early(spec, cycle, homed)), None)
        if ready is None:
            stuck = next(cycle for cycle in waiting if len(cycle.axes) > 1)
            conflict = _too_early(spec, stuck, homed)
            assert conflict is not None
            axis, ahead = conflict
            raise InputError(
                f"controller {axis.controller!r} cannot home safely: {axis.name} would run towards "
                f"{ahead.name} before {ahead.name} is home. {stuck.advice}"
            )
        waiting.remove(ready)
        ordered.append(ready)
        homed.update(axis.name for axis in ready.axes)
    return ordered


def cycles_for(cycles: Iterable[HomingCycle], names: Collection[str]) -> list[HomingCycle]:
    """Return the cycles that home just these axes. Raises InputError if one would move others too."""
    chosen = [cycle for cycle in cycles if any(axis.name in names for axis in cycle.axes)]
    for cycle in chosen:
        if others := [axis.name for axis in cycle.axes if axis.name not in names]:
            raise InputError(
                f"controller {cycle.axes[0].controller!r} homes all its axes with one command; "
                f"name {', '.join(others)} too. {cycle.advice}"
            )
    return chosen
