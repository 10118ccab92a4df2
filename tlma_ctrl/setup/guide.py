"""The order of the set-up. After every break it goes on from what is known, and trusts no position."""

from contextlib import suppress
from dataclasses import replace

from tlma_ctrl.api.defaults import progress_file
from tlma_ctrl.driver.controllers import Controllers
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import HardwareError, TlmaError
from tlma_ctrl.setup.boards import ask_controllers, ask_ports
from tlma_ctrl.setup.config_file import InvalidDraft
from tlma_ctrl.setup.dialogue import NeedsHands
from tlma_ctrl.setup.dimensions import ask_drives, ask_metal, ask_ruler, driven_axes
from tlma_ctrl.setup.fitting import write_scales_and_homes
from tlma_ctrl.setup.fixes import cure_wiring
from tlma_ctrl.setup.margins import offer_margins
from tlma_ctrl.setup.measuring import measure_homes, measure_long_moves
from tlma_ctrl.setup.motors import ask_to_vouch, try_motors
from tlma_ctrl.setup.progress import SetupProgress, digest_of, write_findings
from tlma_ctrl.setup.room import confirm_switches_are_mounted, make_room
from tlma_ctrl.setup.scale import WORTHWHILE_GAIN
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.setup.switches import confirm_ports, try_switches

_HOW_TO_SEND = (
    "To send a command, open the port in a serial terminal, such as `python -m serial.tools.miniterm PORT BAUD`."
)


