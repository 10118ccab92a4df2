"""The moving half of a simulated GRBL board: machine coordinates, queued moves and the homing cycle."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, Protocol

from ..physics.bank import MotorBank
from ..physics.motor import Motor, Stop

_SHORTEST_LOOK_S = 1e-4


class Tuning(NamedTuple):
    """What the settings say of one axis. Rates are in mm/min."""

    top_rate: float
    acceleration_mm_s2: float
    reversed: bool  # a rising count turns the motor towards its switch
    home_mm: float  # the machine position that homing leaves
    pull_off_mm: float
    settle_s: float
    # The search, then the slow second approach: how fast, and how far at most.
    approaches: tuple[tuple[float, float], ...]
    pull_off_rate: float


class Firmware(Protocol):
    letters: str
    zeroes_while_homing: bool  # the machine position, before each stroke
    leaves_switch_first: bool  # a homing that begins on a switch pulls off before it searches

    def scale(self, letter: str) -> float: ...
    def away(self, letter: str) -> int: ...
    def tuning(self, letter: str) -> Tuning: ...
    def switch_closed(self, letter: str) -> bool: ...
    def came_to_rest(self) -> None: ...
    def homing_failed(self, code: int) -> None: ...


def whole_steps(steps: float) -> int:
    """As C's lround."""
    return int(steps + math.copysign(0.5, steps))


