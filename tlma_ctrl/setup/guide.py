"""The order of the set-up. After every break it goes on from what is known, and trusts no position."""

import os
from contextlib import nullcontext, suppress
from pathlib import Path

from tlma_ctrl.api.connect import Connection, ConnectOptions
from tlma_ctrl.api.defaults import DEFAULT_CONFIG, progress_file
from tlma_ctrl.api.diagnose import inspecting
from tlma_ctrl.api.plans import search_plan
from tlma_ctrl.config.model import Config
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import HardwareError, InputError, Interrupted, TlmaError
from tlma_ctrl.setup.backend import PortBackend
from tlma_ctrl.setup.boards import confirm_boards
from tlma_ctrl.setup.config_file import ConfigFile
from tlma_ctrl.setup.describing import describe_rig
from tlma_ctrl.setup.dialogue import Back, Dialogue, NeedsHands, Say
from tlma_ctrl.setup.examples import write_example
from tlma_ctrl.setup.fitting import write_measurements
from tlma_ctrl.setup.fixes import fix_wiring
from tlma_ctrl.setup.homes import measure_homes
from tlma_ctrl.setup.long_moves import measure_scales
from tlma_ctrl.setup.margins import offer_margins
from tlma_ctrl.setup.motors import ask_to_vouch, try_motors
from tlma_ctrl.setup.progress import SetupProgress, read_progress
from tlma_ctrl.setup.room import Room, confirm_switches_are_mounted, make_room
from tlma_ctrl.setup.second_look import confirm_motors
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.setup.switches import try_switches

_HOW_TO_SEND = (
    "To send a command, open the port in a serial terminal, such as `python -m serial.tools.miniterm PORT BAUD`.\n"
    "Close it again before you go on."
)


class _Guide:
    def __init__(self, state: SetupState) -> None:
        self._state, self._dialogue = state, state.dialogue
        self._use_given_ports = True  # those of --port, until they are in the config
        self._checked = False  # since the user was last at the cables
        self._room: Room | None = None  # while every axis stands on its mark
        self._doubted: set[str] = set()  # axes whose motors have failed their second test

    def run(self) -> None:
        """Take steps until the rig is homed and remembered. Raises HardwareError with the faults left unmended."""
        while True:
            try:
                try:
                    if self._next_step():
                        return
                except Back:
                    self._go_back()
            except (NeedsHands, TlmaError) as error:
                self._hand_over(str(error).split("\n"))

    def _go_back(self) -> None:
        state, rooms_made = self._state, self._state.progress.rooms_made
        if state.step_back():
            if state.progress.rooms_made != rooms_made:
                self._room = None
            self._dialogue.say("Going back one step.")
        elif state.progress.switches or state.progress.vouched_for:
            raise NeedsHands("the earlier answers have been acted on, so `back` cannot undo them")
        else:
            state.progress.described = False

    def _hand_over(self, faults: list[str]) -> None:
        state, dialogue = self._state, self._dialogue
        self._checked, self._room = False, None
        state.save(final=True)
        dialogue.heading("Over to you")
        for fault in faults:
            dialogue.say(f"  - {fault}")
        if any("`$" in fault for fault in faults):
            dialogue.say(_HOW_TO_SEND)
        dialogue.say("The ports are free. Never plug a motor in or out while it has power.")
        choice = "edit"
        with suppress(Back):
            choice = dialogue.choose(
                "When that is done: test again, edit your answers, or quit", ["test", "edit", "quit"]
            )
        if choice == "quit":
            raise HardwareError("\n".join([*faults, "Mend that, and run set-up again: it goes on from here"]))
        state.config.reload()
        state.forget_outdated_tests()
        if choice == "edit":
            state.progress.described, self._use_given_ports = False, False
        state.save(final=True)

    def _next_step(self) -> bool:
        """Take the first step that is not done yet. Returns True if that was the last."""
        state, progress = self._state, self._state.progress
        if not progress.described:
            describe_rig(state, self._use_given_ports)
            self._checked, self._room = False, None
            return False
        if self._use_given_ports:
            self._use_given_ports = False
            for name, port in state.backend.given_ports(state.spec).items():
                state.config.set(("controllers", name, "port"), port)
            state.write_config()
        self._check()
        if not progress.wiring_proven:
            self._test_wiring()
        elif not progress.scales_refined:
            self._measure()
        elif not progress.margins_settled:
            offer_margins(state)
        else:
            with state.open_rig() as rig:
                self._home(rig)
            return True
        return False

    def _check(self) -> None:
        """Raise NeedsHands with whatever `check` would object to."""
        state, dialogue = self._state, self._dialogue
        with inspecting(state.backend.session(state.spec, state.config.path)) as inspector:
            findings = inspector.findings
        findings.impossible_positions = []  # no position is believed before set-up has homed it
        if not self._checked:
            dialogue.heading("What `check` says")
            for name, found in findings.controllers.items():
                dialogue.say(f"{name} on {found.port or 'your stages'}: {found.identity or 'not identified'}")
                for note in found.notes:
                    if "`$I=" not in note:  # the name is asked for next
                        dialogue.say(f"  note: {note}")
            # First, because advice for a board on the wrong port would spoil its settings.
            if all(found.identity for found in findings.controllers.values()):
                confirm_boards(state)
        self._checked = True
        if problems := findings.problems:
            if state.progress.scales and any("`$" in problem for problem in problems):
                dialogue.say("The config holds what you measured, so change the controller and not the config.")
            raise NeedsHands(*problems)

    def _test_wiring(self) -> None:
        state, progress = self._state, self._state.progress
        if not (progress.switches or progress.vouched_for or self._room):
            confirm_switches_are_mounted(state)
        with state.adapters() as adapters:
            refusals = {axis.name: adapters[axis.controller].jog_refusal(axis) for axis in state.spec.axes}
        ask_to_vouch(state, {name: refusal for name, refusal in refusals.items() if refusal})
        if not self._room or refusals.keys() - progress.vouched_for - self._room.free_mm.keys():
            self._room = make_room(state)
            progress.rooms_made += 1
            confirm_boards(state)  # making room may have cut the power
        try:
            try_switches(state)
        except Back:
            with suppress(Back):  # a finger that stays would make its switch look closed at rest
                self._dialogue.wait("Let go of the switches")
            raise
        spec = state.spec
        if faults := try_motors(state, self._room) + fix_wiring(state):
            raise NeedsHands(*faults)
        # A config that has changed must first be compared with the controllers again.
        if state.spec == spec and spec.by_name.keys() <= {*progress.motors, *progress.vouched_for}:
            progress.wiring_proven = confirm_motors(state, self._room, self._doubted)
            state.save()

    def _home(self, rig: Rig) -> None:
        self._dialogue.wait("Homing is next; Ctrl-C stops it. Stand clear")
        self._room = None
        try:
            rig.home()
        except HardwareError as error:
            if self._state.progress.scales_refined:
                raise
            raise NeedsHands(f"{error} If a search only fell short, test again: the scales are still rough") from error

    def _measure(self) -> None:
        state, spec = self._state, self._state.spec
        if not state.progress.homes:
            write_measurements(state, rough=True)
            if state.spec != spec or not state.progress.wiring_proven:
                return  # the controllers must be compared with the new scales first
        with state.open_rig() as rig:
            self._home(rig)
            measure_homes(state)
            measure_scales(state, rig)
        write_measurements(state, rough=False)