class Guide:
    def __init__(self, state: SetupState) -> None:
        self._state, self._dialogue = state, state.dialogue
        self._may_ask_ports = False  # those given at the start hold until the user asks to edit
        self._unwatched = True  # the user may have been at the cables

    def run(self) -> None:
        """Ends with the rig homed and remembered. Raises HardwareError with the faults that the user left."""
        state = self._state
        self._take_given_ports()
        while True:
            if not state.findings.described:
                self._describe()
            try:
                if self._next_step():
                    break
            except NeedsHands as need:
                self._hand_over(need.faults)
            except TlmaError as error:
                self._hand_over(str(error).split("\n"))
        self._dialogue.say(f"The rig is homed, and {state.config.path} describes it.")
        self._dialogue.heading("A first dry run")
        state.backend.dry_run(state.config.path, self._dialogue.say)
        progress_file(state.config.path).unlink(missing_ok=True)

    def _take_given_ports(self) -> None:
        state = self._state
        if state.findings.described and state.findings.rig_digest == digest_of(state.spec):
            for name, port in state.backend.chosen_ports(state.spec).items():
                state.config.set(("controllers", name, "port"), port)
            state.save()
        else:
            state.findings.described = False

    def _describe(self) -> None:
        state, geometry = self._state, self._state.spec.geometry
        while True:
            geometry = ask_metal(state, geometry)
            ask_controllers(state, driven_axes(geometry))
            try:
                state.config.save()
                ask_ports(state, {} if self._may_ask_ports else state.backend.chosen_ports(state.spec))
                state.config.save()
                ask_drives(state)
                state.config.save()
                break
            except InvalidDraft as error:
                self._dialogue.say(f"That makes no valid config, so it is not written:\n{error}")
                state.config.reload()
        ruler_mm = ask_ruler(state)
        self._forget_if_outdated()
        if ruler_mm != state.findings.ruler_mm:
            state.findings.forget_measurements()
            state.findings.scales = {name: replace(scale, steps=1) for name, scale in state.findings.scales.items()}
        state.findings.ruler_mm, state.findings.described = ruler_mm, True
        state.save()

    def _forget_if_outdated(self) -> None:
        state, findings = self._state, self._state.findings
        if findings.rig_digest != digest_of(state.spec):
            if findings.switches or findings.vouched_for:
                self._dialogue.say("The config describes another rig now, so the tests begin again.")
            state.findings = SetupProgress(described=findings.described, ruler_mm=findings.ruler_mm)

    def _hand_over(self, faults: list[str]) -> None:
        state, dialogue = self._state, self._dialogue
        write_findings(state.config.path, state.findings)
        dialogue.heading("Over to you")
        for fault in faults:
            dialogue.say(f"  - {fault}")
        if any("`$" in fault for fault in faults):
            dialogue.say(f"{_HOW_TO_SEND}\nClose it again before you go on.")
        dialogue.say("The ports are free. Never plug a motor in or out while it has power.")
        choice = dialogue.choose("When that is done: test again, edit your answers, or quit", ["test", "edit", "quit"])
        if choice == "quit":
            raise HardwareError("\n".join([*faults, "Mend that, and run set-up again: it goes on from here"]))
        state.config.reload()
        self._forget_if_outdated()
        self._unwatched = True
        if choice == "edit":
            state.findings.described, self._may_ask_ports = False, True

    def _next_step(self) -> bool:
        """True once there is none left."""
        state, findings = self._state, self._state.findings
        if self._unwatched:
            self._dialogue.heading("What `check` says")
        self._check(show=self._unwatched)
        if not findings.wiring_proven:
            self._prove_wiring()
            return False
        self._confirm_ports()
        if not findings.scales_refined:
            self._measure()
            return False
        if not findings.margins_settled:
            offer_margins(state)
        with state.open_rig() as rig:
            self._home(rig)
        return True

    def _check(self, show: bool) -> None:
        say = self._dialogue.say if show else lambda text: None
        if problems := self._state.backend.check(self._state.config.path, say):
            if self._state.findings.serials:
                with suppress(TlmaError):  # advice for a board on the wrong port would spoil its settings
                    self._confirm_ports()
            if self._state.findings.scales and any("`$" in problem for problem in problems):
                self._dialogue.say("The config holds what you measured, so change the controller and not the config.")
            raise NeedsHands(problems)

    def _confirm_ports(self) -> None:
        if self._unwatched:
            with self._state.adapters() as adapters:
                serials = {name: dict(adapter.identify().serials) for name, adapter in adapters.items()}
            confirm_ports(self._state, serials)
            self._unwatched = False

    def _prove_wiring(self) -> None:
        state, findings = self._state, self._state.findings
        if not (findings.switches or findings.vouched_for):
            self._dialogue.heading("Before anything moves")
            confirm_switches_are_mounted(state)
        with state.adapters() as adapters:
            refusals = {axis.name: adapters[axis.controller].jog_refusal(axis) for axis in state.spec.axes}
            readable = {
                name for name, closed in Controllers(adapters).switches(state.spec.axes).items() if closed is not None
            }
        ask_to_vouch(state, {name: refusal for name, refusal in refusals.items() if refusal})
        jogged = [name for name in refusals if name not in findings.vouched_for]
        room = make_room(state, jogged) if any(name not in findings.motors for name in jogged) else None
        unpressed = readable - findings.switches.keys()
        if unpressed and not room:
            self._dialogue.wait("Move every axis clear of its switch by hand")
        self._unwatched = True  # making room may have cut the power
        self._confirm_ports()
        if room or unpressed:
            try_switches(state)
        faults = try_motors(state, room) if room else []
        faults += cure_wiring(state)
        write_scales_and_homes(state, rough=True)
        if faults:
            raise NeedsHands(faults)
        findings.wiring_proven = all(name in findings.motors or name in findings.vouched_for for name in refusals)
        state.save()

    def _home(self, rig: Rig) -> None:
        self._dialogue.wait("Homing is next; Ctrl-C stops it. Stand clear")
        try:
            rig.home()
        except HardwareError as error:
            if self._state.findings.scales_refined:
                raise
            hint = "If a search only fell short, test again: the scales are still rough"
            raise NeedsHands([f"{error} {hint}"]) from error

    def _measure(self) -> None:
        state, before = self._state, self._state.spec
        with state.open_rig() as rig:
            self._home(rig)
            if not state.findings.homes:
                measure_homes(state)
                write_scales_and_homes(state, rough=True)
            measure_long_moves(state, rig, before)
        write_scales_and_homes(state, rough=False)
        # With a scale that was far off, the driver allowed only a part of the way.
        ratios = [old.steps_per_mm / new.steps_per_mm for old, new in zip(before.axes, state.spec.axes, strict=True)]
        state.findings.scales_refined = all(1 / WORTHWHILE_GAIN < ratio < WORTHWHILE_GAIN for ratio in ratios)
        state.save()
