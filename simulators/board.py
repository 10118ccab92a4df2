"""What every simulated controller has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from .physics.bank import MotorBank
from .physics.motor import Motor
from .spec import ControllerSpec


class Board(ABC):
    """A controller starts as if it had been homed and then moved to where its motors stand."""

    def __init__(self, spec: ControllerSpec, bank: MotorBank) -> None:
        self.spec, self.bank = spec, bank
        self.motors = {motor.channel: bank.motors[motor.name] for motor in spec.motors}
        self.send: Callable[[bytes], None] = lambda _: None
        self.is_plugged: Callable[[], bool] = lambda: True  # for a board that exchanges no bytes
        self.stages: dict[str, object] = {}  # by axis, if it is reached through Python objects and not bytes

    def halt_motors(self) -> None:
        for motor in self.motors.values():
            motor.halt(self.bank.now_s)

    def forget_positions(self) -> None:
        """Stop dead and zero the counts, as a loss of power does."""
        self.halt_motors()
        for motor in self.motors.values():
            motor.rezero()

    @abstractmethod
    def receive(self, data: bytes) -> None: ...

    @abstractmethod
    def power_cycle(self) -> None: ...

    @abstractmethod
    def trip_limit(self, motor: Motor) -> None:
        """A limit switch closes on a moving motor."""

    @abstractmethod
    def stall(self, motor: Motor) -> None:
        """A moving motor jams, and its driver reports it."""
