"""The reference firmware on an emulated chip. The motors follow its pins, and its switches follow the motors."""

import math
import time

from firmware_protocol.messages import NO_ID

from ..board import Board
from ..physics.bank import MotorBank
from ..physics.motor import Motor
from ..spec import ControllerSpec
from .board import stored_id
from .bootloader import Bootloader
from .chip import AXES, CYCLES_PER_S, Chip

_SLICE_S = 0.001
_NEW_MOVE_AFTER_CYCLES = CYCLES_PER_S // 10
_ASSUMED_MOVE_S = 0.1
# The chip is hurried only this soon after the host spoke, so that its watchdog keeps nearly true time.
_HURRY_WINDOW_CYCLES = CYCLES_PER_S // 20


def _eeprom(board_id: int) -> bytes:
    """As mega2560/main.c lays it out: the boot id, a mark and the board's id."""
    return b"" if board_id == NO_ID else b"\xff\xffTLMA" + board_id.to_bytes(8, "little")


class FirmwareBoard(Board):
    """Like a real board, it starts un-homed. Its bootloader is modelled, not emulated."""

    def __init__(self, spec: ControllerSpec, bank: MotorBank, image: bytes) -> None:
        super().__init__(spec, bank)
        self.chip = Chip(image, _eeprom(stored_id(spec)))
        self.bootloader = Bootloader(self)
        self._wired = {int(channel): motor for channel, motor in self.motors.items() if int(channel) < AXES}
        self._counts = [0] * AXES
        self._headings = [0] * AXES
        self._last_pulse = [-_NEW_MOVE_AFTER_CYCLES] * AXES
        self._jammed_switches = 0
        self._inputs: int | None = None
        self._due_cycle = 0
        for motor in self._wired.values():
            motor.wiring = -1 if motor.spec.invert else 1
        bank.after(0, self._run_slice)

    def receive(self, data: bytes) -> None:
        self.chip.write(self.bootloader.passes_on(data))

    def power_cycle(self) -> None:
        self.chip.reset()
        self.bootloader.start()
        self._inputs = None

    def trip_limit(self, motor: Motor) -> None:
        self._jammed_switches |= 1 << int(motor.spec.channel)
        self.bank.after(_ASSUMED_MOVE_S, lambda: setattr(self, "_jammed_switches", 0))

    def stall(self, motor: Motor) -> None:
        """Step/direction drivers cannot tell, so the steps are lost in silence."""
        motor.slip(motor.spec.steps_per_mm)

    def _set_switches(self) -> None:
        """Also tells the chip at which count each switch would change, so that it does so on the very step."""
        probe, closed = self.chip.probe, self._jammed_switches
        for channel, motor in self._wired.items():
            closed |= motor.switch_closed << channel
            down, up = (max(1, motor.steps_to_change(heading)) for heading in (-1, 1))
            probe.wake_low[channel] = self._counts[channel] - down
            probe.wake_high[channel] = self._counts[channel] + up
        if self._inputs != closed:
            self._inputs = closed
            self.chip.set_inputs(closed)

    def _follow_pins(self) -> None:
        truth, counts, now_s = self.bank.truth, self.chip.probe.counts[:], self.bank.now_s
        steps = [after - before for before, after in zip(self._counts, counts, strict=True)]
        headings = [(step > 0) - (step < 0) for step in steps]
        if headings != self._headings:
            truth.record(now_s)
        moved = [(channel, motor) for channel, motor in self._wired.items() if steps[channel]]
        for channel, motor in moved:
            if self._due_cycle - self._last_pulse[channel] > _NEW_MOVE_AFTER_CYCLES:
                for listener in self.bank.on_start:
                    listener(motor, _ASSUMED_MOVE_S)
            self._last_pulse[channel] = self._due_cycle
            motor.turn(steps[channel])
            truth.update(motor)
        for _, motor in moved:
            truth.inspect(motor)
        self._counts, self._headings = counts, headings

    def _run_chip(self) -> None:
        self._due_cycle += round(_SLICE_S * CYCLES_PER_S)
        while self.chip.probe.cycle < self._due_cycle:
            self._set_switches()
            self.chip.run(self._due_cycle)
            self._follow_pins()

    def _run_slice(self) -> None:
        # Hurrying takes only the time that the machine has to spare.
        spare_until_s = time.monotonic() + _SLICE_S / 2
        self._run_chip()
        for _ in range(math.ceil(self.bank.speedup) - 1):
            if (
                time.monotonic() < spare_until_s
                and self._due_cycle < self.chip.probe.last_byte_in + _HURRY_WINDOW_CYCLES
            ):
                self._run_chip()
        self.send(self.chip.read())
        self.bank.after(_SLICE_S, self._run_slice)
