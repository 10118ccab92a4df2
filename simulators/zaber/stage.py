"""One axis of a simulated Zaber device: its settings, its flags and its motions."""

from collections.abc import Callable

from ..physics.bank import MotorBank
from ..physics.motor import Motor, Stop

_SPEED_UNITS_PER_STEP_S = 1.6384
_ACCEL_UNITS_PER_STEP_S2 = 1.6384 / 10_000
_STEPS_LOST_IN_A_HALT = 64  # one full step


def _factory_settings(motor: Motor) -> dict[str, int]:
    spec = motor.spec

    def units(per_s: float, units_per_step: float) -> int:
        return max(1, round(per_s * spec.steps_per_mm * units_per_step))

    return {
        "limit.min": 0,
        "limit.max": spec.range_steps,
        "limit.home.preset": 0,
        "resolution": 64,
        "knob.enable": 0,
        "maxspeed": units(spec.speed_mm_s, _SPEED_UNITS_PER_STEP_S),
        "accel": units(spec.acceleration_mm_s2, _ACCEL_UNITS_PER_STEP_S2),
        "limit.approach.maxspeed": units(spec.homing_speed_mm_s, _SPEED_UNITS_PER_STEP_S),
    }


class Stage:
    def __init__(self, motor: Motor, bank: MotorBank, parked: bool) -> None:
        self.motor, self._bank, self.parked = motor, bank, parked
        self.settings = _factory_settings(motor)
        self.flags: set[str] = set()
        self.on_idle: Callable[[], None] = lambda: None
        self._homing = self._stopping = False
        self._heading_for_sensor = False  # in a move without a reference
        self._settled_off = 0  # what a closed-loop stage reads beside its target
        # A new move takes over from the one in progress once that has braked.
        self._next_move: tuple[int, int, int] | None = None
        motor.on_stop = self._stopped

    @property
    def position(self) -> int:
        return round(self.motor.count) + self._settled_off

    def _halt(self) -> None:
        self._homing, self._heading_for_sensor, self._next_move = False, False, None
        self.motor.halt(self._bank.now_s)

    def power_cycle(self) -> None:
        self._halt()
        if not self.parked:
            self.flags, self._settled_off = {"WR"}, 0
            self.motor.rezero(self.settings["limit.max"])  # an unhomed stage reads a plausible position

    def fail(self, flag: str) -> None:
        # The reference (WR) is not dropped: whether real firmware drops it is unconfirmed.
        self.flags.add(flag)
        self._halt()

    def clear_warnings(self) -> None:
        self.flags &= {"FD", "WM", "WR", "WH"}  # these tell of a state, not of an event

    def _stopped(self, outcome: Stop) -> None:
        motor, homing = self.motor, self._homing
        if self._heading_for_sensor and motor.switch_closed:
            motor.rezero()
            self.flags = self.flags - {"WR"} | {"WH"}
        self._homing = self._stopping = self._heading_for_sensor = False
        if outcome in (Stop.ARRIVED, Stop.FOUND_SWITCH) and motor.spec.tolerance_mm:
            self._settled_off = 1 if motor.count % 2 else -1
        if homing and outcome in (Stop.FOUND_SWITCH, Stop.LEFT_SWITCH) and not motor.switch_closed:
            self.home()
        elif homing and outcome is Stop.FOUND_SWITCH:
            motor.rezero()
            self.flags -= {"WR", "WH"}
        elif homing and outcome is Stop.ARRIVED:
            self.flags.add("FE")
        if self._next_move:
            self._run_to(*self._next_move)
        if not motor.moving:
            self.on_idle()

    def stop(self) -> None:
        motor, now_s = self.motor, self._bank.now_s
        self._next_move = None
        if not motor.moving:
            return
        self.flags.add("NI")
        if self._stopping and motor.speed(now_s) > 0:
            # A second stop ends the pulses at once, and the rotor does not stay with them.
            motor.halt(now_s)
            motor.miscount(-motor.heading * _STEPS_LOST_IN_A_HALT)
        else:
            self._stopping = True
            motor.brake(now_s)

    def home(self) -> None:
        motor, end = self.motor, self.settings["limit.max"]
        self.flags -= {"NI", "WM"}
        self._homing, self._next_move, self._stopping, self._settled_off = True, None, False, 0
        speed = min(self.settings["limit.approach.maxspeed"], self.settings["maxspeed"]) / _SPEED_UNITS_PER_STEP_S
        if motor.switch_closed and motor.backlash_steps:
            self._bank.creep(motor, min(motor.steps_to_change(1), end), speed, Stop.LEFT_SWITCH)
        else:
            self._bank.seek_switch(motor, speed, round(1.2 * end) + 100)

    def move(self, target: int, speed: int, accel: int) -> None:
        if self.motor.moving:
            self.flags.add("NI")
            self._homing, self._next_move = False, (target, speed, accel)
            self.motor.brake(self._bank.now_s)
        else:
            self.flags -= {"NI", "WM"}
            self._run_to(target, speed, accel)

    def _run_to(self, target: int, speed: int, accel: int) -> None:
        self._next_move, self._settled_off, motor = None, 0, self.motor
        if "WR" in self.flags:
            speed = min(speed, self.settings["limit.approach.maxspeed"])
            self._heading_for_sensor = target < motor.count
            if self._heading_for_sensor:
                target = max(target, round(motor.count) - (0 if motor.switch_closed else motor.steps_to_change(-1)))
        self._bank.run_to(motor, target, speed / _SPEED_UNITS_PER_STEP_S, accel / _ACCEL_UNITS_PER_STEP_S2)
