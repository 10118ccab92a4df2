"""How to reach each controller, and the log of the bytes that pass."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from tlma_ctrl.controllers.transport.connection import Clock, WallClock
from tlma_ctrl.controllers.transport.link import Port
from tlma_ctrl.controllers.transport.serial_port import SerialPort
from tlma_ctrl.driver.plugs import Plug, serial_plug
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.background import BackgroundWrites
from tlma_ctrl.files.output import create_unused
from tlma_ctrl.spec.rig import Controller

OnBytes = Callable[[str, str, bytes], None]  # given the controller's name, ">" or "<", and the bytes


@dataclass
class Wiring:
    labels: Mapping[str, str]  # by controller name
    open_port: Callable[[Controller], Port]
    clock: Clock = field(default_factory=WallClock)
    stages: Mapping[str, object] | None = None  # the user's own, by axis
    plug_of: Callable[[str], Plug] = Plug  # given a label

    @classmethod
    def serial(cls, ports: Mapping[str, str], stages: Mapping[str, object] | None = None) -> "Wiring":
        return cls(ports, lambda each: SerialPort(ports[each.name], each.baud), stages=stages, plug_of=serial_plug)


class WireLog:
    """`path` is the file in use once it is open: an older one of that name is never overwritten."""

    def __init__(self, path: Path, clock: Clock, disk: BackgroundWrites | None = None) -> None:
        self._disk = disk or BackgroundWrites()
        self.path, self._clock, self._started_s = path, clock, clock.now()

    @contextmanager
    def recording(self) -> Iterator[OnBytes]:
        try:
            self.path, descriptor = create_unused(self.path)
        except OSError as error:
            raise InputError(f"cannot write the wire log {self.path}: {error.strerror}") from error

        def store(line: str) -> None:
            with suppress(OSError):  # a debugging aid must never get in the way of a stop
                os.write(descriptor, line.encode(errors="backslashreplace"))

        def record(controller: str, direction: str, data: bytes) -> None:
            line = f"{self._clock.now() - self._started_s:.4f} {controller} {direction} {data!r}\n"
            self._disk.submit(lambda: store(line))

        try:
            yield record
        finally:
            os.close(descriptor)
