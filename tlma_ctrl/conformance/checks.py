"""The checks that need no staged fault. Each stands alone, and they are in the order in which it is safest to fail."""

from collections.abc import Callable
from functools import partial

from tlma_ctrl.conformance.trial import Nonconformity, Trial, Undecided, require
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.planner.timing import travel_time_s
from tlma_ctrl.spec.rig import Axis

_NEAR, _FURTHER = 0.2, 0.6  # shares of each axis's range
_MOST_DRIFT_MM = 0.1
_READINGS_AT_REST = 10
_BETWEEN_READINGS_S = 0.02
# A move that takes this long by the config is sampled on its way, even if it is twice as fast.
_LONG_MOVE_S = 0.5
_STOP_ARRIVES_WITHIN_S = 0.15
_INTO_HOMING_S = 0.2


def _connecting(trial: Trial) -> None:
    with trial.open() as rig:
        for name, inspection in trial.session.inspections.items():
            require(inspection.identity, f"controller {name!r} does not say what it is")
        state, layout = rig.state, trial.session.positions.layout()
    with trial.open() as rig:
        require(rig.state == state, f"the rig was {state}, and is {rig.state} on connecting again")
    if layout:
        trial.require_at(layout)


def _home_and_compare(trial: Trial, rig: Rig) -> Layout:
    for name, drift_mm in trial.home(rig).items():
        require(abs(drift_mm or 0) < _MOST_DRIFT_MM, f"homing found {name} {drift_mm} mm off: it loses steps")
    found = rig.layout()
    homes = [list(row) for row in found.rows]
    for axis in trial.spec.axes:
        homes[axis.row][axis.slot] = axis.home_mm
    trial.require_near(found, Layout.from_rows(homes), "after homing")
    return found


def _homing(trial: Trial) -> None:
    with trial.open() as rig:
        trial.home(rig)  # whatever drift this finds is from before
        rig.move_to(trial.layout(_NEAR))
        layout = _home_and_compare(trial, rig)
    trial.require_at(layout)


def _standing(trial: Trial) -> None:
    layout = trial.layout(_NEAR)
    with trial.open(at=trial.layout(0)) as rig:
        rig.move_to(layout)
        first_mm = rig.layout().by_axis()
        for _ in range(_READINGS_AT_REST):
            trial.session.pause(_BETWEEN_READINGS_S)
            for name, position_mm in rig.layout().by_axis().items():
                require(
                    position_mm == first_mm[name],
                    f"at rest, {name} reads {abs(position_mm - first_mm[name]):.4f} mm off its target. "
                    "If its encoder jitters that much, raise its `tolerance`",
                )
    trial.require_at(layout)


def _stop_one(trial: Trial, rig: Rig, axis: Axis, to_mm: float) -> bool:
    """Tell whether the move was long enough to tell."""
    from_mm = rig.layout().by_axis()[axis.name]
    trial.heard.clear()
    with trial.stopped_when(lambda: any(_on_the_way(trial, axis, from_mm, to_mm))):
        rig.move_axis(axis.name, to_mm)
    left_mm = max(_on_the_way(trial, axis, from_mm, to_mm), default=0.0)
    require(
        left_mm or travel_time_s(axis, to_mm - from_mm) < _LONG_MOVE_S,
        f"{axis.name} was never seen on its way over {to_mm - from_mm:.1f} mm. "
        "It reports its target for its position, or its move does not return at once, "
        "or it is much faster than its `speed` in the config",
    )
    braking_mm = 0.75 * axis.speed_mm_s**2 / axis.acceleration_mm_s2  # and half as much again
    if left_mm <= braking_mm + _STOP_ARRIVES_WITHIN_S * axis.speed_mm_s:
        return False
    require(
        to_mm - rig.layout().by_axis()[axis.name] > _blur_mm(axis),
        f"{axis.name} was told to stop {left_mm:.1f} mm before its target, and went all the way",
    )
    return True


def _blur_mm(axis: Axis) -> float:
    return axis.backlash_mm + (2 * axis.tolerance_steps + 1) / axis.steps_per_mm


def _on_the_way(trial: Trial, axis: Axis, from_mm: float, to_mm: float) -> list[float]:
    """Return how far there was still to go, at each sample that lay between the ends."""
    samples_mm = [record["position_mm"] for record in trial.records("sample")]
    return [to_mm - mm for mm in samples_mm if from_mm + _blur_mm(axis) < mm < to_mm - _blur_mm(axis)]


def _stopping(trial: Trial) -> None:
    far, told = trial.layout(1), []
    with trial.open(at=trial.layout(0)) as rig:
        for axis in reversed(trial.spec.axes):
            told.append(_stop_one(trial, rig, axis, far.by_axis()[axis.name]))
            rig.move_axis(axis.name, far.by_axis()[axis.name])
    trial.require_at(far)
    if not any(told):
        raise Undecided("every move is over too soon to be stopped")


def _resuming(trial: Trial) -> None:
    target = trial.layout(_NEAR)
    with trial.open(at=trial.layout(1)) as rig:
        with trial.stopped_when(lambda: bool(trial.records("sample"))):
            rig.move_to(target)
        stopped = rig.layout()
    trial.require_at(stopped)
    with trial.open() as rig:
        rig.move_to(target)
    trial.require_at(target)


def _moving(concurrent: bool, trial: Trial) -> None:
    target = trial.layout(_FURTHER)
    with trial.open(at=trial.layout(_NEAR)) as rig:
        rig.move_to(target, concurrent=concurrent)
        trial.require_near(rig.layout(), target, "after the move")
        again_mm = rig.move_to(target)["total"]
        require(again_mm == 0, f"a repeat of the move travelled {again_mm:.4f} mm")
    trial.require_at(target)


def _whole_range(trial: Trial) -> None:
    for share in (1, 0):
        with trial.open(at=trial.layout(1 - share)) as rig:
            rig.move_to(trial.layout(share), concurrent=True)
        trial.require_at(trial.layout(share))


def _refusing(trial: Trial) -> None:
    layout, axis = trial.layout(0), trial.spec.axes[0]
    with trial.open(at=layout) as rig:
        try:
            rig.move_axis(axis.name, trial.spec.geometry.length_mm)
        except InputError:
            require(not trial.records("move"), f"{axis.name} was sent a move that had been refused")
        else:
            raise Nonconformity(f"{axis.name} was sent past the end of the rail")
    trial.require_at(layout)


def _homing_again(trial: Trial) -> None:
    def under_way() -> bool:
        return any(trial.session.run_log.elapsed_s > each["t"] + _INTO_HOMING_S for each in trial.records("home"))

    with trial.open(at=trial.layout(_FURTHER)) as rig:
        with trial.stopped_when(under_way):
            rig.home()
        _home_and_compare(trial, rig)
        rig.move_to(trial.layout(_NEAR))
    trial.require_at(trial.layout(_NEAR))


CHECKS: dict[str, Callable[[Trial], None]] = {
    "connecting identifies and moves nothing": _connecting,
    "homing ends at the home positions": _homing,
    "readings at rest stay within the tolerance": _standing,
    "each axis is seen on its way, and can be stopped": _stopping,
    "a stop keeps the position, and the job can be finished": _resuming,
    "moves arrive, and a repeat does nothing": partial(_moving, False),
    "concurrent moves arrive": partial(_moving, True),
    "both ends of every row can be reached": _whole_range,
    "an unsafe move is refused": _refusing,
    "homing can be interrupted and repeated": _homing_again,
}
