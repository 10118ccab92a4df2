"""Tests the mended wiring once more, in another way. One wrong answer could send an axis homing into its neighbour."""

from tlma_ctrl.errors import listed
from tlma_ctrl.setup.dialogue import NeedsHands, one_of, split_words
from tlma_ctrl.setup.jogs import jogged
from tlma_ctrl.setup.room import Room
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis


def confirm_motors(state: SetupState, room: Room, doubted: set[str]) -> bool:
    """Jog every other axis, then the rest, and have the user name those that went towards their switches.

    Returns whether all passed. The others will be tested again. `doubted` holds those that have failed once,
    because a second failure needs the user's hands.
    """
    progress, spec, failed = state.progress, state.spec, set()

    def read_names(text: str) -> set[str]:
        return set(map(one_of(["none", *spec.by_name]), split_words(text))) - {"none"}

    def steps_of(axis: Axis) -> int:
        scale = progress.scale_of(axis)
        return min(scale.steps_within(room.free_mm[axis.name]), 2 * max(each.steps for each in scale.measurements))

    axes = [axis for axis in spec.axes if axis.name in progress.motors]
    if axes:
        state.dialogue.heading("A second look")
    with state.open_rig() as rig:
        for half in filter(None, ([a for a in axes if (a.row + a.slot) % 2 == odd] for odd in (0, 1))):
            state.dialogue.say("Jogging some of the axes. Look at every mark.")
            with jogged(state, rig, {axis: steps_of(axis) for axis in half}):
                named = state.dialogue.ask("Which axes went towards their switches? (their names, or none)", read_names)
            failed |= named ^ {axis.name for axis in half}
    for name in failed:
        progress.forget_motor(name)
    twice = sorted(failed & doubted)
    doubted ^= failed
    if twice:
        raise NeedsHands(
            f"the answers about {listed(twice)} contradict each other again. See that the axes are counted from the "
            "low end, and that their switches are where the config has them. Then test again, or answer `edit`"
        )
    if failed:
        state.dialogue.say(
            f"That does not fit your answers about {listed(sorted(failed))}, which will be tested again."
        )
    return not failed
