"""The order of the set-up. After every break it goes on from what is known, and trusts no position."""

from contextlib import suppress
from dataclasses import replace

from tlma_ctrl.commissioning.boards import ask_controllers, ask_ports
from tlma_ctrl.commissioning.config_file import InvalidDraft
from tlma_ctrl.commissioning.cures import cure_wiring
from tlma_ctrl.commissioning.dialogue import NeedsHands
from tlma_ctrl.commissioning.findings import Findings, digest_of, findings_file, write_findings
from tlma_ctrl.commissioning.fitting import write_scales_and_homes
from tlma_ctrl.commissioning.job import Job
from tlma_ctrl.commissioning.margins import offer_margins
from tlma_ctrl.commissioning.measuring import measure_homes, measure_long_moves
from tlma_ctrl.commissioning.metal import ask_drives, ask_metal, ask_ruler, driven_axes
from tlma_ctrl.commissioning.motors import ask_to_vouch, try_motors
from tlma_ctrl.commissioning.room import confirm_switches_are_mounted, make_room
from tlma_ctrl.commissioning.scale import WORTHWHILE_GAIN
from tlma_ctrl.commissioning.switches import confirm_ports, try_switches
from tlma_ctrl.driver.fleet import Fleet
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import HardwareError, TlmaError

_HOW_TO_SEND = (
    "To send a command, open the port in a serial terminal, such as `python -m serial.tools.miniterm PORT BAUD`."
)


