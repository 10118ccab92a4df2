"""Closed-loop stages behind a vendor's Python library: no bytes, only four methods.

They have the habits of real ones. A command takes a moment to begin, and until then the stage is idle, keeps its
homed flag and ignores a stop. It says idle before it has settled. It lands and reads a little off, within its
tolerance. It tells of a stall or a limit once, to a host that is polling it; later only the homed flag shows.

`ControllerSpec.options` may set `start_delay_s` and `settle_s`.
"""

import random
from collections.abc import Callable

from .board import Board
from .physics.bank import MotorBank
from .physics.motor import Motor, Stop
from .spec import ControllerSpec

_START_DELAY_S = 0.03
_SETTLE_S = 0.03
_SETTLE_MM = 0.02
_ERROR_HEARD_WITHIN_S = 0.25
_SEARCH_SHARE_OF_RANGE = 1.1


class StageError(Exception):
    pass


class SimulatedStage:
    def __init__(self, board: "StageBoard", motor: Motor, rng: random.Random) -> None:
        self._board, self._bank, self._motor, self._rng = board, board.bank, motor, rng
        self.serial_number = f"{rng.randrange(10**8):08}"
        self._homed, self._homing = True, False
        self._error: str | None = None
        self._error_s = 0.0
        self._command: Callable[[], None] | None = None  # accepted, and not yet begun
        self._settling = False
        self._landing: int | None = None  # where the move under way will settle
        motor.on_stop = self._stopped

    def start_move(self, position_mm: float) -> None:
        self._require_link()
        spec = self._motor.spec
        target = round(position_mm * spec.steps_per_mm)
        if not self._homed:
            raise StageError("the stage is not homed")
        if not 0 <= target <= spec.range_steps:
            raise StageError(f"{position_mm} mm is outside the stage's travel")
        stray_steps = int(spec.tolerance_mm / 2 * spec.steps_per_mm)
        landing = min(max(target + self._rng.randint(-stray_steps, stray_steps), 0), spec.range_steps)
        self._accept(lambda: self._approach(landing))

    def start_homing(self) -> None:
        self._accept(self._home)

    def stop(self) -> None:
        self._require_link()
        self._homing, self._landing = False, None
        self._motor.brake(self._bank.now_s)

    def status(self) -> tuple[float, bool, bool]:
        self._require_link()
        error, self._error = self._error, None
        if error and self._bank.now_s < self._error_s + _ERROR_HEARD_WITHIN_S:
            raise StageError(error)
        motor = self._motor
        noise_mm = self._rng.uniform(-0.5, 0.5) * motor.spec.tolerance_mm
        return motor.count / motor.spec.steps_per_mm + noise_mm, motor.moving and not self._settling, self._homed

    def lose_position(self, error: str | None) -> None:
        self._homed = self._homing = False
        self._command = self._landing = None
        self._error, self._error_s = error, self._bank.now_s
        self._motor.halt(self._bank.now_s)

    def _require_link(self) -> None:
        if not self._board.is_plugged():
            raise ConnectionError("the link to the stage is lost")

    def _accept(self, command: Callable[[], None]) -> None:
        def begin() -> None:
            if self._command is command and self._motor.moving:
                self._bank.after(_START_DELAY_S, begin)
            elif self._command is command:
                self._command = None
                command()

        self.stop()  # a new command takes over from the one under way once that has braked
        self._command = command
        self._bank.after(self._board.spec.options.get("start_delay_s", _START_DELAY_S), begin)

    def _approach(self, landing: int) -> None:
        motor, spec = self._motor, self._motor.spec
        way_steps = landing - round(motor.count)
        rest_steps = min(int(_SETTLE_MM * spec.steps_per_mm), abs(way_steps) // 2)
        self._landing = landing
        near = landing - rest_steps if way_steps > 0 else landing + rest_steps
        self._bank.run_to(motor, near, spec.speed_mm_s * spec.steps_per_mm, spec.acceleration_mm_s2 * spec.steps_per_mm)

    def _home(self) -> None:
        motor, spec = self._motor, self._motor.spec
        self._homed, self._homing = False, True
        speed = spec.homing_speed_mm_s * spec.steps_per_mm
        if motor.switch_closed and motor.backlash_steps:
            self._bank.creep(motor, min(motor.steps_to_release, spec.range_steps), speed, Stop.LEFT_SWITCH)
        else:
            self._bank.seek_switch(motor, speed, round(_SEARCH_SHARE_OF_RANGE * spec.range_steps + spec.steps_per_mm))

    def _stopped(self, outcome: Stop) -> None:
        motor = self._motor
        homing, landing = self._homing, self._landing
        self._homing, self._landing, self._settling = False, None, False
        if homing and outcome is Stop.LEFT_SWITCH:
            self._home()
        elif homing and outcome is Stop.FOUND_SWITCH:
            motor.rezero()
            self._homed = True
        elif landing is not None and (rest_steps := landing - round(motor.count)):
            self._settling = True
            self._bank.creep(motor, rest_steps, abs(rest_steps) / self._board.spec.options.get("settle_s", _SETTLE_S))


class StageBoard(Board):
    def __init__(self, spec: ControllerSpec, bank: MotorBank) -> None:
        super().__init__(spec, bank)
        rng = random.Random(spec.identity)
        self._by_motor = {motor: SimulatedStage(self, motor, rng) for motor in self.motors.values()}
        self.stages = {channel: self._by_motor[motor] for channel, motor in self.motors.items()}

    def receive(self, data: bytes) -> None:
        """Nothing listens for bytes."""

    def power_cycle(self) -> None:
        for stage in self._by_motor.values():
            stage.lose_position(None)
        self.forget_positions()

    def trip_limit(self, motor: Motor) -> None:
        self._by_motor[motor].lose_position("it hit a limit switch")

    def stall(self, motor: Motor) -> None:
        self._by_motor[motor].lose_position("it stalled")
