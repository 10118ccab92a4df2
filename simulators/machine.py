"""A whole simulated rig: motors, boards, cables and the faults that befall them."""

import math
import random
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TextIO

from .board import Board
from .cable import Cable
from .faults import BYTE_FAULTS, MOVE_FAULTS, SWAPS, SWITCH_FAULTS, Fault, FaultError
from .physics.bank import MotorBank
from .physics.motor import Motor
from .physics.slider import Switch
from .physics.truth import GroundTruth
from .registry import BOARDS
from .spec import ControllerSpec, MachineSpec
from .tlma.firmware_board import FirmwareBoard

_STEPS_TO_NOTICE_A_STALL = 8
_SLIPPED_STEPS = 16
_PRESS_S, _GLITCH_S = 1.0, (0.004, 0.03)
_BROKEN_SWITCHES = {"dead-switch": Switch.DEAD, "stuck-switch": Switch.STUCK, "inverted-switch": Switch.INVERTED}


class Machine:
    def __init__(
        self,
        spec: MachineSpec,
        *,
        faults: Iterable[Fault | str] = (),
        seed: int = 0,
        homed: bool = True,
        speedup: float = 1.0,
        trace: TextIO | None = None,
        firmware: bytes | None = None,
    ) -> None:
        """With a `firmware` image, that runs on an emulated chip in place of each tlma board."""
        self._firmware = firmware
        self._rng = random.Random(seed)
        self.truth = GroundTruth(spec, trace)
        self.bank = MotorBank(spec, self.truth, speedup)
        self.boards = {each.name: self._board(each) for each in spec.controllers}
        self.cables = {name: Cable(board, self.bank, self._rng) for name, board in self.boards.items()}
        for name, board in self.boards.items():
            board.is_plugged = partial(getattr, self.cables[name], "plugged")
        self._owners = {motor.name: each.name for each in spec.controllers for motor in each.motors}
        self._armed: list[tuple[Fault, list[Motor], list[int]]] = []
        self._repairs = 0
        self.bank.on_start.append(self._move_started)
        if not homed:
            for board in self.boards.values():
                board.power_cycle()
        for fault in faults:
            self.inject(fault)

    def _board(self, spec: ControllerSpec) -> Board:
        if self._firmware and spec.protocol == "tlma":
            return FirmwareBoard(spec, self.bank, self._firmware)
        return BOARDS[spec.protocol](spec, self.bank)

    def inject(self, fault: Fault | str) -> None:
        fault = Fault.parse(fault) if isinstance(fault, str) else fault
        if fault.kind in SWAPS:
            self._swap(fault)
            return
        names = [name for name, owner in self._owners.items() if fault.where in (None, name, owner)]
        if not names and fault.where:
            raise FaultError(f"this rig has no axis or controller {fault.where!r} for the fault {fault.kind}")
        motors = [self.bank.motors[name] for name in names]
        owners = dict.fromkeys(self._owners[name] for name in names)
        if fault.kind in MOVE_FAULTS:
            self._armed.append((fault, motors, [int(fault.value)]))
        for owner in owners:
            if fault.kind in BYTE_FAULTS:
                self.cables[owner].noise.add(fault)
            elif fault.kind == "junk":
                self.boards[owner].send(self._rng.randbytes(int(fault.value)))
        for name in names:
            self._spoil(fault, name)

    def _spoil(self, fault: Fault, axis: str) -> None:
        slider = self.bank.sliders[axis]
        if fault.kind in _BROKEN_SWITCHES:
            slider.switch = _BROKEN_SWITCHES[fault.kind]
        elif fault.kind == "backlash":
            slider.backlash_steps += fault.value * slider.spec.steps_per_mm
        elif fault.kind == "reversed":
            slider.reversed = not slider.reversed
        elif fault.kind == "scale":
            slider.scale *= fault.value
        elif fault.kind == "hysteresis":
            slider.release_steps = fault.value * slider.spec.steps_per_mm
        elif fault.kind in SWITCH_FAULTS:
            closed_s = _PRESS_S if fault.kind == "press" else self._rng.uniform(*_GLITCH_S)
            self.bank.after(fault.value, partial(self._close_switch, axis, closed_s, self._repairs))

    def _close_switch(self, axis: str, closed_s: float, repairs: int) -> None:
        if repairs == self._repairs:  # or else it was repaired before its time came
            self.press_switch(axis)
            self.bank.after(closed_s, partial(self.press_switch, axis, held=False))

    def _swap(self, fault: Fault) -> None:
        names = (fault.where or "").split(",")
        if len(names) != 2 or len(self.bank.sliders.keys() & names) != 2:
            raise FaultError(f"{fault.kind} needs two axes of this rig, as in {fault.kind}@s1,s2")
        pair = [self.bank.sliders[name] for name in names]
        if fault.kind == "swapped-plugs":
            one, other = (motor for motor in self.bank.motors.values() if motor.drives in pair)
            one.drives, other.drives = other.drives, one.drives
        else:
            one, other = (motor for motor in self.bank.motors.values() if motor.senses in pair)
            one.senses, other.senses = other.senses, one.senses

    def press_switch(self, axis: str, held: bool = True) -> None:
        """Put a finger on the switch that is mounted at `axis`, or take it off."""
        self.bank.sliders[axis].held = held
        self.bank.switch_touched(self.bank.sliders[axis])

    def push(self, positions_mm: Mapping[str, float]) -> None:
        """Slide axes by hand, all at once. No controller counts it, and it is no motor travel."""
        for name, position_mm in positions_mm.items():
            slider = self.bank.sliders[name]
            slider.place(position_mm)
            self.truth.rows_mm[slider.spec.row][slider.spec.slot] = slider.position_mm
        for motor in self.bank.motors.values():
            if motor.drives.spec.name in positions_mm:
                self.truth.inspect(motor)
                self.bank.switch_touched(motor.drives)
        self.truth.record(self.bank.now_s)

    def repair(self) -> None:
        """Do what an operator would after a fault: mend cables and switches, and free the motors."""
        self._armed.clear()
        self._repairs += 1
        for cable in self.cables.values():
            cable.plugged = True
            cable.noise.shares.clear()
        for slider in self.bank.sliders.values():
            slider.switch = Switch.SOUND
            if slider.held:
                self.press_switch(slider.spec.name, held=False)

    def settle(self) -> None:
        """Let time pass until nothing more happens."""
        while not math.isinf(event_s := self.bank.next_event_s()):
            self.bank.advance(event_s)

    def _move_started(self, motor: Motor, duration_s: float) -> None:
        for fault, motors, moves_left in self._armed:
            if motor in motors:
                moves_left[0] -= 1
                if moves_left[0] == 0:
                    delay_s = self._rng.uniform(0.1, 0.7) * duration_s
                    self.bank.after(delay_s, partial(self._strike, fault, motor))

    def _strike(self, fault: Fault, motor: Motor) -> None:
        if not any(fault is armed for armed, _, _ in self._armed):
            return  # it was repaired before its time came
        owner = self._owners[motor.spec.name]
        if fault.kind == "unplug":
            self.cables[owner].plugged = False
        elif fault.kind == "reset":
            self.boards[owner].power_cycle()
        elif not motor.moving and not isinstance(self.boards[owner], FirmwareBoard):
            return
        elif fault.kind == "limit":
            self.boards[owner].trip_limit(motor)
        elif fault.kind == "slip":
            motor.slip(_SLIPPED_STEPS)
        else:
            # A stall is noticed only after some pulses have gone for nothing.
            wasted = motor.heading * int(min(abs(motor.goal - motor.count) / 2, _STEPS_TO_NOTICE_A_STALL))
            self.boards[owner].stall(motor)
            motor.miscount(wasted if motor.moving else 0)
