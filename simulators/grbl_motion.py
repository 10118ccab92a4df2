"""The moving half of a simulated GRBL board: machine coordinates, queued moves and the homing cycle."""

from collections.abc import Callable, Iterator
from functools import partial

from .bank import MotorBank
from .motor import Motor, Stop

_SEARCH_SCALE, _LOCATE_SCALE = 1.5, 5.0


class GrblMotion:
    """A line with several axis words moves them one after another, where GRBL would move them together."""

    def __init__(self, bank: MotorBank, motors: dict[str, Motor], letters: str, settings: dict[int, float]) -> None:
        self._bank, self._motors, self._letters, self._settings = bank, motors, letters, settings
        self.on_idle: Callable[[], None] = lambda: None
        self.on_alarm: Callable[[int], None] = lambda _: None
        self.zero_at_home = False
        self.paused = False
        self.feed_mm_min = 0.0
        self._queue: list[tuple[str, float, float]] = []
        self._homing: Iterator[None] | None = None
        self._settling = False
        self._outcomes: dict[Motor, Stop] = {}
        # Machine position, in steps, at a count of zero.
        self._origins = dict.fromkeys(letters, 0)
        for motor in motors.values():
            motor.on_stop = partial(self._stopped, motor)

    def setting(self, base: int, letter: str) -> float:
        return self._settings[base + self._letters.index(letter)]

    def _away(self, letter: str) -> int:
        """The machine direction that leads away from the switch."""
        return 1 if int(self._settings[23]) >> self._letters.index(letter) & 1 else -1

    @property
    def moving(self) -> bool:
        return any(motor.moving for motor in self._motors.values())

    @property
    def busy(self) -> bool:
        return self.moving or bool(self._queue)

    def position_mm(self, letter: str) -> float:
        count = round(self._motors[letter].count) if letter in self._motors else 0
        return (self._origins[letter] + self._away(letter) * count) / self.setting(100, letter)

    def planned_mm(self, letter: str) -> float:
        return next((mm for axis, mm, _ in self._queue[::-1] if axis == letter), self.position_mm(letter))

    def set_homed(self, letter: str) -> None:
        """Give count zero the machine position that homing leaves."""
        pull_off_mm = self._settings[27]
        home_mm = pull_off_mm - self.setting(130, letter) if self._away(letter) > 0 else -pull_off_mm
        self._origins[letter] = 0 if self.zero_at_home else -int(0.5 - home_mm * self.setting(100, letter))

    def soft_limits_mm(self, letter: str) -> tuple[float, float]:
        travel_mm = self.setting(130, letter)
        return (0.0, travel_mm) if self.zero_at_home and self._away(letter) > 0 else (-travel_mm, 0.0)

    def zero(self) -> None:
        self._origins = dict.fromkeys(self._letters, 0)

    def enqueue(self, letter: str, target_mm: float, feed_mm_min: float) -> None:
        self._queue.append((letter, target_mm, feed_mm_min))
        self.resume()

    def resume(self) -> None:
        while self._queue and not self.moving and not self.paused:
            letter, target_mm, feed_mm_min = self._queue[0]
            scale, motor = self.setting(100, letter), self._motors.get(letter)
            steps = round(target_mm * scale)
            if motor and motor.count != (count := (steps - self._origins[letter]) * self._away(letter)):
                self.feed_mm_min = max(1.0, min(feed_mm_min, self.setting(110, letter)))
                self._bank.run_to(motor, count, self.feed_mm_min / 60 * scale, self.setting(120, letter) * scale)
                return
            if not motor:
                self._origins[letter] = steps
            del self._queue[0]

    def brake(self, keep_queue: bool) -> None:
        self.paused = keep_queue
        if not keep_queue:
            self._queue.clear()
        for motor in self._motors.values():
            motor.brake(self._bank.now_s)

    def abort(self) -> None:
        self._queue.clear()
        self._homing, self.paused = None, False
        for motor in self._motors.values():
            motor.halt(self._bank.now_s)

    def _stopped(self, motor: Motor, outcome: Stop) -> None:
        self._outcomes[motor] = outcome
        if self.moving:
            return
        if self._homing and not self._settling:  # motors that stop together report one by one
            self._settling = True
            self._bank.after(self._settings[26] / 1000, partial(self._go_on_homing, self._homing))
        if self._homing:
            return
        self.resume()
        if not self.moving:
            self.on_idle()

    def home(self, passes: list[str], done: Callable[[], None]) -> None:
        self._homing, self._settling = self._homing_cycle(passes, done), False
        self._go_on_homing(self._homing)

    def _go_on_homing(self, cycle: Iterator[None]) -> None:
        if cycle is self._homing:
            self._settling = False
            next(cycle, None)

    def _homing_cycle(self, passes: list[str], done: Callable[[], None]) -> Iterator[None]:
        """Seek, pull off, locate, pull off. It yields while the motors run."""
        pull_off_mm = self._settings[27]
        for letters in passes:
            if not all(letter in self._motors for letter in letters):
                self.on_alarm(9)  # an unwired axis has no switch
                return
            motors = [(self._motors[letter], self.setting(100, letter)) for letter in letters]
            search_mm = _SEARCH_SCALE * max(self.setting(130, letter) for letter in letters)
            for rate, reach_mm in ((25, search_mm), (24, _LOCATE_SCALE * pull_off_mm)):
                for motor, scale in motors:
                    self._bank.seek_switch(motor, self._settings[rate] / 60 * scale, round(reach_mm * scale))
                yield
                if any(self._outcomes[motor] is not Stop.FOUND_SWITCH for motor, _ in motors):
                    self.on_alarm(9)
                    return
                for motor, scale in motors:
                    self._bank.creep(motor, int(pull_off_mm * scale + 0.5), self._settings[25] / 60 * scale)
                yield
                if any(motor.switch_closed for motor, _ in motors):
                    self.on_alarm(8)
                    return
            for letter in letters:
                self._motors[letter].rezero()
                self.set_homed(letter)
        self._homing = None
        done()