class Guide:
    def __init__(self, job: Job) -> None:
        self._job, self._dialogue = job, job.dialogue
        self._may_ask_ports = False  # those given at the start hold until the user asks to edit
        self._unwatched = True  # the user may have been at the cables

    def run(self) -> None:
        """Ends with the rig homed and remembered. Raises HardwareError with the faults that the user left."""
        job = self._job
        self._take_given_ports()
        while True:
            if not job.findings.described:
                self._describe()
            try:
                if self._next_step():
                    break
            except NeedsHands as need:
                self._hand_over(need.faults)
            except TlmaError as error:
                self._hand_over(str(error).split("\n"))
        self._dialogue.say(f"The rig is homed, and {job.config.path} describes it.")
        self._dialogue.heading("A first dry run")
        job.workshop.dry_run(job.config.path, self._dialogue.say)
        findings_file(job.config.path).unlink(missing_ok=True)

    def _take_given_ports(self) -> None:
        job = self._job
        if job.findings.described and job.findings.rig_digest == digest_of(job.spec):
            for name, port in job.workshop.chosen_ports(job.spec).items():
                job.config.set(("controllers", name, "port"), port)
            job.save()
        else:
            job.findings.described = False

    def _describe(self) -> None:
        job, geometry = self._job, self._job.spec.geometry
        while True:
            geometry = ask_metal(job, geometry)
            ask_controllers(job, driven_axes(geometry))
            try:
                job.config.save()
                ask_ports(job, {} if self._may_ask_ports else job.workshop.chosen_ports(job.spec))
                job.config.save()
                ask_drives(job)
                job.config.save()
                break
            except InvalidDraft as error:
                self._dialogue.say(f"That makes no valid config, so it is not written:\n{error}")
                job.config.reload()
        ruler_mm = ask_ruler(job)
        self._forget_if_outdated()
        if ruler_mm != job.findings.ruler_mm:
            job.findings.forget_measurements()
            job.findings.scales = {name: replace(scale, steps=1) for name, scale in job.findings.scales.items()}
        job.findings.ruler_mm, job.findings.described = ruler_mm, True
        job.save()

    def _forget_if_outdated(self) -> None:
        job, findings = self._job, self._job.findings
        if findings.rig_digest != digest_of(job.spec):
            if findings.switches or findings.vouched_for:
                self._dialogue.say("The config describes another rig now, so the tests begin again.")
            job.findings = Findings(described=findings.described, ruler_mm=findings.ruler_mm)

    def _hand_over(self, faults: list[str]) -> None:
        job, dialogue = self._job, self._dialogue
        write_findings(job.config.path, job.findings)
        dialogue.heading("Over to you")
        for fault in faults:
            dialogue.say(f"  - {fault}")
        if any("`$" in fault for fault in faults):
            dialogue.say(f"{_HOW_TO_SEND}\nClose it again before you go on.")
        dialogue.say("The ports are free. Never plug a motor in or out while it has power.")
        choice = dialogue.choose("When that is done: test again, edit your answers, or quit", ["test", "edit", "quit"])
        if choice == "quit":
            raise HardwareError("\n".join([*faults, "Mend that, and run set-up again: it goes on from here"]))
        job.config.reload()
        self._forget_if_outdated()
        self._unwatched = True
        if choice == "edit":
            job.findings.described, self._may_ask_ports = False, True

    def _next_step(self) -> bool:
        """True once there is none left."""
        job, findings = self._job, self._job.findings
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
            offer_margins(job)
        with job.open_rig() as rig:
            self._home(rig)
        return True

    def _check(self, show: bool) -> None:
        say = self._dialogue.say if show else lambda text: None
        if problems := self._job.workshop.check(self._job.config.path, say):
            if self._job.findings.serials:
                with suppress(TlmaError):  # advice for a board on the wrong port would spoil its settings
                    self._confirm_ports()
            if self._job.findings.scales and any("`$" in problem for problem in problems):
                self._dialogue.say("The config holds what you measured, so change the controller and not the config.")
            raise NeedsHands(problems)

    def _confirm_ports(self) -> None:
        if self._unwatched:
            with self._job.adapters() as adapters:
                serials = {name: dict(adapter.identify().serials) for name, adapter in adapters.items()}
            confirm_ports(self._job, serials)
            self._unwatched = False

    def _prove_wiring(self) -> None:
        job, findings = self._job, self._job.findings
        if not (findings.switches or findings.vouched_for):
            self._dialogue.heading("Before anything moves")
            confirm_switches_are_mounted(job)
        with job.adapters() as adapters:
            refusals = {axis.name: adapters[axis.controller].jog_refusal(axis) for axis in job.spec.axes}
            readable = {name for name, closed in Fleet(adapters).switches(job.spec.axes).items() if closed is not None}
        ask_to_vouch(job, {name: refusal for name, refusal in refusals.items() if refusal})
        jogged = [name for name in refusals if name not in findings.vouched_for]
        room = make_room(job, jogged) if any(name not in findings.motors for name in jogged) else None
        unpressed = readable - findings.switches.keys()
        if unpressed and not room:
            self._dialogue.wait("Move every axis clear of its switch by hand")
        self._unwatched = True  # making room may have cut the power
        self._confirm_ports()
        if room or unpressed:
            try_switches(job)
        faults = try_motors(job, room) if room else []
        faults += cure_wiring(job)
        write_scales_and_homes(job, rough=True)
        if faults:
            raise NeedsHands(faults)
        findings.wiring_proven = all(name in findings.motors or name in findings.vouched_for for name in refusals)
        job.save()

    def _home(self, rig: Rig) -> None:
        self._dialogue.wait("Homing is next; Ctrl-C stops it. Stand clear")
        try:
            rig.home()
        except HardwareError as error:
            if self._job.findings.scales_refined:
                raise
            hint = "If a search only fell short, test again: the scales are still rough"
            raise NeedsHands([f"{error} {hint}"]) from error

    def _measure(self) -> None:
        job, before = self._job, self._job.spec
        with job.open_rig() as rig:
            self._home(rig)
            if not job.findings.homes:
                measure_homes(job)
                write_scales_and_homes(job, rough=True)
            measure_long_moves(job, rig, before)
        write_scales_and_homes(job, rough=False)
        # With a scale that was far off, the driver allowed only a part of the way.
        ratios = [old.steps_per_mm / new.steps_per_mm for old, new in zip(before.axes, job.spec.axes, strict=True)]
        job.findings.scales_refined = all(1 / WORTHWHILE_GAIN < ratio < WORTHWHILE_GAIN for ratio in ratios)
        job.save()
