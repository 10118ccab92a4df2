"""Homes a rig, one cycle at a time, and reports the drift it finds."""

from collections.abc import Sequence

from tlma_ctrl.driver.fleet import AxisFault
from tlma_ctrl.driver.motion import DEADLINE_FACTOR, DEADLINE_SLACK_S, Bench
from tlma_ctrl.hardware.homes import HomingCycle

_POLL_S = 0.02


def run_homing(bench: Bench, cycles: Sequence[HomingCycle]) -> dict[str, float | None]:
    """Per axis, how far it truly was from where it was believed to be, in mm; None where that cannot be told."""
    drifts_mm: dict[str, float | None] = {}
    for cycle in cycles:
        drifts_mm |= _run_cycle(bench, cycle)
    return drifts_mm


def _require_way_clear(bench: Bench, cycle: HomingCycle) -> None:
    """The neighbours homed earlier must still be at home; a reset since then would undo that."""
    own = {axis.name for axis in cycle.axes}
    for axis in cycle.axes:
        ahead = bench.rig.homes_before(axis)
        if ahead and ahead.name not in own:
            reading = bench.fleet.read([ahead])[ahead.name]
            if reading.fault or not reading.homed or reading.steps != 0:
                raise AxisFault(ahead.name, reading.fault or "is no longer at home")


def _run_cycle(bench: Bench, cycle: HomingCycle) -> dict[str, float | None]:
    axes, positions = cycle.axes, bench.positions
    adapter = bench.fleet.of(axes[0])
    _require_way_clear(bench, cycle)
    before = bench.fleet.read(axes)
    bench.announce("home", axes=[axis.name for axis in axes])
    for axis in axes:
        positions.forget(axis)
    adapter.start_homing(cycle)
    allowed_s = DEADLINE_FACTOR * sum(map(adapter.homing_time_s, axes)) + DEADLINE_SLACK_S
    deadline_s = bench.clock.now() + allowed_s
    while True:
        asked_s = bench.clock.now()
        readings = bench.fleet.read(axes)
        for axis in axes:
            if fault := readings[axis.name].fault:
                raise AxisFault(axis.name, fault)
        if not any(readings[axis.name].moving for axis in axes):
            break
        if asked_s > deadline_s:
            raise AxisFault(axes[0].name, f"did not find its home switch within {allowed_s:.0f} s")
        bench.pause(_POLL_S)

    drifts_mm: dict[str, float | None] = {}
    for axis in axes:
        if not readings[axis.name].homed or readings[axis.name].steps != 0:
            raise AxisFault(axis.name, "did not end its homing at home")
    for axis in axes:
        was, count = before[axis.name], adapter.finish_homing(axis)
        travel_mm = abs(was.steps - (count or 0)) / axis.steps_per_mm if was.homed or count is not None else None
        drifts_mm[axis.name] = -count * axis.direction / axis.steps_per_mm if was.homed and count is not None else None
        positions.homed(axis)
        positions.homing_mm[axis.name] += travel_mm or 0.0
        bench.journal.write(
            "homed",
            axis=axis.name,
            position_mm=positions.position_mm(axis),
            travel_mm=travel_mm,
            drift_mm=drifts_mm[axis.name],
        )
    return drifts_mm
