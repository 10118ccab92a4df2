"""Has the user measure where each axis stands after homing."""

from collections.abc import Sequence
from itertools import product

from tlma_ctrl.setup.dialogue import NeedsHands, lengths_of
from tlma_ctrl.setup.fitting import draft_homes
from tlma_ctrl.setup.progress import HomeFinding
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis

_MOST_READINGS = 6  # of one row


def _read_row(state: SetupState, axes: Sequence[Axis], end: str) -> list[float]:
    """Return the positions of a row's axes, as measured from its low or its high end."""
    geometry = state.spec.geometry
    if row := axes[0].row:
        question = f"From the {end} edge of s{row} to the centre of each antenna"
        low_mm, high_mm = 0.0, geometry.subarray_length_mm
    else:
        question = f"From the rail's {end} end to the {end} edge of each carriage"
        low_mm, high_mm = -geometry.length_mm / 2, geometry.length_mm / 2 - geometry.subarray_length_mm
    names = [axis.name for axis in axes]
    lengths_mm = state.dialogue.ask(f"{question}, in mm ({' '.join(names)})", lengths_of(names))
    return [low_mm + mm if end == "low" else high_mm - mm for mm in lengths_mm]


def _agreed_home(axis: Axis, readings_mm: Sequence[float], ruler_mm: float) -> HomeFinding | None:
    """Return the home on which the readings agree with the config, or two from opposite ends with each other."""
    doubt_mm = ruler_mm + axis.tolerance_mm + 1e-9
    if (off_mm := max(abs(mm - axis.home_mm) for mm in readings_mm)) <= doubt_mm:
        return HomeFinding(axis.home_mm, ruler_mm + off_mm, axis.steps_per_mm)
    for low_mm, high_mm in product(readings_mm[::2], readings_mm[1::2]):
        if (apart_mm := abs(low_mm - high_mm)) <= 2 * doubt_mm:
            # This error holds even if one of the two was misread.
            return HomeFinding(round((low_mm + high_mm) / 2, 3), ruler_mm + apart_mm / 2, axis.steps_per_mm)
    return None


def _measure_row(state: SetupState, axes: Sequence[Axis]) -> dict[str, HomeFinding]:
    """Measure a row from each end in turn, because whoever reads the same mark again misreads it again."""
    known, by_name = state.progress.homes, state.spec.by_name
    # One reading that agrees with the config will do only if the config has been right so far.
    once_will_do = bool(known) and all(home.position_mm == by_name[name].home_mm for name, home in known.items())
    readings_mm: dict[Axis, list[float]] = {axis: [] for axis in axes}
    for count in range(_MOST_READINGS):
        homes = {}
        for axis, position_mm in zip(axes, _read_row(state, axes, "high" if count % 2 else "low"), strict=True):
            source, other_mm = ("the last reading", readings_mm[axis][-1]) if count else ("the config", axis.home_mm)
            readings_mm[axis].append(position_mm)
            if home := _agreed_home(axis, readings_mm[axis], state.progress.ruler_mm):
                homes[axis.name] = home
            else:
                state.dialogue.say(f"  {axis.name} is {abs(position_mm - other_mm):.1f} mm from where {source} has it.")
        if len(homes) == len(axes) and (count or once_will_do):
            return homes
        state.dialogue.say("  To be sure, please measure from the other end too.")
    raise NeedsHands(
        "the readings from the two ends do not add up to the sizes in the config. "
        "Measure again, or answer `edit` and correct the sizes"
    )


def measure_homes(state: SetupState) -> None:
    """Measure the homes that are not known yet. The rig stands at home."""
    spec, progress = state.spec, state.progress
    if rows := dict.fromkeys(axis.row for axis in spec.axes if axis.name not in progress.homes):
        state.dialogue.heading("The home positions")
    for row in rows:
        progress.homes |= _measure_row(state, [axis for axis in spec.axes if axis.row == row])
        state.save()
    draft_homes(state, spec.axes)  # only to see that they fit: they are written together with the scales
    state.config.drop_draft()