def _begin(path: Path, dialogue: Dialogue, backend: PortBackend) -> SetupState:
    """Take up the set-up that was left beside `path`, or begin a new one."""
    is_new, progress = not os.path.lexists(path), read_progress(path)
    if is_new and path.name != DEFAULT_CONFIG.name:
        raise InputError(f"{path}: no such file; check its name, or leave --config out to begin a new {DEFAULT_CONFIG}")
    config = None if is_new else ConfigFile(path, dialogue.say)
    if config and progress and dialogue.confirm("Go on with the set-up that was left here", "yes"):
        return SetupState(dialogue, config, progress, backend)
    dialogue.say(
        f"Set-up tests the wiring, measures the rig, and shows you what it would write into {path}.\n"
        "Type back to take back an answer. Ctrl-C stops the motors and leaves; run set-up again to go on.\n"
        "The controllers forget that they are homed, and no other command moves the rig until set-up has finished."
    )
    if not dialogue.confirm("Begin", "yes"):
        raise InputError("set-up was not begun, so nothing was changed")
    if not config:
        files = write_example(path.parent)
        dialogue.say(f"Wrote {' and '.join(map(str, files))}, an example for your answers to go into.")
        config = ConfigFile(path, dialogue.say)
    from_example = is_new or bool(progress and progress.from_example)
    return SetupState(dialogue, config, SetupProgress(from_example=from_example, backed_up=from_example), backend)


def guide_through(path: Path, dialogue: Dialogue, backend: PortBackend, back_up: bool = True) -> None:
    """Lead the user through the set-up of the config at `path`, until the rig is homed."""
    try:
        state = None
        while not state:
            with suppress(Back):
                state = _begin(path, dialogue, backend)
        state.forget_outdated_tests()
        state.progress.backed_up |= not back_up
        state.save(final=True)
        with backend.wire_log.recording() if backend.wire_log else nullcontext():
            _Guide(state).run()
    except (KeyboardInterrupt, EOFError) as error:
        if not progress_file(path).exists():
            raise Interrupted("set-up was left before it began") from error
        raise Interrupted(
            "set-up was left, and your answers are kept. Run it again to go on; until then, nothing moves this rig"
        ) from error
    progress_file(path).unlink(missing_ok=True)
    dialogue.say(f"The rig is homed, and {path} describes it.")


def show_first_plan(config: Config, say: Say) -> None:
    """Plan for the finished config, and run that plan on the simulator."""
    say("\n== A first dry run ==")
    plan = search_plan(config).plan
    connection = Connection.to(plan, ConnectOptions(dry_run=True))
    with connection.open_rig(command="setup") as rig:
        travel_mm = rig.execute(plan)["total"]
    connection.require_no_collision()
    say(
        f"On the simulator, {len(plan.moves)} moves and {travel_mm:.1f} mm take the sum-rate "
        f"from {plan.start_sum_rate:.2f} to {plan.sum_rate:.2f} bit/s/Hz, with the channel that the config names."
    )
