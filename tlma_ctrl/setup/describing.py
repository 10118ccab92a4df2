"""The first part of the set-up: the questions about what the rig is. Nothing moves."""

from tlma_ctrl.setup.boards import ask_controllers, ask_ports
from tlma_ctrl.setup.config_file import InvalidDraft
from tlma_ctrl.setup.dialogue import Answers, Back, positive, read_mm
from tlma_ctrl.setup.dimensions import ask_drives, ask_metal, driven_axes
from tlma_ctrl.setup.state import CONSENT, SetupState


def describe_rig(state: SetupState, use_given_ports: bool) -> None:
    """Ask for the rig's sizes, controllers, drives and ports, and write them once the user has seen the changes."""
    dialogue = state.dialogue

    def ask_all() -> float | None:
        """Returns the ruler's error, or None if the user will not have the answers written."""
        state.config.drop_draft()
        question = "To within how many mm can you measure (a ruler 0.5, callipers 0.1)"
        ruler_mm = dialogue.ask(question, positive(read_mm), f"{state.progress.ruler_mm:g}")
        try:
            ask_controllers(state, driven_axes(ask_metal(state)))
            ask_drives(state)
            ask_ports(state, use_given_ports)
            return ruler_mm if state.write_config(keep_tests=False) else None
        except InvalidDraft as error:
            dialogue.say(f"That makes no valid config:\n{error}\nAnswer otherwise, or type back for an earlier answer.")
            raise Back from error

    def keep(answers: Answers) -> None:
        state.progress.answers = [each for each in answers if not each[0].startswith(CONSENT)]  # it is never replayed
        state.save(final=True)

    while not (ruler_mm := dialogue.fill_in(ask_all, state.progress.answers, keep)):
        keep([])
    progress = state.progress
    if ruler_mm != progress.ruler_mm:
        for name in state.spec.by_name:
            progress.forget_motor(name)
    progress.ruler_mm, progress.described, progress.from_example = ruler_mm, True, False
    keep([])