class GrblMotion:
    """A line with several axis words moves them one after another, where GRBL would move them together."""

    def __init__(self, bank: MotorBank, motors: dict[str, Motor], firmware: Firmware) -> None:
        self._bank, self._motors, self._firmware = bank, motors, firmware
        self.paused = False
        self.feed_mm_min = 0.0
        self._queue: list[tuple[str, float, float]] = []
        self._homing: Iterator[None] | None = None
        self._settle_s: float | None = None  # owed once the motors of a homing stroke have stopped
        self._seeking: set[str] = set()
        self._outcomes: dict[Motor, Stop] = {}
        # Machine position, in steps, at a count of zero.
        self._origins = dict.fromkeys(firmware.letters, 0)
        for motor in motors.values():
            motor.on_stop = partial(self._stopped, motor)

    @property
    def moving(self) -> bool:
        return any(motor.moving for motor in self._motors.values())

    @property
    def busy(self) -> bool:
        return self.moving or bool(self._queue)

    @property
    def speed_mm_min(self) -> float:
        speeds = (motor.speed(self._bank.now_s) / self._firmware.scale(name) for name, motor in self._motors.items())
        return 60 * max(speeds, default=0.0) / self._bank.speedup

    def ends_within(self, duration_s: float) -> bool:
        return all(motor.rest_s < self._bank.now_s + duration_s for motor in self._motors.values() if motor.moving)

    def steps(self, letter: str) -> int:
        count = round(self._motors[letter].count) if letter in self._motors else 0
        return self._origins[letter] + self._firmware.away(letter) * count

    def set_steps(self, letter: str, steps: int) -> None:
        self._origins[letter] += steps - self.steps(letter)

    def position_mm(self, letter: str) -> float:
        return self.steps(letter) / self._firmware.scale(letter)

    def planned_mm(self, letter: str) -> float:
        return next((mm for axis, mm, _ in self._queue[::-1] if axis == letter), self.position_mm(letter))

    def set_homed(self, letter: str) -> None:
        """Give count zero the machine position that homing leaves."""
        self._origins[letter] = whole_steps(self._firmware.tuning(letter).home_mm * self._firmware.scale(letter))

    def zero(self) -> None:
        self._origins = dict.fromkeys(self._origins, 0)

    def enqueue(self, letter: str, target_mm: float, feed_mm_min: float) -> None:
        self._queue.append((letter, target_mm, feed_mm_min))
        self.resume()

    def resume(self) -> None:
        while self._queue and not self.moving and not self.paused:
            letter, target_mm, feed_mm_min = self._queue[0]
            scale, motor = self._firmware.scale(letter), self._motors.get(letter)
            steps = whole_steps(target_mm * scale)
            if motor and motor.count != (count := (steps - self._origins[letter]) * self._firmware.away(letter)):
                tuning = self._firmware.tuning(letter)
                self.feed_mm_min = max(1.0, min(feed_mm_min, tuning.top_rate))
                motor.wiring = -1 if tuning.reversed else 1
                speed = self.feed_mm_min / 60 * scale
                self._bank.run_to(motor, count, speed, tuning.acceleration_mm_s2 * scale)
                self._wake_at_switch(motor, speed * self._bank.speedup)
                return
            if not motor:
                self._origins[letter] = steps
            del self._queue[0]

    def _wake_at_switch(self, motor: Motor, top_speed: float) -> None:
        """Time must not jump past the step at which a switch changes: its interrupt is immediate."""
        if motor.moving and (steps := motor.steps_to_change(motor.heading)) <= abs(motor.goal - motor.count):
            wait_s = max((steps - 0.5) / top_speed, _SHORTEST_LOOK_S)
            self._bank.after(wait_s, partial(self._wake_at_switch, motor, top_speed))

    def brake(self, keep_queue: bool) -> None:
        self.paused = keep_queue
        if not keep_queue:
            self._queue.clear()
        for motor in self._motors.values():
            motor.brake(self._bank.now_s)

    def abort(self) -> None:
        self._queue.clear()
        self._seeking.clear()
        self._homing, self.paused = None, False
        for motor in self._motors.values():
            motor.halt(self._bank.now_s)

    def notice_switch(self, letter: str) -> None:
        """A search ends whatever closed the input: also a hand, or another motor."""
        if letter in self._seeking and self._firmware.switch_closed(letter):
            self._motors[letter].halt(self._bank.now_s, Stop.FOUND_SWITCH)

    def _stopped(self, motor: Motor, outcome: Stop) -> None:
        self._outcomes[motor] = outcome
        if self.moving:
            return
        if not self._homing:
            self.resume()
            if not self.moving:
                self._firmware.came_to_rest()
        elif self._settle_s is not None:  # motors that stop together report one by one
            self._bank.after(self._settle_s, partial(self._go_on_homing, self._homing))
            self._settle_s = None

    def home(self, passes: list[str], homed: Callable[[str], None], done: Callable[[], None]) -> None:
        self._homing = self._homing_cycle(passes, homed, done)
        self._go_on_homing(self._homing)

    def _go_on_homing(self, cycle: Iterator[None]) -> None:
        if cycle is self._homing:
            next(cycle, None)

    def _stroke(self, letter: str, distance_mm: float, rate: float) -> None:
        """Positive is away from the switch; the other way is a search."""
        motor, scale, tuning = self._motors[letter], self._firmware.scale(letter), self._firmware.tuning(letter)
        motor.wiring = -1 if tuning.reversed else 1
        if self._firmware.zeroes_while_homing:
            self.set_steps(letter, 0)
        steps, outcome = whole_steps(distance_mm * scale), Stop.ARRIVED
        self._seeking.discard(letter)
        if distance_mm < 0:
            self._seeking.add(letter)
            needed = 0 if self._firmware.switch_closed(letter) else motor.steps_to_change(-1)
            if needed <= -steps:
                steps, outcome = -needed, Stop.FOUND_SWITCH
        self._settle_s, self.feed_mm_min = tuning.settle_s, max(1.0, min(rate, tuning.top_rate))
        self._bank.creep(motor, steps, self.feed_mm_min / 60 * scale, outcome)

    def _homing_cycle(
        self, passes: list[str], homed: Callable[[str], None], done: Callable[[], None]
    ) -> Iterator[None]:
        """Seek, pull off, locate, pull off. It yields while the motors run."""
        firmware = self._firmware
        for letters in passes:
            tunings = {letter: firmware.tuning(letter) for letter in letters}
            wired = [letter for letter in letters if letter in self._motors]
            if firmware.leaves_switch_first and (pressed := list(filter(firmware.switch_closed, wired))):
                for letter in pressed:
                    self._stroke(letter, tunings[letter].pull_off_mm, tunings[letter].pull_off_rate)
                yield
                if any(map(firmware.switch_closed, pressed)):
                    firmware.homing_failed(8)
                    return
            for approach in (0, 1):
                reach_mm = max(tuning.approaches[approach][1] for tuning in tunings.values())
                for letter in wired:
                    self._stroke(letter, -reach_mm, tunings[letter].approaches[approach][0])
                if wired:
                    yield
                # An axis with nothing plugged in has no switch to find.
                if len(wired) < len(letters) or any(
                    self._outcomes[self._motors[letter]] is not Stop.FOUND_SWITCH for letter in wired
                ):
                    # The position of an axis that waits on its switch runs on with those that search.
                    for letter in letters if firmware.zeroes_while_homing else "":
                        self.set_steps(letter, whole_steps(-firmware.away(letter) * reach_mm * firmware.scale(letter)))
                    firmware.homing_failed(9)
                    return
                for letter in letters:
                    self._stroke(letter, tunings[letter].pull_off_mm, tunings[letter].pull_off_rate)
                yield
                if any(map(firmware.switch_closed, letters)):
                    firmware.homing_failed(8)
                    return
            for letter in letters:
                self._motors[letter].rezero()
                self.set_homed(letter)
                homed(letter)
        self._homing = None
        done()
